"""The range of a nonlinear expression over a box.

The operations are Pyomo's interval arithmetic, where that is right at an infinite end.
"""

import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, Protocol

from pyomo.contrib.fbbt import interval as fbbt

from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.graph import Graph, Node
from pyomo_mcppre.problem.operations import COMPARISONS, DOMAINS, JUMPS, OPERATIONS

Interval = tuple[float, float]
Entries = Collection[tuple[int, float]]

INF = math.inf
EVERYTHING: Interval = (-INF, INF)

# The first and the last float at which each monotone function is defined.
MONOTONE_ON: dict[str, Interval] = {
    **{
        op: (math.nextafter(low, 1), high if high == INF else math.nextafter(high, 0))
        if is_open
        else (low, high)
        for op, (low, high, is_open, _) in DOMAINS.items()
    },
    **dict.fromkeys(("atan", "sinh", "tanh", "asinh", "ceil", "floor"), EVERYTHING),
}
_FROM_PYOMO: dict[str, Callable[[float, float], Interval]] = {
    "sin": fbbt.sin,
    "cos": fbbt.cos,
    "abs": fbbt.interval_abs,
}
# The error of a computed number, relative to the largest number that went into it.
ROUNDING = 1e-14
# An argument this near to a jump may lie on either side of it, at a point that passes `check`.
_JUMP_MARGIN = 1e-4
# A result below this may have underflowed: all that is known of it is its sign.
_TINY = 1e-200


class Ends(Protocol):
    """A number for each variable."""

    def __getitem__(self, j: int, /) -> float: ...


class Overlay(dict[int, float]):
    """`base`, with some entries changed."""

    def __init__(self, base: Ends, changes: Mapping[int, float]) -> None:
        super().__init__(changes)
        self._base = base

    def __missing__(self, j: int) -> float:
        return self._base[j]


class Ranges:
    """Ranges of nodes over one box. None means that the node may be undefined somewhere in it.

    They hold the values as floating point computes them. Proofs need `OuterRanges`.
    """

    def __init__(self, graph: Graph, lower: Ends, upper: Ends) -> None:
        self.graph = graph
        self.lower = lower
        self.upper = upper
        self.known: dict[int, Interval | None] = {}

    def __call__(self, term: int) -> Interval | None:
        return self.graph.fold([term], self._visit, self.known)[term]

    def of(self, function: Function) -> Interval | None:
        parts = [part for term in function.terms if (part := self(term)) is not None]
        if len(parts) < len(function.terms):
            return None
        return self._sum(function.constant, function.linear.items(), function.terms.values(), parts)

    def _visit(self, node: Node, arguments: list[Any]) -> Interval | None:
        op, args, data = node
        if None in arguments:
            return None
        if op == "sum":
            return self._sum(data.constant, data.linear, data.weights, arguments)
        if op == "mul" and args[0] == args[1]:
            return self._image("pow", args, [arguments[0], (2.0, 2.0)])
        return self._image(op, args, arguments)

    def _sum(
        self, constant: float, linear: Entries, weights: Collection[float], parts: list[Interval]
    ) -> Interval:
        low, high = combination(constant, weights, parts) if parts else (constant, constant)
        for j, c in linear:
            if c:
                low += c * (self.lower[j] if c > 0 else self.upper[j])
                high += c * (self.upper[j] if c > 0 else self.lower[j])
        return (low, high) if low <= high else EVERYTHING

    def _image(self, op: str, args: Sequence[int], parts: list[Interval]) -> Interval | None:
        return image(op, *parts)


class OuterRanges(Ranges):
    """Ranges that rounding cannot leave, however a jump, a root or a pole magnifies it.

    `scales[j]` is the largest number from which the bounds of variable j were computed. A sum that
    keeps to one side of 0 is not widened across it, so that sqrt(x - 1) is defined for x >= 1.
    """

    def __init__(self, graph: Graph, lower: Ends, upper: Ends, scales: Ends | None = None) -> None:
        super().__init__(graph, lower, upper)
        self._scales = scales

    def _sum(
        self, constant: float, linear: Entries, weights: Collection[float], parts: list[Interval]
    ) -> Interval:
        low, high = super()._sum(constant, linear, weights, parts)
        below, above = self._errors(constant, linear, weights, parts)
        return (
            low - below if low < 0 or low > below else 0.0,
            high + above if high > 0 or high < -above else 0.0,
        )

    def _errors(
        self, constant: float, linear: Entries, weights: Collection[float], parts: list[Interval]
    ) -> tuple[float, float]:
        """How far rounding may have moved each end of a sum. A single term is exact."""
        below = above = 0.0
        if len(linear) + len(parts) + bool(constant) > 1:
            below = above = abs(constant)
            for j, c in linear:
                if c:
                    below += abs(c * (self.lower[j] if c > 0 else self.upper[j]))
                    above += abs(c * (self.upper[j] if c > 0 else self.lower[j]))
            for weight, part in zip(weights, parts, strict=True):
                if weight:
                    below += abs(weight * part[weight < 0])
                    above += abs(weight * part[weight > 0])
        if self._scales is not None:
            for j, c in linear:
                if scale := self._scales[j]:
                    below, above = below + abs(c) * scale, above + abs(c) * scale
        return ROUNDING * below, ROUNDING * above

    def _image(self, op: str, args: Sequence[int], parts: list[Interval]) -> Interval | None:
        if op in JUMPS and any(low < high for low, high in parts):
            return image_near_jump(op, parts)
        return image(op, *parts)


def image_near_jump(op: str, parts: Sequence[Interval]) -> Interval | None:
    return image(op, *((low - _JUMP_MARGIN, high + _JUMP_MARGIN) for low, high in parts))


def combination(constant: float, weights: Iterable[float], parts: Sequence[Interval]) -> Interval:
    low = high = constant
    for weight, (least, most) in zip(weights, parts, strict=True):
        if weight:
            low += weight * (least if weight > 0 else most)
            high += weight * (most if weight > 0 else least)
    return low, high


def product(a: Interval, b: Interval) -> Interval:
    """Pyomo's `mul` gives up on 0 * inf, and so on the product of two nonnegative variables."""
    ends = [p * q if p and q else 0.0 for p in a for q in b]
    low, high = min(ends), max(ends)
    if -_TINY < low < _TINY or -_TINY < high < _TINY:
        signs = [(p > 0) == (q > 0) for p in a if p for q in b if q]
        return _despite_underflow((low, high), False in signs, True in signs)
    return low, high


def _despite_underflow(ends: Interval, negative: bool, positive: bool) -> Interval:
    """A range whose true values may be `negative` or `positive`, with its tiny ends moved out."""
    low, high = ends
    if -_TINY < low < _TINY:
        low = -_TINY if negative else 0.0
    if -_TINY < high < _TINY:
        high = _TINY if positive else 0.0
    return low, high


def reciprocal(a: Interval) -> Interval:
    """1 / a, wherever a is not zero."""
    if a[0] < 0 < a[1] or a == (0, 0):
        return EVERYTHING
    return 1 / a[1] if a[1] else -INF, 1 / a[0] if a[0] else INF


def sign_of(a: Interval) -> int:
    """1 or -1 if all of the interval has that sign, and else 0."""
    return (a[0] > 0) - (a[1] < 0)


def meet(a: Interval, b: Interval) -> Interval | None:
    low, high = max(a[0], b[0]), min(a[1], b[1])
    return (low, high) if low <= high else None


def hull(*parts: Interval) -> Interval:
    return min(part[0] for part in parts), max(part[1] for part in parts)


def image(op: str, *parts: Interval) -> Interval | None:
    """The range of an operation, or None unless it is known and defined on all of `parts`."""
    try:
        result = _image(op, *parts)
    except OverflowError:
        return (0.0, INF) if op in ("exp", "cosh") else EVERYTHING
    # An end that overflowed in the wrong direction proves nothing.
    return EVERYTHING if result and (result[0] == INF or result[1] == -INF) else result


def _image(op: str, *parts: Interval) -> Interval | None:
    if op == "mul":
        return product(*parts)
    if op in ("parameter", "external"):
        return None
    a, b = parts[0], parts[-1]
    if op in COMPARISONS:
        is_clear = a[1] < b[0] or b[1] < a[0] or a[0] == a[1] == b[0] == b[1]
        outcomes = {float(COMPARISONS[op](p, q)) for p in a for q in b}
        return (min(outcomes), max(outcomes)) if is_clear or op in ("le", "lt") else (0.0, 1.0)
    if op in ("and", "or", "not"):
        if any(low != high for low, high in parts):
            return 0.0, 1.0
        return (float(OPERATIONS[op](*(low for low, _ in parts))),) * 2
    if op in _FROM_PYOMO:
        return _FROM_PYOMO[op](*a)
    if op in MONOTONE_ON:
        return _monotone(op, a)
    match op:
        case "exp":
            return _despite_underflow(fbbt.exp(*a), False, True)
        case "div" if not b[0] <= 0 <= b[1]:
            return product(a, reciprocal(b))
        case "pow" if _power_is_defined(a, b):
            is_odd = a[0] < 0 and b[0] % 2 == 1
            is_positive = a[1] > 0 or (a[0] < 0 and not is_odd)
            return _despite_underflow(fbbt.power(*a, *b, 0.0), is_odd, is_positive)
        case "cosh":
            low, high = fbbt.interval_abs(*a)
            return math.cosh(low), math.cosh(high)
        case "tan" if fbbt.tan(*a) != EVERYTHING:
            return fbbt.tan(*a)
        case "if":
            return b if a == (0, 0) else parts[1] if a[0] > 0 else hull(*parts[1:])
        case "max" | "min":
            return OPERATIONS[op](a[0], b[0]), OPERATIONS[op](a[1], b[1])
    return None


def _monotone(op: str, argument: Interval) -> Interval | None:
    low, high = argument
    if low < MONOTONE_ON[op][0] or high > MONOTONE_ON[op][1]:
        return None
    if op in ("ceil", "floor"):
        step = OPERATIONS[op]
        return float(step(low)) if low > -INF else low, float(step(high)) if high < INF else high
    ends = OPERATIONS[op](low), OPERATIONS[op](high)
    return min(ends), max(ends)


def _power_is_defined(base: Interval, exponent: Interval) -> bool:
    if base[0] > 0 or (base[0] == 0 and exponent[0] > 0):
        return True
    whole = exponent[0] == exponent[1] and float(exponent[0]).is_integer()
    return whole and (exponent[0] >= 0 or base[1] < 0)
