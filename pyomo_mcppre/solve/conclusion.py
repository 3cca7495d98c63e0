"""What a solve has found, and how that is put to the user."""

from __future__ import annotations

import math
from dataclasses import dataclass

from pyomo.opt import TerminationCondition as Ending

from pyomo_mcppre.problem.residuals import Residuals
from pyomo_mcppre.solve.run import Answer, Run


@dataclass(frozen=True, slots=True)
class Conclusion:
    """`x` is the best point found, in the variables of the model as written. A proof has none."""

    ending: Ending
    message: str
    x: list[float] | None = None
    residual: float = math.inf
    objective: float | None = None
    is_global: bool = False
    bound: float | None = None


def refuted(proof: Exception) -> Conclusion:
    reason = str(proof).removeprefix("The model is infeasible: ")
    return Conclusion(
        Ending.infeasible, f"The model is proved infeasible. {reason[:1].upper()}{reason[1:]}"
    )


def conclude(answer: Answer, x: list[float], verdict: Residuals, run: Run) -> Conclusion:
    """Only `verdict`, on the model as written, decides whether the point is feasible."""
    objective, bound = verdict.objective, answer.bound
    if objective is None or bound is None or not math.isfinite(bound):
        bound = None
    is_global = False
    if verdict.residual > run.tolerance:
        ending = Ending.maxTimeLimit if run.expired else Ending.noSolution
        lead = (
            "Time ran out before a solution was found" if run.expired else "No solution was found"
        )
        faults = verdict.describe(run.tolerance)
        message = f"{lead}, which does not prove that there is none. At the best point, {faults}."
    elif objective is None:
        ending, message, is_global = Ending.optimal, "Found a solution.", True
    elif answer.converged:
        ending, is_global = Ending.optimal, answer.is_global
        bound = objective if is_global and bound is None else bound
        message = f"Found a {'global' if is_global else 'local'} optimum."
    else:
        ending = Ending.maxTimeLimit if run.expired else Ending.feasible
        lead = "Time ran out" if run.expired else "The search stopped"
        message = f"{lead} at a feasible point that is not known to be optimal."
        if bound is not None:
            gap = abs(objective - bound)
            message += f" No objective is better than {bound:.9g}: the gap is {gap:.3g}."
    if answer.note and ending != Ending.optimal:
        message += f" {answer.note}"
    return Conclusion(ending, message, x, verdict.residual, objective, is_global, bound)
