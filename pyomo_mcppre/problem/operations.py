"""The nonlinear operations, in floating point. NaN means undefined."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence

INTRINSICS = (
    *("exp", "log", "log10", "sqrt", "ceil", "floor"),
    *("sin", "cos", "tan", "asin", "acos", "atan"),
    *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
)

COMPARISONS: dict[str, Callable[..., float]] = {
    "le": operator.le,
    "lt": operator.lt,
    "eq": operator.eq,
    "ne": operator.ne,
}

OPERATIONS: dict[str, Callable[..., float]] = {
    "mul": operator.mul,
    "div": operator.truediv,
    "pow": math.pow,
    "abs": abs,
    "max": max,
    "min": min,
    "and": lambda a, b: bool(a and b),
    "or": lambda a, b: bool(a or b),
    "not": operator.not_,
    **COMPARISONS,
    **{name: getattr(math, name) for name in INTRINSICS},
}

# Operations that are undefined for some arguments.
PARTIAL = frozenset(
    ("div", "pow", "log", "log10", "sqrt", "tan", "asin", "acos", "acosh", "atanh", "external")
)


def compute(operation: Callable[..., float], arguments: Sequence[float]) -> float:
    """The operation's value, or NaN where it or one of its arguments is undefined."""
    if any(map(math.isnan, arguments)):
        return math.nan
    try:
        return float(operation(*arguments))
    except (ArithmeticError, ValueError):
        return math.nan
