"""Dual fixing: a variable in no pair takes the value that is best for all its functions."""

from pyomo_mcppre.presolve.analysis.curves import Curve, may_look
from pyomo_mcppre.presolve.analysis.locks import is_best, is_resisted, locks, losses, min_slope
from pyomo_mcppre.presolve.analysis.unions import Unions, variable_of
from pyomo_mcppre.presolve.rules.rule import Cost, Keeps, rule
from pyomo_mcppre.presolve.workspace import FAR, WorkRow, Workspace
from pyomo_mcppre.problem.intervals import INF, Interval


@rule("dual_fixing", Cost.MEDIUM, Keeps.AN_OPTIMUM)
def dual_fixing(work: Workspace) -> None:
    """Fix x at a bound that minimises its cost k(x), and maximises c(x) in each row g + c >= 0.

    The sign of a derivative shows that, or else subdivision does, as for y exp(-y) at 0. Munson's
    slides, linear and nonconvex dual redundant constraints.
    """
    for j in work.worklist.variables(dual_fixing):
        if rows := locks(work, j):
            for direction, end in ((-1, work.lower[j]), (1, work.upper[j])):
                if abs(end) > FAR or is_resisted(work, j, direction, rows):
                    continue
                curved = work.nonlinear_column.get(j, ())
                if all(_prefers(work, row, j, rows[row], direction) for row in curved):
                    work.begin("neither a row nor the objective gains if {} leaves that bound", j)
                    work.fix(j, end)
                    break


def _prefers(work: Workspace, row: WorkRow, j: int, lock: int, direction: int) -> bool:
    """Whether no value of x_j is better for the row than its bound in that direction."""
    if min_slope(work, row, j, direction * lock) >= 0:
        return True
    bounds = work.lower[j], work.upper[j]
    return may_look(work) and is_best(losses(work, row, j, lock), bounds[direction > 0], [bounds])


@rule("best_points", Cost.MEDIUM, Keeps.AN_OPTIMUM)
def best_points(work: Workspace) -> None:
    """Fix x at a point of argmin k(x) that is also in argmax c(x) for each row g + c >= 0.

    Rows in x alone define the union of intervals over which it ranges. Munson's slides, nonconvex
    dual constraints summary.
    """
    for j in work.worklist.variables(best_points):
        curved = work.nonlinear_column.get(j)
        if not curved or work.lower[j] == work.upper[j] or work.has_huge_bound(j):
            continue
        if work.upper[j] - work.lower[j] == INF and all(row is work.objective for row in curved):
            continue  # an ordinary minimisation, which is the solver's work
        own = [row for row in curved if variable_of(row) == j and work.is_constraint(row)]
        if (point := _best_point(work, j, own)) is not None:
            work.begin("that value of {} is best for the objective and every row at once", j)
            work.fix(j, point)


def _best_point(work: Workspace, j: int, own: list[WorkRow]) -> float | None:
    rows = locks(work, j, ignored=own)
    if not rows or not may_look(work, len(rows)):
        return None
    if is_resisted(work, j, 1, rows) and is_resisted(work, j, -1, rows):
        return None
    curves: list[Curve] = []
    for row, lock in rows.items():
        if (found := losses(work, row, j, lock)) is None:
            return None
        curves += found
    pieces = Unions.of(work).pieces(j, own)
    for curve in curves if pieces else ():
        point = curve.minimiser(pieces)
        if point is None:
            return None
        others = [other for other in curves if other is not curve]
        if all(_holds(work, row, j, point) for row in own) and is_best(others, point, pieces):
            return point
        if not curve.function.terms:  # a line has no other minimum
            return None
    return None


def _holds(work: Workspace, row: WorkRow, j: int, point: float) -> bool:
    value = Curve(work, row, j).value(point)
    slack: Interval = value - row.lower, row.upper - value
    return all(work.tol.is_nonnegative(side, row.scale) for side in slack)
