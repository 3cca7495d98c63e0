"""Which way the rows and the objective would have a variable go."""

from collections.abc import Container

from pyomo_mcppre.presolve.analysis import univariate
from pyomo_mcppre.presolve.analysis.curves import Curve
from pyomo_mcppre.presolve.workspace import NO_VAR, WorkRow, Workspace
from pyomo_mcppre.problem.intervals import INF, Interval

Locks = dict[WorkRow, int]


def locks(work: Workspace, j: int, ignored: Container[WorkRow] = ()) -> Locks | None:
    """The lock of each row of x_j: 1 if its value may not fall, -1 if it may not rise.

    The objective counts as a row. None if a row locks both ways, as an equation, a range or a pair
    does, or if x_j is protected.
    """
    if j in work.removed or j in work.protected or work.has_box(j):
        return None
    if not work.limit.spend(len(work.column[j]) // 4):
        return None
    found = {}
    for row in work.rows_with(j):
        if row is work.objective:
            found[row] = -work.sense
        elif row in ignored:
            continue
        elif row.variable != NO_VAR or (row.lower == -INF) == (row.upper == INF):
            return None
        else:
            found[row] = 1 if row.upper == INF else -1
    return found or None


def is_resisted(work: Workspace, j: int, direction: int, rows: Locks) -> bool:
    """Whether a row that is linear in x_j loses as it moves that way. It costs no evaluation."""
    return any(
        j not in row.nonlinear and direction * lock * row.linear[j] < 0
        for row, lock in rows.items()
    )


def min_slope(
    work: Workspace, row: WorkRow, j: int, sign: int, within: Interval | None = None
) -> float:
    """The least slope of sign * row in variable j."""
    rate = univariate.slope(work, row, j, within)
    return -INF if rate is None else min(sign * rate[0], sign * rate[1])


def losses(work: Workspace, row: WorkRow, j: int, lock: int) -> list[Curve] | None:
    """Functions of x_j alone: a point that minimises them all is the best one for the row."""
    part = univariate.part_in(work, row, j)
    is_computed = work.bound_scale[j] and not work.variables[j].integer
    if is_computed and work.graph.is_under_jump(j, part.terms):
        return None  # the best value may lie a last digit beyond a bound
    parts = univariate.separated(work, part.scaled(-lock), j)
    return None if parts is None else [Curve(work, function, j) for function in parts]


def is_best(curves: list[Curve] | None, point: float, pieces: list[Interval]) -> bool:
    return curves is not None and all(c.stays_above(c.value(point), pieces) for c in curves)
