"""Solve a presolved problem: choose the steps, split it into parts, and join their points."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from pyomo_mcppre.problem.problem import Problem
from pyomo_mcppre.problem.residuals import Residuals, residuals
from pyomo_mcppre.problem.sets import has_sets
from pyomo_mcppre.reformulate.forms import Form
from pyomo_mcppre.reformulate.proved_bounds import MissingBound
from pyomo_mcppre.reformulate.settings import Settings
from pyomo_mcppre.solve.backends.pyomo_solver import takes_sets
from pyomo_mcppre.solve.conditions import SOLVED
from pyomo_mcppre.solve.forms.decompose import independent_parts
from pyomo_mcppre.solve.forms.nlp import Nlp
from pyomo_mcppre.solve.method import Candidate, Incumbent, Part, Run
from pyomo_mcppre.solve.methods.nlpec_schedule import NlpecSchedule, keep
from pyomo_mcppre.solve.multistart import Plan, improve
from pyomo_mcppre.solve.strategy import STRATEGY, Step, alone
from pyomo_mcppre.solve.time_sharing import PartProblem, solve_in_turns


class Unsuited(ValueError):
    """The method that the user named cannot take the problem."""


def refuse_unsuited(problem: Problem, run: Run) -> None:
    if methods := alone(run.method)[0].methods:
        part = Part(_without_constant_objective(problem), problem.used_variables(), run.subsolver)
        if part.variables and (reason := methods[0].objection(part)):
            raise Unsuited(
                f"method='{run.method}' cannot take this model: {reason}. "
                "Leave out method to let the solver choose."
            )


def search(
    problem: Problem,
    settings: Settings,
    run: Run,
    as_written: Callable[[dict[int, float]], Residuals],
    is_milp: bool,
) -> Incumbent:
    """`is_milp` is said of the model as written: presolve may have left no integer variable."""
    whole = [(problem, problem.used_variables())]
    if settings.is_manual:
        steps = [Step(~SOLVED, [NlpecSchedule(settings, as_written)])]
        plan = partial(_manual_steps, replace(settings, subsolver=None, given={}, extra={}))
        return _solve(problem, whole, steps, plan, run, as_written)
    is_built_in, is_auto = run.subsolver.is_built_in, run.method == "auto"
    only_linear = run.subsolver.is_linear and problem.is_linear()
    is_discrete = problem.has_integers() or (has_sets(problem) and takes_sets(run.subsolver))
    if is_auto and not is_built_in and (only_linear or (is_milp and is_discrete)):
        # The subsolver may be one for linear models only.
        form = Form("sos1" if takes_sets(run.subsolver) else "binary")
        binary = NlpecSchedule(replace(settings, forms=(form,) * 2), as_written)
        with suppress(*() if only_linear else (MissingBound,)):
            found = solve_in_turns(whole, [Step(~SOLVED, [binary])], run)
            return _joined(problem, whole, found, run)
    if settings.extra["keep_nlp"]:
        mpcc = Part(*whole[0], run.subsolver).mpcc
        keep(Nlp(mpcc.with_products(penalty=False), mpcc.variables), settings, (0.0, 0.0))
    problem = _without_constant_objective(problem)
    if is_auto and not (is_milp and is_built_in):
        name, parts = "auto", independent_parts(problem)
    else:  # a global search has its own way with independent parts
        refuse_unsuited(problem, run)
        name, parts = "global" if is_auto else run.method, [(problem, v) for _, v in whole if v]
    return _solve(problem, parts, _steps(name, problem), partial(_steps, name), run, as_written)


def _steps(method: str, problem: Problem) -> list[Step]:
    return STRATEGY if method == "auto" else alone(method)


def _manual_steps(settings: Settings, problem: Problem) -> list[Step]:
    """For a further start, which knows only the presolved problem."""

    def measure(values: dict[int, float]) -> Residuals:
        return residuals(problem, [values.get(j, x) for j, x in enumerate(problem.start())])

    return [Step(~SOLVED, [NlpecSchedule(settings, measure)])]


def _without_constant_objective(problem: Problem) -> Problem:
    is_constant = problem.objective and problem.objective.function.is_constant
    return replace(problem, objective=None) if is_constant else problem


def _solve(
    problem: Problem,
    parts: list[PartProblem],
    steps: list[Step],
    plan: Plan,
    run: Run,
    as_written: Callable[[dict[int, float]], Residuals],
) -> Incumbent:
    found = solve_in_turns(parts, steps, run)
    first = _joined(problem, parts, found, run)
    if run.starts is None:
        return first
    starts, run.starts = run.starts, None
    improve(parts, found, plan, starts, run)
    best = _joined(problem, parts, found, run)

    def passes(joined: Incumbent) -> bool:
        return as_written(dict(enumerate(joined.best.x.tolist()))).residual <= run.tolerance

    # Postsolve may magnify the rounding of one point more than that of another.
    return best if passes(best) or not passes(first) else first


def _joined(
    problem: Problem, parts: list[PartProblem], found: list[Incumbent], run: Run
) -> Incumbent:
    """Variables that no method has given a value are NaN."""
    x = np.full(len(problem.variables), np.nan)
    for (_, variables), part in zip(parts, found, strict=True):
        x[variables] = part.best.x[: len(variables)]
    cheapest = x.copy()
    for (_, variables), part in zip(parts, found, strict=True):
        cheapest[variables] = (part.overlooked or part.best).x[: len(variables)]
    costly = [part for part in found if part.has_objective]
    converged = all(part.best.converged for part in costly)
    return Incumbent(
        Candidate(x, converged=converged, is_global=all(part.best.is_global for part in costly)),
        run.tolerance,
        bool(costly),
        sum(part.bound for part in costly) if costly else -math.inf,
        any(part.diverged and not part.best.is_global for part in costly),
        next((part.note for part in found if part.note), ""),
        Candidate(cheapest) if any(part.overlooked for part in found) else None,
    )
