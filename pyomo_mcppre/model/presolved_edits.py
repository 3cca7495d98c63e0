"""Which of the user's edits to a presolved model postsolve can honour. It refuses the others.

The reduced model is the original's projection on the variables that are left, so those may be
restricted or optimised at will. A restriction of a variable that is gone was not seen by the
solver, which therefore solved a relaxation: its point is right if it obeys the restriction anyway.
"""

from collections.abc import Container, Mapping
from dataclasses import dataclass
from typing import Any

from pyomo_mcppre.model.later_edits import LaterEdits, is_objective, range_of
from pyomo_mcppre.model.read import read_conditions
from pyomo_mcppre.model.statements import variables_in
from pyomo_mcppre.problem.evaluation import Evaluator
from pyomo_mcppre.problem.residuals import violations

TOLERANCE = 1e-5


def refuse_relaxations(edits: LaterEdits) -> None:
    for clause in edits.relaxations():
        raise ValueError(
            f"Since the model was presolved, {clause}, and reductions may rest on what it was. "
            "Put it back, or call revert() and presolve again."
        )


@dataclass(frozen=True)
class Removed:
    """The Vars that presolve has removed, and the value of every Var after postsolve, all by id.

    `is_exact` says that no rule has chosen among solutions, so a fixed Var can have no other value.
    """

    gone: Container[int]
    values: Mapping[int, float]
    is_exact: bool

    def check_range(self, variable: Any) -> None:
        value, (lower, upper) = self.values[id(variable)], range_of(variable)
        fraction = abs(value - round(value)) if variable.is_integer() else 0.0
        if max(lower - value, value - upper, fraction) > TOLERANCE:
            raise ValueError(
                f"'{variable}' comes out as {value:g}, outside the bounds or the domain that it "
                "was given after presolve had removed it. Call revert() and presolve again."
            )

    def check_condition(self, component: Any) -> None:
        """Of a constraint, a pair or an objective that is new or has a new expression."""
        variables = list(variables_in(component))
        gone = [variable for variable in variables if id(variable) in self.gone]
        chosen = [] if self.is_exact else [variable for variable in gone if variable.fixed]
        if is_objective(component):
            wrong = chosen or [variable for variable in gone if not variable.fixed]
        elif chosen and not all(variable.fixed for variable in variables):
            wrong = chosen
        else:
            wrong = gone if gone and not self._holds(component) else []
        if wrong:
            raise unseen(f"'{component}'", wrong[0])

    def check_sense(self, objective: Any) -> None:
        if not self.is_exact:
            raise ValueError(
                f"The sense of '{objective}' has been turned since the model was presolved for "
                "the other one. Put it back, or call revert() and presolve again."
            )

    def _holds(self, component: Any) -> bool:
        problem = read_conditions([component])
        x = [self.values.get(id(v.source), v.start) for v in problem.variables]
        amounts = violations(problem, x, Evaluator(problem.graph, x))
        return all(amount <= TOLERANCE for amount, source in amounts if source is component)


def unseen(user: str, variable: Any) -> ValueError:
    return ValueError(
        f"{user} was added or changed after presolve, and uses '{variable}', which presolve had "
        "removed. Call revert() and presolve again, or presolve with that Var in keep=."
    )
