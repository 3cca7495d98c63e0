"""Solve again from random starts, and keep the best point of each independent part."""

import math
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import closing, nullcontext
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np

from pyomo_mcppre.problem.evaluation import Evaluator
from pyomo_mcppre.problem.problem import Problem
from pyomo_mcppre.solve.method import Candidate, Incumbent, Run
from pyomo_mcppre.solve.numerics.external import raising_faults
from pyomo_mcppre.solve.numerics.random_starts import StartSampler
from pyomo_mcppre.solve.run import Solve, Starts
from pyomo_mcppre.solve.strategy import Step
from pyomo_mcppre.solve.time_sharing import PartProblem, solve_in_turns, with_start
from pyomo_mcppre.solve.workers import Parcel, results

# Gives the steps for a part. It pickles, which the conditions of steps do not.
Plan = Callable[[Problem], list[Step]]

# The share of the time that is kept for stopping the workers, postsolve and the final tests.
_RESERVE = 0.1
# A later start wins only by more than this share of the cost, not by rounding.
_MARGIN = 1e-9
# Pyomo's solvers share their temporary files and their streams.
_ONE_PYOMO_SOLVER = threading.Lock()


class _StartResult(NamedTuple):
    number: int
    found: list[Incumbent]
    solves: list[Solve]
    warnings: list[str]
    is_whole: bool


@dataclass(frozen=True)
class _Start:
    """The task of one start. What it finds depends on the seed and its number alone."""

    parts: list[PartProblem]
    samplers: list[StartSampler]
    plan: Plan
    seed: int
    run: Run

    def __call__(
        self, number: int, seconds: float, stop: Callable[[], bool] | None
    ) -> _StartResult:
        now = time.perf_counter()
        # A homotopy forgets which branch its start was on, so every other start begins on it.
        run = replace(self.run, deadline=now + seconds, lap=now, resumed=number % 2 == 1)
        rng = np.random.default_rng([self.seed, number])
        has_externals = bool(self.parts[0][0].graph.externals)
        with np.errstate(all="ignore"), raising_faults(run) if has_externals else nullcontext():
            if signals := [signal for signal in (stop, run.is_called_off) if signal]:
                run.is_called_off = lambda: any(signal() for signal in signals)
            parts = [
                with_start(part, sampler.draw(rng).tolist())
                for part, sampler in zip(self.parts, self.samplers, strict=True)
            ]
            with nullcontext() if run.subsolver.is_built_in else _ONE_PYOMO_SOLVER:
                found = solve_in_turns(parts, self.plan(parts[0][0]), run)
        for part, own in zip(parts, found, strict=True):
            _make_comparable(own, part)
        return _StartResult(number, found, run.solves, run.warnings, not run.expired)


def improve(
    parts: Sequence[PartProblem], found: list[Incumbent], plan: Plan, starts: Starts, run: Run
) -> None:
    """Offer the points of the further starts to `found`, in the order of their numbers."""
    chosen = [k for k, own in enumerate(found) if parts[k][1] and not _is_settled(own)]
    if not chosen:
        run.say("No further start can do better.")
        return
    parts, found = [parts[k] for k in chosen], [found[k] for k in chosen]
    for part, own in zip(parts, found, strict=True):
        _make_comparable(own, part)
    samplers = [StartSampler.of(*part, own.best.x) for part, own in zip(parts, found, strict=True)]
    # Callbacks lead back into this solve, and stay here.
    hooks: dict[str, Any] = {f.name: None for f in fields(run) if callable(getattr(run, f.name))}
    quiet = replace(replace(run, **hooks), say=_ignore, solves=[], starts=None)
    shared = [] if run.subsolver.is_built_in else [run.subsolver.choice]
    parcel = Parcel(
        _Start(parts, samplers, plan, starts.seed, quiet), [*shared, *parts[0][0].graph.externals]
    )
    clock = Run(deadline=run.deadline - (_RESERVE * run.left if run.left < math.inf else 0.0))
    ended = 0
    with closing(results(parcel, starts.count, starts.executor, clock)) as outcomes:
        for outcome in outcomes:
            ended += outcome.is_whole
            _take(outcome, found, starts.count, run)
            if all(map(_is_settled, found)):
                return
    if ended < starts.count:
        run.warn(
            f"Time ran out after {ended} of the {starts.count} further starts, so the same seed "
            "may give another answer. Raise timelimit, or lower multistart."
        )


def _ignore(line: str) -> None:
    """Only the caller's process writes the log."""


def _is_settled(found: Incumbent) -> bool:
    return found.best.is_global or (found.is_solved and not found.has_objective)


def _make_comparable(found: Incumbent, part: PartProblem) -> None:
    found.best = _comparable(found.best, part)
    found.cheapest = found.cheapest and _comparable(found.cheapest, part)


def _comparable(point: Candidate, part: PartProblem) -> Candidate:
    """Without what only its own solve understands: slacks, its place in a schedule, its scale."""
    (problem, variables), cost = part, 0.0
    x = point.x[: len(variables)]
    if goal := problem.objective:
        values = dict(zip(variables, x.tolist(), strict=True))
        cost = goal.sense * Evaluator(problem.graph, values)(goal.function)
    residual = point.residual if math.isfinite(cost) else math.inf
    stage = int(point.stage > 0)
    return replace(point, x=x, residual=residual, cost=cost, stage=stage, result=None)


def _take(outcome: _StartResult, found: list[Incumbent], count: int, run: Run) -> None:
    is_better = False
    for ours, theirs in zip(found, outcome.found, strict=True):
        if theirs.best.residual < math.inf and not _is_settled(ours):
            ours.offer(theirs.best, slack=-_MARGIN * abs(theirs.best.cost))
            is_better |= ours.best is theirs.best
            if theirs.overlooked:
                ours.offer(theirs.overlooked, slack=-math.inf)  # to be seen, not to win on cost
            ours.diverged |= theirs.diverged
    run.say(f"Start {outcome.number} of {count}{', the best so far' if is_better else ''}:")
    for solve in outcome.solves:
        run.solves.append(solve)
        run.say(str(solve))
    run.warnings += [sentence for sentence in outcome.warnings if sentence not in run.warnings]
    run.lap = time.perf_counter()
