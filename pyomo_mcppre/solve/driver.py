"""Presolve, solve, postsolve, and check the point against the problem as it came in."""

from __future__ import annotations

import math
import time
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.opt import TerminationCondition as Ending

from pyomo_mcppre.errors import InfeasibleError, UnboundedError
from pyomo_mcppre.presolve.loop import Presolved, presolve
from pyomo_mcppre.presolve.options import CONFIG as PRESOLVE_CONFIG
from pyomo_mcppre.presolve.summary import Summary
from pyomo_mcppre.problem.problem import Problem
from pyomo_mcppre.problem.residuals import Residuals, residuals
from pyomo_mcppre.reformulate.forms import Form
from pyomo_mcppre.reformulate.limits import MissingBound
from pyomo_mcppre.reformulate.settings import Settings
from pyomo_mcppre.solve.automatic import solve_automatically
from pyomo_mcppre.solve.conclusion import Conclusion, conclude, refuted
from pyomo_mcppre.solve.lifted import Lifted
from pyomo_mcppre.solve.linear import is_linear
from pyomo_mcppre.solve.manual import Judge, keep, solve_as_told
from pyomo_mcppre.solve.nlp import Nlp
from pyomo_mcppre.solve.run import Answer, Run


class Driver:
    """`protected` are the variables that presolve has to leave their values."""

    def __init__(self, problem: Problem, settings: Settings, protected: set[int], run: Run) -> None:
        self._problem, self._settings = problem, settings
        self._protected, self._run = protected, run
        self.summary: Summary | None = None
        self.presolve_seconds = 0.0

    def solve(self) -> Conclusion:
        try:
            # Methods meet undefined values on their way, and look for them themselves.
            with np.errstate(all="ignore"):
                return self._solve()
        except InfeasibleError as proof:
            return refuted(proof)
        except UnboundedError as proof:
            return self._decide_feasibility(str(proof))

    def _solve(self) -> Conclusion:
        problem, run, options = self._problem, self._run, self._settings.extra["presolve"]
        _refuse_crossed_bounds(problem)
        done = None if options is None else self._presolve(options)
        if done is None:
            found = self._attempt(problem, None)
            if options is None and found.ending == Ending.noSolution:
                # Only as a diagnosis: it may prove that the failure was not ours.
                with suppress(UnboundedError):
                    presolve(problem, self._limited(PRESOLVE_CONFIG()), self._protected)
            return found
        try:
            found = self._attempt(done.problem, done)
        except MissingBound:
            # Presolve drops bounds that other rows imply, and a big-M may have needed one.
            return self._attempt(problem, None)
        unchanged = done.summary.before == done.summary.after
        if found.ending == Ending.optimal or self._settings.is_manual or unchanged or run.expired:
            return found
        run.say("Solving again, without presolve.")
        # A near miss is rounding that postsolve has magnified, and is mended from where it is.
        run.resumed = found.residual <= 1e3 * run.tolerance
        if run.resumed and found.x is not None:
            starts = zip(problem.variables, found.x, strict=True)
            problem = replace(problem, variables=[replace(v, start=x) for v, x in starts])
        again = self._attempt(problem, None)
        best = min(again, found, key=lambda c: (c.ending != Ending.optimal, c.residual))
        return replace(best, ending=again.ending) if again.ending == Ending.maxTimeLimit else best

    def _presolve(self, options: Any) -> Presolved:
        began = time.perf_counter()
        if self._settings.given.get("presolve", True) is True:
            # A bound that only repeats what the rows imply makes an NLP degenerate.
            options.skip = () if _has_integers(self._problem) else ("continuous_bounds",)
        try:
            done = presolve(self._problem, self._limited(options), self._protected)
        finally:
            self._run.lap = time.perf_counter()
            self.presolve_seconds = self._run.lap - began
        self.summary = done.summary
        self._run.say(str(done.summary))
        return done

    def _limited(self, options: Any) -> Any:
        """Presolve may have a third of the time that is left."""
        share = self._run.left / 3
        if share < (math.inf if options.timelimit is None else options.timelimit):
            options.timelimit = share
        return options

    def _attempt(self, problem: Problem, done: Presolved | None) -> Conclusion:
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

        def verdict(values: dict[int, float]) -> Residuals:
            return residuals(self._problem, restored(values))

        answer = self._search(problem, verdict)
        x = restored(answer.values)
        found = residuals(self._problem, x)
        if not self._problem.variables and found.residual > self._run.tolerance:
            raise InfeasibleError(f"It has no variable to move, and {found.describe(0.0)}.")
        return conclude(answer, x, found, self._run)

    def _search(self, problem: Problem, verdict: Judge) -> Answer:
        settings, run = self._settings, self._run
        if settings.is_manual:
            return solve_as_told(problem, settings, run, verdict)
        if not run.subsolver.is_built_in and _has_integers(problem) and is_linear(problem):
            # The subsolver may be one for linear models only.
            binary = replace(settings, forms=(Form("binary"), Form("binary")))
            with suppress(MissingBound):
                return solve_as_told(problem, binary, run, verdict)
        if settings.extra["keep_nlp"]:
            lifted = Lifted(problem, problem.used_variables())
            keep(Nlp(lifted.with_products(penalty=False), lifted.variables), settings, (0.0, 0.0))
        # Even if presolve has left no integer variable in some part, or in any.
        is_milp = (
            run.subsolver.is_built_in and _has_integers(self._problem) and is_linear(self._problem)
        )
        return solve_automatically(problem, run, is_milp or settings.extra["method"] == "global")

    def _decide_feasibility(self, proof: str) -> Conclusion:
        """The objective is unbounded if there is a feasible point, so look for one."""
        self._run.say(f"{proof} Looking for a feasible point.")
        self._problem = replace(self._problem, objective=None)
        found = self.solve()
        if found.ending == Ending.optimal:
            message = f"The model is feasible and unbounded. {proof}"
            return Conclusion(Ending.unbounded, message, found.x, found.residual)
        if found.ending == Ending.infeasible:
            return found
        return Conclusion(Ending.infeasibleOrUnbounded, f"{proof} No feasible point was found.")


def _has_integers(problem: Problem) -> bool:
    return any(variable.integer for variable in problem.variables)


def _refuse_crossed_bounds(problem: Problem) -> None:
    """Subsolvers raise on these."""
    parts: list[Any] = [*problem.variables, *problem.rows, *problem.pairs]
    for part in parts:
        if part.lower > part.upper:
            raise InfeasibleError(f"The lower bound of '{part.source}' is above its upper bound.")
