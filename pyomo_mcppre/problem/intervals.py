"""The range of a nonlinear expression over a box, by Pyomo's interval arithmetic."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from pyomo.contrib.fbbt import interval as fbbt

from pyomo_mcppre.problem.graph import Graph, Node
from pyomo_mcppre.problem.operations import COMPARISONS, OPERATIONS

Interval = tuple[float, float]

INF = math.inf
EVERYTHING: Interval = (-INF, INF)

_TINY = math.ulp(0.0)
_ALMOST_ONE = math.nextafter(1.0, 0.0)
_MONOTONE_ON: dict[str, Interval] = {
    "sqrt": (0.0, INF),
    "log": (_TINY, INF),
    "log10": (_TINY, INF),
    "asin": (-1.0, 1.0),
    "acos": (-1.0, 1.0),
    "acosh": (1.0, INF),
    "atanh": (-_ALMOST_ONE, _ALMOST_ONE),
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

    def __init__(self, graph: Graph, lower: Sequence[float], upper: Sequence[float]) -> None:
        self._graph = graph
        self._lower = lower
        self._upper = upper
        self._known: dict[int, Interval | None] = {}

    def __call__(self, term: int) -> Interval | None:
        return self._graph.fold([term], self._visit, self._known)[term]

    def _visit(self, node: Node, arguments: list[Interval | None]) -> Interval | None:
        parts = [part for part in arguments if part is not None]
        if len(parts) < len(arguments):
            return None
        if node.op != "sum":
            return image(node.op, *parts)
        low = high = node.data.constant
        weights = [*(c for _, c in node.data.linear), *node.data.weights]
        boxes = [(self._lower[j], self._upper[j]) for j, _ in node.data.linear]
        for weight, part in zip(weights, boxes + parts, strict=True):
            least, most = product((weight, weight), part)
            low += least
            high += most
        return (low, high) if low <= high else None


def product(a: Interval, b: Interval) -> Interval:
    """Pyomo's `mul` gives up on 0 * inf, and so on the product of two nonnegative variables."""
    ends = [p * q if p and q else 0.0 for p in a for q in b]
    return min(ends), max(ends)


def image(op: str, *parts: Interval) -> Interval | None:
    """The range of an operation, or None unless it is known and defined on all of `parts`."""
    try:
        result = _image(op, *parts)
    except OverflowError:
        return EVERYTHING
    # An end that overflowed in the wrong direction proves nothing.
    return EVERYTHING if result and (result[0] == INF or result[1] == -INF) else result


def _image(op: str, *parts: Interval) -> Interval | None:
    if op in _FROM_PYOMO:
        return _FROM_PYOMO[op](*parts[0])
    if op in _MONOTONE_ON:
        return _monotone(op, parts[0])
    if op in COMPARISONS or op in ("and", "or", "not"):
        return 0.0, 1.0
    match (op, *parts):
        case "mul", a, b:
            return product(a, b)
        case "div", a, b if not b[0] <= 0 <= b[1]:
            return product(a, (1 / b[1], 1 / b[0]))
        case "pow", a, b if _power_is_defined(a, b):
            return fbbt.power(*a, *b, 0.0)
        case "cosh", a:
            low, high = fbbt.interval_abs(*a)
            return math.cosh(low), math.cosh(high)
        case "tan", a if fbbt.tan(*a) != EVERYTHING:
            return fbbt.tan(*a)
        case "if", _, a, b:
            return min(a[0], b[0]), max(a[1], b[1])
        case ("max" | "min", *_):
            pick = OPERATIONS[op]
            return pick([a[0] for a in parts]), pick([a[1] for a in parts])
    return None


def _monotone(op: str, argument: Interval) -> Interval | None:
    low, high = argument
    if low < _MONOTONE_ON[op][0] or high > _MONOTONE_ON[op][1]:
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
