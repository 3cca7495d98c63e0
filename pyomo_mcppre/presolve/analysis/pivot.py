"""Whether an equation may be solved for a variable, and what that would cost."""

from pyomo_mcppre.presolve.analysis.activity import ImpliedBound, ImpliedBounds
from pyomo_mcppre.presolve.skew import skew_sign
from pyomo_mcppre.presolve.workspace import (
    CANCELLED,
    HUGE,
    NEARLY_CANCELLED,
    NO_VAR,
    WorkRow,
    Workspace,
)
from pyomo_mcppre.problem.intervals import INF

# The least size of a pivot relative to the largest entry of its row.
_MIN_PIVOT = 1e-3
# The most by which a row's entries may outgrow those that it started with.
_MAX_GROWTH = 1e3


def fill_of(work: Workspace, j: int, equation: WorkRow, max_fill: float = INF) -> int | None:
    """The change in nonzeros if the equation is solved for variable j.

    None if that is unsafe, or clearly more than `max_fill`.
    """
    entries, column = equation.linear, work.column[j]
    cost = len(entries) * len(column)
    if equation.terms or work.nonlinear_column.get(j):
        cost += sum(len(row.terms) + len(row.nonlinear) for row in work.rows_with(j))
    if not work.limit.spend(cost):
        return None
    # The pattern comes first: it is cheap, and it is what rules out most pivots.
    fill, keys, overlaps = -len(entries), entries.keys(), []
    most = max_fill + len(column)
    for row in column:
        if row is not equation:
            overlaps.append((row, shared := keys & row.linear.keys()))
            fill += len(entries) - len(shared) - 1
            if fill > most:
                return None
    pivot, largest = entries[j], max(map(abs, entries.values()))
    if abs(pivot) < _MIN_PIVOT * largest:
        return None
    if equation.terms and (len(column) > 2 or (len(column) < 2 and not work.is_defined(equation))):
        return None
    for row, shared in overlaps:
        factor, linear = column[row] / pivot, row.linear
        if abs(factor) * largest > _MAX_GROWTH * row.largest:
            return None
        if abs(factor) * equation.scale > max(HUGE, row.scale):
            return None
        for k in shared if len(shared) > 1 else ():
            left = abs(1 - factor * entries[k] / linear[k])
            if k == j or left >= NEARLY_CANCELLED:
                continue
            if left > 0.5 * CANCELLED:
                return None
            fill -= 1
    return fill


def transposed_entry(work: Workspace, j: int, row: WorkRow) -> tuple[int, WorkRow] | None:
    """The entry opposite (row, j): the row's variable y, and the row of j, which holds y."""
    y, other = row.variable, work.row_of[j]
    if y in (NO_VAR, j) or other is None or y not in other.linear or not work.is_removable(y):
        return None
    return y, other


def substitute_both(work: Workspace, j: int, equation: WorkRow) -> None:
    """Pivot on (equation, j) and then on the transposed entry, which keeps rows skew."""
    transposed = transposed_entry(work, j, equation)
    work.substitute(j, equation)
    if transposed is not None:
        y, other = transposed
        if other.is_equation and other.defines == NO_VAR and work.is_free(y):
            entry = other.linear.get(y, 0.0)
            if entry and abs(entry) >= _MIN_PIVOT**2 * max(map(abs, other.linear.values())):
                substitute_transposed(work, y, other, equation)


def substitute_transposed(work: Workspace, y: int, row: WorkRow, equation: WorkRow) -> None:
    work.set_reason("{} can be solved for {}, the variable of {}, which is gone", row, y, equation)
    work.substitute(y, row)


def _implying_bound(
    work: Workspace, implied: ImpliedBounds, j: int, side: int
) -> ImpliedBound | None:
    """The implied bound that makes this bound of variable j redundant, if there is one.

    If it only equals the end of the box, the function of j may be nonzero there. The implying row
    must then be skew, so that its multiplier can make that function zero.
    """
    bound = implied.get(j, side)
    if bound is None:
        return None
    own = work.lower[j] if side > 0 else work.upper[j]
    box = work.box(j)[side < 0]
    scale = bound.scale + work.bound_scale[j]
    if not work.tol.is_nonnegative(side * (bound.value - own), scale):
        return None
    if work.tol.is_positive(side * (bound.value - box), scale) or skew_sign(work, bound.row):
        return bound
    return None


def rows_freeing(work: Workspace, implied: ImpliedBounds, j: int) -> list[WorkRow] | None:
    """The rows that make variable j implied free, or None if it is not."""
    rows = []
    for side, own in ((1, work.lower[j]), (-1, work.upper[j])):
        if -INF < own < INF:
            bound = _implying_bound(work, implied, j, side)
            if bound is None:
                return None
            rows.append(bound.row)
    return rows


def keeps_integers(work: Workspace, row: WorkRow, j: int) -> bool:
    """Whether the equation gives variable j a whole value whenever the others have one."""
    numbers = (row.constant, *row.linear.values())
    return all(work.variables[k].integer for k in row.linear) and all(
        (number / row.linear[j]).is_integer() for number in numbers
    )
