"""The one place that decides what may be claimed of a solve, and how it is put to the user."""

import math
from dataclasses import dataclass, field

from pyomo.opt import TerminationCondition

from pyomo_mcppre.problem.problem import Problem
from pyomo_mcppre.solve.incumbent import Candidate, Incumbent
from pyomo_mcppre.solve.run import Run


@dataclass(frozen=True, slots=True)
class SolveResult:
    """`x` is the best point found, in the variables of the model as written. A proof has none."""

    ending: TerminationCondition
    message: str
    x: list[float] | None = None
    residual: float = math.inf
    objective: float | None = None
    is_global: bool = False
    bound: float | None = None


Conclusion = SolveResult  # its name in released pickles


@dataclass(frozen=True, slots=True)
class Assessment:
    """Multipliers are the objective's slopes in the bounds of each row and of each variable.

    `pairs` has those of each pair's body and function.
    """

    kind: str = "unknown"
    rows: list[float] = field(default_factory=list)
    variables: list[float] = field(default_factory=list)
    pairs: list[tuple[float, float]] = field(default_factory=list)


@dataclass(frozen=True, slots=True)
class Doubt:
    """Why a point that passes the test is not `optimal`, or even no solution at all."""

    reason: str
    is_solution: bool = True
    is_late: bool = False


def refuted(proof: Exception | str) -> SolveResult:
    reason = str(proof).removeprefix("The model is infeasible: ")
    return SolveResult(
        TerminationCondition.infeasible,
        f"The model is proved infeasible. {reason[:1].upper()}{reason[1:]}",
    )


def regular_solution(x: list[float], residual: float) -> SolveResult:
    """Of a square problem: x passes the test, its Jacobian is regular, and Newton's step small."""
    return SolveResult(TerminationCondition.optimal, "Found a solution.", x, residual, None, True)


def with_ray(origin: Candidate, proof: str) -> SolveResult:
    message = f"The model is feasible and unbounded. {proof}"
    return SolveResult(TerminationCondition.unbounded, message, origin.x.tolist(), origin.residual)


def with_ray_alone(nearest: Candidate, proof: str, run: Run) -> SolveResult:
    faults = nearest.result.describe(run.tolerance)
    message = f"{proof} No feasible point was found. At the best point, {faults}."
    return SolveResult(TerminationCondition.infeasibleOrUnbounded, message)


def conclude(problem: Problem, found: Incumbent, run: Run, doubt: Doubt | None) -> SolveResult:
    """Only the residuals on the model as written, `problem`, decide whether a point is feasible."""
    best, x, measured, note = found.best, found.best.x.tolist(), found.best.result, found.note
    objective, bound = measured.objective, None
    if problem.objective and math.isfinite(found.bound):
        is_feasible = best.residual <= run.tolerance
        bound = problem.objective.sense * min(found.bound, best.cost if is_feasible else math.inf)
    # So far out, a slope may be too small to see although the cost goes on falling.
    is_far = found.has_objective and not best.is_global and max(map(abs, x)) > 1e15
    if runs_off := found.diverged or is_far:
        note = "It may be unbounded: the cost fell without limit."
    note = doubt.reason if doubt else note
    is_late = run.expired or bool(doubt and doubt.is_late)
    is_global = False
    if measured.residual > run.tolerance:
        ending = (
            TerminationCondition.maxTimeLimit if run.expired else TerminationCondition.noSolution
        )
        lead = (
            "Time ran out before a solution was found" if run.expired else "No solution was found"
        )
        faults = measured.describe(run.tolerance)
        message = f"{lead}, which does not prove that there is none. At the best point, {faults}."
        message += "" if run.expired else " pyomo_mcppre.diagnose(model) may find the cause."
    elif doubt and not doubt.is_solution:
        ending = TerminationCondition.maxTimeLimit if is_late else TerminationCondition.noSolution
        message = "No solution was found, which does not prove that there is none."
    elif objective is None and not doubt:
        ending, message, is_global = TerminationCondition.optimal, "Found a solution.", True
    elif best.converged and not (runs_off or doubt):
        ending, is_global = TerminationCondition.optimal, best.is_global
        bound = objective if is_global and bound is None else bound
        message = f"Found a {'global' if is_global else 'local'} optimum."
        if is_global and run.gap and bound is not None:
            message += f" The gap is {abs(objective - bound):.3g}."
    else:
        ending = TerminationCondition.maxTimeLimit if is_late else TerminationCondition.feasible
        lead = "Time ran out" if is_late else "The search stopped"
        message = f"{lead} at a feasible point that is not known to be optimal."
        if bound is not None and objective is not None:
            gap = abs(objective - bound)
            message += f" No objective is better than {bound:.9g}: the gap is {gap:.3g}."
    if note and ending != TerminationCondition.optimal:
        message += f" {note}"
    return SolveResult(ending, message, x, measured.residual, objective, is_global, bound)
