"""Fix a bounded variable at a point that is best for the objective and for every row at once."""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable

from pyomo_mcppre.presolve.rules.duals import wishes
from pyomo_mcppre.presolve.univariate import alone, terms_with
from pyomo_mcppre.presolve.workspace import Workspace
from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.intervals import INF
from pyomo_mcppre.problem.slopes import slope_of

_MOST_PIECES = 500
# By how much, beside its size, the point may miss a function's least value.
_GAP = 1e-11


def best_points(work: Workspace) -> None:
    for j in () if work.square else work.agenda.variables(best_points):
        if not work.nonlinear_column.get(j) or not 0 < work.upper[j] - work.lower[j] < INF:
            continue
        costs = None if work.reaches_far(j) else _separate_costs(work, j)
        if costs and work.agenda.afford(_MOST_PIECES * len(costs)):
            point = _common_minimum(work, j, costs)
            if point is not None:
                work.begin("that value of {} is best for the objective and every row at once", j)
                work.fix(j, point)


def _separate_costs(work: Workspace, j: int) -> list[Function] | None:
    """What variable j adds to each of its rows, with the sign that makes less better."""
    costs = []
    for row, wish in (wishes(work, j) or {}).items():
        terms = terms_with(work, row, j)
        if any(work.graph.variables_below(term) != {j} for term in terms):
            return None
        costs.append(Function(0.0, {j: row.linear.get(j, 0.0)}, terms).scaled(-wish))
    return costs


def _common_minimum(work: Workspace, j: int, costs: list[Function]) -> float | None:
    values = [alone(work.graph, cost, j) for cost in costs]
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
    for _ in range(_MOST_PIECES):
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
