"""HiGHS, for linear programmes with and without integer variables."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyomo_mcppre.solve.backends.compiled_calls import in_thread
from pyomo_mcppre.solve.numerics.matrix import Array, Matrix
from pyomo_mcppre.solve.numerics.representable import INFINITE, UNSEEN_COST, cost_scale
from pyomo_mcppre.solve.run import Run

# Any other status, such as that of a refused model, is "stalled".
_STATUS = {
    "kOptimal": "solved",
    "kInfeasible": "infeasible",
    "kUnbounded": "unbounded",
    "kUnboundedOrInfeasible": "unbounded",
    "kTimeLimit": "time limit",
    "kSolutionLimit": "node limit",
}
# HiGHS takes an entry of this size for zero: the least that small_matrix_value allows.
_DROPPED = 1e-12
# What the dropped entries may add to a row, and how small an entry the MILP solver still sees.
_NEGLIGIBLE = 1e-9
# Simplex iterations for each row and column. A solve that needs more is cycling.
_ITERATIONS = 200
_LARGEST_COUNT = 2**31 - 1
_OPTIONS = {"output_flag": False, "threads": 1, "small_matrix_value": _DROPPED, "mip_abs_gap": 0.0}


@dataclass(frozen=True, slots=True)
class LpResult:
    """`bound` is a proved lower limit of the cost, and `duals` its slopes in the rows' bounds.

    The status is "solved", "infeasible", "unbounded", "time limit", "node limit" or "stalled".
    """

    status: str
    x: Array | None = None
    bound: float = -np.inf
    duals: Array | None = None


class LinearProgram:
    """row_lower <= matrix @ x <= row_upper, to be solved for any costs and bounds.

    Without integer variables, each solve starts from the basis of the one before.
    """

    def __init__(self, matrix: Matrix, row_lower: Array, row_upper: Array, integer: Array) -> None:
        self.width = matrix.shape[1]
        self._matrix, self._rows = matrix.merged(), (row_lower, row_upper)
        self._integer, self._is_milp = integer, bool(integer.any())
        sizes = np.abs(self._matrix.data)
        tiny = (sizes > 0) & (sizes <= (_NEGLIGIBLE if self._is_milp else _DROPPED))
        self._dropped = self._matrix.columns[tiny], sizes[tiny]
        self._highs: Any = None

    def minimise(
        self,
        costs: Array,
        lower: Array,
        upper: Array,
        run: Run,
        nodes: float = math.inf,
        gap: float = 1e-8,
    ) -> LpResult:
        """A MILP stops after `nodes`, or at the relative `gap`. "unbounded" comes with a point."""
        given = (costs, self._matrix.data, lower, upper, *self._rows)
        if any(np.isnan(part).any() for part in given) or np.isinf(costs).any():
            return LpResult("stalled")
        scale = cost_scale(costs)
        limits = {"mip_max_nodes": int(min(nodes, _LARGEST_COUNT)), "mip_rel_gap": float(gap)}
        found = self._minimise(scale * costs, lower, upper, run, limits)

        columns, sizes = self._dropped
        is_other = (sizes * np.maximum(-lower[columns], upper[columns]) > _NEGLIGIBLE).any()
        if found.status == "unbounded":
            is_other |= any((np.isfinite(b) & (np.abs(b) >= INFINITE)).any() for b in given[2:])
        if is_other:
            # HiGHS has solved another problem. Its point may still serve, but it proves nothing.
            is_claim = found.status in ("infeasible", "unbounded")
            found = replace(found, status="stalled" if is_claim else found.status, bound=-np.inf)
        unseen = (costs != 0) & (scale * np.abs(costs) < UNSEEN_COST)
        missed = float(np.abs(costs[unseen]) @ (upper[unseen] - lower[unseen]))
        duals = None if found.duals is None else found.duals / scale
        return replace(found, bound=found.bound / scale - missed, duals=duals)

    def _minimise(
        self, costs: Array, lower: Array, upper: Array, run: Run, limits: dict[str, Any]
    ) -> LpResult:
        is_warm = self._highs is not None and not self._is_milp

        def call(costs: Array, presolve: str) -> LpResult:
            return self._call(costs, lower, upper, run, limits | {"presolve": presolve})

        found = call(costs, "choose")
        if found.status not in ("infeasible", "unbounded", "stalled"):
            return found
        if found.status == "infeasible" and is_warm:  # no presolve has run
            return found
        # HiGHS's presolve cannot tell infeasible from unbounded, and may mistake the two.
        self._highs = None
        feasible = call(0 * costs, "off")
        if feasible.status != "solved":
            return LpResult("stalled" if feasible.status == "unbounded" else feasible.status)
        found = call(costs, "off")
        if found.status in ("infeasible", "unbounded"):
            return LpResult("unbounded" if found.status == "unbounded" else "stalled", feasible.x)
        return found

    def _call(
        self, costs: Array, lower: Array, upper: Array, run: Run, options: dict[str, Any]
    ) -> LpResult:
        if not self.width:  # HiGHS does not judge the rows of a model without columns
            if (self._rows[0] > 0).any() or (self._rows[1] < 0).any():
                return LpResult("infeasible")
            return LpResult("solved", np.zeros(0), 0.0, np.zeros(len(self._rows[0])))
        if (highs := self._loaded(costs, lower, upper)) is None:
            return LpResult("stalled")
        # Its clock runs on from solve to solve.
        limit = highs.getRunTime() + min(run.left, INFINITE)
        for name, value in (options | {"time_limit": limit}).items():
            highs.setOptionValue(name, value)
        # HiGHS keeps a pool of workers for each thread that calls it. In a thread of our own, we
        # neither meet nor fix the size of the user's pool, and leave none behind to break a fork.
        in_thread(highs.run, lambda: _stop(highs))
        status, info = _STATUS.get(highs.getModelStatus().name, "stalled"), highs.getInfo()
        solution, is_feasible = highs.getSolution(), info.primal_solution_status == 2
        x = np.array(solution.col_value) if is_feasible or status == "solved" else None
        if self._is_milp:
            has_bound = status in ("solved", "time limit", "node limit")
            return LpResult(status, x, info.mip_dual_bound if has_bound else -np.inf)
        if status != "solved":
            return LpResult(status, x)
        return LpResult(status, x, info.objective_function_value, np.array(solution.row_dual))

    def _loaded(self, costs: Array, lower: Array, upper: Array) -> Any:
        """HiGHS with the model in it. None if it refuses an entry of 1e15, or a bound of 1e20."""
        import highspy

        highs, places = self._highs, np.arange(self.width, dtype=np.int32)
        if highs is not None and not self._is_milp:
            statuses = [
                highs.changeColsCost(self.width, places, costs),
                highs.changeColsBounds(self.width, places, lower, upper),
            ]
        else:
            highs, matrix = highspy.Highs(), self._matrix
            iterations = min(_ITERATIONS * (sum(matrix.shape) + 100), _LARGEST_COUNT)
            for name, value in (_OPTIONS | {"simplex_iteration_limit": iterations}).items():
                highs.setOptionValue(name, value)
            order = np.argsort(matrix.columns, kind="stable")
            starts = np.searchsorted(matrix.columns[order], np.arange(self.width + 1))
            by_columns = starts.astype(np.int32), matrix.rows[order].astype(np.int32)
            head = self.width, matrix.shape[0], len(order), highspy.MatrixFormat.kColwise.value
            body = costs, lower, upper, *self._rows, *by_columns, matrix.data[order]
            statuses = [highs.passModel(*head, 1, 0.0, *body, self._integer.astype(np.int32))]
        self._highs = None if highspy.HighsStatus.kError in statuses else highs
        return self._highs


def _stop(highs: Any) -> None:
    """Unlike HiGHS's callbacks for interrupts, this also ends presolve, and costs no GIL."""
    highs.setOptionValue("time_limit", 0.0)


def primal_and_dual(
    costs: Array, matrix: Matrix, target: Array, lower: Array, upper: Array, run: Run
) -> tuple[Array, Array] | None:
    """The optimum with matrix @ x = target and the equations' multipliers, if there is one."""
    program = LinearProgram(matrix, target, target, np.zeros(len(costs), dtype=bool))
    found = program.minimise(costs, lower, upper, run)
    return None if found.x is None or found.duals is None else (found.x, found.duals)
