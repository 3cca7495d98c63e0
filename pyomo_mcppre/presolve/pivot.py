"""Whether an equation may be solved for a variable, and what that would cost."""

from __future__ import annotations

from pyomo_mcppre.presolve.implied import Bound, ImpliedBounds
from pyomo_mcppre.presolve.margins import CANCELLED, HUGE, NEARLY_CANCELLED
from pyomo_mcppre.presolve.row import NOBODY, WorkRow
from pyomo_mcppre.presolve.skew import orientation
from pyomo_mcppre.presolve.workspace import Workspace
from pyomo_mcppre.problem.intervals import INF

# The least size of a pivot beside the largest entry of its row.
SMALLEST_PIVOT = 1e-3
# The most by which a row's entries may outgrow those that it started with.
_MOST_GROWTH = 1e3


def fill_of(work: Workspace, j: int, equation: WorkRow, most: float = INF) -> int | None:
    """The change in nonzeros if the equation is solved for variable j.

    None if that is unsafe, or clearly more than `most`.
    """
    entries, column = equation.linear, work.column[j]
    cost = len(entries) * len(column)
    if equation.terms or work.nonlinear_column.get(j):
        cost += sum(len(row.terms) + len(row.inside) for row in work.rows_with(j))
    if not work.agenda.afford(cost):
        return None
    pivot, largest = entries[j], max(map(abs, entries.values()))
    if abs(pivot) < SMALLEST_PIVOT * largest:
        return None
    if equation.terms and (len(column) > 2 or (len(column) < 2 and not work.is_defined(equation))):
        return None
    fill, keys = -len(entries), entries.keys()
    for row, coefficient in column.items():
        if row is equation:
            continue
        factor, linear = coefficient / pivot, row.linear
        if abs(factor) * largest > _MOST_GROWTH * row.largest:
            return None
        if abs(factor) * equation.scale > max(HUGE, row.scale):
            return None
        shared = keys & linear.keys()
        fill += len(entries) - len(shared) - 1
        if fill > most + len(column):
            return None
        for k in shared if len(shared) > 1 else ():
            left = abs(1 - factor * entries[k] / linear[k])
            if k == j or left >= NEARLY_CANCELLED:
                continue
            if left > 0.5 * CANCELLED:
                return None
            fill -= 1
    return fill


def transposed(work: Workspace, j: int, row: WorkRow) -> tuple[int, WorkRow] | None:
    """The entry that mirrors (row, j): the row's variable, in the row of j."""
    y, other = row.variable, work.row_of[j]
    if y in (NOBODY, j) or other is None or y not in other.linear or not work.is_removable(y):
        return None
    return y, other


def substitute_both(work: Workspace, j: int, equation: WorkRow) -> None:
    """Pivot on (equation, j) and then on its mirror image, which keeps rows skew."""
    mirror = transposed(work, j, equation)
    work.substitute(j, equation)
    if mirror is not None:
        y, other = mirror
        if other.is_equation and other.defines == NOBODY and is_unbounded(work, y):
            entry = other.linear.get(y, 0.0)
            if entry and abs(entry) >= SMALLEST_PIVOT**2 * max(map(abs, other.linear.values())):
                substitute_mirror(work, y, other, equation)


def substitute_mirror(work: Workspace, y: int, row: WorkRow, equation: WorkRow) -> None:
    work.go_on("{} can be solved for {}, the variable of {}, which is gone", row, y, equation)
    work.substitute(y, row)


def is_unbounded(work: Workspace, j: int) -> bool:
    return work.lower[j] == -INF and work.upper[j] == INF


def implying(work: Workspace, implied: ImpliedBounds, j: int, side: int) -> Bound | None:
    """The implied bound that makes this bound of variable j needless, if there is one.

    If it only just reaches the box, the pair could still press against the box there. The row's
    multiplier must then be able to take over that force.
    """
    bound = implied.get(j, side)
    if bound is None:
        return None
    own, box = (
        (work.lower[j], work.box_lower[j]) if side > 0 else (work.upper[j], work.box_upper[j])
    )
    scale = bound.blur + work.blur[j]
    if not work.margins.is_nonnegative(side * (bound.value - own), scale):
        return None
    if work.margins.is_positive(side * (bound.value - box), scale) or orientation(work, bound.row):
        return bound
    return None


def freed_by(work: Workspace, implied: ImpliedBounds, j: int) -> list[WorkRow] | None:
    """The rows that make all bounds of variable j needless, or None."""
    rows = []
    for side, own in ((1, work.lower[j]), (-1, work.upper[j])):
        if -INF < own < INF:
            bound = implying(work, implied, j, side)
            if bound is None:
                return None
            rows.append(bound.row)
    return rows
