"""Judge the best point on the model as written, and go on from it while it is no solution."""

import itertools
import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from pyomo_mcppre.clock import OutOfTime, until
from pyomo_mcppre.problem.problem import Problem
from pyomo_mcppre.problem.residuals import residuals
from pyomo_mcppre.solve.claims import remarks
from pyomo_mcppre.solve.claims.branch import Point, StackedProblem
from pyomo_mcppre.solve.claims.conclusion import Doubt
from pyomo_mcppre.solve.claims.convergence import (
    nearby_pole,
    newton_path,
    off_the_edge,
    undetermined,
)
from pyomo_mcppre.solve.claims.descent import DescentSearch
from pyomo_mcppre.solve.claims.lifting import Lifting
from pyomo_mcppre.solve.claims.line_search import GAIN, RADIUS, Descent, LineSearch
from pyomo_mcppre.solve.claims.restarts import anchored, confined, started_at
from pyomo_mcppre.solve.claims.saturation import before_saturation
from pyomo_mcppre.solve.incumbent import Candidate, Incumbent
from pyomo_mcppre.solve.numerics.matrix import Array, inf_norm
from pyomo_mcppre.solve.run import Run

# Solves a problem in the same variables. The flag says that its start is near a solution.
Attempt = Callable[[Problem, bool], Incumbent | None]

# A point that is found as time runs out may still be verified for so many seconds.
_GRACE = 0.4
# The slopes of a cost of this size may overflow.
_OVERFLOWING = 1e100
_LARGE = 200  # variables
_STEPS, _SOLVES, _FAILURES = 30, 6, 10
# A gain of this share of the cost's size is worth another solve, and not only another step.
_WORTH_SOLVING = 1e-4


class _GivenUp(Exception):
    pass


def measured(problem: Problem, x: Array, like: Candidate) -> Candidate:
    """The point with its residuals and cost in `problem`."""
    found = residuals(problem, x.tolist())
    cost = (found.objective or 0.0) * (problem.objective.sense if problem.objective else 1)
    return replace(like, x=x, residual=found.residual, cost=cost, result=found)


def _miss(point: Point) -> float:
    """By how much the rows, bounds and integers of its nearest branch fail to hold."""
    x, branch = point.x, point.nearest
    if branch is None:
        return math.inf
    fractions = (np.round(x) - x)[point.conditions.integer]
    return max(map(inf_norm, (branch.errors(point.values), branch.clipped(x) - x, fractions)))


def verify(problem: Problem, found: Incumbent, run: Run, attempt: Attempt | None) -> Doubt | None:
    """Improves `found` in place, and says why it is not optimal if it passes the test but is not.

    Without `attempt`, in manual mode, the point stays and the doubt is only a warning.
    """
    began, lifting = time.perf_counter(), Lifting(problem)
    run.verify_seconds += time.perf_counter() - began
    if not lifting.sums:
        return PointVerifier(problem, found, run, attempt).doubt()

    def lifted(own: Incumbent) -> Incumbent:
        best, seen = (p and replace(p, x=lifting.extended(p.x)) for p in (own.best, own.cheapest))
        return replace(own, best=best or own.best, cheapest=seen)

    def lifted_attempt(narrower: Problem, is_near: bool) -> Incumbent | None:
        again = attempt(narrower, is_near) if attempt else None
        return again and lifted(again)

    wider = lifted(found)
    doubt = PointVerifier(lifting.problem, wider, run, lifted_attempt if attempt else None).doubt()
    x, found.bound, found.diverged = wider.best.x[: len(found.best.x)], wider.bound, wider.diverged
    has_moved = not np.array_equal(x, found.best.x)
    found.best = measured(problem, x, wider.best) if has_moved else replace(wider.best, x=x)
    return doubt


class PointVerifier:
    def __init__(self, problem: Problem, found: Incumbent, run: Run, attempt: Attempt | None):
        self._problem, self._found, self._run, self._attempt = problem, found, run, attempt
        self._deadline = run.deadline + _GRACE
        self._limited = Run(run.tolerance, self._deadline)
        self._has_cost = bool(problem.objective and not problem.objective.function.is_constant)

    def doubt(self) -> Doubt | None:
        if not self._problem.variables or self._is_plain():
            return None
        try:
            with self._timed(1), until(self._deadline):
                if not (self._passes(self._found.best) or (self._attempt and self._rescue())):
                    return None
                self._conditions = StackedProblem(self._problem, self._run.tolerance)
                self._here = Point(self._conditions, self._found.best.x)
                doubt = self._solution() or (self._optimum() if self._has_cost else None)
                if doubt is None:
                    self._remark()
        except OutOfTime:
            # Of a linear model without a cost, the test says enough.
            is_plain = not self._has_cost and self._problem.is_linear()
            is_open = self._passes(self._found.best) and not is_plain
            doubt = Doubt("There was no time to verify it.", is_late=True) if is_open else None
        if doubt and self._attempt is None:
            self._run.warn(doubt.reason)
        return doubt if self._attempt else None

    def _is_plain(self) -> bool:
        """No residual of a linear model fades, and a large one is not examined for isolation."""
        best, is_large = self._found.best, len(self._problem.variables) > _LARGE
        is_exact = best.residual <= self._run.tolerance / 100 and inf_norm(best.x) < remarks.FAR
        return is_large and is_exact and not self._has_cost and self._problem.is_linear()

    def _rescue(self) -> bool:
        """Whether a point passes after all: the start, or one beside an undefined best point."""
        problem, best = self._problem, self._found.best
        points = [Candidate(np.array(problem.start()))]
        if best.residual == math.inf:
            # The methods' arithmetic has infinities, and so takes (1 / 0)^0 for 1.
            here = Point(StackedProblem(problem, self._run.tolerance), best.x)
            points.insert(0, replace(best, x=off_the_edge(here), is_global=False))
        for point in (measured(problem, point.x, point) for point in points):
            if self._passes(point):
                self._found.best = point
                return True
        return False

    def _solution(self) -> Doubt | None:
        """That the residuals are small because a solution is near."""
        doubt, restarts = self._convergence()
        first = self._found.best
        for problem in restarts if self._attempt else ():
            self._run.say(f"{doubt.reason if doubt else 'The point is at a pole.'} Solving again.")
            if (again := self._briefly(problem)) and self._passes(again.best):
                self._move_to(replace(again.best, is_global=False))
                if self._convergence() == (None, []):
                    return None
                self._move_to(first)
        return doubt

    def _convergence(self) -> tuple[Doubt | None, list[Problem]]:
        """With the narrower problems whose solutions would not raise the same doubt."""
        problem, here = self._problem, self._here
        if pole := nearby_pole(here):
            doubt = Doubt(remarks.collapsed(problem, pole.variables), is_solution=False)
            if pole.holds:  # one price may well be zero, but hardly several
                return None, anchored(problem, pole) if len(pole.variables) > 2 else []
            return doubt, anchored(problem, pole)
        path = newton_path(here)
        if path.runs_off is None and (earlier := self._before_saturation()):
            path = replace(path, runs_off=newton_path(earlier).runs_off)
        if path.runs_off is not None:
            doubt = Doubt(remarks.residual_fades(problem, path.runs_off), is_solution=False)
            return doubt, [confined(problem, here.x, path.runs_off)]
        if path.x is not None and not self._has_cost and self._attempt:
            closer = measured(problem, path.x, self._found.best)
            if self._passes(closer):
                self._move_to(closer)
        return None, []

    def _optimum(self) -> Doubt | None:
        """That no direction descends, and that no point which was seen is better."""
        found, solves, origin = self._found, 0, self._here
        descent = self._better_seen()
        if descent is None and (found.diverged or not found.best.converged):
            return None
        for _ in range(_STEPS):
            if found.best.cost < -_OVERFLOWING:
                return Doubt("It may be unbounded: the objective is too large to be verified.")
            if descent is None:
                search = DescentSearch(self._here, self._limited)
                descent = search.find()
                if descent is None or (descent.is_blocked and found.best.is_global):
                    converged = found.best.converged or search.is_stationary
                    found.best = replace(found.best, converged=converged)
                    return self._saturation()
            better = measured(self._problem, descent.x, found.best)
            if not self._passes(better):
                return None
            if self._attempt is None or descent.is_blocked or descent.runs_off is not None:
                return Doubt(remarks.descends(self._problem, self._here.x, descent))
            scale, gain, descent = LineSearch(self._here).scale, descent.gain, None
            self._improve(better, scale)
            if gain > _WORTH_SOLVING * scale and not found.best.is_global:
                found.best = replace(found.best, converged=False)
                # A solve that ends above its start would only do so again.
                solves = solves + 1 if solves < _SOLVES and self._go_on(gain, scale) else _SOLVES
        has_run_off = inf_norm((self._here.x - origin.x) / origin.sizes) > 1
        if found.best.is_global or not (gain > GAIN * scale or has_run_off):
            return None
        return Doubt("The objective was still improving when the search stopped.")

    def _saturation(self) -> Doubt | None:
        """That the cost is flat only because rounding hides how it goes on falling."""
        if earlier := self._before_saturation():
            descent = DescentSearch(earlier, self._limited).find()
            if (descent is None or descent.runs_off is None) and earlier.nearest:
                # Another variable may have cut that search short, or hidden so faint a slope.
                outwards = RADIUS * np.sign(self._here.x - earlier.x)
                descent = LineSearch(earlier).along(earlier.nearest, outwards, 0.0)
            if descent and descent.runs_off is not None:
                return Doubt(remarks.descends(self._problem, earlier.x, descent))
        return None

    def _before_saturation(self) -> Point | None:
        """It must be just as good a point, so that what is true of it is true of this one."""
        if earlier := before_saturation(self._here):
            point = measured(self._problem, earlier.x, self._found.best)
            allowed = self._found.best.cost + _WORTH_SOLVING * LineSearch(self._here).scale
            return earlier if self._passes(point) and point.cost <= allowed else None
        return None

    def _better_seen(self) -> Descent | None:
        """Among the start and the cheapest point of any method, once they hold as exactly."""
        here, line, best = self._here, LineSearch(self._here), None
        cheapest = self._found.cheapest
        for x in [np.array(self._problem.start()), *([cheapest.x] if cheapest else [])]:
            seen = Point(self._conditions, x)
            least = max(GAIN * line.scale, best.gain if best else 0.0)
            if not (seen.is_defined and line.gain(seen) > least):
                continue
            if _miss(seen) > self._run.tolerance:
                continue
            whole = np.where(self._conditions.integer, np.round(x), x)
            branch = self._conditions.branch(seen.states, whole)
            exact = branch and here.restored(branch, Point(self._conditions, branch.clipped(whole)))
            if not exact and _miss(seen) <= _miss(here) < math.inf:
                exact = seen  # it owes no more to the tolerance than the best point does
            if exact and line.gain(exact) > least:
                best = Descent(exact.x, line.gain(exact))
        return best

    def _improve(self, better: Candidate, scale: float) -> None:
        """A point below a proved bound shows that the proof was none."""
        found = self._found
        bound = found.best.cost if found.bound == -math.inf else found.bound
        if better.cost < bound - 10 * GAIN * scale:
            better, found.bound = replace(better, is_global=False), -math.inf
        found.bound = min(found.bound, better.cost)
        self._move_to(better)

    def _go_on(self, gain: float, scale: float) -> bool:
        """Whether a solve from here ends no worse."""
        self._run.say(f"A feasible point is better by {gain:.3g}. Going on from there.")
        again = self._solve(started_at(self._problem, self._here.x), is_near=True)
        if again and self._passes(again.best):
            self._found.diverged |= again.diverged
            if again.best.cost <= self._found.best.cost + GAIN * scale:
                self._improve(replace(again.best, is_global=False), scale)
                return True
        return False

    def _remark(self) -> None:
        """Warn of a solution that is right, but may not be what the user meant."""
        problem, here = self._problem, self._here
        if sentence := remarks.far_out(problem, here):
            self._run.warn(sentence)
        equations = len(problem.pairs) + sum(row.lower == row.upper for row in problem.rows)
        # Where the conditions are fewer than the variables, nobody expects a single solution.
        is_examined = len(problem.variables) <= _LARGE or here.stacked.terms
        if is_examined and not self._has_cost and equations >= len(problem.variables):
            try:
                variables = undetermined(here)
            except OutOfTime:
                return
            if variables is not None:
                self._run.warn(remarks.not_isolated(problem, variables))

    def _solve(self, problem: Problem, is_near: bool) -> Incumbent | None:
        with self._timed(-1):
            return self._attempt(problem, is_near) if self._attempt else None

    def _briefly(self, problem: Problem) -> Incumbent | None:
        """A narrower problem may well have no solution, so only the first few methods run."""
        failures = itertools.count(1)

        def on_failure() -> None:
            if next(failures) >= _FAILURES:
                raise _GivenUp

        self._run.on_failure = on_failure
        try:
            return self._solve(problem, is_near=False)
        except _GivenUp:
            return None
        finally:
            self._run.on_failure = None

    def _passes(self, point: Candidate) -> bool:
        return point.residual <= self._run.tolerance

    def _move_to(self, point: Candidate) -> None:
        self._found.best, self._here = point, Point(self._conditions, point.x)

    @contextmanager
    def _timed(self, sign: int) -> Iterator[None]:
        began = self._run.lap = time.perf_counter()
        try:
            yield
        finally:
            self._run.verify_seconds += sign * (time.perf_counter() - began)
