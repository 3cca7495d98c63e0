"""Presolve, solve, postsolve, and check the point against the problem as it came in."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_mcppre.errors import InfeasibleError, UnboundedError
from pyomo_mcppre.presolve.loop import Presolved
from pyomo_mcppre.presolve.options import CONFIG as PRESOLVE_CONFIG
from pyomo_mcppre.presolve.summary import Summary
from pyomo_mcppre.problem.problem import Problem
from pyomo_mcppre.problem.residuals import residuals
from pyomo_mcppre.problem.scaling import Scaling
from pyomo_mcppre.problem.sets import has_sets
from pyomo_mcppre.reformulate.proved_bounds import MissingBound
from pyomo_mcppre.reformulate.settings import Settings
from pyomo_mcppre.solve.claims.conclusion import SolveResult, conclude, refuted, with_ray
from pyomo_mcppre.solve.incumbent import Incumbent
from pyomo_mcppre.solve.presolving import Presolver, Restart, default_options
from pyomo_mcppre.solve.run import Run
from pyomo_mcppre.solve.search import Unsuited, refuse_unsuited, search
from pyomo_mcppre.solve.user_scales import as_written, scaled_settings


class Driver:
    """`protected` are the variables that presolve has to leave their values."""

    def __init__(self, problem: Problem, settings: Settings, protected: set[int], run: Run) -> None:
        self._problem, self._settings = problem, settings
        self._protected, self._run = protected, run
        self.summary: Summary | None = None
        self._presolver = Presolver(protected, run)

    @property
    def presolve_seconds(self) -> float:
        return self._presolver.seconds

    def solve(self) -> SolveResult:
        if not self._run.has_user_scales:
            return self._conclude()
        written, scaling = self._problem, Scaling(self._problem, self._run.scaling_factors)
        self._problem = scaling.scaled()
        self._settings = scaled_settings(self._settings, written, scaling)
        return as_written(self._conclude(), written, scaling)

    def _conclude(self) -> SolveResult:
        refuse_unsuited(self._problem, self._run)
        try:
            # Methods meet undefined values on their way, and look for them themselves.
            with np.errstate(all="ignore"):
                return self._solve()
        except InfeasibleError as proof:
            return refuted(proof)
        except UnboundedError as proof:
            self._run.say(f"{proof} Looking for a feasible point.")
            self._problem = replace(self._problem, objective=None)
            return with_ray(self._conclude(), str(proof))

    def _solve(self) -> SolveResult:
        problem, run, options = self._problem, self._run, self._settings.extra["presolve"]
        _refuse_crossed_bounds(problem)
        done = None if options is None else self._presolve(options)
        try:
            found, done = self._first_attempt(done)
        except (MissingBound, Unsuited):
            if done is None:
                raise
            # Presolve may drop a bound that a big-M needs, or the structure that a method needs.
            found, done = self._attempt(problem, None), None
        if not self._presolver.ran_all and found.best.residual > run.tolerance and not run.expired:
            # Only as a diagnosis: it may prove that the failure was not ours.
            with suppress(UnboundedError):
                Presolver(self._protected, run)(problem, PRESOLVE_CONFIG())
        is_solved = found.is_solved and not found.diverged
        changed = done and done.summary.before != done.summary.after
        if changed and not (is_solved or self._settings.is_manual or run.expired):
            run.say("Solving again, without presolve.")
            # A near miss is rounding that postsolve has magnified, and is mended from where it is.
            run.resumed = found.best.residual <= 1e3 * run.tolerance
            starts = zip(problem.variables, found.best.x.tolist(), strict=True)
            nearby = replace(problem, variables=[replace(v, start=x) for v, x in starts])
            first, found = found.best, self._attempt(nearby if run.resumed else problem, None)
            found.offer(first)
        return conclude(problem, found, run)

    def _presolve(self, options: Any) -> Presolved:
        if self._settings.given.get("presolve", True) is True:
            default_options(options, self._problem, self._settings, self._run)
        return self._adopt(self._presolver(self._problem, options))

    def _adopt(self, done: Presolved) -> Presolved:
        self.summary = done.summary
        self._run.say(f"{done.summary}\n{done.omitted}".rstrip())
        return done

    def _first_attempt(self, done: Presolved | None) -> tuple[Incumbent, Presolved | None]:
        """With the presolved problem that it ended on."""
        try:
            with self._presolver.standing_by(done):
                return self._attempt(done.problem if done else self._problem, done), done
        except Restart as restart:
            done = self._adopt(restart.args[0])
            return self._attempt(done.problem, done), done

    def _attempt(self, problem: Problem, done: Presolved | None) -> Incumbent:
        """The best point of `problem`: postsolved, and measured on the model as written."""
        size, start = len(self._problem.variables), problem.start()
        for j, variable in enumerate(problem.variables):
            if variable.integer:  # and perhaps in no row, so that no method will look at it
                whole = round(start[j])
                start[j] = float(whole + (whole < variable.lower) - (whole > variable.upper))

        def restored(values: dict[int, float]) -> list[float]:
            x = start.copy()
            for j, value in values.items():
                if j < len(x) and math.isfinite(value):
                    x[j] = value
            return (done.postsolve(x) if done else x)[:size]

        found = search(
            problem,
            self._settings,
            self._run,
            lambda values: residuals(self._problem, restored(values)),
            is_milp=(self._problem.has_integers() or has_sets(self._problem))
            and self._problem.is_linear(),
        )
        x = restored(dict(enumerate(found.best.x.tolist())))
        measured = residuals(self._problem, x)
        cost = (measured.objective or 0.0) * getattr(self._problem.objective, "sense", 1)
        best = replace(found.best, x=np.array(x), residual=measured.residual, cost=cost)
        return replace(found, best=replace(best, result=measured))


def _refuse_crossed_bounds(problem: Problem) -> None:
    """Subsolvers raise on these."""
    parts: list[Any] = [*problem.variables, *problem.rows, *problem.pairs]
    for part in parts:
        if part.lower > part.upper:
            raise InfeasibleError(f"The lower bound of '{part.source}' is above its upper bound.")
