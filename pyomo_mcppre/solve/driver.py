"""Presolve, solve, postsolve, and check the point against the problem as it came in."""

import math
import time
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_mcppre.clock import OutOfTime, until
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
from pyomo_mcppre.solve.claims.conclusion import (
    SolveResult,
    conclude,
    refuted,
    with_ray,
    with_ray_alone,
)
from pyomo_mcppre.solve.claims.infeasibility import (
    eased,
    is_confirmed,
    refuse_crossed_bounds,
    without_objective,
)
from pyomo_mcppre.solve.claims.restarts import started_at
from pyomo_mcppre.solve.claims.unboundedness import ray_origin
from pyomo_mcppre.solve.claims.verification import measured, verify
from pyomo_mcppre.solve.incumbent import Candidate, Incumbent
from pyomo_mcppre.solve.numerics.matrix import Array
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
        began = time.perf_counter()
        # Methods meet undefined values on their way, and look for them themselves.
        with np.errstate(all="ignore"):
            try:
                try:
                    return self._verified(self._solve())
                except UnboundedError as proof:
                    return self._after_ray(str(proof))
            except InfeasibleError as proof:
                return self._after_contradiction(str(proof), time.perf_counter() - began)

    def _verified(self, found: Incumbent) -> SolveResult:
        attempt = None if self._settings.is_manual else self._again
        doubt = verify(self._problem, found, self._run, attempt)
        return conclude(self._problem, found, self._run, doubt)

    def _after_contradiction(self, proof: str, seconds: float) -> SolveResult:
        """If the proof does not survive the test's tolerance, the solve goes on without it."""
        problem, run, began = self._problem, self._run, time.perf_counter()
        confirmed = is_confirmed(problem, run, seconds)
        run.verify_seconds += time.perf_counter() - began
        if confirmed:
            return refuted(proof)
        run.say("A proof of infeasibility does not hold within testtol. Solving without it.")
        found = self._at(np.array(problem.start()))
        for wider in eased(problem, run.tolerance):
            if again := self._again(wider, run.resumed):
                found.offer(again.best)
                if found.is_solved:
                    break
        reason = proof.removeprefix("The model is infeasible: ").splitlines()[0].rstrip(".")
        found.note = f"The model may have no exact solution ({reason[:1].lower()}{reason[1:]})."
        if run.goal < found.best.residual <= run.tolerance:
            run.warn(f"{found.note} The point passes only within testtol.")
        found.note += " That does not rule out a point within testtol."
        return self._verified(found)

    def _after_ray(self, proof: str) -> SolveResult:
        """The claim needs a feasible point, and a ray from it on the model as written."""
        problem, run = self._problem, self._run
        run.say(f"{proof} Looking for a feasible point.")
        nearest = self._most_feasible(problem)
        if nearest.residual == math.inf:  # a ray means nothing where the model is undefined
            return self._verified(self._at(nearest.x))
        if nearest.residual > run.tolerance:
            return with_ray_alone(nearest, proof, run)
        x = nearest.x

        def beyond(narrower: Problem) -> Array | None:
            with suppress(InfeasibleError):
                if (point := self._most_feasible(narrower)).residual <= run.tolerance:
                    return point.x
            return None

        with suppress(OutOfTime), until(run.deadline):
            if (origin := ray_origin(problem, x, run, beyond)) is not None:
                return with_ray(self._at(origin).best, proof)
        run.say("No ray was found on the model as written. Solving without that proof.")
        found = self._again(started_at(problem, x), False) or self._at(x)
        found.offer(self._at(x).best)
        found.note = "It may be unbounded, but no ray was found on the model as written."
        return self._verified(found)

    def _most_feasible(self, problem: Problem) -> Candidate:
        """The objective only has to be defined. Raises on a proof that no point is feasible."""
        driver = Driver(without_objective(problem), self._settings, self._protected, self._run)
        x = np.array(problem.start())
        with suppress(MissingBound, Unsuited):
            x = driver._solve().best.x
        return measured(problem, x, Candidate(x))

    def _again(self, problem: Problem, is_near: bool) -> Incumbent | None:
        """One more attempt, without presolve. What it proves of `problem` is of no use."""
        self._run.resumed = is_near
        with suppress(InfeasibleError, UnboundedError, MissingBound, Unsuited):
            refuse_crossed_bounds(problem)
            return None if self._run.expired else self._attempt(problem, None)
        return None

    def _at(self, x: Array) -> Incumbent:
        point = measured(self._problem, x, Candidate(x))
        return Incumbent(point, self._run.tolerance, bool(self._problem.objective))

    def _solve(self) -> Incumbent:
        problem, run, options = self._problem, self._run, self._settings.extra["presolve"]
        refuse_crossed_bounds(problem)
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
            nearby = started_at(problem, found.best.x) if run.resumed else problem
            first, found = found.best, self._attempt(nearby, None)
            found.offer(first)
        if not problem.variables and found.best.residual > run.tolerance:
            faults = found.best.result.describe(0.0)
            raise InfeasibleError(f"It has no variable to move, and {faults}.")
        return found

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

        def postsolved(point: Candidate) -> Candidate:
            x = restored(dict(enumerate(point.x.tolist())))
            return measured(self._problem, np.array(x), point)

        cheapest = found.cheapest and postsolved(found.cheapest)
        return replace(found, best=postsolved(found.best), cheapest=cheapest)
