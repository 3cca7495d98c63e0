"""Any Pyomo solver, which gets a model of its own that is built from the problem."""

import math
import re
import subprocess
from typing import Any

import numpy as np
from pyomo.common.errors import ApplicationError, PyomoException
from pyomo.common.log import LoggingIntercept
from pyomo.contrib.appsi import base as appsi
from pyomo.contrib.solver.common.base import LegacySolverWrapper, SolverBase
from pyomo.contrib.solver.common.results import SolutionStatus, legacy_termination_condition_map
from pyomo.opt import SolverStatus
from pyomo.opt import TerminationCondition as Condition
from pyomo.opt.solver import SystemCallSolver
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from pyomo_mcppre.model.standalone import Standalone
from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.problem import Objective, Problem, Row, Variable
from pyomo_mcppre.solve.forms.nlp import Nlp, NlpResult, Task
from pyomo_mcppre.solve.run import Run, Subsolver

_CONVERGED = (Condition.optimal, Condition.locallyOptimal, Condition.globallyOptimal)
_BROKEN = (Condition.error, Condition.other, Condition.internalSolverError, Condition.solverFailure)
# The solvers of Pyomo's newer interfaces declare no capabilities. These take SOS constraints.
_WITH_SETS = re.compile("scip|xpress|cplex|cbc|gurobi(?!_direct)")


class PyomoSolver:
    def __init__(self, nlp: Nlp, run: Run, integers: bool) -> None:
        self._nlp, self._run = nlp, run
        self._standalone = Standalone(nlp.problem, nlp.variables, integers)

    def solve(self, task: Task) -> NlpResult:
        standalone = self._standalone
        standalone.set_variables(
            self._nlp.smooth_start(task).tolist(), task.lower.tolist(), task.upper.tolist()
        )
        standalone.set_rows(task.row_lower.tolist(), task.row_upper.tolist())
        standalone.set_parameters(task.parameters)
        status = self._status()
        return NlpResult(np.array(standalone.values()), status, status == "solved")

    def _status(self) -> str:
        subsolver = self._run.subsolver
        try:
            condition = _call(subsolver, self._standalone.model, subsolver.options, self._run.left)
        except ApplicationError as error:
            return f"error: {error}"
        except subprocess.TimeoutExpired:
            return "time limit"
        except (ValueError, TypeError, RuntimeError, PyomoException) as error:
            reason = " ".join(str(error).split())[:200].rstrip(".")
            raise ValueError(
                f"The subsolver '{subsolver.name}' cannot take the model that it was given "
                f"({reason}). Leave out the option subsolver. A solver for linear models takes "
                "only a linear model, with no reftype or with reftype='binary'."
            ) from error
        return "solved" if condition in _CONVERGED else str(condition)


def takes_sets(subsolver: Subsolver) -> bool:
    if hasattr(subsolver.choice, "has_capability"):
        return bool(subsolver.choice.has_capability("sos1"))
    return bool(_WITH_SETS.search(subsolver.name))


def refuse_callbacks(problem: Problem, subsolver: Subsolver) -> None:
    is_program = isinstance(subsolver.choice, SystemCallSolver) or subsolver.is_ipopt
    for external in problem.graph.externals if is_program and not subsolver.is_built_in else ():
        if external.is_python:
            raise ValueError(
                f"The program {subsolver.name} cannot call the ExternalFunction "
                f"'{external.component}', which is written in Python. Leave out the option "
                "subsolver: the built-in methods can."
            )


def runs_with(subsolver: Subsolver, options: dict[str, Any]) -> bool:
    """Whether it takes these options, on min x + 2 y subject to x + y >= 1."""
    if "highs" in subsolver.name and not _highs_takes(options):
        return False
    problem = Problem(variables=[Variable(name, 0.0, 2.0) for name in "xy"])
    problem.rows.append(Row("row", Function(0.0, {0: 1.0, 1: 1.0}), 1.0, math.inf))
    problem.objective = Objective("cost", Function(0.0, {0: 1.0, 1: 2.0}))
    try:
        with LoggingIntercept(module="pyomo"):
            return _call(subsolver, Standalone(problem, [0, 1]).model, options, 10) not in _BROKEN
    except Exception:  # each solver refuses in its own way
        return False


def _highs_takes(options: dict[str, Any]) -> bool:
    """Pyomo's interfaces to HiGHS do not look whether it has taken an option."""
    import highspy

    highs = highspy.Highs()
    highs.setOptionValue("log_to_console", False)
    try:
        return all(highs.setOptionValue(*one) == highspy.HighsStatus.kOk for one in options.items())
    except TypeError:
        return False


def _call(subsolver: Subsolver, model: Any, options: dict[str, Any], seconds: float) -> Any:
    """The termination condition. Whatever point the solver gives is loaded: callers check it."""
    solver, limit = subsolver.choice, max(seconds, 0.01) if seconds < math.inf else None
    if isinstance(solver, SolverBase) and not isinstance(solver, LegacySolverWrapper):
        return _call_contrib(solver, model, options, limit)
    if isinstance(solver, appsi.Solver):
        return _call_appsi(solver, model, options, limit)
    if limit is not None and isinstance(solver, SystemCallSolver):
        if subsolver.is_ipopt:  # Pyomo would kill it at the limit, and lose its point
            own = float((solver.options | options).get("max_cpu_time") or math.inf)
            options = options | {"max_cpu_time": min(limit, own)}
        else:  # GLPK takes only whole seconds, of which it counts the thousandths in an int
            limit = min(math.ceil(limit), 2_000_000)
    return _call_legacy(solver, model, options, limit)


def _call_legacy(solver: Any, model: Any, options: dict[str, Any], limit: float | None) -> Any:
    keywords: dict[str, Any] = {"options": dict(options)} if options else {}
    if limit is not None:
        keywords["timelimit"] = limit
    if isinstance(solver, PersistentSolver):
        solver.set_instance(model)
    results = solver.solve(model, load_solutions=False, **keywords)
    if len(results.solution):
        results.solver.status = SolverStatus.ok  # Pyomo would refuse a failed solve's point
        model.solutions.load_from(results)
    return results.solver.termination_condition


def _call_contrib(solver: Any, model: Any, options: dict[str, Any], limit: float | None) -> Any:
    results = solver.solve(
        model,
        solver_options=solver.config.solver_options.value() | options,
        time_limit=solver.config.time_limit if limit is None else limit,
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
    )
    if results.solution_status != SolutionStatus.noSolution:
        results.solution_loader.load_vars()
    return legacy_termination_condition_map[results.termination_condition]


def _call_appsi(solver: Any, model: Any, options: dict[str, Any], limit: float | None) -> Any:
    """An appsi solver takes its settings from its attributes, which are put back afterwards."""
    own = appsi.LegacySolverInterface.options.fget(solver) if options else {}
    config, before = solver.config, dict(own)
    solver.config = config()
    try:
        own.update(options)
        solver.config.load_solution = False
        solver.config.time_limit = config.time_limit if limit is None else limit
        # Past the wrapper of SolverFactory, which would drop the options that the solver has.
        is_wrapped = isinstance(solver, appsi.LegacySolverInterface)
        bare: Any = super(appsi.LegacySolverInterface, solver) if is_wrapped else solver
        results = bare.solve(model)
        if results.best_feasible_objective is not None:
            results.solution_loader.load_vars()
    finally:
        solver.config = config
        own.clear()
        own.update(before)
    return appsi.legacy_termination_condition_map[results.termination_condition]
