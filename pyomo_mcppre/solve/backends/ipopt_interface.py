"""What every Ipopt needs of a task: padded arrays, CasADi functions and options."""

from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from pyomo_mcppre.solve.forms.nlp import Nlp, NlpResult, Task
from pyomo_mcppre.solve.forms.scales import Scales
from pyomo_mcppre.solve.numerics.matrix import Array
from pyomo_mcppre.solve.numerics.symbolic import PARAMETERS
from pyomo_mcppre.solve.run import Run

QUIET = {"print_time": False, "show_eval_warnings": False, "error_on_fail": False}
_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    # Ipopt would otherwise read whatever ipopt.opt lies in the working folder.
    "option_file_name": "",
    "honor_original_bounds": "yes",
    # Approximate minimum degree that minds dense rows: quicker to find than MUMPS's own choice.
    "mumps_pivot_order": 6,
    "min_refinement_steps": 0,
}
_WARM = {
    "warm_start_init_point": "yes",
    **{
        f"warm_start_{name}": 1e-9
        for name in ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac")
    },
    "warm_start_mult_bound_push": 1e-9,
}
# Ipopt's return codes, its names for them, and ours.
STATUSES = (
    (0, "Solve_Succeeded", "solved"),
    (1, "Solved_To_Acceptable_Level", "solved roughly"),
    (2, "Infeasible_Problem_Detected", "locally infeasible"),
    (3, "Search_Direction_Becomes_Too_Small", "stalled"),
    (4, "Diverging_Iterates", "diverging"),
    (5, "User_Requested_Stop", "time limit"),
    (6, "Feasible_Point_Found", "solved"),
    (-1, "Maximum_Iterations_Exceeded", "iteration limit"),
    (-2, "Restoration_Failed", "stalled"),
    (-3, "Error_In_Step_Computation", "stalled"),
    (-4, "Maximum_CpuTime_Exceeded", "time limit"),
    (-5, "Maximum_WallTime_Exceeded", "time limit"),
    (-13, "Invalid_Number_Detected", "undefined"),
)


def ipopt_options(task: Task, run: Run) -> dict[str, Any]:
    warm = _WARM if task.warm and task.warm.row_multipliers is not None else {}
    tight = {"constr_viol_tol": max(min(1e-7, run.tolerance / 10), 1e-14)}
    tight["acceptable_constr_viol_tol"] = 10 * tight["constr_viol_tol"]
    return _OPTIONS | tight | warm | task.tuning | run.subsolver.options


@dataclass(frozen=True, slots=True)
class NlpFunctions:
    """In the signatures that CasADi's nlpsol asks for."""

    nlp: Any
    grad_f: Any
    jac_g: Any
    hess_lag: Any

    @property
    def options(self) -> dict[str, Any]:
        """Those of nlpsol itself, with which it builds no derivative of its own."""
        given = {"grad_f": self.grad_f, "jac_g": self.jac_g, "hess_lag": self.hess_lag}
        return QUIET | given | {"calc_lam_p": False, "no_nlp_grad": True}


@dataclass(frozen=True, slots=True)
class Padded:
    """A scaled task with spare variables. The names are the arguments of CasADi's nlpsol."""

    functions: NlpFunctions
    arguments: dict[str, Array]
    scales: Scales
    box: tuple[Array, Array]

    def outcome(self, status: str, x: Any, rows: Any, bounds: Any, iterations: int) -> NlpResult:
        x, rows, bounds = (np.array(part, dtype=float).ravel() for part in (x, rows, bounds))
        units, cost = self.scales.variables, self.scales.cost
        if not np.isfinite(x).all():
            return NlpResult(self.arguments["x0"][: len(units)] * units, status, False)
        x, solved = np.clip(x[: len(units)] * units, *self.box), status.startswith("solved")
        if not (np.isfinite(rows).all() and np.isfinite(bounds).all()):
            return NlpResult(x, status, solved)
        rows, bounds = rows * cost / self.scales.rows, bounds[: len(units)] * cost / units
        return NlpResult(x, status, solved, rows, bounds, iterations)


class Padding:
    """Gives Ipopt spare variables, which occur nowhere, so that they outnumber the equations.

    With fewer it refuses the problem, and with just as many it ignores the objective.
    """

    def __init__(self, nlp: Nlp) -> None:
        self._nlp = nlp
        self._functions: dict[int, NlpFunctions] = {}

    def __call__(self, task: Task) -> Padded:
        equations = int((task.row_lower == task.row_upper).sum())
        needed = equations + 1 - int((task.lower < task.upper).sum())
        spare = len(task.row_lower) + 1 if needed > 0 else 0
        if spare not in self._functions:
            self._functions[spare] = self._build(spare)
        room, zeros = (np.arange(spare) < needed).astype(float), np.zeros(spare)
        units, rows, cost = task.scales.variables, task.scales.rows, task.scales.cost
        arguments = {
            "x0": np.concatenate((self._nlp.smooth_start(task) / units, zeros)),
            "p": np.concatenate((task.parameters, units, 1 / rows, [1 / cost])),
            "lbx": np.concatenate((task.lower / units, -room)),
            "ubx": np.concatenate((task.upper / units, room)),
            "lbg": task.row_lower / rows,
            "ubg": task.row_upper / rows,
        }
        if task.warm and task.warm.row_multipliers is not None:
            assert task.warm.bound_multipliers is not None
            arguments["lam_g0"] = task.warm.row_multipliers * rows / cost
            bounds = task.warm.bound_multipliers * units / cost
            arguments["lam_x0"] = np.concatenate((bounds, zeros))
        return Padded(self._functions[spare], arguments, task.scales, (task.lower, task.upper))

    def _build(self, spare: int) -> NlpFunctions:
        """The scales are parameters, so that the same functions serve any."""
        cost, rows, size = self._nlp.cost, self._nlp.rows, len(self._nlp.variables)
        ends = np.cumsum((0, PARAMETERS, size, len(rows.constants), 1)).tolist()
        x, p = ca.MX.sym("x", size + spare), ca.MX.sym("p", ends[-1])
        given, units, per_row, per_cost = ca.vertsplit(p, ends)
        sigma, y = ca.MX.sym("sigma"), ca.MX.sym("y", len(rows.constants))
        at, columns = (units * (x[:size] if spare else x), given), ca.diag(units)
        parts = (cost, per_cost), (rows, per_row)
        f, g = (ca.densify(factor * part.symbolic_values(*at)) for part, factor in parts)
        gradient, jacobian = (
            ca.horzcat(
                ca.diag(factor) @ part.symbolic_jacobian(*at) @ columns,
                ca.MX(len(part.constants), spare),
            )
            for part, factor in parts
        )
        hessian = cost.symbolic_hessian(*at, sigma * per_cost) + rows.symbolic_hessian(
            *at, y * per_row
        )
        hessian = columns @ hessian @ columns
        # The solvers never ask for the values that go before the first derivatives.
        return NlpFunctions(
            ca.Function("nlp", [x, p], [f, g], ["x", "p"], ["f", "g"]),
            ca.Function("grad_f", [x, p], [ca.MX.zeros(1), ca.densify(gradient.T)]),
            ca.Function("jac_g", [x, p], [ca.MX.zeros(g.shape), jacobian]),
            ca.Function("hess_lag", [x, p, sigma, y], [ca.diagcat(hessian, ca.MX(spare, spare))]),
        )
