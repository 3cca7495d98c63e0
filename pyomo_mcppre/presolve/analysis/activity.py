"""The range of a row within the bounds, and the bounds that single rows imply.

An implied bound rests on one row and on real bounds, never on another implied bound. It holds only
as long as that row does, so no two rows can be removed on the strength of each other.
"""

from __future__ import annotations

from typing import NamedTuple

from pyomo_mcppre.presolve.workspace import HUGE, WorkRow, Workspace
from pyomo_mcppre.presolve.workspace.worklist import SHORT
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

    @staticmethod
    def of(work: Workspace) -> ImpliedBounds:
        """The workspace's implied bounds, brought up to date with the rows that have changed."""
        implied = work.cache.setdefault(ImpliedBounds, ImpliedBounds(work))
        improved: dict[int, None] = {}
        for row in work.worklist.rows_to_scan(ImpliedBounds):
            implied._learn(row, None, improved)
        for j in improved:
            work.worklist.add_variable(j)
            if work.limit.spend(len(work.column[j])):
                for row in work.column[j]:
                    work.worklist.add_row(row)
        work.worklist.rows(ImpliedBounds)  # these rows have not changed themselves
        return implied

    def get(self, j: int, side: int) -> ImpliedBound | None:
        best = self.best[side]
        bound = best.get(j)
        if bound is not None and bound.version != bound.row.version:
            del best[j]
            if self.work.limit.spend(len(self.work.column[j])):
                for row in self.work.column[j]:
                    if row.activity is not None or row.length <= SHORT:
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
                        if old is None or old.value != value:
                            improved[j] = None
