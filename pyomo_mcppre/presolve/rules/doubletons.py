"""An equation in two variables makes one of them stand for the other."""

from pyomo_mcppre.presolve.analysis import pivot
from pyomo_mcppre.presolve.analysis.sieve import short_rows
from pyomo_mcppre.presolve.rules.rule import Cost, Keeps, rule
from pyomo_mcppre.presolve.skew import record_multiplier, skew_sign
from pyomo_mcppre.presolve.workspace import NO_VAR, WorkRow, Workspace
from pyomo_mcppre.presolve.workspace.conditioning import may_stand_in
from pyomo_mcppre.problem.intervals import Interval

_BECAUSE = "{} makes {} a function of {} alone"


@rule("doubleton_equations", Cost.MEDIUM, Keeps.SOME_SOLUTION)
def doubleton_equations(work: Workspace) -> None:
    """Substitute x = -(c + b z) / a, from a x + b z + c = 0.

    Ferris and Munson, section 2.1.1, where x is a column singleton.
    """
    for row in short_rows(work, doubleton_equations):
        if row.alive and len(row.linear) == 2 and row.is_equation and not row.terms:
            x, z = sorted(row.linear, key=lambda j: _elimination_cost(work, row, j))
            if not eliminate(work, row, x, z):
                eliminate(work, row, z, x)


def _elimination_cost(work: Workspace, row: WorkRow, j: int) -> tuple[int, ...]:
    is_small = 10 * abs(row.linear[j]) < max(map(abs, row.linear.values()))
    return work.has_box(j), bool(work.nonlinear_column.get(j)), is_small, len(work.column[j])


def eliminate(work: Workspace, row: WorkRow, x: int, z: int) -> bool:
    """Remove x. Its bounds, its pair and its integrality pass to z."""
    if (
        x in work.protected
        or row.defines not in (NO_VAR, x)
        or not may_stand_in(work, z, x, bool(row.constant))
    ):
        return False
    if work.variables[x].integer and not pivot.keeps_integers(work, row, x):
        return False
    both_boxed = work.has_box(x) and work.has_box(z)
    if (both_boxed and not skew_sign(work, row)) or pivot.fill_of(work, x, row) is None:
        return False
    bound_scale = max(row.scale, abs(row.linear[x]) * work.bound_scale[x]) / abs(row.linear[z])
    lower, upper = _image(row, x, z, (work.lower[x], work.upper[x]))
    room = min(upper, work.upper[z]) - max(lower, work.lower[z])
    if not work.tol.is_positive(room, max(bound_scale, work.bound_scale[z])):
        return False
    if both_boxed:
        return _join_boxes(work, row, x, z, (lower, upper), bound_scale)

    work.begin(_BECAUSE, row, x, z)
    pair = work.row_of[x]
    if pair is not None and work.has_box(x):
        box = _image(row, x, z, work.box(x))
        if (row.linear[x] > 0) == (row.linear[z] > 0):
            work.negate(pair)
        work.set_box(z, pair, *box, bound_scale)
    work.tighten(z, lower, upper, bound_scale)
    pivot.substitute_both(work, x, row)
    return True


def _join_boxes(
    work: Workspace, row: WorkRow, x: int, z: int, image: Interval, bound_scale: float
) -> bool:
    """Cut the box of z down to what both boxes allow, which frees x. Postsolve moves y to match."""
    transposed, z_row = pivot.transposed_entry(work, x, row), work.row_of[z]
    if transposed is None or z_row is None or pivot.fill_of(work, *transposed) is None:
        return False
    y, x_row = transposed
    old = work.box(z)
    scale = max(bound_scale, work.bound_scale[z])
    lower = old[0] if work.tol.is_nonnegative(old[0] - image[0], scale) else image[0]
    upper = old[1] if work.tol.is_nonnegative(image[1] - old[1], scale) else image[1]
    if (lower, upper) != old and not work.limit.spend(z_row.length // 4):
        return False
    work.begin(_BECAUSE, row, x, z)
    if (lower, upper) != old:
        record_multiplier(work, row, [(x, x_row), (z, z_row)])
        work.set_box(z, z_row, lower, upper, bound_scale)
    work.set_free(x)
    work.substitute(x, row)
    pivot.substitute_transposed(work, y, x_row, row)
    return True


def _image(row: WorkRow, x: int, z: int, interval: Interval) -> Interval:
    ends = [-(row.constant + row.linear[x] * end) / row.linear[z] + 0.0 for end in interval]
    return min(ends), max(ends)
