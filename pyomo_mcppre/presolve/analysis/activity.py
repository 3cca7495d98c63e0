"""The range of a row within the bounds, and the bounds that single rows imply.

An implied bound rests on one row and on real bounds, never on another implied bound. It holds only
as long as that row does, so no two rows can be removed on the strength of each other.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_mcppre.presolve.analysis.row_arrays import Array, RowArrays, array_sieve
from pyomo_mcppre.presolve.workspace import HUGE, WorkRow, Workspace
from pyomo_mcppre.problem.intervals import EVERYTHING, INF, Interval, OuterRanges, product


class Activity(NamedTuple):
    """A row's minimum or maximum activity: the sum of its finite parts, and the infinite ones."""

    total: float
    scale: float
    # How many parts are infinite, counted up to 2, and the variable of the first.
    unbounded: int
    infinite_index: int


class ImpliedBound(NamedTuple):
    value: float
    scale: float
    row: WorkRow
    version: int


_UNBOUNDED = Activity(0.0, 0.0, 2, -1)


def activity(work: Workspace, row: WorkRow) -> tuple[Activity, Activity]:
    """The least and the greatest value. Both are unbounded if the row may be undefined."""
    if row.activity is None:
        low = _activity(work, row, work.lower, work.upper)
        high = _activity(work, row, work.upper, work.lower)
        if row.terms and min(low.unbounded, high.unbounded) < 2:
            least, most = range_of_terms(work, row)
            low, high = _plus(low, least), _plus(high, most)
        is_unknown = row.terms and low.unbounded == high.unbounded == 2
        row.activity = (_UNBOUNDED, _UNBOUNDED) if is_unknown else (low, high)
    return row.activity


def range_of_terms(work: Workspace, row: WorkRow) -> Interval:
    ranges, low, high = OuterRanges(work.graph, work.lower, work.upper, work.bound_scale), 0.0, 0.0
    for term, weight in row.terms.items():
        interval = ranges(term) if work.limit.evaluations > 0 else None
        if interval is None:
            low, high = EVERYTHING
        else:
            least, most = product((weight, weight), interval)
            low, high = low + least, high + most
        if (low, high) == EVERYTHING:
            break
    work.limit.evaluations -= len(ranges.known)
    return low, high


def _plus(end: Activity, part: float) -> Activity:
    if abs(part) == INF:
        return _UNBOUNDED
    return Activity(end.total + part, end.scale + abs(part), end.unbounded, end.infinite_index)


def _activity(
    work: Workspace, row: WorkRow, if_plus: list[float], if_minus: list[float]
) -> Activity:
    total, scale, bound_scale, infinite_index = 0.0, row.scale, work.bound_scale, -1
    for j, coefficient in row.linear.items():
        bound = if_plus[j] if coefficient > 0 else if_minus[j]
        if not bound:
            if bound_scale[j]:
                scale += abs(coefficient) * bound_scale[j]
        elif -INF < bound < INF:
            total += coefficient * bound
            scale += abs(coefficient) * (abs(bound) + bound_scale[j])
        elif infinite_index < 0:
            infinite_index = j
        else:
            return Activity(0.0, 0.0, 2, infinite_index)
    return Activity(total + row.constant, scale, int(infinite_index >= 0), infinite_index)


class ImpliedBounds:
    """The best implied bound on each side of each variable, if it is as tight as the real one.

    `side` is 1 for a lower bound and -1 for an upper one.
    """

    def __init__(self, work: Workspace) -> None:
        self.work = work
        self.best: dict[int, dict[int, ImpliedBound]] = {1: {}, -1: {}}
        # Their values by variable, for sieves. Some may have lapsed.
        self.values: dict[int, list[float]] = {1: [], -1: []}

    @staticmethod
    def of(work: Workspace) -> ImpliedBounds:
        """The workspace's implied bounds, brought up to date with the rows that have changed."""
        implied = work.cache.get(ImpliedBounds) or ImpliedBounds(work)
        work.cache[ImpliedBounds] = implied
        for side, values in implied.values.items():
            values += [-side * INF] * (len(work.variables) - len(values))
        improved: dict[int, None] = {}
        for row in tight_rows(work, ImpliedBounds):
            implied._learn(row, None, improved)
        for j in improved:
            work.worklist.add_variable(j)
            if work.limit.spend(len(work.column[j])):
                work.worklist.add_rows(work.column[j])
            if (own := work.row_of[j]) is not None:
                work.worklist.add_row(own)
        work.worklist.skip_rows(tight_rows)  # these rows have not changed themselves
        return implied

    def get(self, j: int, side: int) -> ImpliedBound | None:
        best = self.best[side]
        bound = best.get(j)
        if bound is not None and bound.version != bound.row.version:
            del best[j]
            self.values[side][j] = -side * INF
            if self.work.limit.spend(len(self.work.column[j])):
                for row in self.work.column[j]:
                    if row.activity is not None or self.work.limit.spend(row.length):
                        self._learn(row, j, {})
            bound = best.get(j)
        return bound

    def _learn(self, row: WorkRow, only: int | None, improved: dict[int, None]) -> None:
        if row.lower == -INF and row.upper == INF:
            return
        work, linear = self.work, row.linear
        lower, upper, tolerance = work.lower, work.upper, work.tol.epsilon
        low, high = activity(work, row)
        for end, limit, direction in ((high, row.lower, 1), (low, row.upper, -1)):
            if end.unbounded > 1 or limit * direction == -INF:
                continue
            if end.unbounded and only is not None and only != end.infinite_index:
                continue
            room = limit - end.total
            for j in (
                (end.infinite_index,) if end.unbounded else linear if only is None else (only,)
            ):
                coefficient = linear[j]
                if coefficient * direction > 0:
                    side, near, far = 1, lower[j], upper[j]
                else:
                    side, near, far = -1, upper[j], lower[j]
                value = room / coefficient + (0.0 if end.unbounded else far)
                if side * (value - near) < -tolerance:
                    continue
                old = self.best[side].get(j)
                if old is None or old.version != old.row.version or side * (value - old.value) > 0:
                    bound_scale = end.scale / abs(coefficient)
                    if bound_scale < HUGE:
                        self.best[side][j] = ImpliedBound(value, bound_scale, row, row.version)
                        self.values[side][j] = value
                        if old is None or old.value != value:
                            improved[j] = None


@array_sieve
def tight_rows(work: Workspace, rows: RowArrays) -> Array:
    """The pairs of one sign, and the rows that imply a bound as tight as the real one.

    Forcing rows are among those, and so are rows that cannot hold.
    """
    least, most = rows.terms(rows.by_entry(work.lower), rows.by_entry(work.upper))
    implies = np.zeros(len(least), dtype=bool)
    has_sign = np.zeros(len(rows.lengths), dtype=bool)
    allowance = work.tol.epsilon * np.abs(rows.values)
    for sign, far, near, limit in ((1, most, least, rows.lower), (-1, -least, -most, -rows.upper)):
        # The row implies term >= limit - (the greatest sum of the other terms).
        is_infinite = far == INF
        finite = np.where(is_infinite, 0.0, far)
        total, infinite = rows.sums(finite), rows.sums(is_infinite)
        implied = np.repeat(limit - total + rows.margin(finite), rows.lengths) + finite
        others_are_finite = np.repeat(infinite, rows.lengths) == is_infinite
        implies |= others_are_finite & (implied + allowance > near)
        has_sign |= (infinite == 0) & (total + sign * rows.constant < 0)
    return (rows.sums(implies) > 0) | (has_sign & rows.is_pair)
