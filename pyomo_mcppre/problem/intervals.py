"""The range of a nonlinear expression over a box, by Pyomo's interval arithmetic."""

import math
from collections.abc import Callable, Mapping, Sequence

from pyomo.contrib.fbbt import interval as fbbt

from pyomo_mcppre.problem.graph import Graph, Node
from pyomo_mcppre.problem.operations import COMPARISONS, DOMAINS, OPERATIONS

Interval = tuple[float, float]
Ends = Sequence[float] | Mapping[int, float]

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
    "exp": fbbt.exp,
    "sin": fbbt.sin,
    "cos": fbbt.cos,
    "abs": fbbt.interval_abs,
}
# An end that rounding has moved across a jump would be wrong by a whole step.
_JUMP_MARGIN = 1e-9


class Ranges:
    """Ranges of nodes over one box. None means that the node may be undefined somewhere in it."""

    def __init__(self, graph: Graph, lower: Ends, upper: Ends) -> None:
        self._graph = graph
        self._lower = lower
        self._upper = upper
        self.known: dict[int, Interval | None] = {}

    def __call__(self, term: int) -> Interval | None:
        return self._graph.fold([term], self._visit, self.known)[term]

    def _visit(self, node: Node, arguments: list[Interval | None]) -> Interval | None:
        op, args, data = node
        parts = [part for part in arguments if part is not None]
        if len(parts) < len(args):
            return None
        if op == "mul" and args[0] == args[1]:
            return self._image("pow", parts[0], (2.0, 2.0))
        if op != "sum":
            return self._image(op, *parts)
        low = high = data.constant
        if args:
            low, high = combination(low, data.weights, parts)
        for j, c in data.linear:
            low += c * (self._lower[j] if c > 0 else self._upper[j])
            high += c * (self._upper[j] if c > 0 else self._lower[j])
        return (low, high) if low <= high else EVERYTHING

    def _image(self, op: str, *parts: Interval) -> Interval | None:
        return image(op, *parts)


def combination(constant: float, weights: Sequence[float], parts: Sequence[Interval]) -> Interval:
    low = high = constant
    for weight, (least, most) in zip(weights, parts, strict=True):
        if weight:
            low += weight * (least if weight > 0 else most)
            high += weight * (most if weight > 0 else least)
    return low, high


def product(a: Interval, b: Interval) -> Interval:
    """Pyomo's `mul` gives up on 0 * inf, and so on the product of two nonnegative variables."""
    ends = [p * q if p and q else 0.0 for p in a for q in b]
    return min(ends), max(ends)


def reciprocal(a: Interval) -> Interval:
    """1 / a, wherever a is not zero."""
    if a[0] < 0 < a[1] or a == (0, 0):
        return EVERYTHING
    return 1 / a[1] if a[1] else -INF, 1 / a[0] if a[0] else INF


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
    if op in COMPARISONS or op in ("and", "or", "not"):
        return 0.0, 1.0
    if op in ("parameter", "external"):
        return None
    a, b = parts[0], parts[-1]
    if op in _FROM_PYOMO:
        return _FROM_PYOMO[op](*a)
    if op in MONOTONE_ON:
        return _monotone(op, a)
    match op:
        case "pow" if b == (2, 2):
            return 0.0 if a[0] < 0 < a[1] else min(a[0] ** 2, a[1] ** 2), max(a[0] ** 2, a[1] ** 2)
        case "div" if not b[0] <= 0 <= b[1]:
            return product(a, reciprocal(b))
        case "pow" if _power_is_defined(a, b):
            return fbbt.power(*a, *b, 0.0)
        case "cosh":
            low, high = fbbt.interval_abs(*a)
            return math.cosh(low), math.cosh(high)
        case "tan" if fbbt.tan(*a) != EVERYTHING:
            return fbbt.tan(*a)
        case "if":
            return hull(*parts[1:])
        case "max" | "min":
            return OPERATIONS[op](a[0], b[0]), OPERATIONS[op](a[1], b[1])
    return None


def _monotone(op: str, argument: Interval) -> Interval | None:
    low, high = argument
    if low < MONOTONE_ON[op][0] or high > MONOTONE_ON[op][1]:
        return None
    if op in ("ceil", "floor"):
        low -= _JUMP_MARGIN * (1 + abs(low))
        high += _JUMP_MARGIN * (1 + abs(high))
        step = OPERATIONS[op]
        return step(low) if low > -INF else low, step(high) if high < INF else high
    ends = OPERATIONS[op](low), OPERATIONS[op](high)
    return min(ends), max(ends)


def _power_is_defined(base: Interval, exponent: Interval) -> bool:
    if base[0] > 0 or (base[0] == 0 and exponent[0] > 0):
        return True
    whole = exponent[0] == exponent[1] and float(exponent[0]).is_integer()
    return whole and (exponent[0] >= 0 or base[1] < 0)
