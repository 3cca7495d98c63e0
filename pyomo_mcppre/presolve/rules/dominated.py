"""An inequality that follows from one other row and the bounds."""

import random
from itertools import islice

from pyomo_mcppre.presolve.rules.rule import Cost, Keeps, Phase, rule
from pyomo_mcppre.presolve.skew import apex, skew_sign
from pyomo_mcppre.presolve.workspace import CANCELLED, WorkRow, Workspace
from pyomo_mcppre.presolve.workspace.fixing import fix_by_sign, fix_with_row
from pyomo_mcppre.presolve.workspace.limits import SHORT
from pyomo_mcppre.problem.intervals import INF

_MAX_COMPARED = 20
# The rule stops after so many comparisons in a row that have found nothing.
_MAX_FAILURES = 2000
# The error of the other row counts so many times in the one that goes.
_MAX_GROWTH = 1e3
_BECAUSE = "{} follows from {} and the bounds"


@rule("dominated_rows", Cost.EXHAUSTIVE, Keeps.SOME_SOLUTION, Phase.LATE)
def dominated_rows(work: Workspace) -> None:
    """Drop q >= 0, if p >= 0 is another row, t > 0, and min (q - t p) >= 0 over the bounds.

    In x >= l _|_ q that fixes x = l: in every solution if the minimum is positive, and else in some
    solution if the multiplier of p can stand in for x. In an LP these are dominated columns too.
    """
    rows = [row for row in work.rows if (row.lower == -INF) != (row.upper == INF) and not row.terms]
    random.Random(0).shuffle(rows)  # like rows stand together, and each kind should get its turn
    failures = 0
    for row in rows:
        work.limit.check_time()
        if failures > _MAX_FAILURES:
            return
        sign, failures = 1 if row.upper == INF else -1, failures + 1
        if len(row.linear) > SHORT or (work.square and not work.is_pair(row)):
            continue
        # The other row must make up for each entry that has no least value.
        loose = [j for j, c in row.linear.items() if abs(_worst(work, j, sign * c)) == INF]
        column = min((work.column[j] for j in loose), key=len, default={})
        for other in list(islice(column, _MAX_COMPARED)):
            failures += 1
            t = _multiple(row, other, loose)
            if t and _drop_if_dominated(work, row, sign, other, t):
                failures = 0
                break


def _worst(work: Workspace, j: int, coefficient: float) -> float:
    return work.lower[j] if coefficient > 0 else work.upper[j]


def _multiple(row: WorkRow, other: WorkRow, loose: list[int]) -> float | None:
    """The t of least size for which row - t other has turned or lost each of these entries."""
    if other is row or other.terms or len(other.linear) > SHORT:
        return None
    if not all(map(other.linear.__contains__, loose)):
        return None
    ratios = [row.linear[j] / other.linear[j] for j in loose]
    least, most = min(ratios), max(ratios)
    t = most if least > 0 else least if most < 0 else None
    return t if t and abs(t) * other.largest <= _MAX_GROWTH * row.largest else None


def _drop_if_dominated(work: Workspace, row: WorkRow, sign: int, other: WorkRow, t: float) -> bool:
    end = other.lower if sign * t > 0 else other.upper
    least = sign * (
        row.constant - (row.lower if sign > 0 else row.upper) + t * (end - other.constant)
    )
    scale, rest = row.scale + abs(t) * other.scale, {}
    for j in row.linear | other.linear if least > -INF else ():
        own, taken = row.linear.get(j, 0.0), t * other.linear.get(j, 0.0)
        if abs(own - taken) > CANCELLED * abs(own):
            rest[j] = sign * (own - taken)
            if abs(bound := _worst(work, j, rest[j])) == INF:
                return False
            least += rest[j] * bound
            scale += (abs(own) + abs(taken)) * (abs(bound) + work.bound_scale[j])
    if not work.tol.is_nonnegative(least, scale):
        return False
    if not work.is_pair(row):
        work.begin(_BECAUSE, row, other)
        work.drop(row)
    elif work.tol.is_positive(least, scale):
        fix_by_sign(work, row, sign, "the sign of " + _BECAUSE, other)
    elif _stands_in(work, other, row, sign, t, rest):
        work.begin(_BECAUSE + ", and its variable is not needed", row, other)
        fix_with_row(work, row, apex(work, row.variable))
    return not row.alive


def _stands_in(
    work: Workspace, other: WorkRow, row: WorkRow, sign: int, t: float, rest: dict[int, float]
) -> bool:
    """Whether the other row's multiplier z can rise by s y as the row's multiplier y falls to 0.

    Where y is not 0 both rows are tight, and each variable of `rest` is at its worst bound. The
    move must press those to that bound, and leave the functions of the others as they are.
    """
    y, z = row.variable, other.variable
    if not skew_sign(work, row) or not skew_sign(work, other):
        return False
    if y in other.linear or z in row.linear:
        return False
    of_y, of_z = work.column[y], work.column[z]
    pairs = {j: pair for j in row.linear | other.linear if (pair := work.row_of[j]) is not None}
    cancelled = next((pair for j, pair in pairs.items() if j not in rest), None)
    if cancelled is None:
        return False
    s = of_y[cancelled] / of_z[cancelled]
    if not other.is_equation and s * t < 0:
        return False
    for j, pair in pairs.items():
        lost = of_y.get(pair, 0.0)
        change = sign * (s * of_z.get(pair, 0.0) - lost)
        if abs(change) > CANCELLED * abs(lost) and change * rest.get(j, 0.0) <= 0:
            return False
    return True
