"""The range of a partial derivative over a box: forward differentiation, in intervals."""

import math
from collections.abc import Callable

from pyomo_mcppre.problem.graph import Graph
from pyomo_mcppre.problem.intervals import (
    EVERYTHING,
    INF,
    Ends,
    Interval,
    Ranges,
    combination,
    hull,
    image,
    image_near_jump,
    product,
    reciprocal,
)
from pyomo_mcppre.problem.operations import JUMPS

_ZERO: Interval = (0.0, 0.0)


def slope_of(
    graph: Graph, terms: dict[int, float], j: int, lower: Ends, upper: Ends
) -> Interval | None:
    """The range of d(terms) / d(variable j). None unless they are defined and continuous in j."""
    return slope_over(Ranges(graph, lower, upper), terms, j)


def slope_over(ranges: Ranges, terms: dict[int, float], j: int) -> Interval | None:
    """`slope_of`, over a box whose ranges are at hand."""
    graph = ranges.graph
    if any(ranges(term) is None for term in terms):
        return None
    slopes: dict[int, Interval] = {}
    for number in graph.reachable(terms):
        op, args, data = graph.nodes[number]
        inner = [slopes.get(arg, _ZERO) for arg in args]
        if op == "sum":
            own = sum(c for k, c in data.linear if k == j)
            if own or not slopes.keys().isdisjoint(args):
                slopes[number] = combination(own, data.weights, inner)
        elif not slopes.keys().isdisjoint(args):
            value, *parts = (ranges.known[k] or EVERYTHING for k in (number, *args))
            if op in JUMPS and image_near_jump(op, parts) == (value[0], value[0]):
                continue
            slope = _chain(op, value, parts, inner)
            if op == "div" and (ratio := _linear_fraction(graph, args, j, slopes)) is not None:
                slope = product(ratio, _of("pow", reciprocal(parts[1]), (2.0, 2.0)))
            if slope is None:
                return None
            slopes[number] = slope
    low, high = combination(0.0, list(terms.values()), [slopes.get(k, _ZERO) for k in terms])
    return (low, high) if low <= high else None


def _linear_fraction(
    graph: Graph, args: tuple[int, ...], j: int, slopes: dict[int, Interval]
) -> Interval | None:
    """(a d - b c) du/dx, if the quotient is (a u + b) / (c u + d), with u a node or x_j itself.

    The quotient rule would let u take two values at once, and find no sign for y / (1 + y).
    """
    (u, a, b), (v, c, d) = (_as_multiple(graph, arg, j) for arg in args)
    if u != v:
        return None
    return product((a * d - b * c,) * 2, (1.0, 1.0) if u is None else slopes.get(u, _ZERO))


def _as_multiple(graph: Graph, number: int, j: int) -> tuple[int | None, float, float]:
    """(u, a, b) such that the node is a u + b. None stands for x_j."""
    op, args, data = graph.nodes[number]
    if op == "sum" and len(args) == 1 and not data.linear:
        return args[0], data.weights[0], data.constant
    if op == "sum" and not args and len(data.linear) == 1 and data.linear[0][0] == j:
        return None, data.linear[0][1], data.constant
    return number, 1.0, 0.0


def _chain(
    op: str, value: Interval, parts: list[Interval], inner: list[Interval]
) -> Interval | None:
    a, b = parts[0], parts[-1]
    if op in _OUTER:
        return product(_OUTER[op](a, value), inner[0])
    if op == "if":  # a condition that changes with j has been refused as a jump
        return inner[2] if a == _ZERO else inner[1] if a[0] > 0 else hull(*inner[1:])
    if op in ("max", "min"):
        is_apart = a[0] > b[1] or b[0] > a[1]
        return inner[(a[0] > b[1]) != (op == "max")] if is_apart else hull(*inner)
    if op == "mul":
        partials = b, a
    elif op == "div":
        partials = reciprocal(b), product(_negative(value), reciprocal(b))
    elif op == "pow":
        lowered = image("pow", a, (b[0] - 1, b[1] - 1)) or ((0.0, INF) if a[0] >= 0 else EVERYTHING)
        partials = product(b, lowered), product(value, image("log", a) or EVERYTHING)
    else:
        return None
    return combination(
        0.0, (1.0, 1.0), [product(p, d) for p, d in zip(partials, inner, strict=True)]
    )


def _of(op: str, *parts: Interval) -> Interval:
    return image(op, *parts) or EVERYTHING


def _negative(a: Interval) -> Interval:
    return -a[1], -a[0]


def _one_plus(sign: float, a: Interval) -> Interval:
    """|1 + sign * a**2|."""
    return _of("abs", combination(1.0, [sign], [_of("pow", a, (2.0, 2.0))]))


def _inverse_root(a: Interval) -> Interval:
    return reciprocal(_of("sqrt", a))


# The derivative of each function of one argument, from the argument and the value.
_OUTER: dict[str, Callable[[Interval, Interval], Interval]] = {
    "exp": lambda a, value: value,
    "log": lambda a, value: reciprocal(a),
    "log10": lambda a, value: product(reciprocal(a), (1 / math.log(10),) * 2),
    "sqrt": lambda a, value: product(reciprocal(value), (0.5, 0.5)),
    "abs": lambda a, value: (1.0 if a[0] >= 0 else -1.0, -1.0 if a[1] <= 0 and a[0] < 0 else 1.0),
    "sin": lambda a, value: _of("cos", a),
    "cos": lambda a, value: _negative(_of("sin", a)),
    "tan": lambda a, value: _one_plus(1.0, value),
    "asin": lambda a, value: _inverse_root(_one_plus(-1.0, a)),
    "acos": lambda a, value: _negative(_inverse_root(_one_plus(-1.0, a))),
    "atan": lambda a, value: reciprocal(_one_plus(1.0, a)),
    "sinh": lambda a, value: _of("cosh", a),
    "cosh": lambda a, value: _of("sinh", a),
    "tanh": lambda a, value: _of("pow", reciprocal(_of("cosh", a)), (2.0, 2.0)),
    "asinh": lambda a, value: _inverse_root(_one_plus(1.0, a)),
    "acosh": lambda a, value: _inverse_root(_one_plus(-1.0, a)),
    "atanh": lambda a, value: reciprocal(_one_plus(-1.0, a)),
}
