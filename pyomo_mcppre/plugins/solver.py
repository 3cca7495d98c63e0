"""The solver `nlpec`, as `pyomo.environ.SolverFactory` gives it."""

import re
import sys
from collections.abc import Mapping, Sequence
from typing import Any

from pyomo.common.config import document_kwargs_from_configdict
from pyomo.contrib.solver.common.factory import SolverFactory as NewSolverFactory
from pyomo.core.base.suffix import active_import_suffix_generator
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import OptSolver, Solution, SolutionStatus, SolverResults, SolverStatus
from pyomo.opt import TerminationCondition as Condition

from pyomo_mcppre.model.suffixes import FILLED
from pyomo_mcppre.plugins.solver_call import Call
from pyomo_mcppre.plugins.solver_contrib import VERSION, Loader, Nlpec
from pyomo_mcppre.plugins.solver_options import CONFIG, solver_settings

# Keywords that Pyomo's other solvers take, about files and steps that this one does not have.
_IGNORED = (
    *("report_timing", "warmstart", "file_determinism", "io_options", "solver_io", "add_options"),
    *("skip_trivial_constraints", "select", "available", "export_defined_variables"),
)
_SOLUTION_STATUS = {
    Condition.optimal: SolutionStatus.optimal,
    Condition.feasible: SolutionStatus.feasible,
    Condition.maxTimeLimit: SolutionStatus.stoppedByLimit,
    Condition.unbounded: SolutionStatus.unbounded,
}


class NlpecSolver(OptSolver):
    """Takes options as keywords of `solve`, in `options={}`, `optfile=` or `solver.options`."""

    CONFIG = CONFIG

    def __init__(self, **keywords: Any) -> None:
        own = {name: keywords.pop(name, None) for name in ("options", "solver_io")}
        super().__init__(type="nlpec", name=keywords.pop("name", "nlpec"))
        self.options.update({**(own["options"] or {}), **keywords})
        for capability in ("linear", "integer", "quadratic_objective", "quadratic_constraint"):
            self._capabilities[capability] = True

    def version(self) -> tuple[int, ...]:
        return VERSION

    def executable(self) -> str:
        """The program in which it runs, which is this Python."""
        return sys.executable

    def warm_start_capable(self) -> bool:
        return True

    @document_kwargs_from_configdict(CONFIG)
    def solve(
        self,
        model: Any,
        *,
        options: Mapping[str, Any] | str | None = None,
        options_string: str = "",
        symbolic_solver_labels: bool = False,
        suffixes: Sequence[str] | None = None,
        **keywords: Any,
    ) -> SolverResults:
        """Presolve and solve an MCP or MPEC, and check the point on the model as written.

        Keywords override `options`, which overrides `solver.options`. Names may be in any case.
        Any reformulation or mu option replaces the automatic strategy by that one reformulation.

        Parameters
        ----------
        model : Block
            A constructed model, or a block of one.
        options : dict or str, optional
            Any of the keyword arguments below.
        options_string : str, optional
            The same as text: "initmu=1 numsolves=3".
        symbolic_solver_labels : bool, default=False
            Label the solution in the results with the components' names.
        suffixes : list of str, optional
            Put "dual" or "rc" into the solution even if the model has no such Suffix.

        Returns
        -------
        SolverResults
            `solver.termination_condition` says how it ended: a failure to solve does not
            raise. `nlpec` has `residual`, `warnings`, `stationarity`, `is_global`,
            `pair_multipliers`, `presolve` and `solves`.

        Raises
        ------
        ValueError
            If an option or a component is faulty. The message names it, and the model is
            unchanged.
        FileNotFoundError
            If an option file does not exist.

        Examples
        --------
        >>> import pyomo.environ as pyo, pyomo_mcppre
        >>> from pyomo.mpec import Complementarity, complements
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var()
        >>> m.c = Complementarity(expr=complements(m.x >= 0, m.x**3 + m.x >= 2))
        >>> results = pyo.SolverFactory("nlpec").solve(m, testtol=1e-7)
        >>> print(results.solver.termination_condition, round(m.x.value, 5))
        optimal 1.0
        """
        if isinstance(options, str):
            options = self._options_string_to_dict(options)
        keywords = {name: value for name, value in keywords.items() if name not in _IGNORED}
        keywords["keepfiles"] = keywords.get("keepfiles") or None  # False asks for nothing
        written = self._options_string_to_dict(options_string or "")
        settings = solver_settings(self.options, options, written, keywords)
        self._log_file = settings.extra["logfile"]
        call = Call(model, settings, [sys.stdout] if settings.extra["tee"] else [])
        patterns = [suffixes] if isinstance(suffixes, str) else suffixes or ()
        wanted = {name for name, _ in active_import_suffix_generator(model)}
        wanted.update(name for name in FILLED for p in patterns if re.fullmatch(p, name))
        results = _results(call, model, symbolic_solver_labels, wanted)
        if settings.extra["load_solutions"]:
            for _, suffix in active_import_suffix_generator(model):
                suffix.clear_all_values()  # a failed solve must not leave the old duals behind
            if hasattr(model, "solutions"):
                model.solutions.load_from(results)
            elif call.conclusion.x is not None:
                Loader(model, call).load_solution()
            results._smap = None
            results.solution.clear()
        return results


def _results(call: Call, model: Any, with_names: bool, wanted: set[str]) -> SolverResults:
    found, problem = call.conclusion, call.problem
    results = SolverResults()
    # Through __dict__: setattr would convert it to a section, which results files include.
    results.__dict__["nlpec"] = call.report
    solver = results.solver
    solver.name, solver.termination_condition = "nlpec", found.ending
    solver.status = SolverStatus.ok if found.ending == Condition.optimal else SolverStatus.warning
    solver.message = solver.termination_message = found.message
    solver.wallclock_time = solver.time = call.seconds
    sizes = results.problem
    sizes.name, sizes.number_of_variables = model.name, len(problem.variables)
    sizes.number_of_constraints = len(problem.rows) + len(problem.pairs)
    sizes.number_of_objectives = int(problem.objective is not None)
    if problem.objective:
        sizes.sense = problem.objective.source.sense
        names = ("lower_bound", "upper_bound")[:: problem.objective.sense]
        for name, value in zip(names, (found.bound, call.incumbent), strict=True):
            if value is not None:
                setattr(sizes, name, value)
    results._smap_id = results._smap = None
    if found.x is not None:
        solution, results._smap = _solution(call, with_names, wanted)
        results.solution.insert(solution)
    return results


def _solution(call: Call, with_names: bool, wanted: set[str]) -> tuple[Solution, SymbolMap]:
    solution, symbols, found = Solution(), SymbolMap(), call.conclusion
    solution.status = _SOLUTION_STATUS.get(found.ending, SolutionStatus.other)
    solution.message = found.message
    if call.incumbent is not None and found.bound is not None:
        solution.gap = abs(call.incumbent - found.bound)

    def label(component: Any) -> str:
        return component.name if with_names else f"x{len(symbols.bySymbol)}"

    values = call.values()
    names = [v.name for v, _ in values] if with_names else [f"x{j}" for j in range(len(values))]
    symbols.addSymbols(zip((v for v, _ in values), names, strict=True))
    variables = solution.variable
    variables.update(zip(names, [{"Value": value} for _, value in values], strict=True))
    if call.problem.objective and found.objective is not None:
        name = symbols.getSymbol(call.problem.objective.source, label)
        solution.objective[name] = {"Value": found.objective}
    for name in wanted.intersection(FILLED):
        entries = solution.constraint if name == "dual" else variables
        for part, value in call.suffix(name):
            key = name[0].upper() + name[1:]
            entries.setdefault(symbols.getSymbol(part, label), {})[key] = value
    return solution, symbols


NewSolverFactory.register("nlpec", doc="Presolve and solve MCPs and MPECs")(Nlpec, NlpecSolver)
