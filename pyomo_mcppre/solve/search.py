"""Solve a presolved problem: choose the steps, split it into parts, and join their points."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pyomo_mcppre.problem.problem import Problem
from pyomo_mcppre.problem.residuals import Residuals
from pyomo_mcppre.reformulate.forms import Form
from pyomo_mcppre.reformulate.proved_bounds import MissingBound
from pyomo_mcppre.reformulate.settings import Settings
from pyomo_mcppre.solve.conditions import SOLVED
from pyomo_mcppre.solve.forms.decompose import independent_parts
from pyomo_mcppre.solve.forms.nlp import Nlp
from pyomo_mcppre.solve.method import Candidate, Incumbent, Part, Run
from pyomo_mcppre.solve.methods.nlpec_schedule import NlpecSchedule, keep
from pyomo_mcppre.solve.strategy import STRATEGY, Step, alone, follow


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
        return _solve(problem, whole, [Step(~SOLVED, [NlpecSchedule(settings, as_written)])], run)
    is_built_in, is_auto = run.subsolver.is_built_in, run.method == "auto"
    if is_auto and is_milp and not is_built_in and problem.has_integers():
        # The subsolver may be one for linear models only.
        binary = NlpecSchedule(replace(settings, forms=(Form("binary"),) * 2), as_written)
        with suppress(MissingBound):
            return _solve(problem, whole, [Step(~SOLVED, [binary])], run)
    if settings.extra["keep_nlp"]:
        mpcc = Part(*whole[0], run.subsolver).mpcc
        keep(Nlp(mpcc.with_products(penalty=False), mpcc.variables), settings, (0.0, 0.0))
    problem = _without_constant_objective(problem)
    if is_auto or run.method == "global":
        steps = STRATEGY if is_auto and not (is_milp and is_built_in) else alone("global")
        return _solve(problem, independent_parts(problem), steps, run)
    refuse_unsuited(problem, run)
    return _solve(problem, [(problem, v) for _, v in whole if v], alone(run.method), run)


def _without_constant_objective(problem: Problem) -> Problem:
    is_constant = problem.objective and problem.objective.function.is_constant
    return replace(problem, objective=None) if is_constant else problem


def _solve(
    problem: Problem, parts: list[tuple[Problem, list[int]]], steps: list[Step], run: Run
) -> Incumbent:
    """Variables that no method has given a value are NaN."""
    x, deadline, found = np.full(len(problem.variables), np.nan), run.deadline, []
    for k, (own, variables) in enumerate(parts):
        found.append(Incumbent(Candidate(x[variables]), run.tolerance, bool(own.objective)))
        if deadline < math.inf:
            # A part that fails must leave time for the larger ones after it.
            run.deadline -= run.left * (1 - 1 / (len(parts) - k))
        try:
            follow(steps, Part(own, variables, run.subsolver), found[-1], run)
        finally:
            run.deadline = deadline
        x[variables] = found[-1].best.x[: len(variables)]
    costly = [part for part in found if part.has_objective]
    converged = all(part.best.converged for part in costly)
    return Incumbent(
        Candidate(x, converged=converged, is_global=all(part.best.is_global for part in costly)),
        run.tolerance,
        bool(costly),
        sum(part.bound for part in costly) if costly else -math.inf,
        any(part.diverged and not part.best.is_global for part in costly),
        next((part.note for part in found if part.note), ""),
    )
