"""Dual reductions: a variable in no pair moves the way that no row and no objective locks."""

import heapq
import math
from collections.abc import Callable
from dataclasses import dataclass

from pyomo_mcppre.errors import UnboundedError
from pyomo_mcppre.presolve.analysis import univariate
from pyomo_mcppre.presolve.rules.rule import Cost, Keeps, rule
from pyomo_mcppre.presolve.stack import PostsolvePoint
from pyomo_mcppre.presolve.workspace import FAR, NO_VAR, WorkRow, Workspace
from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.intervals import INF, Interval
from pyomo_mcppre.problem.problem import clip
from pyomo_mcppre.problem.slopes import slope_of

_MAX_PIECES = 500
# The relative gap by which a best point may miss a function's minimum.
_GAP = 1e-11
# A row that improves more slowly than this might need a value too large to be of use.
_MIN_GAIN = 1e-7


@dataclass(frozen=True, slots=True)
class MovedFarEnough:
    """Go in `direction` until each function is >= 0. From `tail` on, they all rise."""

    variable: int
    direction: int
    integer: bool
    tail: float
    functions: tuple[Function, ...]

    def undo(self, point: PostsolvePoint) -> None:
        j, direction = self.variable, self.direction
        if all(point.value(function) >= 0 for function in self.functions):
            return
        value = max(point.x[j], self.tail, key=lambda at: direction * at)
        for function in self.functions:
            ahead = (value, INF) if direction > 0 else (-INF, value)
            f = univariate.restriction(point, function, j, direction)
            root = univariate.solve_scalar_mcp(f, ahead, value)
            value = value if root is None else root
        if self.integer:
            value = float(direction * math.ceil(direction * value - 1e-12))
        point.x[j] = value


def locks(work: Workspace, j: int) -> dict[WorkRow, int] | None:
    """The lock of each row of x_j: 1 if its value may not fall, -1 if it may not rise.

    The objective counts as a row. None if a row locks both ways, as an equation, a range or a pair
    does, or if x_j is protected.
    """
    if j in work.removed or j in work.protected or work.has_box(j):
        return None
    if not work.limit.spend(len(work.column[j]) // 4):
        return None
    found = {}
    for row in work.rows_with(j):
        if row is work.objective:
            found[row] = -work.sense
        elif row.variable != NO_VAR or (row.lower == -INF) == (row.upper == INF):
            return None
        else:
            found[row] = 1 if row.upper == INF else -1
    return found or None


@rule("dual_fixing", Cost.MEDIUM, Keeps.AN_OPTIMUM)
def dual_fixing(work: Workspace) -> None:
    """Fix x at its lower bound if it has no down-locks and df/dx >= 0 over the bounds.

    A row g(x) >= l locks x downwards unless dg/dx <= 0. Likewise at the upper bound. Munson's
    slides, dual redundant constraints.
    """
    for j in work.worklist.variables(dual_fixing):
        if rows := locks(work, j):
            for direction, end in ((-1, work.lower[j]), (1, work.upper[j])):
                slopes = (_min_slope(work, r, j, direction * lock) for r, lock in rows.items())
                if abs(end) <= FAR and all(least >= 0 for least in slopes):
                    work.begin("neither a row nor the objective gains if {} leaves that bound", j)
                    work.fix(j, end)
                    break


@rule("dual_forcing", Cost.MEDIUM, Keeps.AN_OPTIMUM)
def dual_forcing(work: Workspace) -> None:
    """Drop every row g(x) >= l of an x without upper bound, if each has dg/dx >= eps > 0 far out.

    Postsolve raises x until they hold. If the objective improves too, it is unbounded. Likewise
    downwards. Munson's slides, dual forcing constraints.
    """
    for j in work.worklist.variables(dual_forcing):
        for direction, end in ((1, work.upper[j]), (-1, work.lower[j])):
            if abs(end) == INF and (rows := locks(work, j)):
                _force_to_infinity(work, j, direction, rows)


def _min_slope(
    work: Workspace, row: WorkRow, j: int, sign: int, within: Interval | None = None
) -> float:
    """The least slope of sign * row in variable j."""
    rate = univariate.slope(work, row, j, within)
    return -INF if rate is None else min(sign * rate[0], sign * rate[1])


def _force_to_infinity(work: Workspace, j: int, direction: int, rows: dict[WorkRow, int]) -> None:
    bounds = work.lower[j], work.upper[j]
    start = clip(work.variables[j].start, *bounds)
    start = float(round(start)) if work.variables[j].integer else start
    # A nonlinear row needs a positive slope only from `tail` on: y**3 is flat at 0.
    is_linear = not work.nonlinear_column.get(j)
    tail = start if is_linear else direction * max(direction * start, 1.0)
    far = (tail, INF) if direction > 0 else (-INF, tail)
    signs = {row: direction * lock for row, lock in rows.items()}
    steady = {r for r in rows if _min_slope(work, r, j, signs[r], far) >= _MIN_GAIN}
    if work.objective in steady and work.objective and work.is_defined(work.objective):
        if all(r in steady or _min_slope(work, r, j, signs[r]) >= 0 for r in rows):
            raise UnboundedError(
                f"The objective '{work.objective}' is unbounded if the model is feasible: it "
                f"improves without end as '{work.variables[j].source}' "
                f"{'rises' if direction > 0 else 'falls'}, and no constraint resists. "
                "Bound that variable, or add the missing constraint."
            )
    elif (
        work.objective not in rows and len(steady) == len(rows) and all(map(work.is_defined, rows))
    ):
        work.begin("{} can move far enough, at no cost, to satisfy every row that it is in", j)
        functions = tuple(
            row.scaled(1.0, -row.lower) if lock > 0 else row.scaled(-1.0, row.upper)
            for row, lock in rows.items()
        )
        record = MovedFarEnough(j, direction, work.variables[j].integer, tail, functions)
        work.stack.records.append(record)
        for row in rows:
            work.drop(row)
        work.fix(j, start, permanent=False)


@rule("best_points", Cost.MEDIUM, Keeps.AN_OPTIMUM)
def best_points(work: Workspace) -> None:
    """Fix a bounded x at a point that is best for the objective and for all its rows at once.

    Each must be separable: g(x) + h(the others). Munson's slides, nonconvex dual constraints.
    """
    for j in work.worklist.variables(best_points):
        if not work.nonlinear_column.get(j) or not 0 < work.upper[j] - work.lower[j] < INF:
            continue
        costs = None if work.has_huge_bound(j) else _separate_costs(work, j)
        if costs and work.limit.spend(_MAX_PIECES * len(costs)):
            point = _common_minimum(work, j, costs)
            if point is not None:
                work.begin("that value of {} is best for the objective and every row at once", j)
                work.fix(j, point)


def _separate_costs(work: Workspace, j: int) -> list[Function] | None:
    """The part of each row of x_j that depends on it, signed so that less is better."""
    costs = []
    for row, lock in (locks(work, j) or {}).items():
        terms = univariate.terms_with(work, row, j)
        if any(work.graph.variables_below(term) != {j} for term in terms):
            return None
        costs.append(Function(0.0, {j: row.linear.get(j, 0.0)}, terms).scaled(-lock))
    return costs


def _common_minimum(work: Workspace, j: int, costs: list[Function]) -> float | None:
    values = [univariate.function_of(work.graph, cost, j) for cost in costs]
    minima = []
    for cost, value in zip(costs, values, strict=True):
        if (found := _minimise(work, j, cost, value)) is None:
            return None
        minima.append(found)
    for point in (*minima, work.lower[j], work.upper[j]):
        pairs = ((value(point), value(best)) for value, best in zip(values, minima, strict=True))
        if all(here <= least + _GAP * (1 + abs(least)) for here, least in pairs):
            return point
    return None


def _minimise(
    work: Workspace, j: int, cost: Function, value: Callable[[float], float]
) -> float | None:
    """Branch and bound, by the mean value form. None if the minimum cannot be proved."""
    integer, lower, upper = work.variables[j].integer, work.lower[j], work.upper[j]
    least, best = min((value(end), end) for end in (lower, upper))
    pieces = [(-INF, lower, upper)]
    for _ in range(_MAX_PIECES):
        if not pieces or pieces[0][0] > least:
            return best if math.isfinite(least) else None
        _, low, high = heapq.heappop(pieces)
        rate = slope_of(work.graph, cost.terms, j, {j: low}, {j: high})
        middle = (low + high) // 2 if integer else (low + high) / 2
        here = value(middle)
        if not math.isfinite(here):
            return None
        least, best = min((least, best), (here, middle))
        # Both ends have been tried, so a monotone piece hides nothing better.
        fall, rise = (-INF, INF) if rate is None else (r + cost.linear[j] for r in rate)
        if fall >= 0 or rise <= 0 or (integer and high - low <= 2):
            continue
        depth = max(rise * (middle - low), -fall * (high - middle))
        if high - low > 1e-9 * (1 + abs(middle)):
            heapq.heappush(pieces, (here - depth, low, middle))
            heapq.heappush(pieces, (here - depth, middle, high))
        elif here - depth < least - 1000 * _GAP * (1 + abs(least)):
            return None
    return None
