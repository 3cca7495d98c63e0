"""What the two sides of a Complementarity mean."""

import math
from dataclasses import dataclass
from typing import Any

from pyomo.common.numeric_types import native_logical_types
from pyomo.core.expr import EqualityExpression, InequalityExpression, RangedExpression

from pyomo_mcppre.errors import InfeasibleError
from pyomo_mcppre.model.expressions import BadInput, ExpressionReader
from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.problem import Pair

INF = math.inf
_PLAIN = (float, int)
_RELATIONS = (InequalityExpression, EqualityExpression, RangedExpression)

_HOW_TO_WRITE = (
    "Bounds declared on a Var do not count, as they would in GAMS: write them into the pair, as "
    "complements(x >= 0, F >= 0), complements(inequality(0, x, 1), F) or complements(x, F == 0)."
)


@dataclass(slots=True)
class Side:
    """One side, as lower <= body <= upper: in Pyomo's expressions, and in numbers.

    `written` is (lower, body, upper), with None for a bound that is absent or infinite.
    """

    written: tuple[Any, Any, Any]
    function: Function
    lower: float = -INF
    upper: float = INF
    is_equality: bool = False
    is_range: bool = False
    is_second: bool = False  # in `complements`

    @property
    def finite_bounds(self) -> int:
        return (self.lower > -INF) + (self.upper < INF)

    @property
    def is_variable(self) -> bool:
        body = self.written[1]
        return hasattr(body, "is_variable_type") and body.is_variable_type()


def read_sides(component: Any, reader: ExpressionReader) -> tuple[Side, Side]:
    """The box side, then the function side. An equality is the function side."""
    if not hasattr(component, "_args"):
        raise BadInput("has no condition. Give it one with complements(...), or deactivate it.")
    left, right = component._args
    for side in (left, right):
        if side.__class__ in native_logical_types and not side:
            raise InfeasibleError(f"A side of the pair '{component}' is False, so it cannot hold.")
    first, second = _read_side(left, reader), _read_side(right, reader)
    second.is_second = True
    if first.is_equality:
        return second, first
    if second.is_equality:
        return first, second
    # A range counts as a box even where its data make an end infinite.
    if first.is_range and not second.finite_bounds:
        return first, second
    if second.is_range and not first.finite_bounds:
        return second, first
    if not first.finite_bounds == second.finite_bounds == 1:
        count = first.finite_bounds + second.finite_bounds
        raise BadInput(f"must have exactly two finite bounds, but has {count}. {_HOW_TO_WRITE}")
    if first.is_variable and first.function.linear:
        return first, second
    return (second, first) if _likeness(second) > _likeness(first) else (first, second)


def to_pair(component: Any, box: Side, other: Side) -> Pair:
    if other.is_equality:
        return Pair(component, box.function, -INF, INF, _minus(other.function, other.lower))
    function = other.function
    if other.finite_bounds:
        function = _minus(function, other.lower if other.lower > -INF else other.upper)
        if (other.lower > -INF) != (box.lower > -INF):
            function = function.scaled(-1.0)
    return Pair(component, box.function, box.lower, box.upper, function)


def _minus(function: Function, bound: float) -> Function:
    if not bound:
        return function
    return Function(function.constant - bound, function.linear, function.terms)


def _likeness(side: Side) -> tuple[bool, bool, bool]:
    """How much a side looks like the pair's own variable."""
    return side.is_variable, side.function.single() is not None, side.function.is_constant


def _read_side(side: Any, reader: ExpressionReader) -> Side:
    if side.__class__ in native_logical_types:
        raise BadInput(
            "has a side that Python turned into True, as it does with 5 >= 0 or an empty sum >= 0, "
            "so its constant is lost. Keep the constant in a mutable Param or an Expression: "
            "m.c = Expression(expr=5), then complements(x >= 0, m.c >= 0)."
        )
    if not isinstance(side, _RELATIONS):
        return Side((None, side, None), reader.function(side))
    if getattr(side, "strict", False) not in (False, (False, False)):
        raise BadInput("has a strict inequality. Write <= or >=.")
    if isinstance(side, RangedExpression):
        low, body, high = side.args
        lower = -INF if low is None else reader.constant(low)
        upper = INF if high is None else reader.constant(high)
        return _bounded((low, body, high), reader.function(body), lower, upper, is_range=True)

    left, right = side.args
    equal = isinstance(side, EqualityExpression)
    if not equal and left.__class__ in _PLAIN and -INF < left < INF:
        larger = reader.function(right)
        if larger.linear:
            return Side((left, right, None), larger, float(left))  # the usual x >= 0, quickly
        smaller = reader.function(left)
    else:
        smaller, larger = reader.function(left), reader.function(right)
    # Of two constants, a fixed Var is the body.
    if larger.is_constant and not (smaller.is_constant and _may_vary(right, than=left)):
        written, function = (right if equal else None, left, right), smaller
        lower, upper = larger.constant if equal else -INF, larger.constant
    elif smaller.is_constant:
        written, function = (left, right, left if equal else None), larger
        lower, upper = smaller.constant, smaller.constant if equal else INF
    else:
        written, function = (0, right - left, 0 if equal else None), reader.function(right, left)
        lower, upper = 0.0, 0.0 if equal else INF
    return _bounded(written, function, lower, upper, is_equality=equal)


def _may_vary(expression: Any, than: Any) -> bool:
    def varies(part: Any) -> bool:
        return hasattr(part, "is_potentially_variable") and part.is_potentially_variable()

    return varies(expression) and not varies(than)


def _bounded(
    written: tuple[Any, Any, Any],
    function: Function,
    lower: float,
    upper: float,
    is_equality: bool = False,
    is_range: bool = False,
) -> Side:
    if not (lower < INF and upper > -INF):
        raise BadInput("has a bound that is NaN, or infinite on the wrong side. Check its data.")
    low, body, high = written
    written = low if lower > -INF else None, body, high if upper < INF else None
    return Side(written, function, lower, upper, is_equality, is_range)
