"""What the range of an expression says about its variables: intervals, from the top down.

Only points where the expression is defined count, so a result never reaches beyond its domain.
"""

import math
from collections.abc import Iterator, Sequence

from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.intervals import (
    EVERYTHING,
    INF,
    MONOTONE_ON,
    Interval,
    OuterRanges,
    hull,
    image,
    meet,
    product,
    reciprocal,
)
from pyomo_mcppre.problem.operations import DOMAINS, PARTIAL

# Each step widens its result by this much, to cover rounding.
_PAD = 1e-13
_NONNEGATIVE: Interval = (0.0, INF)
_INVERSE = {"exp": "log", "log": "exp", "sinh": "asinh", "asinh": "sinh", "tanh": "atanh"}
_INVERSE |= {"atanh": "tanh", "asin": "sin", "acos": "cos", "acosh": "cosh", "atan": "tan"}


class DefinedRanges(OuterRanges):
    """The range of each node over that part of the box where it is defined."""

    def range(self, term: int) -> Interval:
        return self(term) or EVERYTHING

    def _image(self, op: str, args: Sequence[int], parts: list[Interval]) -> Interval:
        result = super()._image(op, args, parts)
        if result is None and op in PARTIAL and args:
            # At the edge of a domain, a hair beyond 0 matters: sqrt(1e-16) is 1e-8.
            edge = 1 if op == "div" else 0
            parts = [*parts[:edge], self._widened(args[edge], parts[edge]), *parts[edge + 1 :]]
        return result or _where_defined(op, *parts)

    def _widened(self, number: int, known: Interval) -> Interval:
        op, args, data = self.graph.nodes[number]
        if op != "sum":
            return known
        parts = [self.known[arg] or EVERYTHING for arg in args]
        below, above = self._errors(data.constant, data.linear, data.weights, parts)
        return known[0] - below, known[1] + above


def _where_defined(op: str, *parts: Interval) -> Interval:
    if (result := image(op, *parts)) is not None:
        return result
    if op == "div":
        return product(parts[0], reciprocal(parts[1]))
    if op == "pow" and parts[1][0] == parts[1][1]:
        exponent = abs(parts[1][0])
        base = parts[0] if exponent.is_integer() else _clipped(parts[0], _NONNEGATIVE)
        power = image("pow", base, (exponent, exponent)) or EVERYTHING
        return power if parts[1][0] > 0 else reciprocal(power)
    if op in MONOTONE_ON:
        (low, high), (first, last) = parts[0], MONOTONE_ON[op]
        result = image(op, _clipped(parts[0], (first, last))) or EVERYTHING
        if op in DOMAINS and DOMAINS[op].is_open:
            return -INF if low < first else result[0], INF if high > last else result[1]
        return result
    return EVERYTHING


def _clipped(a: Interval, b: Interval) -> Interval:
    """Both at once. If nothing is, the nearest end of b."""
    return min(max(a[0], b[0]), b[1]), max(min(a[1], b[1]), b[0])


def shares(
    target: Interval, constant: float, weights: Sequence[float], parts: Sequence[Interval]
) -> Iterator[tuple[int, Interval]]:
    """(i, the range left for part i), if constant + the weighted parts lies within `target`."""
    for direction, limit in ((1, target[0]), (-1, target[1])):
        if abs(limit) == INF:
            continue
        ends = [w * p[w * direction > 0] if w else 0.0 for w, p in zip(weights, parts, strict=True)]
        open_ends = [i for i, end in enumerate(ends) if abs(end) == INF]
        if len(open_ends) > 1:
            continue
        if open_ends:
            ends[open_ends[0]] = 0.0
        scale = abs(limit) + abs(constant) + sum(map(abs, ends))
        room = limit - constant - sum(ends) - direction * _PAD * scale
        for i in open_ends or range(len(ends)):
            if weights[i]:
                value = (room + ends[i]) / weights[i]
                yield i, (value, INF) if weights[i] * direction > 0 else (-INF, value)


def preimage(
    function: Function, target: Interval, ranges: DefinedRanges
) -> Iterator[tuple[int, Interval]]:
    """(j, a range for variable j) that every point with function in `target` respects."""
    graph, lower, upper = ranges.graph, ranges.lower, ranges.upper
    wanted = {term: ranges.range(term) for term in function.terms}

    def want(number: int, interval: Interval) -> None:
        old = wanted.get(number) or ranges.known[number] or EVERYTHING
        wanted[number] = meet(interval, old) or old  # only rounding, or a conflict, leaves nothing

    def divide(
        target: Interval, constant: float, linear: Sequence, terms: Sequence, weights: Sequence
    ) -> Iterator[tuple[int, Interval]]:
        parts = [(lower[j], upper[j]) for j, _ in linear]
        parts += [ranges.known[term] or EVERYTHING for term in terms]
        for term in terms:
            want(term, EVERYTHING)
        for i, share in shares(target, constant, [*(c for _, c in linear), *weights], parts):
            if i < len(linear):
                yield linear[i][0], share
            else:
                want(terms[i - len(linear)], share)

    linear, terms = list(function.linear.items()), list(function.terms)
    yield from divide(target, function.constant, linear, terms, list(function.terms.values()))
    for number in reversed(graph.reachable(terms)):
        op, args, data = graph.nodes[number]
        if number not in wanted or op == "if":  # the branch not taken need not be defined
            continue
        if op == "sum":
            yield from divide(wanted[number], data.constant, data.linear, args, data.weights)
            continue
        parts = [ranges.known[arg] or EVERYTHING for arg in args]
        if op == "mul" and args[0] == args[1]:
            op, parts[1], args = "pow", (2.0, 2.0), args[:1]
        for arg, (low, high) in zip(
            args, _arguments(op, _padded(*wanted[number]), parts), strict=False
        ):
            if low < INF and high > -INF:
                want(arg, _padded(low, high))


def _padded(low: float, high: float) -> Interval:
    return low - _PAD * abs(low), high + _PAD * abs(high)


def _arguments(op: str, value: Interval, parts: list[Interval]) -> Sequence[Interval]:
    if not parts:
        return ()
    a, b = parts[0], parts[-1]
    if op in _INVERSE:
        domain = DOMAINS[op][:2] if op in DOMAINS else EVERYTHING
        return [_clipped(_where_defined(_INVERSE[op], value), domain)]
    match op:
        case "mul":
            return _quotient(value, b), _quotient(value, a)
        case "div":
            return product(value, b), _quotient(a, value)
        case "pow" if b[0] == b[1] and b[0]:
            return [_root(value, b[0], a)]
        case "pow" if a[0] == a[1] and a[0] > 0 and a[0] != 1:
            return a, product(_where_defined("log", value), (1 / math.log(a[0]),) * 2)
        case "sqrt":
            return [_where_defined("pow", value, (2.0, 2.0))]
        case "log10":
            return [_where_defined("pow", (10.0, 10.0), value)]
        case "abs":
            return [_either_sign(value, a)]
        case "cosh":
            return [_either_sign(_where_defined("acosh", value), a)]
        case "max":
            return [(-INF, value[1])] * 2
        case "min":
            return [(value[0], INF)] * 2
    return [EVERYTHING] * len(parts)


def _quotient(value: Interval, factor: Interval) -> Interval:
    if value[0] <= 0 <= value[1] and factor[0] <= 0 <= factor[1]:
        return EVERYTHING
    return product(value, reciprocal(factor))


def _root(value: Interval, exponent: float, base: Interval) -> Interval:
    if exponent < 0:
        value, exponent = reciprocal(value), -exponent
    if exponent % 2 != 1:
        value = _clipped(value, _NONNEGATIVE)
    try:
        low, high = (math.copysign(abs(end) ** (1 / exponent), end) for end in value)
    except OverflowError:
        return EVERYTHING
    return _either_sign((low, high), base) if exponent % 2 == 0 else (low, high)


def _either_sign(size: Interval, within: Interval) -> Interval:
    low, high = size[0] * (1 - 1e-9), size[1]
    sides = [(low, high)] if within[1] >= low else []
    sides += [(-high, -low)] if within[0] <= -low else []
    return hull(*sides) if sides else (-high, high)
