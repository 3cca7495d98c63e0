"""Variables with one value, and rows without variables."""

from pyomo_mcppre.presolve.analysis.sieve import short_rows
from pyomo_mcppre.presolve.rules.rule import Cost, Keeps, Phase, rule
from pyomo_mcppre.presolve.workspace import NO_VAR, WorkRow, Workspace
from pyomo_mcppre.presolve.workspace.fixing import fix_by_sign, fix_keeping_row, fix_with_row
from pyomo_mcppre.problem.intervals import EVERYTHING
from pyomo_mcppre.problem.problem import clip


@rule("fixed_variables", Cost.FAST, Keeps.ALL_SOLUTIONS)
def fixed_variables(work: Workspace) -> None:
    """Substitute x = l if l = u. Its pair becomes the constraint that holds at that value."""
    for j in work.worklist.variables(fixed_variables):
        if work.lower[j] != work.upper[j] or j in work.removed:
            continue
        row, f_range = work.row_of[j], work.function_range(j, work.lower[j])
        if f_range == EVERYTHING:
            if row is None or not work.is_defined(row):
                continue
        elif f_range is None or work.square:
            continue
        work.begin("the bounds of {} leave it one value", j)
        fix_keeping_row(work, j, work.lower[j], f_range)


@rule("empty_rows", Cost.FAST, Keeps.SOME_SOLUTION)
def empty_rows(work: Workspace) -> None:
    """Drop a constant row c. In l <= x <= u _|_ c, x = l if c > 0, and x = u if c < 0.

    If c = 0 and x occurs nowhere, x stays at its start. Ferris and Munson, section 2.1.1.
    """
    for row in short_rows(work, empty_rows):
        if row.alive and not row.linear and not row.terms and row is not work.objective:
            _empty_row(work, row)


@rule("empty_rows", Cost.FAST, Keeps.ALL_SOLUTIONS, Phase.SQUARING)
def empty_constraints(work: Workspace) -> None:
    """Drop a constraint l <= c <= u without variables, which would hide that an MCP is square."""
    for row in list(work.rows):
        if not row.length and row.written_with is None and row is not work.objective:
            _empty_row(work, row)


def _empty_row(work: Workspace, row: WorkRow) -> None:
    tol, value, j = work.tol, row.constant, row.variable
    excess = max(row.lower - value, value - row.upper)
    if tol.is_violation(excess, row.scale):
        work.infeasible(f"{{}} comes to the constant {value:g}, which it does not allow", row)
    if work.is_pair(row) and tol.is_positive(abs(value), row.scale):
        fix_by_sign(work, row, 1 if value > 0 else -1, "the function of {} is a nonzero constant")
        return
    if not tol.is_nonnegative(-(abs(value) if work.is_pair(row) else excess), row.scale):
        return
    if j != NO_VAR and not work.column[j] and work.is_free_for_postsolve(j):
        work.begin("{} always holds, and {} occurs in no row", row, j)
        fix_with_row(work, row, clip(work.variables[j].start, *work.box(j)))
    elif not work.square:
        work.begin("{} has no variable left, and holds", row)
        work.drop(row)
