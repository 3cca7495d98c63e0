"""Big-Ms for a model whose mutable Params and fixed Vars may change after it is reformulated."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.core import Constraint, value
from pyomo.repn import generate_standard_repn

from pyomo_mcppre.errors import logger
from pyomo_mcppre.model.conditions import is_number
from pyomo_mcppre.model.edits import Additions
from pyomo_mcppre.model.expressions import ExpressionReader
from pyomo_mcppre.model.read import Reading
from pyomo_mcppre.model.write import relation
from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.graph import Graph
from pyomo_mcppre.problem.problem import Derived, Problem, Row, Variable
from pyomo_mcppre.reformulate.proved_bounds import ProvedBounds
from pyomo_mcppre.reformulate.target import Term


class BigM:
    """A `FindBigM`. It prefers a proof that holds for all data, as a number or an expression.

    A proof that needs the present data pins them by rows. If they change, the model is then
    infeasible, where it would otherwise lose solutions in silence.
    """

    def __init__(self, reading: Reading, additions: Additions) -> None:
        self._reading = reading
        self._additions = additions
        self._present = ProvedBounds(reading.problem)
        # The data of the rows, pairs and bounds that `_lasting` leaves out, with their values.
        self._left_out = ComponentMap()

    def __call__(self, term: Term, function: Function, given: float | None) -> Term:
        if not self._reading.data:
            return self._present.big_m(term, function, given)
        lasting = self._lasting
        if not _data_in(term) and (most := lasting.upper_bound(function)) < math.inf:
            return most
        if (symbolic := self._symbolic(term)) is not None:
            return symbolic
        present = self._present.big_m(term, function, given)
        if given is not None:
            return max(given, present)
        self._pin()
        return present

    @cached_property
    def _lasting(self) -> ProvedBounds:
        """What can be proved from the parts of the model that hold no data."""
        whole = self._reading.problem
        part = Problem(whole.graph, [self._without_data(v) for v in whole.variables])
        part.rows = [row for row in whole.rows if self._lasts(*row.source.expr.args)]
        for pair, (box, other) in zip(whole.pairs, self._reading.sides, strict=True):
            if self._lasts(*box.written, *other.written):
                part.pairs.append(pair)
            elif self._lasts(box.written[1]):
                lower = pair.lower if self._lasts(box.written[0]) else -math.inf
                upper = pair.upper if self._lasts(box.written[2]) else math.inf
                part.rows.append(Row(pair.source, pair.body, lower, upper))
        return ProvedBounds(part)

    def _without_data(self, variable: Variable) -> Variable:
        source = variable.source
        low, high = source.domain.bounds()
        if not self._lasts(source._lb):
            variable = replace(variable, lower=-math.inf if low is None else low)
        if not self._lasts(source._ub):
            variable = replace(variable, upper=math.inf if high is None else high)
        return variable

    def _lasts(self, *expressions: Any) -> bool:
        data = _data_in(*expressions)
        self._left_out.update(data)
        return not data

    @cached_property
    def _ends(self) -> ComponentMap:
        """A lower and an upper bound of each variable that hold for all data, or None."""
        problem, (lower, upper) = self._reading.problem, self._lasting.bounds
        written = [[(v.source._lb, v.source._ub)] for v in problem.variables]
        for pair, (box, _) in zip(problem.pairs, self._reading.sides, strict=True):
            if box.is_variable and not pair.body.is_constant and not pair.is_equation:
                written[next(iter(pair.body.linear))].append(box.written[::2])
        ends = ComponentMap()
        for j, variable in enumerate(problem.variables):
            sides = zip((lower[j], upper[j]), *written[j], strict=True)
            ends[variable.source] = [next(filter(_is_finite, side), None) for side in sides]
        return ends

    def _symbolic(self, term: Term) -> Term:
        """The largest value of a linear term, as an expression in the data. None if unknown."""
        try:
            linear = generate_standard_repn(term, compute_values=False, quadratic=False)
        except RecursionError:
            return None
        if not linear.is_linear():
            return None
        most = linear.constant
        for coefficient, variable in zip(linear.linear_coefs, linear.linear_vars, strict=True):
            low, high = self._ends[variable]
            if is_number(coefficient):
                if (end := high if coefficient > 0 else low) is None:
                    return None
                most = most + coefficient * end
            elif low is None or high is None:
                return None
            else:
                most = most + (coefficient * (high + low) + abs(coefficient) * (high - low)) / 2
        return most

    def _pin(self) -> None:
        if not self._left_out:
            return
        names = ", ".join(f"'{datum}'" for datum in list(self._left_out)[:3])
        logger.warning(
            f"A big-M could be proved only for the present values of {names}"
            f"{' and others' * (len(self._left_out) > 3)}. The rows named ..._assumed make the "
            "model infeasible if these change. To vary them, revert and reformulate each time, "
            "bound the variables of the pairs, or pass bigm=."
        )
        for datum, present in self._left_out.items():
            row = relation(present, datum, present)
            self._additions.add(Derived(datum, "assumed"), Constraint, row)
        self._left_out.clear()


def _data_in(*expressions: Any) -> list[tuple[Any, float]]:
    reader = ExpressionReader(Graph())
    for expression in expressions:
        if not is_number(expression):
            reader.function(expression)
    return list(reader.data.values())


def _is_finite(bound: Term) -> bool:
    return bound is not None and math.isfinite(value(bound))
