"""A constraint on one variable is a bound on that variable."""

import math
from collections.abc import Iterator

from pyomo_mcppre.presolve.analysis.sieve import short_rows
from pyomo_mcppre.presolve.analysis.univariate import univariate_rows
from pyomo_mcppre.presolve.rules.rule import Cost, Keeps, Phase, rule
from pyomo_mcppre.presolve.skew import apex, has_multiplier, record_multiplier
from pyomo_mcppre.presolve.workspace import HUGE, NO_VAR, WorkRow, Workspace
from pyomo_mcppre.presolve.workspace.fixing import fix_keeping_row, fix_with_row
from pyomo_mcppre.presolve.workspace.state import EQUATION
from pyomo_mcppre.problem.intervals import INF, Interval
from pyomo_mcppre.problem.quadratic import polynomial_of


@rule("bound_multipliers", Cost.FAST, Keeps.SOME_SOLUTION, Phase.OPENING)
def clear_bound_multipliers(work: Workspace) -> None:
    """`bound_multipliers`, where the row of y is as long as the column of x."""
    _bound_multipliers(work, only_clear=True)


@rule("bound_multipliers", Cost.FAST, Keeps.SOME_SOLUTION, Phase.SPELLING | Phase.MAIN)
def bound_multipliers(work: Workspace) -> None:
    """Replace y >= 0 _|_ x - l with F - y = 0, where y occurs nowhere else, by x >= l _|_ F.

    Ferris and Munson, Theorem 1.
    """
    _bound_multipliers(work, only_clear=False)


def _bound_multipliers(work: Workspace, only_clear: bool) -> None:
    for row, j in _singletons(work, (bound_multipliers, only_clear)):
        if work.is_pair(row) and (not work.has_box(j) or work.has_own_bounds(j)):
            lengths = (host.length for host in work.column[row.variable])
            if not only_clear or next(lengths, 0) == len(work.column[j]):
                _fold_into_box(work, row, j, closing=True)


@rule("singleton_rows", Cost.FAST, Keeps.SOME_SOLUTION)
def singleton_rows(work: Workspace) -> None:
    """Turn l <= a x <= u into bounds on x, or into part of its box if the row has a multiplier.

    A row that would close a half-line waits for `closing_singleton_rows`, because x could no longer
    serve as a multiplier. Ferris and Munson, section 2.1.1.
    """
    for row, j in _singletons(work, singleton_rows):
        if not _fold_into_box(work, row, j, closing=False) and work.is_constraint(row):
            replace_by_bounds(work, row, j, *_bounds(row, j))


@rule("singleton_rows", Cost.MEDIUM, Keeps.SOME_SOLUTION)
def closing_singleton_rows(work: Workspace) -> None:
    """The `singleton_rows` that turn a half-line x >= l into a box l <= x <= u."""
    for row, j in _singletons(work, closing_singleton_rows):
        _fold_into_box(work, row, j, closing=True)


def replace_by_bounds(
    work: Workspace, row: WorkRow, j: int, bounds: Interval, bound_scale: float
) -> None:
    """The constraint says no more than that variable j lies within these bounds."""
    lower, upper = bounds
    if bound_scale > HUGE * max(1.0, min(abs(lower), abs(upper))):
        return
    if not _intersects(work, row, j, bounds, (work.lower[j], work.upper[j]), bound_scale):
        return
    f_range = work.function_range(j, lower, bound_scale) if lower == upper else None
    if work.square and f_range != EQUATION:
        return
    work.begin("{} restricts {} alone", row, j)
    work.drop(row)
    work.tighten(j, lower, upper, bound_scale)
    if f_range is not None:
        fix_keeping_row(work, j, work.lower[j], f_range)


def _singletons(work: Workspace, reader: object) -> Iterator[tuple[WorkRow, int]]:
    rows = [row for row in short_rows(work, reader) if len(row.linear) == 1 and not row.terms]
    if len(rows) > 1:
        rows.sort(key=_distance_to_bound)  # once the tightest bound is in, the others are cheap
    for row in rows:
        if row.alive and len(row.linear) == 1 and not row.terms:
            yield row, next(iter(row.linear))


def _distance_to_bound(row: WorkRow) -> float:
    (slope,) = row.linear.values()
    return min(row.upper - row.constant, row.constant - row.lower) / abs(slope)


def _bounds(row: WorkRow, j: int) -> tuple[Interval, float]:
    slope = row.linear[j]
    ends = [(end - row.constant) / slope + 0.0 for end in (row.lower, row.upper)]
    return (min(ends), max(ends)), row.scale / abs(slope)


def _intersects(
    work: Workspace, row: WorkRow, j: int, new: Interval, old: Interval, bound_scale: float
) -> bool:
    gap, scale = max(new[0] - old[1], old[0] - new[1]), max(bound_scale, work.bound_scale[j])
    if work.tol.is_violation(gap, scale):
        ranges = f"[{new[0]:g}, {new[1]:g}], but it lies in [{old[0]:g}, {old[1]:g}]"
        work.infeasible("{} needs {} in " + ranges, row, j)
    return work.tol.is_nonnegative(-gap, scale)


def _fold_into_box(work: Workspace, row: WorkRow, j: int, closing: bool) -> bool:
    """Cut down the box of variable j, and remove the row with its multiplier."""
    host = _host(work, row, j)
    if host is None:
        return False
    y, old = row.variable, work.box(j)
    new, bound_scale = _bounds(row, j)
    if bound_scale > HUGE or not _intersects(work, row, j, new, old, bound_scale):
        return False
    lower, upper = max(old[0], new[0]), min(old[1], new[1])
    scale = max(bound_scale, work.bound_scale[j])
    if not work.tol.is_positive(upper - lower, scale):
        if not work.tol.is_nonnegative(lower - upper, scale) or not work.is_defined(host):
            return False
        lower = upper = old[1] if upper == old[1] else lower
    elif not closing and upper - lower < INF and old[1] - old[0] == INF:
        return False

    work.begin("{} restricts {} alone, and {} is its multiplier", row, j, y)
    if (lower, upper) == old:
        fix_with_row(work, row, apex(work, y))
        return True
    if host.is_equation and (host.linear[y] > 0) == (row.linear[j] > 0):
        work.negate(host)
    record_multiplier(work, row, [(j, host)])
    value = apex(work, y)
    work.drop(row)
    work.fix(y, value, permanent=False)
    work.set_box(j, host, lower, upper, bound_scale)
    if lower == upper:
        fix_with_row(work, host, lower)
    return True


def _host(work: Workspace, row: WorkRow, j: int) -> WorkRow | None:
    """The only row that holds the multiplier, if it is or can become the pair of variable j."""
    if not has_multiplier(work, row) or len(work.column[row.variable]) != 1:
        return None
    ((host, coefficient),) = work.column[row.variable].items()
    if not work.has_box(j):
        return host if host.is_equation and host.defines == NO_VAR else None
    opposite = (coefficient > 0) != (row.linear[j] > 0)
    return host if host is work.row_of[j] and (opposite or row.is_equation) else None


@rule("quadratic_singletons", Cost.MEDIUM, Keeps.ALL_SOLUTIONS)
def quadratic_singletons(work: Workspace) -> None:
    """Turn l <= a x**2 + b x + c <= u into bounds, if the old bounds leave it one interval.

    Munson's slides, quadratic constraints.
    """
    for row, j in univariate_rows(work, quadratic_singletons):
        terms = polynomial_of(work.graph, row) if work.is_constraint(row) else None
        if terms and terms.get((j, j)):
            _solve_quadratic(work, row, j, terms[j, j], terms.get((j,), 0.0), terms.get((), 0.0))


def _solve_quadratic(work: Workspace, row: WorkRow, j: int, a: float, b: float, c: float) -> None:
    """a x**2 + b x + c lies in the row's range where (x - vertex)**2 lies in [inner, outer]."""
    tol, vertex = work.tol, -b / (2 * a)
    lowest = c - a * vertex**2
    scale = max(row.scale, abs(c), abs(a) * vertex**2)
    inner, outer = sorted((end - lowest) * math.copysign(1, a) for end in (row.lower, row.upper))
    if tol.is_violation(-outer, scale):
        work.infeasible("the quadratic {} holds for no value of {}", row, j)
    ends = inner, outer
    if not all(tol.is_zero(v, scale) or tol.is_positive(abs(v), scale) for v in ends):
        return
    near, far = (math.sqrt(v / abs(a)) if tol.is_positive(v, scale) else 0.0 for v in ends)
    if outer < 0 and not tol.is_zero(outer, scale):
        return
    radius = near or (far if far < math.inf else 0.0)
    bound_scale = abs(vertex) + (scale / (abs(a) * radius) if radius else 0.0)
    left, right = (vertex - far, vertex - near), (vertex + near, vertex + far)
    lower, upper, size = work.lower[j], work.upper[j], bound_scale + work.bound_scale[j]
    pieces = [left, right] if near else [(left[0], right[1])]
    pieces = [p for p in pieces if not tol.is_violation(max(p[0] - upper, lower - p[1]), size)]
    if not pieces:
        work.infeasible("the quadratic {} holds for no value of {} within its bounds", row, j)
    if len(pieces) == 1:
        replace_by_bounds(work, row, j, pieces[0], bound_scale)
