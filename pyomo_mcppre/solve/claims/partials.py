"""The first and second derivatives of one operation in its arguments."""

import math
from collections.abc import Callable, Sequence

from pyomo_mcppre.problem.operations import compute

# (a, b, value) for each second derivative that is not zero, with a <= b.
Seconds = list[tuple[int, int, float]]

_LN10 = math.log(10)
# Of the argument u and the value v.
_UNARY: dict[str, tuple[Callable[..., float], Callable[..., float]]] = {
    "exp": (lambda u, v: v, lambda u, v: v),
    "log": (lambda u, v: 1 / u, lambda u, v: -1 / u / u),
    "log10": (lambda u, v: 1 / (_LN10 * u), lambda u, v: -1 / u / (_LN10 * u)),
    "sqrt": (lambda u, v: 0.5 / v, lambda u, v: -0.25 / v / u),
    "sin": (lambda u, v: math.cos(u), lambda u, v: -v),
    "cos": (lambda u, v: -math.sin(u), lambda u, v: -v),
    "tan": (lambda u, v: 1 + v * v, lambda u, v: 2 * v * (1 + v * v)),
    "asin": (lambda u, v: math.pow(1 - u * u, -0.5), lambda u, v: u * math.pow(1 - u * u, -1.5)),
    "acos": (lambda u, v: -math.pow(1 - u * u, -0.5), lambda u, v: -u * math.pow(1 - u * u, -1.5)),
    "atan": (lambda u, v: 1 / (1 + u * u), lambda u, v: -2 * u / (1 + u * u) / (1 + u * u)),
    "sinh": (lambda u, v: math.cosh(u), lambda u, v: v),
    "cosh": (lambda u, v: math.sinh(u), lambda u, v: v),
    "tanh": (lambda u, v: _sech_squared(u), lambda u, v: -2 * v * _sech_squared(u)),
    "asinh": (lambda u, v: 1 / math.hypot(1, u), lambda u, v: -u * math.hypot(1, u) ** -3),
    "acosh": (lambda u, v: math.pow(u * u - 1, -0.5), lambda u, v: -u * math.pow(u * u - 1, -1.5)),
    "atanh": (lambda u, v: 1 / (1 - u * u), lambda u, v: 2 * u / (1 - u * u) ** 2),
    "abs": (lambda u, v: float((u > 0) - (u < 0)), lambda u, v: 0.0),
}
_STEPS = frozenset(("ceil", "floor", "le", "lt", "eq", "ne", "and", "or", "not"))


def first_partials(op: str, at: Sequence[float], value: float) -> Sequence[float] | None:
    """None for an operation without a formula. Raises where the slope is infinite."""
    if op == "mul":
        return at[1], at[0]
    if op == "pow":
        base, exponent = at
        by_base = exponent * math.pow(base, exponent - 1) if exponent else 0.0
        return by_base, value * math.log(base) if base > 0 else 0.0
    if op == "div":
        return 1 / at[1], -value / at[1]
    if op in _UNARY:
        return (_UNARY[op][0](at[0], value),)
    if op == "if":
        return 0.0, float(bool(at[0])), float(not at[0])
    if op in ("max", "min"):
        chosen = at.index(value)
        return [float(k == chosen) for k in range(len(at))]
    return [0.0] * len(at) if op in _STEPS else None


def second_partials(op: str, at: Sequence[float], value: float) -> Seconds | None:
    """None for an operation without a formula. Raises where the curvature is infinite."""
    if op == "mul":
        return [(0, 1, 1.0)]
    if op == "pow":
        base, exponent = at
        found = [(0, 0, exponent * (exponent - 1) * math.pow(base, exponent - 2))]
        if base > 0:
            log = math.log(base)
            found += [(0, 1, value / base * (1 + exponent * log)), (1, 1, value * log * log)]
        return found
    if op == "div":
        return [(0, 1, -1 / at[1] / at[1]), (1, 1, 2 * value / at[1] / at[1])]
    if op in _UNARY:
        return [(0, 0, _UNARY[op][1](at[0], value))]
    return [] if op in _STEPS or op in ("if", "max", "min") else None


def first_differences(
    operation: Callable[..., float], at: Sequence[float], step: float = 1e-6
) -> list[float]:
    """Central differences, or one-sided ones at the edge of the domain."""
    slopes = []
    for k, middle in enumerate(at):
        size = step * max(1.0, abs(middle))
        tried = (middle - size, middle, middle + size)
        points = [(u, compute(operation, [*at[:k], u, *at[k + 1 :]])) for u in tried]
        points = [point for point in points if math.isfinite(point[1])]
        rise, run = (points[-1][i] - points[0][i] if points else 0.0 for i in (1, 0))
        slopes.append(rise / run if run else 0.0)
    return slopes


def second_differences(operation: Callable[..., float], at: Sequence[float]) -> Seconds:
    found, step = [], 1e-4
    for a, middle in enumerate(at):
        size = step * max(1.0, abs(middle))
        below, above = (
            first_differences(operation, [*at[:a], u, *at[a + 1 :]], step)
            for u in (middle - size, middle + size)
        )
        found += [(a, b, (above[b] - below[b]) / (2 * size)) for b in range(a, len(at))]
    return found


def _sech_squared(u: float) -> float:
    """1 - tanh(u)^2, which would round to zero long before this does."""
    small = math.exp(-2 * abs(u))
    return 4 * small / (1 + small) ** 2
