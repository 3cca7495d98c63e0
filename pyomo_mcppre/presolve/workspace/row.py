"""A constraint, the function of a pair, or the objective, while presolve works on it."""

from typing import Any

from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.problem import Source

NO_VAR = -1
_NONE: frozenset[int] = frozenset()
_NO_TERMS: dict[int, float] = {}


class WorkRow(Function):
    """lower <= function <= upper holds in every solution. An equation has both ends at 0.

    If `variable` has a box, the row is that variable's pair, and its ends follow from the box. For
    an equation `variable` is only a guess at its multiplier, which rules check before they use it.
    """

    __slots__ = (
        *("activity", "alive", "defines", "edited", "largest", "lower", "nonlinear", "scale"),
        *("signature", "skew_sign", "source", "upper", "variable", "version"),
        "written_with",
    )
    __eq__ = object.__eq__
    __hash__ = object.__hash__

    def __init__(self, source: Source, function: Function, lower: float, upper: float) -> None:
        self.constant = function.constant
        self.linear = function.linear.copy()
        # Never changed in place, so it can be shared.
        self.terms = function.terms or _NO_TERMS
        self.source = source
        self.lower, self.upper = lower, upper
        self.variable = NO_VAR
        # For a row that came as a pair, the variable on its other side, if that was a plain one.
        self.written_with: int | None = None
        # Whether the row no longer says what its source does, apart from fixed variables.
        self.edited = True
        self.alive = True
        # The auxiliary variable, added for a side of a pair, that this equation defines.
        self.defines = NO_VAR
        # The variables within `terms`.
        self.nonlinear = _NONE
        # The largest number that has gone into the constant, and the largest original coefficient.
        self.scale = abs(function.constant)
        self.largest = max(map(abs, self.linear.values())) if self.linear else 1.0
        # Counts the changes after which a bound that this row implied may no longer follow.
        self.version = 0
        # Cached by analysis, and reset when the row changes.
        self.activity: Any = None
        self.signature: int | None = None
        self.skew_sign: int | None = None

    def __str__(self) -> str:
        return str(self.source)

    @property
    def is_equation(self) -> bool:
        return self.lower == self.upper

    @property
    def length(self) -> int:
        return len(self.linear) + len(self.nonlinear)

    def copy(self) -> Function:
        return Function(self.constant, self.linear.copy(), self.terms)

    def function(self) -> Function:
        """The plain function, sharing its entries: for a row that will not change again."""
        return Function(self.constant, self.linear, self.terms)
