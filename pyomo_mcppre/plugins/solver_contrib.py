"""The solver `nlpec`, with the conventions of `pyomo.contrib.solver`."""

from __future__ import annotations

import datetime
import io
import re
from collections.abc import Iterable, Sequence
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.contrib.solver.common import util
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.solution_loader import SolutionLoader
from pyomo.opt import TerminationCondition as Ending

from pyomo_mcppre.plugins.solver_call import Call
from pyomo_mcppre.plugins.solver_options import settle
from pyomo_mcppre.version import __version__

VERSION = tuple(map(int, re.findall(r"\d+", __version__)[:3]))
_CONDITION = {
    Ending.optimal: TerminationCondition.convergenceCriteriaSatisfied,
    Ending.feasible: TerminationCondition.unknown,
    Ending.maxTimeLimit: TerminationCondition.maxTimeLimit,
    Ending.noSolution: TerminationCondition.locallyInfeasible,
    Ending.infeasible: TerminationCondition.provenInfeasible,
    Ending.unbounded: TerminationCondition.unbounded,
    Ending.infeasibleOrUnbounded: TerminationCondition.infeasibleOrUnbounded,
}


class Loader(SolutionLoader):
    def __init__(self, model: Any, call: Call) -> None:
        self._pyomo_model, self._call = model, call

    def get_number_of_solutions(self) -> int:
        return int(self._call.conclusion.x is not None)

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        if not self.get_number_of_solutions():
            raise util.NoSolutionError(self._call.conclusion.message)
        return _chosen(self._call.values(), vars_to_load)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> dict[Any, float]:
        if self._call.problem.rows and not self._call.duals():
            raise util.NoDualsError()
        return dict(_chosen(self._call.duals(), cons_to_load).items())

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        if self._call.problem.variables and not self._call.reduced_costs():
            raise util.NoReducedCostsError()
        return _chosen(self._call.reduced_costs(), vars_to_load)

    def load_import_suffixes(self) -> None:
        """A point without multipliers leaves the suffixes empty."""
        suffixes = self._collect_and_clear_import_suffixes()
        for name, source in (("dual", self._call.duals), ("rc", self._call.reduced_costs)):
            if name in suffixes:
                suffixes[name].update(source())


def _chosen(found: Iterable[tuple[Any, float]], wanted: Sequence[Any] | None) -> ComponentMap:
    known = ComponentMap(found)
    return known if wanted is None else ComponentMap((c, known[c]) for c in wanted if c in known)


class Nlpec(SolverBase):
    """The NLPEC options go in `solver_options`, or in keywords of `solve`."""

    def available(self) -> Availability:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return VERSION

    def solve(self, model: Any, **keywords: Any) -> Results:
        began = datetime.datetime.now(datetime.timezone.utc)
        standard = {name: keywords.pop(name) for name in list(keywords) if name in self.config}
        options = {**self.config.solver_options.value(), **standard.pop("solver_options", {})}
        config = self.config(value=standard, preserve_implicit=True)
        log = io.StringIO()
        settings = settle(options, {"timelimit": config.time_limit}, keywords)
        call = Call(model, settings, [log, *config.tee])

        found, results = call.conclusion, Results()
        results.solver_name, results.solver_version = self.name, VERSION
        results.solver_config, results.solver_log = config, log.getvalue()
        results.termination_condition = _CONDITION[found.ending]
        if found.ending == Ending.optimal:
            results.solution_status = SolutionStatus.optimal
        elif found.x is not None:
            feasible = found.residual <= settings.testtol
            results.solution_status = (
                SolutionStatus.feasible if feasible else SolutionStatus.infeasible
            )
        results.incumbent_objective, results.objective_bound = call.incumbent, found.bound
        results.solution_loader = Loader(model, call)
        results.timing_info.start_timestamp, results.timing_info.wall_time = began, call.seconds
        results.extra_info.message, results.extra_info.nlpec = found.message, call.report
        if config.raise_exception_on_nonoptimal_result and found.ending != Ending.optimal:
            error = util.NoOptimalSolutionError()
            error.args = (f"{found.message} {error.args[0]}",)
            raise error
        if config.load_solutions:
            if found.x is None:
                raise util.NoFeasibleSolutionError()
            results.solution_loader.load_solution()
        return results
