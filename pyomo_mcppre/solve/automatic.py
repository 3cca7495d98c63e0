"""The automatic strategy: which methods are tried on which problem, and in what order."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pyomo_mcppre.problem.problem import Problem
from pyomo_mcppre.solve.backends.choice import backend_for
from pyomo_mcppre.solve.equilibrium import Equilibrium
from pyomo_mcppre.solve.homotopy import penalise, relax
from pyomo_mcppre.solve.lifted import Lifted
from pyomo_mcppre.solve.linear import is_linear, solve_globally
from pyomo_mcppre.solve.local import GAP, Local
from pyomo_mcppre.solve.nlp import Outcome
from pyomo_mcppre.solve.parts import independent_parts
from pyomo_mcppre.solve.refutation import refute
from pyomo_mcppre.solve.run import Answer, Run
from pyomo_mcppre.solve.square import as_square
from pyomo_mcppre.solve.starts import scattered
from pyomo_mcppre.solve.tree import Node, Tree, cutoff

# With more couples than this the penalty goes first. It takes fewer and smaller solves, but the
# relaxation more often ends at the better optimum.
_LARGE = 200
# With no more couples than this, other branches are searched for a better optimum.
_SMALL = 12
# The effort for that search, in Ipopt's iterations. Over linear rows its limits are reliable.
_EFFORT_LINEAR, _EFFORT_NONLINEAR = 300, 100
# The effort of a search that is the last resort: in nodes for HiGHS, and in iterations for Ipopt.
_LAST_RESORT = 3000
# The reach of each random start, and the first mu from there.
_RESTARTS = ((1.0, 1.0), (1.0, 100.0), (10.0, 1.0), (10.0, 100.0))


def solve_automatically(problem: Problem, run: Run, globally: bool) -> Answer:
    if problem.objective and problem.objective.function.is_constant:
        problem = replace(problem, objective=None)
    parts, deadline = independent_parts(problem), run.deadline
    answers, with_cost = [], []
    for k, (part, variables) in enumerate(parts):
        if deadline < math.inf:
            # A part that fails must leave time for the larger ones after it.
            run.deadline -= run.left * (1 - 1 / (len(parts) - k))
        try:
            answers.append(_solve_part(part, variables, run, globally))
        finally:
            run.deadline = deadline
        with_cost += answers[-1:] if part.objective else []
    bounds = [answer.bound for answer in with_cost if answer.bound is not None]
    return Answer(
        {j: value for answer in answers for j, value in answer.values.items()},
        converged=all(answer.converged for answer in with_cost),
        is_global=all(answer.is_global for answer in with_cost),
        bound=sum(bounds) if len(bounds) == len(with_cost) > 0 else None,
        note=next((answer.note for answer in answers if answer.note), ""),
    )


def _solve_part(problem: Problem, variables: list[int], run: Run, globally: bool) -> Answer:
    if run.expired:
        return Answer({})
    has_integers = any(problem.variables[j].integer for j in variables)
    if globally or (has_integers and run.subsolver.is_built_in and is_linear(problem)):
        return solve_globally(Lifted(problem, variables), run)
    answers = []
    if run.subsolver.is_default and not has_integers and (square := as_square(problem, variables)):
        equilibrium = Equilibrium(square, run)
        if not equilibrium.solve() and equilibrium.is_monotone:
            # If it has a feasible point it has a solution, so most likely it has neither.
            refute(Lifted(problem, variables), run)
        if equilibrium.restart() or run.expired:
            return equilibrium.answer
        answers.append(equilibrium.answer)
    lifted = Lifted(problem, variables)
    local = _with_integers(lifted, run) if has_integers else _continuous(lifted, run)
    local.settle_on_bounds()
    answers.append(local.answer)
    is_open = (local.diverged or not local.is_solved) and not run.expired
    if is_open and run.subsolver.is_default and is_linear(problem):
        answers.append(solve_globally(lifted, run, _LAST_RESORT))
    return min(answers, key=lambda a: (not a.is_global, not a.converged, a.residual))


def _continuous(lifted: Lifted, run: Run) -> Local:
    couples = len(lifted.couples)
    local = Local(lifted, run, penalty_first=couples > _LARGE)
    task = local.nlp.task

    def goes_on() -> bool:
        return not local.is_solved and not run.expired

    if run.resumed or not couples:
        local.finish(Outcome(task.x, "solved", True))
    for approach in (penalise, relax) if couples > _LARGE else (relax, penalise):
        if couples and goes_on():
            approach(local, task.x)
    if goes_on():
        refute(lifted, run)
    rng = np.random.default_rng(0)
    for reach, mu in _RESTARTS:
        if goes_on():
            relax(local, scattered(task.x, (task.lower, task.upper), rng, reach), mu)
    has_moved = not np.allclose(local.best.outcome.x, task.x, rtol=0, atol=1e-9)
    if local.is_solved and lifted.problem.objective and not (has_moved or run.resumed):
        # A start that is stationary already, as zero often is, may be a saddle or a maximum.
        box = task.lower, task.upper
        local.offer(Node(*box, task.x), scattered(task.x, box, rng, reach=0.1))
    if 0 < couples <= _SMALL and (lifted.problem.objective or not local.is_solved):
        _search_branches(local)
    return local


def _with_integers(lifted: Lifted, run: Run) -> Local:
    """A MINLP solver chooses the integers, on ever tighter relaxations of the pairs."""
    local = Local(lifted, run, penalty_first=False)
    backend, x = backend_for(local.nlp, run, integers=True), local.nlp.task.x
    for mu in (1e-2, 1e-5, 1e-8):
        outcome = backend.solve(replace(local.relaxed(local.nlp, mu), x=x))
        point = local.note("integers", mu, outcome)
        if outcome.converged:
            x = outcome.x
            local.finish(outcome)
        if run.expired or not lifted.couples or cutoff(local.cost, GAP) <= point.cost < math.inf:
            break
    if not local.is_solved:
        refute(lifted, run)
    if not local.is_solved or 0 < len(lifted.couples) <= _SMALL:
        _search_branches(local)
    return local


def _search_branches(local: Local) -> None:
    nlp, lifted = local.nlp, local.lifted
    effort = (
        _EFFORT_NONLINEAR
        if any(row.function.terms for row in lifted.problem.rows)
        else _EFFORT_LINEAR
    )
    root = Node(nlp.task.lower, nlp.task.upper, nlp.task.x)
    Tree(lifted, nlp.integer, local, GAP).search(
        root, local.run, effort if local.is_solved else _LAST_RESORT
    )
