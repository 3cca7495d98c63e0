"""The target on which a reformulation edits the user's own model."""

from typing import Any

import pyomo.core as pyomo
from pyomo.core.expr.numeric_expr import NPV_MaxExpression, NPV_MinExpression
from pyomo.gdp import Disjunction

from pyomo_mcppre.model.big_m import BigM
from pyomo_mcppre.model.conditions import holds_variable, is_number
from pyomo_mcppre.model.edits import Additions, Edits
from pyomo_mcppre.model.read import Reading
from pyomo_mcppre.model.statements import is_within
from pyomo_mcppre.model.write import finite, relation
from pyomo_mcppre.problem.problem import Derived, Source
from pyomo_mcppre.reformulate.forms import CLASSES
from pyomo_mcppre.reformulate.settings import Mu
from pyomo_mcppre.reformulate.target import FindBigM, Logic, Relation, SymbolicPair, Term


class InPlace:
    maths = pyomo

    def __init__(self, edits: Edits, reading: Reading, mu: Mu) -> None:
        self._edits = edits
        self._additions = Additions(edits.added)
        initial = dict(zip(CLASSES, mu, strict=True))
        edits.added.mu = pyomo.Param(CLASSES, initialize=initial, mutable=True, within=pyomo.Reals)
        self.mu = edits.added.mu[CLASSES[0]], edits.added.mu[CLASSES[1]]
        self.logic: Logic | None = _PyomoLogic(edits.added)
        self.big_m: FindBigM = BigM(reading, self._additions)

    def total(self, terms: list[Term]) -> Term:
        return sum(terms)

    def share(self, source: Source, term: Term) -> Term:
        if is_number(term) or not term.is_expression_type():
            return term
        return self._additions.add(source, pyomo.Expression, term)

    def variable(self, source: Source, lower: Term, upper: Term, start: float) -> Term:
        if holds_variable(lower) or holds_variable(upper):
            variable = self._additions.variable(source, None, None, start)
            self._range(Derived(source, "bounds"), lower, variable, upper)
            return variable
        return self._additions.variable(source, finite(lower), finite(upper), start)

    def binary(self, source: Source, start: bool) -> Term:
        variable = self._additions.variable(source, None, None, int(start))
        variable.domain = pyomo.Binary
        return variable

    def row(self, source: Source, lower: Term, body: Term, upper: Term) -> None:
        self._additions.add(source, pyomo.Constraint, relation(lower, body, upper))

    def bound(self, source: Source, condition: SymbolicPair) -> None:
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
            raise ValueError(f"The penalty can join only one of {names}. Deactivate the others.")
        expression, sense = penalty, pyomo.minimize
        for old in objectives:
            sense = old.sense
            expression = old.expr + penalty if sense == pyomo.minimize else old.expr - penalty
            self._edits.deactivate(old)
        self._additions.add("objective", pyomo.Objective, expression).sense = sense

    def _range(self, source: Source, lower: Term, body: Term, upper: Term) -> None:
        if lower is None or upper is None or not (holds_variable(lower) or holds_variable(upper)):
            self.row(source, lower, body, upper)
        else:
            # Pyomo refuses a range with a variable end, as this would be once that Var is freed.
            self.row(Derived(source, "lower"), lower, body, None)
            self.row(Derived(source, "upper"), None, body, upper)


class _PyomoLogic(Additions):
    def sos1(self, source: Source, variables: list[Term]) -> None:
        container, index = self._place(source, _EmptySOS1)
        container.add(index, variables)

    def disjunction(self, source: Source, cases: list[list[Relation]], bigm: float | None) -> None:
        rows = [[relation(*row) for row in case] for case in cases]
        disjunction = self.add(source, Disjunction, rows)
        for disjunct in disjunction.disjuncts if bigm else ():
            # Where gdp.bigm looks for it.
            disjunct.BigM = pyomo.Suffix()
            disjunct.BigM[None] = bigm


class _EmptySOS1:
    """Stands for the class SOSConstraint, which cannot be declared without its members."""

    def __new__(cls, *sets: Any) -> Any:
        return pyomo.SOSConstraint(*sets, var=(), index={}, sos=1)


def _can_bound(variable: Any, bound: Term) -> bool:
    """Pyomo converts a Var's bound to the Var's units, but converts nothing in a pair."""
    return is_number(bound) or not (holds_variable(bound) or variable.get_units() is not None)


def _tighter(old: Term, new: Term, pick: Any, symbolic: Any) -> Term:
    """The bound to set, or None to leave the old one."""
    if new is None or new is old:
        return None
    if old is None:
        return new
    return pick(old, new) if is_number(old) and is_number(new) else symbolic((old, new))


def _objectives(block: Any) -> list[Any]:
    return list(block.component_data_objects(pyomo.Objective, active=True))
