"""An equation in two variables makes one of them stand for the other."""

from __future__ import annotations

from pyomo_mcppre.presolve.pivot import fill_of, substitute_both, substitute_mirror, transposed
from pyomo_mcppre.presolve.row import NOBODY, WorkRow
from pyomo_mcppre.presolve.skew import orientation, record_multiplier
from pyomo_mcppre.presolve.workspace import Workspace
from pyomo_mcppre.problem.intervals import Interval

_BECAUSE = "{} makes {} a function of {} alone"


def doubleton_equations(work: Workspace) -> None:
    for row in work.agenda.rows(doubleton_equations):
        if row.alive and len(row.linear) == 2 and row.is_equation and not row.terms:
            x, z = sorted(row.linear, key=lambda j: _reluctance(work, row, j))
            if not eliminate(work, row, x, z):
                eliminate(work, row, z, x)


def _reluctance(work: Workspace, row: WorkRow, j: int) -> tuple[bool, ...] | tuple[int, ...]:
    is_small = 10 * abs(row.linear[j]) < max(map(abs, row.linear.values()))
    return work.has_box(j), bool(work.nonlinear_column.get(j)), is_small, len(work.column[j])


def eliminate(work: Workspace, row: WorkRow, x: int, z: int) -> bool:
    """Remove x. Its bounds, its pair and its integrality pass to z."""
    if x in work.protected or row.defines not in (NOBODY, x):
        return False
    if work.variables[x].integer and not keeps_integers(work, row, x):
        return False
    both_boxed = work.has_box(x) and work.has_box(z)
    if (both_boxed and not orientation(work, row)) or fill_of(work, x, row) is None:
        return False
    blur = max(row.scale, abs(row.linear[x]) * work.blur[x]) / abs(row.linear[z])
    lower, upper = _image(row, x, z, (work.lower[x], work.upper[x]))
    room = min(upper, work.upper[z]) - max(lower, work.lower[z])
    if not work.margins.is_positive(room, max(blur, work.blur[z])):
        return False
    if both_boxed:
        return _join_boxes(work, row, x, z, (lower, upper), blur)

    work.begin(_BECAUSE, row, x, z)
    pair = work.row_of[x]
    if pair is not None and work.has_box(x):
        box = _image(row, x, z, work.box(x))
        if (row.linear[x] > 0) == (row.linear[z] > 0):
            work.negate(pair)
        work.set_box(z, pair, *box, blur)
    work.tighten(z, lower, upper, blur)
    substitute_both(work, x, row)
    return True


def _join_boxes(
    work: Workspace, row: WorkRow, x: int, z: int, image: Interval, blur: float
) -> bool:
    """With the box of z cut down to what both allow, x is free. The multiplier shares the force."""
    mirror, z_row = transposed(work, x, row), work.row_of[z]
    if mirror is None or z_row is None or fill_of(work, *mirror) is None:
        return False
    y, x_row = mirror
    old = work.box(z)
    scale = max(blur, work.blur[z])
    lower = old[0] if work.margins.is_nonnegative(old[0] - image[0], scale) else image[0]
    upper = old[1] if work.margins.is_nonnegative(image[1] - old[1], scale) else image[1]
    if (lower, upper) != old and not work.agenda.afford(z_row.length // 4):
        return False
    work.begin(_BECAUSE, row, x, z)
    if (lower, upper) != old:
        record_multiplier(work, row, [(x, x_row), (z, z_row)])
        work.set_box(z, z_row, lower, upper, blur)
    work.set_free(x)
    work.substitute(x, row)
    substitute_mirror(work, y, x_row, row)
    return True


def _image(row: WorkRow, x: int, z: int, interval: Interval) -> Interval:
    ends = [-(row.constant + row.linear[x] * end) / row.linear[z] + 0.0 for end in interval]
    return min(ends), max(ends)


def keeps_integers(work: Workspace, row: WorkRow, j: int) -> bool:
    """Whether the equation gives variable j a whole value whenever the others have one."""
    numbers = (row.constant, *row.linear.values())
    return all(work.variables[k].integer for k in row.linear) and all(
        (number / row.linear[j]).is_integer() for number in numbers
    )
