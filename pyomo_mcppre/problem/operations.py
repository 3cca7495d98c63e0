"""The nonlinear operations, in floating point. NaN means undefined."""

import math
import operator
from collections.abc import Callable, Sequence
from typing import NamedTuple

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


class Domain(NamedTuple):
    """Where a function of one argument is defined, and a point well inside."""

    lower: float
    upper: float
    is_open: bool
    inside: float


DOMAINS = {
    "sqrt": Domain(0.0, math.inf, False, 1.0),
    **dict.fromkeys(("log", "log10"), Domain(0.0, math.inf, True, 1.0)),
    **dict.fromkeys(("asin", "acos"), Domain(-1.0, 1.0, False, 0.0)),
    "acosh": Domain(1.0, math.inf, False, 2.0),
    "atanh": Domain(-1.0, 1.0, True, 0.0),
}
# Operations that are undefined for some arguments.
PARTIAL = frozenset((*DOMAINS, "div", "pow", "tan", "external"))
# Operations whose value jumps. "if" does so only through its condition.
JUMPS = frozenset((*COMPARISONS, "ceil", "floor"))


def compute(operation: Callable[..., float], arguments: Sequence[float]) -> float:
    """The operation's value, or NaN where it or one of its arguments is undefined."""
    if any(map(math.isnan, arguments)):
        return math.nan
    try:
        return float(operation(*arguments))
    except (ArithmeticError, ValueError):
        return math.nan
