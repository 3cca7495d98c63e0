"""What fixing a variable does to its pair."""

from __future__ import annotations

from pyomo_mcppre.presolve.row import WorkRow
from pyomo_mcppre.presolve.workspace import Workspace
from pyomo_mcppre.problem.intervals import EVERYTHING, INF, Interval

EQUATION: Interval = (0.0, 0.0)


def demand_at(work: Workspace, j: int, value: float, blur: float = 0.0) -> Interval | None:
    """What the pair of variable j asks of its function there. None if rounding could decide."""
    lower, upper = work.box(j)
    if lower == upper:
        return EVERYTHING
    scale = max(abs(value), blur, work.blur[j])
    for gap, demand in ((value - lower, (0.0, INF)), (upper - value, (-INF, 0.0))):
        if work.margins.is_nonnegative(-gap, scale):
            return demand
        if not work.margins.is_positive(gap, scale):
            return None
    return EQUATION


def fix_keeping_row(work: Workspace, j: int, value: float, demand: Interval) -> None:
    """Fix variable j. Its pair lives on as the constraint that `demand_at` gave."""
    row = work.row_of[j]
    if row is not None and work.has_box(j):
        if demand == EVERYTHING and work.is_defined(row):
            work.drop(row)
        else:
            work.set_range(row, *demand)
    work.fix(j, value)


def fix_with_row(work: Workspace, row: WorkRow, value: float) -> None:
    """Remove a pair that holds of itself once its variable has this value."""
    j = row.variable
    work.drop(row)
    work.fix(j, value)


def fix_by_sign(work: Workspace, row: WorkRow, sign: int, because: str, *causes: WorkRow) -> None:
    """The pair's function has this sign throughout, so its variable is at the matching end."""
    end = work.box(row.variable)[sign < 0]
    if abs(end) < INF:
        work.begin(because, row, *causes)
        fix_with_row(work, row, end)


def flush_fixed(work: Workspace, everywhere: bool = False) -> None:
    """Put the values of fixed variables into nonlinear terms."""
    known: dict = {}
    for row in work.rows if everywhere else work.agenda.rows_to_scan(flush_fixed):
        if row.inside and row.alive and not work.stack.fixed.keys().isdisjoint(row.inside):
            work.put_in(row, work.stack.fixed, known)
