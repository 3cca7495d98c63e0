"""The range of a row within the bounds, and the bounds that single rows imply.

An implied bound rests on one row and on real bounds, never on another implied bound. It holds only
as long as that row does, so no two rows can be removed on the strength of each other.
"""

from __future__ import annotations

from typing import NamedTuple

from pyomo_mcppre.presolve.agenda import SHORT
from pyomo_mcppre.presolve.margins import HUGE
from pyomo_mcppre.presolve.row import WorkRow
from pyomo_mcppre.presolve.workspace import Workspace
from pyomo_mcppre.problem.intervals import EVERYTHING, INF, Interval, Ranges, product


class End(NamedTuple):
    """One end of a row's range: the sum of the finite parts, and the variables without a bound."""

    total: float
    scale: float
    # How many parts are infinite, counted up to 2, and the variable of the first.
    unbounded: int
    culprit: int


class Bound(NamedTuple):
    value: float
    blur: float
    row: WorkRow
    era: int


_NO_END = End(0.0, 0.0, 2, -1)


def activity(work: Workspace, row: WorkRow) -> tuple[End, End]:
    """The least and the greatest value. Both are unbounded if the row may be undefined."""
    if row.activity is None:
        low, high = _end(work, row, work.lower, work.upper), _end(work, row, work.upper, work.lower)
        if row.terms and min(low.unbounded, high.unbounded) < 2:
            least, most = range_of_terms(work, row)
            low, high = _plus(low, least), _plus(high, most)
        row.activity = (
            (_NO_END, _NO_END)
            if row.terms and low.unbounded == high.unbounded == 2
            else (low, high)
        )
    return row.activity


def range_of_terms(work: Workspace, row: WorkRow) -> Interval:
    ranges, low, high = Ranges(work.graph, work.lower, work.upper), 0.0, 0.0
    for term, weight in row.terms.items():
        interval = ranges(term) if work.agenda.may_evaluate else None
        if interval is None:
            low, high = EVERYTHING
        else:
            least, most = product((weight, weight), interval)
            low, high = low + least, high + most
        if (low, high) == EVERYTHING:
            break
    work.agenda.count_evaluations(len(ranges.known))
    return low, high


def _plus(end: End, part: float) -> End:
    if abs(part) == INF:
        return _NO_END
    return End(end.total + part, end.scale + abs(part), end.unbounded, end.culprit)


def _end(work: Workspace, row: WorkRow, if_positive: list[float], if_negative: list[float]) -> End:
    total, scale, blur, culprit = 0.0, row.scale, work.blur, -1
    for j, coefficient in row.linear.items():
        bound = if_positive[j] if coefficient > 0 else if_negative[j]
        if not bound:
            if blur[j]:
                scale += abs(coefficient) * blur[j]
        elif -INF < bound < INF:
            total += coefficient * bound
            scale += abs(coefficient) * (abs(bound) + blur[j])
        elif culprit < 0:
            culprit = j
        else:
            return End(0.0, 0.0, 2, culprit)
    return End(total + row.constant, scale, int(culprit >= 0), culprit)


class ImpliedBounds:
    """The best implied bound on each side of each variable, if it is as tight as the real one.

    `side` is 1 for a lower bound and -1 for an upper one.
    """

    def __init__(self, work: Workspace) -> None:
        self.work = work
        self.best: dict[int, dict[int, Bound]] = {1: {}, -1: {}}

    @staticmethod
    def of(work: Workspace) -> ImpliedBounds:
        """The workspace's implied bounds, brought up to date with the rows that have changed."""
        implied = work.memory.setdefault(ImpliedBounds, ImpliedBounds(work))
        improved: dict[int, None] = {}
        for row in work.agenda.rows_to_scan(ImpliedBounds):
            implied._learn(row, None, improved)
        for j in improved:
            work.agenda.add_variable(j)
            if work.agenda.afford(len(work.column[j])):
                for row in work.column[j]:
                    work.agenda.add_row(row)
        work.agenda.rows(ImpliedBounds)  # these rows have not changed themselves
        return implied

    def get(self, j: int, side: int) -> Bound | None:
        best = self.best[side]
        bound = best.get(j)
        if bound is not None and bound.era != bound.row.era:
            del best[j]
            if self.work.agenda.afford(len(self.work.column[j])):
                for row in self.work.column[j]:
                    if row.activity is not None or row.length <= SHORT:
                        self._learn(row, j, {})
            bound = best.get(j)
        return bound

    def _learn(self, row: WorkRow, only: int | None, improved: dict[int, None]) -> None:
        if row.lower == -INF and row.upper == INF:
            return
        work, linear = self.work, row.linear
        lower, upper, tolerance = work.lower, work.upper, work.margins.tolerance
        low, high = activity(work, row)
        for end, limit, direction in ((high, row.lower, 1), (low, row.upper, -1)):
            if end.unbounded > 1 or limit * direction == -INF:
                continue
            if end.unbounded and only is not None and only != end.culprit:
                continue
            room = limit - end.total
            for j in (end.culprit,) if end.unbounded else linear if only is None else (only,):
                coefficient = linear[j]
                if coefficient * direction > 0:
                    side, near, far = 1, lower[j], upper[j]
                else:
                    side, near, far = -1, upper[j], lower[j]
                value = room / coefficient + (0.0 if end.unbounded else far)
                if side * (value - near) < -tolerance:
                    continue
                old = self.best[side].get(j)
                if old is None or old.era != old.row.era or side * (value - old.value) > 0:
                    blur = end.scale / abs(coefficient)
                    if blur < HUGE:
                        self.best[side][j] = Bound(value, blur, row, row.era)
                        if old is None or old.value != value:
                            improved[j] = None
