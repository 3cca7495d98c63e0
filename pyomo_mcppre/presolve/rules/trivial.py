"""Variables with one value, and rows without variables."""

from __future__ import annotations

from pyomo_mcppre.presolve.row import NOBODY, WorkRow
from pyomo_mcppre.presolve.settle import demand_at, fix_by_sign, fix_keeping_row, fix_with_row
from pyomo_mcppre.presolve.workspace import Workspace
from pyomo_mcppre.problem.intervals import EVERYTHING
from pyomo_mcppre.problem.problem import clip


def fixed_variables(work: Workspace) -> None:
    for j in work.agenda.variables(fixed_variables):
        if work.lower[j] != work.upper[j] or j in work.gone:
            continue
        row, demand = work.row_of[j], demand_at(work, j, work.lower[j])
        if demand == EVERYTHING:
            if row is None or not work.is_defined(row):
                continue
        elif demand is None or work.square:
            continue
        work.begin("the bounds of {} leave it one value", j)
        fix_keeping_row(work, j, work.lower[j], demand)


def empty_rows(work: Workspace) -> None:
    for row in work.agenda.rows(empty_rows):
        if row.alive and not row.linear and not row.terms and row is not work.objective:
            _empty_row(work, row)


def empty_constraints(work: Workspace) -> None:
    for row in list(work.rows):
        if not row.length and row.written_with is None and row is not work.objective:
            _empty_row(work, row)


def _empty_row(work: Workspace, row: WorkRow) -> None:
    margins, value, j = work.margins, row.constant, row.variable
    excess = max(row.lower - value, value - row.upper)
    if margins.is_violation(excess, row.scale):
        work.infeasible(f"{{}} comes to the constant {value:g}, which it does not allow", row)
    if work.is_pair(row) and margins.is_positive(abs(value), row.scale):
        fix_by_sign(work, row, 1 if value > 0 else -1, "the function of {} is a nonzero constant")
        return
    if not margins.is_nonnegative(-(abs(value) if work.is_pair(row) else excess), row.scale):
        return
    if j != NOBODY and not work.column[j] and work.is_choosable(j):
        work.begin("{} always holds, and {} occurs in no row", row, j)
        fix_with_row(work, row, clip(work.variables[j].start, *work.box(j)))
    elif not work.square:
        work.begin("{} has no variable left, and holds", row)
        work.drop(row)
