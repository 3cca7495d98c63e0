"""A constraint on one variable is a bound on that variable."""

from __future__ import annotations

from collections.abc import Iterator

from pyomo_mcppre.presolve.margins import HUGE
from pyomo_mcppre.presolve.row import NOBODY, WorkRow
from pyomo_mcppre.presolve.settle import EQUATION, demand_at, fix_keeping_row, fix_with_row
from pyomo_mcppre.presolve.skew import apex, has_multiplier, record_multiplier
from pyomo_mcppre.presolve.workspace import Workspace
from pyomo_mcppre.problem.intervals import INF, Interval


def bound_multipliers(work: Workspace, only_mirrored: bool = False) -> None:
    """y >= 0 with x - l >= 0, where y occurs only in F - y = 0, is x >= l with F >= 0."""
    for row, j in _singletons(work, (bound_multipliers, only_mirrored)):
        if work.is_pair(row) and (not work.has_box(j) or work.has_own_bounds(j)):
            lengths = (host.length for host in work.column[row.variable])
            if not only_mirrored or next(lengths, 0) == len(work.column[j]):
                _fold_into_box(work, row, j, closing=True)


def singleton_rows(work: Workspace) -> None:
    """All but those that close a cone, whose variable would stop being a multiplier."""
    for row, j in _singletons(work, singleton_rows):
        if not _fold_into_box(work, row, j, closing=False) and work.is_constraint(row):
            replace_by_bounds(work, row, j, *_bounds(row, j))


def closing_singleton_rows(work: Workspace) -> None:
    for row, j in _singletons(work, closing_singleton_rows):
        _fold_into_box(work, row, j, closing=True)


def replace_by_bounds(work: Workspace, row: WorkRow, j: int, bounds: Interval, blur: float) -> None:
    """The constraint says no more than that variable j lies within these bounds."""
    lower, upper = bounds
    if blur > HUGE * max(1.0, min(abs(lower), abs(upper))):
        return
    if not _meets(work, row, j, bounds, (work.lower[j], work.upper[j]), blur):
        return
    demand = demand_at(work, j, lower, blur) if lower == upper else None
    if work.square and demand != EQUATION:
        return
    work.begin("{} restricts {} alone", row, j)
    work.drop(row)
    work.tighten(j, lower, upper, blur)
    if demand is not None:
        fix_keeping_row(work, j, work.lower[j], demand)


def _singletons(work: Workspace, reader: object) -> Iterator[tuple[WorkRow, int]]:
    rows = [row for row in work.agenda.rows(reader) if len(row.linear) == 1 and not row.terms]
    if len(rows) > 1:
        # Once the tightest bound is in, the others are cheap.
        rows.sort(
            key=lambda row: (
                min(row.upper - row.constant, row.constant - row.lower)
                / abs(next(iter(row.linear.values())))
            )
        )
    for row in rows:
        if row.alive and len(row.linear) == 1 and not row.terms:
            yield row, next(iter(row.linear))


def _bounds(row: WorkRow, j: int) -> tuple[Interval, float]:
    slope = row.linear[j]
    ends = [(end - row.constant) / slope + 0.0 for end in (row.lower, row.upper)]
    return (min(ends), max(ends)), row.scale / abs(slope)


def _meets(
    work: Workspace, row: WorkRow, j: int, new: Interval, old: Interval, blur: float
) -> bool:
    gap, scale = max(new[0] - old[1], old[0] - new[1]), max(blur, work.blur[j])
    if work.margins.is_violation(gap, scale):
        work.infeasible(
            f"{{}} needs {{}} in [{new[0]:g}, {new[1]:g}], but it lies in [{old[0]:g}, {old[1]:g}]",
            row,
            j,
        )
    return work.margins.is_nonnegative(-gap, scale)


def _fold_into_box(work: Workspace, row: WorkRow, j: int, closing: bool) -> bool:
    """Cut down the box of variable j, and remove the row with its multiplier."""
    host = _host(work, row, j)
    if host is None:
        return False
    y, old = row.variable, work.box(j)
    new, blur = _bounds(row, j)
    if blur > HUGE or not _meets(work, row, j, new, old, blur):
        return False
    lower, upper = max(old[0], new[0]), min(old[1], new[1])
    scale = max(blur, work.blur[j])
    if not work.margins.is_positive(upper - lower, scale):
        if not work.margins.is_nonnegative(lower - upper, scale) or not work.is_defined(host):
            return False
        lower = upper = old[1] if upper == old[1] else lower
    elif not closing and upper - lower < INF and old[1] - old[0] == INF:
        return False

    work.begin("{} restricts {} alone, and {} is its multiplier", row, j, y)
    if (lower, upper) == old:
        fix_with_row(work, row, apex(work, y))
        return True
    if host.is_equation and (host.linear[y] > 0) == (row.linear[j] > 0):
        work.negate(host)
    record_multiplier(work, row, [(j, host)])
    value = apex(work, y)
    work.drop(row)
    work.fix(y, value, for_good=False)
    work.set_box(j, host, lower, upper, blur)
    if lower == upper:
        fix_with_row(work, host, lower)
    return True


def _host(work: Workspace, row: WorkRow, j: int) -> WorkRow | None:
    """The one row in which the multiplier occurs, if it is or can become the pair of variable j."""
    if not has_multiplier(work, row) or len(work.column[row.variable]) != 1:
        return None
    ((host, coefficient),) = work.column[row.variable].items()
    if not work.has_box(j):
        return host if host.is_equation and host.defines == NOBODY else None
    opposite = (coefficient > 0) != (row.linear[j] > 0)
    return host if host is work.row_of[j] and (opposite or row.is_equation) else None
