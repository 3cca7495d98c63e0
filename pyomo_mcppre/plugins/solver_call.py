"""One call of the solver, for either of Pyomo's two solver interfaces."""

import math
import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, ExitStack, nullcontext, suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, repeat
from typing import Any, TextIO

from pyomo.common.gc_manager import PauseGC
from pyomo.opt import TerminationCondition

from pyomo_mcppre.agents.game import Game, read_game
from pyomo_mcppre.clock import OutOfTime, until
from pyomo_mcppre.errors import InfeasibleError
from pyomo_mcppre.model.read import require_constructed
from pyomo_mcppre.model.suffixes import at_one_bound, idle_suffixes
from pyomo_mcppre.model.transformed import refuse_passed_over, rewritten_pairs
from pyomo_mcppre.model.unread import protected_variables, refuse_unread, undiscretised_integrals
from pyomo_mcppre.plugins.idle_options import idle_options
from pyomo_mcppre.plugins.progress import ProgressLog
from pyomo_mcppre.plugins.subsolvers import choose_subsolver
from pyomo_mcppre.plugins.sweeps import resolved
from pyomo_mcppre.plugins.warm_start import is_warm
from pyomo_mcppre.presolve.summary import Summary
from pyomo_mcppre.problem.problem import Derived, Problem
from pyomo_mcppre.problem.scaling import Factors
from pyomo_mcppre.problem.sets import add_as_pairs
from pyomo_mcppre.reformulate.discrete import check_names
from pyomo_mcppre.reformulate.settings import Settings
from pyomo_mcppre.solve.claims.conclusion import Assessment, SolveResult, refuted
from pyomo_mcppre.solve.run import Run, Solve, Starts

# Seconds that reading always gets, so that a small model is checked whatever the time limit.
_READING_GRACE = 0.25
# Likewise for working out the multipliers.
_ASSESSING_GRACE = 0.5
_NO_MULTIPLIERS = (
    "No multipliers were found that hold at the solution, so there are no duals. The active "
    "constraints may have dependent gradients there, a function a kink, or time ran out."
)


class PairMultipliers(dict[str, tuple[float, float]]):
    """By the names of the pairs, so that it needs no model. A pair itself serves as a key too."""

    def __missing__(self, pair: Any) -> tuple[float, float]:
        if isinstance(pair, str):
            raise KeyError(pair)
        return self[str(pair)]

    def __contains__(self, pair: object) -> bool:
        return super().__contains__(str(pair))

    def get(self, pair: Any, default: Any = None) -> Any:
        return super().get(str(pair), default)


@dataclass
class Report:
    """`results.nlpec`. `residual` is the largest violation of the model as written."""

    residual: float
    presolve: Summary | None
    presolve_seconds: float
    solves: list[Solve]
    is_global: bool
    _classify: Callable[[], str] | None = field(default=None, repr=False, compare=False)
    warnings: list[str] = field(default_factory=list)
    verify_seconds: float = 0.0
    _of_pairs: Callable[[], PairMultipliers] | None = field(default=None, repr=False, compare=False)

    @cached_property
    def stationarity(self) -> str:
        """strong, B, M, C, weak or unknown. It is worked out when it is first read."""
        return self._classify() if self._classify else "unknown"

    @cached_property
    def pair_multipliers(self) -> PairMultipliers:
        """Of each pair's two sides, in the order of `complements`. Worked out when first read."""
        return self._of_pairs() if self._of_pairs else PairMultipliers()

    def __getstate__(self) -> dict[str, Any]:
        known = {"stationarity": self.stationarity, "pair_multipliers": self.pair_multipliers}
        return self.__dict__ | known | {"_classify": None, "_of_pairs": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update({"warnings": []} | state)


class Call:
    """Making one solves the model, and changes nothing on it."""

    _game = Game()
    _swapped: Sequence[bool] = ()
    _factors: Factors | None = None
    _seconds_left = math.inf

    def __init__(self, model: Any, settings: Settings, streams: Sequence[TextIO]) -> None:
        began, limit = time.perf_counter(), settings.extra["timelimit"]
        require_constructed(model)
        refuse_unread(model)
        self.problem, self._tolerance = Problem(), settings.testtol
        log = ProgressLog(streams)
        run = Run(settings.testtol, began + (math.inf if limit is None else limit))
        run.subsolver, run.say = choose_subsolver(settings), log.say
        run.method, run.gap = settings.extra["method"], settings.extra["gap"]
        if count := settings.extra["multistart"]:
            run.starts = Starts(count, settings.extra["seed"], settings.extra["executor"])
        self.report = Report(
            math.inf, None, 0.0, run.solves, False, self._stationarity, run.warnings
        )
        with ExitStack() as files, PauseGC():
            if path := settings.extra["logfile"]:
                log.streams.append(files.enter_context(open(path, "w", encoding="utf-8")))
            if path or settings.extra["tee"]:
                files.enter_context(log.watched())
            remarks = rewritten_pairs(model), undiscretised_integrals(model)
            for sentence in chain(settings.extra["warnings"], *remarks):
                run.warn(sentence)
            self.conclusion = found = self._solve(model, settings, run)
            for sentence in idle_options(settings, run):
                run.warn(sentence)
            self.report.verify_seconds, self.report._of_pairs = run.verify_seconds, self._of_pairs
            self._factors, self._seconds_left = run.scaling_factors, run.left
            self.report.residual, self.report.is_global = found.residual, found.is_global
            log.say(f"{found.ending}: {found.message}")
        self.seconds = time.perf_counter() - began

    def __getstate__(self) -> dict[str, Any]:
        """With `assessment` worked out, since the ids in the factors do not last."""
        state = {"assessment": self.assessment} | vars(self) | {"_factors": None}
        return {name: value for name, value in state.items() if name != "_streams"}

    @cached_property
    def assessment(self) -> Assessment:
        """The multipliers and their stationarity. Only a solution has any."""
        from pyomo_mcppre.solve.claims.stationarity import assess

        if self.conclusion.ending != TerminationCondition.optimal or self.conclusion.x is None:
            return Assessment()
        seconds = self._seconds_left + _ASSESSING_GRACE
        return assess(self.problem, self.conclusion.x, self._tolerance, self._factors, seconds)

    @property
    def incumbent(self) -> float | None:
        """The objective, if the point is feasible."""
        return self.conclusion.objective if self.conclusion.residual <= self._tolerance else None

    def values(self) -> list[tuple[Any, float]]:
        return self._of(self.problem.variables, self.conclusion.x or [])

    def duals(self) -> list[tuple[Any, float]]:
        return self._of(self.problem.rows, self.assessment.rows) + self._of_agents(Game.duals)

    def reduced_costs(self) -> list[tuple[Any, float]]:
        costs = self._of(self.problem.variables, self.assessment.variables)
        return costs + self._of_agents(Game.reduced_costs)

    def suffix(self, name: str) -> list[tuple[Any, float]]:
        """The values of a Suffix."""
        is_solved = self.conclusion.ending == TerminationCondition.optimal
        if is_solved and self.problem.variables and not self.assessment.variables:
            Run(warnings=self.report.warnings).warn(_NO_MULTIPLIERS)
        if name in ("dual", "rc"):
            return self.duals() if name == "dual" else self.reduced_costs()
        sense = self.problem.objective.sense if self.problem.objective else 1
        return at_one_bound(name, self.reduced_costs(), sense)

    def _of(self, parts: Sequence[Any], numbers: Sequence[float]) -> list[tuple[Any, float]]:
        entries = [(part.source, float(n)) for part, n in zip(parts, numbers, strict=False)]
        return self._game.lasting([e for e in entries if not isinstance(e[0], Derived)])

    def _of_agents(self, slopes: Callable[..., list[tuple[Any, float]]]) -> list[tuple[Any, float]]:
        if not self._game or self.conclusion.ending != TerminationCondition.optimal:
            return []
        return slopes(self._game, self.problem, self.conclusion.x)

    def _of_pairs(self) -> PairMultipliers:
        found = zip(self.problem.pairs, self.assessment.pairs, strict=False)
        return PairMultipliers(
            (str(pair.source), (second, first) if is_swapped else (first, second))
            for (pair, (first, second)), is_swapped in zip(
                found, chain(self._swapped, repeat(False)), strict=False
            )
            if not isinstance(pair.source, Derived)
        )

    def _stationarity(self) -> str:
        return self.assessment.kind

    def _solve(self, model: Any, settings: Settings, run: Run) -> SolveResult:
        with suppress(OutOfTime), until(run.deadline):
            if again := resolved(model, settings, run):
                self.problem, self.report.presolve = again.outline, again.summary
                _refuse_unsuited(again.outline, settings, run)
                refuse_passed_over(model, again.outline)
                for sentence in idle_suffixes(model, again.outline, {}):
                    run.warn(sentence)
                return again.conclusion
        began, allowed = time.perf_counter(), run.left
        try:
            with until(max(run.deadline, began + _READING_GRACE)):
                reading, self._game = read_game(model)
        except InfeasibleError as proof:
            return refuted(proof)
        except OutOfTime:
            message = "Time ran out while the model was being read. Give a longer timelimit."
            return SolveResult(TerminationCondition.maxTimeLimit, message)
        # Measuring the last point and loading it take about as long as reading did. That may run
        # a little past the limit, and the methods leave time for the rest.
        run.deadline -= max(time.perf_counter() - began - _READING_GRACE - allowed / 20, 0.0)
        from pyomo_mcppre.solve.driver import Driver

        self.problem = problem = reading.problem
        self._swapped = reading.swapped
        _refuse_unsuited(problem, settings, run)
        refuse_passed_over(model, problem)
        options = settings.extra["presolve"]
        protected = protected_variables(model, problem, () if options is None else options.keep)
        run.scaling_factors = self._game.scaling_factors(model, problem)
        for sentence in idle_suffixes(model, problem, run.scaling_factors):
            run.warn(sentence)
        run.resumed = is_warm(problem, run.tolerance, bool(reading.data))
        add_as_pairs(problem, reading.sets)
        run.lap = time.perf_counter()
        driver = Driver(problem, settings, protected, run)
        with _with_externals(problem, run):
            found = driver.solve()
        self.report.presolve, self.report.presolve_seconds = driver.summary, driver.presolve_seconds
        if self._game:
            from pyomo_mcppre.agents.equilibrium import EquilibriumSearch

            return EquilibriumSearch(self._game, problem, settings, run).conclude(found)
        return found


def _with_externals(problem: Problem, run: Run) -> AbstractContextManager:
    if not problem.graph.externals:
        return nullcontext()
    from pyomo_mcppre.solve.backends.pyomo_solver import refuse_callbacks
    from pyomo_mcppre.solve.numerics.external import raising_faults

    refuse_callbacks(problem, run.subsolver)
    return raising_faults(run)


def _refuse_unsuited(problem: Problem, settings: Settings, run: Run) -> None:
    """Judged on the model as written, so that what is refused does not depend on presolve."""
    from pyomo_mcppre.solve.backends.rejected_options import refuse_rejected_options

    check_names(settings.bigm, problem.pairs)
    refuse_rejected_options(run.subsolver)
