"""`perp`: the pair that a Var's declared bounds make with a function."""

import math
from typing import Any

from pyomo.common.numeric_types import native_logical_types, native_numeric_types
from pyomo.core import value
from pyomo.core.base.var import VarData
from pyomo.core.expr import EqualityExpression, InequalityExpression, RangedExpression
from pyomo.mpec import complements


def perp(var: Any, F: Any) -> Any:
    """Pair a Var with a function, as ``F.var`` does in a GAMS model statement.

    The box is the Var's bounds and domain as they are declared now, and Params in them stay
    mutable. ``F >= 0`` at the lower bound, ``F <= 0`` at the upper, and ``F == 0`` in between.
    A Var that is fixed now gives a box of one point, which leaves `F` free.

    Parameters
    ----------
    var : Var
        A scalar Var, or one member of an indexed one.
    F : expression
        The function. It may be a relation where that leaves no doubt of its sign: an
        inequality for a Var with one bound, and any relation for a free or fixed Var.

    Returns
    -------
    tuple
        What `pyomo.mpec.complements` returns, for a `Complementarity` or its rule.

    Raises
    ------
    TypeError
        If `var` is not a single Var, or `F` is not a single expression.
    ValueError
        If `F` is a relation whose sign is in doubt.

    Examples
    --------
    >>> import pyomo.environ as pyo, pyomo_mcppre
    >>> from pyomo.mpec import Complementarity
    >>> m = pyo.ConcreteModel()
    >>> m.x = pyo.Var(bounds=(0, 2))
    >>> m.c = Complementarity(expr=pyomo_mcppre.perp(m.x, m.x - 3))
    >>> _ = pyo.SolverFactory("nlpec").solve(m)
    >>> round(m.x.value, 6)
    2.0
    """
    if not isinstance(var, VarData):
        raise TypeError(
            f"perp takes a single Var first, not '{var}'. Call it for each member of an indexed "
            "Var, in a rule. For an expression, use complements(...)."
        )
    lower, upper = declared_bounds(var)
    function = _function(var, F, lower, upper)
    if var.fixed:
        # The Var is its own bound, so that it can be fixed at another value later.
        return complements(RangedExpression((var, var, var), False), function)
    return box_pair(lower, var, upper, function)


def declared_bounds(var: Any) -> tuple[Any, Any]:
    """With the domain's. Each is a number, an expression of Params, or None."""
    return settled(var.lower), settled(var.upper)


def settled(bound: Any) -> Any:
    """A bound that cannot change as a number, or as None if it is infinite."""
    if bound is None:
        return None
    if bound.__class__ not in native_numeric_types:
        parts = bound.args if bound.is_expression_type() else ()
        is_constant = parts and all(part.__class__ in native_numeric_types for part in parts)
        if bound.is_potentially_variable() or not (is_constant or bound.is_constant()):
            return bound
        bound = value(bound)
    return None if math.isinf(bound) else bound


def is_infinite_now(bound: Any) -> bool:
    return bound is not None and math.isinf(value(bound, exception=False) or 0)


def box_pair(lower: Any, body: Any, upper: Any, function: Any) -> Any:
    """lower <= body <= upper _|_ function, in the spelling that Pyomo has for such bounds."""
    if lower is None and upper is None:
        return complements(body, EqualityExpression((function, 0)))
    if upper is None and not is_infinite_now(lower):
        sides = (lower, body), (0, function)
    elif lower is None and not is_infinite_now(upper):
        sides = (body, upper), (function, 0)
    else:
        ends = -math.inf if lower is None else lower, body, math.inf if upper is None else upper
        return complements(RangedExpression(ends, False), function)
    return complements(*(InequalityExpression(side, False) for side in sides))


def _function(var: Any, F: Any, lower: Any, upper: Any) -> Any:
    """Pyomo keeps a >= b as b <= a, and 5 == x as x == 5, so "left less right" is lost."""
    mend = "Pass the left side less the right side, as in perp(x, supply - demand)."
    is_indexed = hasattr(F, "is_indexed") and F.is_indexed()
    if F is None or F.__class__ in native_logical_types or isinstance(F, str) or is_indexed:
        raise TypeError(f"The function paired with '{var}' is {F}, not one expression. {mend}")
    if not isinstance(F, (EqualityExpression, InequalityExpression, RangedExpression)):
        return F
    bounds = 0 if var.fixed else (lower is not None) + (upper is not None)
    is_inequality = isinstance(F, InequalityExpression)
    if isinstance(F, RangedExpression) or bounds > is_inequality:
        raise ValueError(f"The relation paired with '{var}' leaves its sign in doubt. {mend}")
    smaller, larger = F.args
    return larger - smaller if is_inequality and upper is None else smaller - larger
