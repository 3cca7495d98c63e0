"""Fixing a variable that has a pair."""

from pyomo_mcppre.clock import check_time
from pyomo_mcppre.presolve.workspace.row import WorkRow
from pyomo_mcppre.presolve.workspace.workspace import Workspace
from pyomo_mcppre.problem.intervals import EVERYTHING, INF, Interval


def fix_keeping_row(work: Workspace, j: int, value: float, f_range: Interval) -> None:
    """Fix variable j. Its pair lives on as the constraint that `function_range` gave."""
    row = work.row_of[j]
    if row is not None and work.has_box(j):
        if f_range == EVERYTHING and work.is_defined(row):
            work.drop(row)
        else:
            work.set_range(row, *f_range)
    work.fix(j, value)


def fix_with_row(work: Workspace, row: WorkRow, value: float) -> None:
    """Remove a pair that holds anyway once its variable has this value."""
    j = row.variable
    work.drop(row)
    work.fix(j, value)


def fix_by_sign(work: Workspace, row: WorkRow, sign: int, because: str, *causes: WorkRow) -> None:
    """The pair's function has this sign throughout, so its variable is at the matching end."""
    end = work.box(row.variable)[sign < 0]
    if abs(end) < INF:
        work.begin(because, row, *causes)
        fix_with_row(work, row, end)


def substitute_fixed(work: Workspace, everywhere: bool = False) -> None:
    """Put the values of fixed variables into nonlinear terms."""
    known: dict = {}
    for row in work.rows if everywhere else work.worklist.rows_to_scan(substitute_fixed):
        if row.nonlinear and row.alive and not work.stack.fixed.keys().isdisjoint(row.nonlinear):
            check_time()
            work.substitute_in_terms(row, work.stack.fixed, known)
