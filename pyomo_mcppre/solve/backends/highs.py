"""The HiGHS inside SciPy, for linear programmes with and without integer variables."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_mcppre.solve.backends.compiled_calls import in_background, silenced
from pyomo_mcppre.solve.numerics.matrix import Array, Matrix
from pyomo_mcppre.solve.run import Run

_STATUS = {0: "solved", 1: "time limit", 2: "infeasible", 3: "unbounded"}
# With fewer nonzeros, a linear programme ends before anyone could press Ctrl-C.
_QUICK = 5000
# HiGHS takes an entry of this size for zero.
_DROPPED = 1e-9


@dataclass(frozen=True, slots=True)
class LpResult:
    """`bound` is a proved lower limit of the cost."""

    status: str
    x: Array | None = None
    bound: float = -np.inf


class LinearProgram:
    """row_lower <= matrix @ x <= row_upper, to be solved for any costs and bounds."""

    def __init__(self, matrix: Matrix, row_lower: Array, row_upper: Array, integer: Array) -> None:
        from scipy.optimize import LinearConstraint

        self._rows = LinearConstraint(matrix.scipy(), row_lower, row_upper)
        self.width = matrix.shape[1]
        self._integer = integer.astype(int)
        tiny = (matrix.data != 0) & (np.abs(matrix.data) <= _DROPPED)
        self._dropped = matrix.columns[tiny], np.abs(matrix.data[tiny])
        self._is_slow = bool(integer.any()) or len(matrix.data) > _QUICK

    def minimise(self, costs: Array, lower: Array, upper: Array, run: Run) -> LpResult:
        """The status "unbounded" comes with a feasible point."""
        found, (columns, sizes) = self._minimise(costs, lower, upper, run), self._dropped
        if (sizes * np.maximum(-lower[columns], upper[columns]) > _DROPPED).any():
            # HiGHS has solved another problem. Its point may still serve, but it proves nothing.
            return LpResult("solved" if found.status == "solved" else "stalled", found.x)
        return found

    def _minimise(self, costs: Array, lower: Array, upper: Array, run: Run) -> LpResult:
        result = self._call(costs, lower, upper, run, presolve=True)
        if result.status in (2, 4):
            # HiGHS's presolve cannot tell infeasible from unbounded, and may mistake the two.
            feasible = self._call(0 * costs, lower, upper, run, presolve=result.status == 4)
            if feasible.status != 0:
                return LpResult(_STATUS.get(feasible.status, "stalled"))
            result = self._call(costs, lower, upper, run, presolve=False)
            if result.status == 2 or (result.status == 4 and "unbounded" in result.message):
                return LpResult("stalled" if result.status == 2 else "unbounded", feasible.x)
        if result.status == 3:
            feasible = self._call(0 * costs, lower, upper, run, presolve=False)
            status = _STATUS.get(feasible.status, "stalled") if feasible.status else "unbounded"
            return LpResult(status, feasible.x)
        bound = result.mip_dual_bound if self._integer.any() else None
        if bound is None:
            bound = result.fun if result.status == 0 else -np.inf
        return LpResult(_STATUS.get(result.status, "stalled"), result.x, bound)

    def _call(self, costs: Array, lower: Array, upper: Array, run: Run, presolve: bool) -> Any:
        from scipy.optimize import Bounds, milp

        options = {"presolve": presolve, "mip_rel_gap": 1e-8, "time_limit": run.left}
        bounds, rows = Bounds(lower, upper), self._rows
        return _run(
            lambda: milp(
                costs, integrality=self._integer, bounds=bounds, constraints=rows, options=options
            ),
            self._is_slow,
        )


def primal_and_dual(
    costs: Array, matrix: Matrix, target: Array, lower: Array, upper: Array, run: Run
) -> tuple[Array, Array] | None:
    """The optimum with matrix @ x = target and the equations' multipliers, if there is one."""
    from scipy.optimize import linprog

    bounds, options = np.column_stack((lower, upper)), {"time_limit": run.left}
    result = _run(
        lambda: linprog(costs, A_eq=matrix.scipy(), b_eq=target, bounds=bounds, options=options),
        len(matrix.data) > _QUICK,
    )
    return (result.x, result.eqlin.marginals) if result.status == 0 else None


def _run(solve: Callable[[], Any], is_slow: bool) -> Any:
    if not is_slow:
        return solve()
    with silenced():
        return in_background(solve)
