"""The solver `nlpec`, with the conventions of `pyomo.contrib.solver`."""

import datetime
import io
import re
from collections.abc import Iterable, Sequence
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.common.config import document_kwargs_from_configdict
from pyomo.contrib.solver.common import util
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.solution_loader import SolutionLoader
from pyomo.core.staleflag import StaleFlagManager
from pyomo.opt import TerminationCondition as Legacy

from pyomo_mcppre.model.suffixes import FILLED
from pyomo_mcppre.plugins.solver_call import Call
from pyomo_mcppre.plugins.solver_options import CONFIG as SOLVER_CONFIG
from pyomo_mcppre.plugins.solver_options import solver_settings
from pyomo_mcppre.version import __version__

VERSION = tuple(map(int, re.findall(r"\d+", __version__)[:3]))
_CONDITION = {
    Legacy.optimal: TerminationCondition.convergenceCriteriaSatisfied,
    Legacy.feasible: TerminationCondition.unknown,
    Legacy.maxTimeLimit: TerminationCondition.maxTimeLimit,
    Legacy.noSolution: TerminationCondition.locallyInfeasible,
    Legacy.infeasible: TerminationCondition.provenInfeasible,
    Legacy.unbounded: TerminationCondition.unbounded,
    Legacy.infeasibleOrUnbounded: TerminationCondition.infeasibleOrUnbounded,
}


class Loader(SolutionLoader):
    def __init__(self, model: Any, call: Call) -> None:
        self._pyomo_model, self._call = model, call

    def get_number_of_solutions(self) -> int:
        return int(self._call.conclusion.x is not None)

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        if not self.get_number_of_solutions():
            raise util.NoSolutionError(self._call.conclusion.message)
        return _selected(self._call.values(), vars_to_load)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> dict[Any, float]:
        if self._call.problem.rows and not self._call.duals():
            raise util.NoDualsError()
        return dict(_selected(self._call.duals(), cons_to_load).items())

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        if self._call.problem.variables and not self._call.reduced_costs():
            raise util.NoReducedCostsError()
        return _selected(self._call.reduced_costs(), vars_to_load)

    def load_import_suffixes(self) -> None:
        """A point without multipliers leaves the suffixes empty."""
        suffixes = self._collect_and_clear_import_suffixes()
        for name in FILLED:
            if name in suffixes:
                suffixes[name].update(self._call.suffix(name))


def _selected(found: Iterable[tuple[Any, float]], wanted: Sequence[Any] | None) -> ComponentMap:
    known = ComponentMap(found)
    return known if wanted is None else ComponentMap((c, known[c]) for c in wanted if c in known)


def _make_picklable(results: Results) -> None:
    """Leave out what lives only in this process, and read each entry once.

    Pyomo changes the class of an entry when it is first read, which pickle takes for a fault.
    """
    config = results.solver_config
    config.tee = []
    for options in (config, config.solver_options):
        for name in ("subsolver", "executor"):
            if not isinstance(options.value().get(name), str | None):
                options[name] = None
    results.value()


class Nlpec(SolverBase):
    """The NLPEC options go in `config`, in `solver_options`, or in keywords of `solve`."""

    CONFIG = SolverBase.CONFIG()
    CONFIG.declare_from(SOLVER_CONFIG, skip={"timelimit", *SolverBase.CONFIG})

    def available(self) -> Availability:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return VERSION

    @document_kwargs_from_configdict(CONFIG)
    def solve(self, model: Any, **keywords: Any) -> Results:
        """Presolve and solve an MCP or MPEC, and check the point on the model as written.

        Keywords override `solver_options`, which overrides `solver.config`. Any reformulation or
        mu option replaces the automatic strategy by that one reformulation.

        Parameters
        ----------
        model : Block
            A constructed model, or a block of one.

        Returns
        -------
        Results
            `extra_info.nlpec` has `residual`, `warnings`, `stationarity`, `is_global`,
            `pair_multipliers`, `presolve` and `solves`.

        Raises
        ------
        ValueError
            If an option or a component is faulty. The message names it, and the model is
            unchanged.
        FileNotFoundError
            If an option file does not exist.
        NoOptimalSolutionError
            If no solution is found, unless `raise_exception_on_nonoptimal_result` is off.
        NoFeasibleSolutionError
            If `load_solutions` is on and there is no point to load.

        Examples
        --------
        >>> import pyomo.environ as pyo, pyomo_mcppre
        >>> from pyomo.mpec import Complementarity, complements
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var()
        >>> m.c = Complementarity(expr=complements(m.x >= 0, m.x**3 + m.x >= 2))
        >>> from pyomo.contrib.solver.common.factory import SolverFactory
        >>> results = SolverFactory("nlpec").solve(m, time_limit=60)
        >>> print(results.solution_status.name, round(m.x.value, 5))
        optimal 1.0
        """
        began = datetime.datetime.now(datetime.timezone.utc)
        standard = {name: keywords.pop(name) for name in SolverBase.CONFIG if name in keywords}
        options = {**self.config.solver_options.value(), **standard.pop("solver_options", {})}
        config = self.config(value=standard, preserve_implicit=True)
        # Only what the user has set: a default such as reftype="mult" would select manual mode.
        own = (v for v in map(self.config.get, SOLVER_CONFIG) if v is not None and v._userSet)
        stored = {v.name(): v.value() for v in own if v.name() not in SolverBase.CONFIG}
        log = io.StringIO()
        common = {"timelimit": config.time_limit, "tee": bool(config.tee)}
        settings = solver_settings(stored, options, common, keywords)
        call = Call(model, settings, [log, *config.tee])
        StaleFlagManager.mark_all_as_stale()

        found, results = call.conclusion, Results()
        results.solver_name, results.solver_version = self.name, VERSION
        results.solver_config, results.solver_log = config, log.getvalue()
        results.termination_condition = _CONDITION[found.ending]
        if found.ending == Legacy.optimal:
            results.solution_status = SolutionStatus.optimal
        elif found.x is not None:
            status = "feasible" if found.residual <= settings.testtol else "infeasible"
            results.solution_status = SolutionStatus[status]
        results.incumbent_objective, results.objective_bound = call.incumbent, found.bound
        results.solution_loader = Loader(model, call)
        results.timing_info.start_timestamp, results.timing_info.wall_time = began, call.seconds
        results.extra_info.message, results.extra_info.nlpec = found.message, call.report
        _make_picklable(results)
        if config.raise_exception_on_nonoptimal_result and found.ending != Legacy.optimal:
            error = util.NoOptimalSolutionError()
            error.args = (f"{found.message} {error.args[0]}",)
            raise error
        if config.load_solutions:
            if found.x is None:
                raise util.NoFeasibleSolutionError()
            results.solution_loader.load_solution()
        return results
