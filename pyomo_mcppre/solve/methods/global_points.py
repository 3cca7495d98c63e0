"""The points of a global search: SCIP's made exact, and local solves from its relaxations."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from pyomo_mcppre.clock import OutOfTime, until
from pyomo_mcppre.problem.problem import Problem
from pyomo_mcppre.solve.forms.minlp import SosProgram
from pyomo_mcppre.solve.forms.mpcc import Mpcc
from pyomo_mcppre.solve.forms.nlp import Nlp, NlpResult
from pyomo_mcppre.solve.method import Candidate, Incumbent, Part, Run
from pyomo_mcppre.solve.methods.branch_lp import BranchLp
from pyomo_mcppre.solve.methods.branch_nlp import BranchNlp
from pyomo_mcppre.solve.numerics.branch_and_bound import cutoff
from pyomo_mcppre.solve.numerics.matrix import Array, inf_norm

LocalSolver = Callable[[Part, Incumbent, Run], None]
# A search that lasts gives the local solver a share of its time. The share is the relative gap,
# within these limits: the less hope of a proof, the more points count.
_RESTART_SHARES = 0.1, 0.5
_PATIENCE, _PAUSE = 2.0, 0.5  # the seconds before the first, and between two
# Of the time, for the first incumbent. A bound is worth little without one.
_FIRST_SHARE = 0.75
# The last polish may end this long after the deadline.
_SECONDS_TO_POLISH = 0.5
_SECONDS_BETWEEN_LINES = 1.0


class PointPool:
    """Listens to SCIP. Costs are the objective, turned so that it is minimised.

    `exact` is the best point that a solve on a branch gave, and `rough` the best of any other.
    `mpcc` is the part's, perhaps with an objective that is the same at each solution.
    """

    def __init__(
        self,
        part: Part,
        mpcc: Mpcc,
        program: SosProgram,
        local: LocalSolver | None,
        run: Run,
        label: str,
    ) -> None:
        self._mpcc, self._program, self._local = mpcc, program, local
        self._run, self._label = run, label
        # Backends keep the run that they first see, and these solves have their own log and time.
        self._part = replace(part)
        self._part.mpcc = part.mpcc
        self._quiet = replace(run, solves=[], say=lambda line: None, on_failure=None)
        self.nlp = Nlp(mpcc.problem, mpcc.variables)
        self.lp = BranchLp(mpcc, self.nlp, self._quiet) if mpcc.problem.is_linear() else None
        self.exact = self.rough = Candidate(self.nlp.task.x, cost=math.inf)
        self.diverged = self.has_run_locally = False
        self.floor = -math.inf  # a bound at this level is none
        self._next_restart, self._rng = math.inf, np.random.default_rng(0)
        self._latest: Array | None = None
        self._bound, self._nodes, self._next_line = -math.inf, 0, 0.0

    @property
    def best(self) -> Candidate:
        return min(self.exact, self.rough, key=lambda point: point.cost)

    @property
    def start(self) -> list[float] | None:
        point = self.exact if self.exact.cost < math.inf else self.rough
        return self._program.lifted(point.x) if point.cost < math.inf else None

    @property
    def _gap(self) -> float:
        cost = self.best.cost
        return max(cost - self._bound, 0.0) / max(abs(cost), 1e-9) if cost < math.inf else math.inf

    @cached_property
    def is_relaxation_bounded(self) -> bool:
        return self.lp is not None and self.lp.is_relaxation_bounded()

    def solve_locally(self, x: Array | None = None) -> None:
        """Run the solver `local` from x, or else from the model's start."""
        if self._local is None:
            return
        part, began = self._part, time.perf_counter()
        if x is not None:
            part = Part(_starting_at(part, x), part.variables, part.subsolver)
        share = float(np.clip(self._gap, *_RESTART_SHARES))
        longest = (_FIRST_SHARE if self.best.cost == math.inf else share) * self._run.left
        with self._locally(began + longest) as found:
            self._local(part, found, self._quiet)
        self.has_run_locally, now = True, time.perf_counter()
        self._next_restart = now + max(_PAUSE, (now - began) * (1 / share - 1))

    def polish(self, look_for_ray: bool) -> None:
        """Solve on the branch of SCIP's latest point."""
        x, self._latest = self._latest, None
        deadline = self._run.deadline + _SECONDS_TO_POLISH
        if x is not None:
            self._solve_near(x, deadline)
        if look_for_ray and self.lp and self.nlp.integer.any() and self.exact.cost < math.inf:
            self.lp.look_for_ray(self.exact.x)

    def on_point(self, values: list[float]) -> None:
        x = np.array(values[: len(self._mpcc.variables)])
        self._latest = x = np.where(self.nlp.integer, np.round(x), x)
        self.add(np.clip(x, self.nlp.task.lower, self.nlp.task.upper), is_exact=False)

    def on_bound(self, bound: float, nodes: int) -> None:
        self._nodes = nodes
        if time.perf_counter() >= self._next_line:
            self.show_bound(bound / self._program.scale, nodes)

    def show_bound(self, bound: float, nodes: int) -> None:
        if bound > max(self._bound, self.floor):
            self._bound, self._nodes = bound, nodes
            self._say()

    def on_relaxation(self, values: list[float], nodes: int) -> list[float] | None:
        self._nodes = nodes
        if self._run.expired:
            return None
        if self._next_restart == math.inf:
            self._next_restart = time.perf_counter() + _PATIENCE
        before, x = self.best.cost, np.array(values[: len(self._mpcc.variables)])
        deadline = time.perf_counter() + self._run.left / 10
        if self._latest is not None:
            self._solve_near(self._latest, deadline)
            self._latest = None
        if self.lp is None:
            self._solve_near(x, deadline)
        elif self._mpcc.pairs:
            with self._locally(deadline):
                self.add(self.lp.near(x), is_exact=True)
        # SCIP's own heuristics are the better ones for integers.
        if not self._part.has_integers:
            if self.exact.cost == math.inf and not self.has_run_locally:
                self.solve_locally()
            elif time.perf_counter() >= self._next_restart:
                self.solve_locally(self._crossed(x) if self.has_run_locally else None)
        return self.start if self._is_better(self.exact.cost, before) else None

    def add(self, x: Array | None, is_exact: bool) -> None:
        if x is None:
            return
        x = self.nlp.rounded(x)
        cost, violation = self.nlp.measure(x, self.nlp.task)
        fractions = (x - np.round(x))[self.nlp.integer]
        residual = max(violation + inf_norm(self._mpcc.errors(x)), inf_norm(fractions))
        if not residual <= self._run.tolerance:
            return
        before, point = self.best.cost, Candidate(x, residual, cost, is_exact, int(is_exact))
        if is_exact and cost < self.exact.cost:
            self.exact = point
        elif not is_exact and cost < self.rough.cost:
            self.rough = point
        if self._is_better(cost, before):
            self._say()

    def _crossed(self, x: Array) -> Array:
        """Half of the best point's values in x. Nearby nodes have much the same relaxation."""
        is_kept = self._rng.random(len(x)) < 0.5 * (self.best.cost < math.inf)
        return np.where(is_kept, self.best.x, x)

    def _is_better(self, cost: float, other: float) -> bool:
        return cost * self._program.scale < cutoff(other * self._program.scale, 1e-7)

    def _solve_near(self, x: Array, deadline: float) -> None:
        with self._locally(deadline) as found:
            if self.lp:
                self.add(self.lp.polished(x), is_exact=True)
            else:
                near = NlpResult(x, "solved", True)
                BranchNlp().finish(near, self._part, found, self._quiet, again=True)

    @contextmanager
    def _locally(self, deadline: float) -> Iterator[Incumbent]:
        """An incumbent for local methods, whose best point is then added."""
        has_objective = bool(self._part.problem.objective)
        found = Incumbent(Candidate(self.nlp.task.x), self._run.tolerance, has_objective)
        self._quiet.deadline = deadline
        with suppress(OutOfTime), until(deadline):
            yield found
        self._quiet.deadline = self._run.deadline
        self.diverged |= found.diverged
        if found.best.residual > self._run.tolerance:
            return
        self.add(with_slacks(self._part, found.best.x), found.cost < math.inf or not has_objective)

    def _say(self) -> None:
        if not self._part.problem.objective:
            return
        self._next_line = time.perf_counter() + _SECONDS_BETWEEN_LINES
        cost, bound, sense = self.best.cost, min(self._bound, self.best.cost), self.nlp.sense
        self._run.say(
            f"{self._label}{self._nodes:>8} nodes   incumbent {sense * cost:<16.9g} "
            f"bound {sense * bound:<16.9g} gap {self._gap:.2%}"
        )


def with_slacks(part: Part, x: Array) -> Array:
    """A point of the part's `Mpcc`, from one that may have only the part's own variables."""
    if len(x) == len(part.mpcc.variables):
        return x
    mpcc = Mpcc(_starting_at(part, x), part.variables)  # which starts each slack at its value
    return np.array([mpcc.problem.variables[j].start for j in mpcc.variables])


def _starting_at(part: Part, x: Array) -> Problem:
    problem = part.problem.copy()
    for j, value in zip(part.variables, x.tolist(), strict=False):
        problem.variables[j] = replace(problem.variables[j], start=value)
    return problem
