"""The target on which a reformulation edits the user's own model. Its data stay symbolic."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import pyomo.core as pyomo
from pyomo.common.numeric_types import native_numeric_types as numbers
from pyomo.core.expr import RangedExpression, identify_mutable_parameters
from pyomo.core.expr.numeric_expr import NPV_MaxExpression, NPV_MinExpression
from pyomo.gdp import Disjunct
from pyomo.mpec import Complementarity

from pyomo_mcppre.errors import logger
from pyomo_mcppre.model.edits import Additions, Edits
from pyomo_mcppre.model.history import is_within
from pyomo_mcppre.model.read import Reading
from pyomo_mcppre.model.sides import Side
from pyomo_mcppre.model.write import finite, relation
from pyomo_mcppre.problem.problem import Derived, Pair, Source
from pyomo_mcppre.reformulate.forms import CLASSES
from pyomo_mcppre.reformulate.target import Condition, Term


class InPlace:
    maths = pyomo

    def __init__(self, edits: Edits, reading: Reading, mu: tuple[float, float]) -> None:
        self._edits = edits
        self._reading = reading
        self._additions = Additions(edits.added)
        initial = dict(zip(CLASSES, mu, strict=True))
        edits.added.mu = pyomo.Param(CLASSES, initialize=initial, mutable=True, within=pyomo.Reals)
        self.mu = edits.added.mu[CLASSES[0]], edits.added.mu[CLASSES[1]]

    def take_pairs(self) -> Iterator[Condition]:
        """Deactivate each pair, and hand over what it said."""
        for pair, (box, other) in zip(
            self._reading.problem.pairs, self._reading.sides, strict=True
        ):
            self._edits.deactivate(pair.source)
            yield _condition(pair, box, other)

    def total(self, terms: list[Term]) -> Term:
        return sum(terms)

    def share(self, source: Source, term: Term) -> Term:
        if term.__class__ in numbers or not term.is_expression_type():
            return term
        return self._additions.add(source, pyomo.Expression, term)

    def variable(self, source: Source, lower: Term, upper: Term, start: float) -> Term:
        if _holds_variable(lower) or _holds_variable(upper):
            variable = self._additions.variable(source, None, None, start)
            self._range(Derived(source, "bounds"), lower, variable, upper)
            return variable
        return self._additions.variable(source, finite(lower), finite(upper), start)

    def row(self, source: Source, lower: Term, body: Term, upper: Term) -> None:
        self._additions.add(source, pyomo.Constraint, relation(lower, body, upper))

    def bound(self, source: Source, condition: Condition) -> None:
        lower, body, upper = condition.lower, condition.body, condition.upper
        if (
            condition.body_is_variable
            and is_within(body, self._edits.block)
            and all(_can_bound(body, end) for end in (lower, upper))
        ):
            # The public `lower` and `upper` mix in the domain, which goes on holding by itself.
            lower = _tighter(body._lb, lower, max, NPV_MaxExpression)
            self._edits.bound(body, lower, _tighter(body._ub, upper, min, NPV_MinExpression))
        else:
            self._range(source, lower, body, upper)

    def penalise(self, penalty: Term) -> None:
        # The objective of a block's pairs is often outside the block.
        block = self._edits.block
        objectives = _objectives(block) or _objectives(block.model() or block)
        if len(objectives) > 1:
            names = ", ".join(f"'{objective}'" for objective in objectives[:5])
            raise ValueError(f"The objectives {names} are all active. Deactivate all but one.")
        expression, sense = penalty, pyomo.minimize
        for old in objectives:
            sense = old.sense
            expression = old.expr + penalty if sense == pyomo.minimize else old.expr - penalty
            self._edits.deactivate(old)
        self._additions.add("objective", pyomo.Objective, expression).sense = sense

    def _range(self, source: Source, lower: Term, body: Term, upper: Term) -> None:
        if lower is None or upper is None or not (_holds_variable(lower) or _holds_variable(upper)):
            self.row(source, lower, body, upper)
        else:
            # Pyomo refuses a range with a variable end, as this would be once that Var is freed.
            self.row(Derived(source, "lower"), lower, body, None)
            self.row(Derived(source, "upper"), None, body, upper)


def refuse_pairs_in_disjuncts(block: Any) -> None:
    for pair in block.component_data_objects(
        Complementarity, active=True, descend_into=(pyomo.Block, Disjunct)
    ):
        parent = pair.parent_block()
        while parent is not None and parent.ctype is not Disjunct:
            parent = parent.parent_block()
        if parent is not None:
            raise ValueError(
                f"The pair '{pair}' is inside the Disjunct '{parent}', where its bounds and "
                "penalty would hold even if the Disjunct is not chosen. Move the pair out, or "
                "write it as a nested disjunction with mpec.simple_disjunction."
            )


def warn_of_infinite_data(reading: Reading) -> None:
    """A pair is built for the bounds that it has now, so an infinite one cannot stay mutable."""
    for pair in reading.problem.pairs:
        ranges = [side for side in pair.source._args if isinstance(side, RangedExpression)]
        ends = [_settled(side.args[k]) for side in ranges for k in (0, 2)]
        if any(not _is_number(end) and abs(pyomo.value(end)) == float("inf") for end in ends):
            logger.warning(
                f"A mutable bound of the pair '{pair.source}' is infinite, so it is left out. "
                "Before you give it a finite value, revert and reformulate again."
            )
            return


def _condition(pair: Pair, box: Side, other: Side) -> Condition:
    lower, body, upper = (None, 0, None) if pair.is_equation else box.written
    lower, upper = _settled(lower), _settled(upper)
    low, function, high = other.written
    if low is not None:
        function = function - _settled(low)
    elif high is not None:
        function = _settled(high) - function
    elif lower is None and upper is not None:
        function = -function
    is_fixed = pair.lower == pair.upper and _is_number(lower) and _is_number(upper)
    return Condition(
        pair,
        lower,
        body,
        upper,
        function,
        box.is_variable and not box.function.is_constant,
        is_fixed,
    )


def _settled(bound: Term) -> Term:
    """A number, unless the bound can change."""
    if _is_number(bound) or _holds_variable(bound):
        return bound
    is_mutable = next(iter(identify_mutable_parameters(bound)), None) is not None
    return bound if is_mutable else pyomo.value(bound)


def _is_number(bound: Term) -> bool:
    return bound is None or bound.__class__ in numbers


def _holds_variable(bound: Term) -> bool:
    return not _is_number(bound) and bound.is_potentially_variable()


def _can_bound(variable: Any, bound: Term) -> bool:
    """Pyomo converts a Var's bound to the Var's units, but converts nothing in a pair."""
    return _is_number(bound) or not (_holds_variable(bound) or variable.get_units() is not None)


def _tighter(old: Term, new: Term, pick: Any, symbolic: Any) -> Term:
    """The bound to set, or None to leave the old one."""
    if new is None or new is old:
        return None
    if old is None:
        return new
    return pick(old, new) if _is_number(old) and _is_number(new) else symbolic((old, new))


def _objectives(block: Any) -> list[Any]:
    return list(block.component_data_objects(pyomo.Objective, active=True))
