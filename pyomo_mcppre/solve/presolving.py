"""How much presolve a solve gets: what pays at first, and all of it if the methods struggle."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pyomo_mcppre.clock import until
from pyomo_mcppre.presolve.loop import Presolved, presolve
from pyomo_mcppre.presolve.screen import BREAK_EVEN
from pyomo_mcppre.problem.problem import Problem
from pyomo_mcppre.reformulate.settings import Settings
from pyomo_mcppre.solve.run import Run

# By the time that so many methods have failed, they have cost more than all of presolve does.
_FAILURES = 2


class Restart(Exception):
    """All of presolve leaves a much smaller problem. The only argument is its `Presolved`."""


def default_options(options: Any, problem: Problem, settings: Settings, run: Run) -> None:
    """Set what `presolve=True` stands for."""
    # A bound that only repeats what the rows imply makes an NLP degenerate.
    options.skip = () if problem.has_integers() else ("continuous_bounds",)
    # A tree over the pairs, NLPEC's schedule and other people's solvers gain from every reduction.
    is_tree = run.method == "global" and bool(problem.pairs)
    options.adaptive = run.subsolver.is_default and not (settings.is_manual or is_tree)


class Presolver:
    """Presolves within a run's time, and adds up the `seconds` that it takes."""

    def __init__(self, protected: set[int], run: Run) -> None:
        self._protected, self._run = protected, run
        self._last: tuple[Problem, Any] = Problem(), None
        self.seconds = 0.0
        self.ran_all = False

    def __call__(self, problem: Problem, options: Any) -> Presolved:
        """Reductions may start for a third of the time that is left. After half, all is dropped."""
        began, left, self._last = time.perf_counter(), self._run.left, (problem, options)
        if left / 3 < (math.inf if options.timelimit is None else options.timelimit):
            options = options({"timelimit": left / 3})
        try:
            with until(began + left / 2):
                done = presolve(problem, options, self._protected)
            self.ran_all = not done.omitted
            return done
        finally:
            self._run.lap = time.perf_counter()
            self.seconds += self._run.lap - began

    @contextmanager
    def standing_by(self, first: Presolved | None) -> Iterator[None]:
        """If methods fail within this block, run what the last call left out.

        That may prove that there is no solution, or raise `Restart`.
        """
        failures = 0

        def on_failure() -> None:
            nonlocal failures
            failures += 1
            if failures == _FAILURES and first:
                self._run.say("Running all of presolve.")
                problem, options = self._last
                done = self(problem, options({"adaptive": False}))
                before, after = first.summary.after.variables, done.summary.after.variables
                if after <= (1 - BREAK_EVEN) * before:
                    raise Restart(done)

        self._run.on_failure = on_failure if first and first.omitted else None
        try:
            yield
        finally:
            self._run.on_failure = None
