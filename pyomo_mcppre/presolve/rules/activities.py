"""Rows that their range decides: forcing rows, functions of one sign, and redundant rows."""

import numpy as np

from pyomo_mcppre.presolve.analysis.activity import (
    ImpliedBounds,
    activity,
    range_of_terms,
    tight_rows,
)
from pyomo_mcppre.presolve.analysis.row_arrays import Array, RowArrays, array_sieve
from pyomo_mcppre.presolve.rules.rule import Cost, Keeps, rule
from pyomo_mcppre.presolve.skew import apex, record_multiplier, skew_sign
from pyomo_mcppre.presolve.workspace import NO_VAR, WorkRow, Workspace
from pyomo_mcppre.presolve.workspace.fixing import fix_by_sign, fix_keeping_row, fix_with_row
from pyomo_mcppre.problem.intervals import INF


@array_sieve
def _implied_rows(work: Workspace, rows: RowArrays) -> Array:
    """Those that hold, or keep to one sign, within the implied bounds."""
    implied = work.cache[ImpliedBounds].values
    lower = np.maximum(rows.by_entry(work.lower), rows.by_entry(implied[1]))
    upper = np.minimum(rows.by_entry(work.upper), rows.by_entry(implied[-1]))
    least, most = rows.terms(lower, upper)
    low = rows.sums(least) + rows.margin(np.where(least == -INF, 0.0, least))
    high = rows.sums(most) - rows.margin(np.where(most == INF, 0.0, most))
    never_negative, never_positive = low + rows.constant >= 0, high + rows.constant <= 0
    has_sign = never_negative & (rows.upper == INF) | never_positive & (rows.lower == -INF)
    return np.where(rows.is_pair, has_sign, (low >= rows.lower) & (high <= rows.upper))


@rule("forcing_rows", Cost.FAST, Keeps.SOME_SOLUTION)
def forcing_rows(work: Workspace) -> None:
    """If a'x >= b and max a'x = b over the bounds, fix each x_j at the bound that attains it.

    Ferris and Munson, section 2.1.2; Munson's slides, forcing conditions.
    """
    for row in tight_rows(work, forcing_rows):
        if not row.alive or (row.lower == -INF and row.upper == INF) or not row.length:
            continue
        low, high = activity(work, row)
        for end, limit, direction in ((high, row.lower, 1), (low, row.upper, -1)):
            if end.unbounded:
                continue
            shortfall = direction * (limit - end.total)
            if work.tol.is_violation(shortfall, end.scale):
                work.infeasible("no values within the bounds of its variables satisfy {}", row)
            if not row.terms and work.tol.is_zero(shortfall, end.scale):
                _fix_at_corner(work, row, direction)
                break


def _fix_at_corner(work: Workspace, row: WorkRow, direction: int) -> None:
    corner = {
        j: work.upper[j] if c * direction > 0 else work.lower[j] for j, c in row.linear.items()
    }
    pairs = [(j, other) for j in corner if (other := work.row_of[j]) is not None]
    because = "{} holds only with all its variables at their bounds"
    if skew_sign(work, row) and all(work.is_defined(other) for _, other in pairs):
        y = row.variable
        work.begin(because, row)
        record_multiplier(work, row, pairs)
        value = apex(work, y)
        work.drop(row)
        for _, other in pairs:
            work.drop(other)
        work.fix(y, value, permanent=False)
        for j, value in corner.items():
            work.fix(j, value)
    elif not work.square:
        f_ranges = {j: d for j in corner if (d := work.function_range(j, corner[j])) is not None}
        if len(f_ranges) == len(corner):
            work.begin(because, row)
            work.drop(row)
            for j, value in corner.items():
                fix_keeping_row(work, j, value, f_ranges[j])


@rule("function_signs", Cost.FAST, Keeps.ALL_SOLUTIONS)
def function_signs(work: Workspace) -> None:
    """In l <= x <= u _|_ F, fix x = l if min F > 0 over the bounds, and x = u if max F < 0.

    Ferris and Munson, section 3.1.
    """
    for row in tight_rows(work, function_signs):
        if row.alive and work.is_pair(row) and (row.linear or row.terms):
            low, high = activity(work, row)
            sign, end = (1, low) if not low.unbounded and low.total > 0 else (-1, high)
            if not end.unbounded and work.tol.is_positive(sign * end.total, end.scale):
                fix_by_sign(work, row, sign, _has_sign(sign) + " within the bounds")


@rule("function_signs", Cost.SLOW, Keeps.ALL_SOLUTIONS)
def implied_function_signs(work: Workspace) -> None:
    """`function_signs` over implied bounds. In an LP's optimality conditions: dominated columns.

    Ferris and Munson, section 3.1.
    """
    implied = ImpliedBounds.of(work)
    for row in _implied_rows(work, implied_function_signs):
        for sign, other_end in ((1, row.upper), (-1, row.lower)):
            if other_end and row.alive and row.variable != NO_VAR:
                least, scale, sources = _min_activity(work, implied, row, sign)
                if work.tol.is_positive(least, scale):
                    because = _has_sign(sign) + " within the bounds that other rows imply"
                    fix_by_sign(work, row, sign, because, *sources.values())


@rule("redundant_rows", Cost.SLOW, Keeps.SOME_SOLUTION)
def redundant_rows(work: Workspace) -> None:
    """Drop g >= l if min g >= l over the bounds and those that other rows imply.

    A skew pair goes with its multiplier, which is fixed at its bound. Munson's slides, forcing
    conditions.
    """
    implied = ImpliedBounds.of(work)
    because = "{} follows from the bounds and the other rows"
    for row in _implied_rows(work, redundant_rows):
        if not row.alive or row is work.objective:
            continue
        if not work.is_pair(row):
            if not work.square and row.length and _is_implied(work, implied, row):
                work.begin(because, row)
                work.drop(row)
        elif row.linear and (row.lower == 0 or row.upper == 0):
            least, scale, sources = _min_activity(work, implied, row, 1 if row.lower == 0 else -1)
            if work.tol.is_nonnegative(least, scale) and _may_drop_multiplier(work, row, sources):
                work.begin(because, row, *sources.values())
                fix_with_row(work, row, apex(work, row.variable))


def _has_sign(sign: int) -> str:
    return "the function of {} is " + ("positive" if sign > 0 else "negative")


def _min_activity(
    work: Workspace, implied: ImpliedBounds, row: WorkRow, sign: int
) -> tuple[float, float, dict[int, WorkRow]]:
    """The least value of sign * row, its scale, and the rows whose implied bounds it took."""
    end = activity(work, row)[sign < 0]
    lowers, uppers, keys = implied.best[1], implied.best[-1], row.linear.keys()
    if end.unbounded:
        j = end.infinite_index
        if j == NO_VAR or j not in implied.best[1 if sign * row.linear[j] > 0 else -1]:
            return -INF, 0.0, {}
    elif lowers.keys().isdisjoint(keys) and uppers.keys().isdisjoint(keys):
        return sign * end.total, end.scale, {}
    total, scale, sources = sign * row.constant, row.scale, {}
    for j, coefficient in row.linear.items():
        if sign * coefficient > 0:
            side, value, is_implied = 1, work.lower[j], j in lowers
        else:
            side, value, is_implied = -1, work.upper[j], j in uppers
        bound_scale = work.bound_scale[j]
        bound = implied.get(j, side) if is_implied else None
        if bound and bound.row is not row:
            gain = side * (bound.value - value)
            if work.tol.is_positive(gain, bound.scale):
                value, bound_scale, sources[j] = bound.value, bound.scale, bound.row
        if value or bound_scale:
            if not -INF < value < INF:
                return -INF, 0.0, {}
            total += sign * coefficient * value
            scale += abs(coefficient) * (abs(value) + bound_scale)
    if row.terms:
        part = sign * range_of_terms(work, row)[sign < 0]
        total, scale = total + part, scale + abs(part)
    return total, scale, sources


def _is_implied(work: Workspace, implied: ImpliedBounds, row: WorkRow) -> bool:
    for sign, limit in ((1, row.lower), (-1, row.upper)):
        if abs(limit) < INF:
            least, scale, _ = _min_activity(work, implied, row, sign)
            if not work.tol.is_nonnegative(least - sign * limit, scale):
                return False
    return work.is_defined(row)


def _may_drop_multiplier(work: Workspace, row: WorkRow, sources: dict[int, WorkRow]) -> bool:
    """Whether every solution has a counterpart with this redundant row's multiplier at its bound.

    Its part in the other pairs must pass to their boxes and to the multipliers of the `sources`,
    the rows whose implied bounds were used. Where the row is tight, each source is tight with its
    other variables at their boxes. So the sources do not interfere, as long as each implied bound
    lies inside its box.
    """
    if not skew_sign(work, row):
        return False
    multipliers = {row.variable, *(source.variable for source in sources.values())}
    if sources and not multipliers.isdisjoint(row.linear):
        return False
    for j, source in sources.items():
        sign, own = skew_sign(work, source), work.row_of[j]
        if not sign or own is None or not source.linear.keys().isdisjoint(multipliers):
            return False
        if own.is_equation and _sign_product(row, j, own) != sign * _sign_product(source, j, own):
            return False
        if not _is_inside(work, j, source):
            return False
    return True


def _sign_product(row: WorkRow, j: int, own: WorkRow) -> int:
    """The sign of A[row, j] * A[own, y], where y is the row's multiplier: -1 if they are skew."""
    return 1 if (row.linear[j] > 0) == (own.linear[row.variable] > 0) else -1


def _is_inside(work: Workspace, j: int, source: WorkRow) -> bool:
    """Whether the source leaves variable j more than one end of its box."""
    low, high = activity(work, source)
    return all(
        end.unbounded or work.tol.is_positive(direction * (end.total - limit), end.scale)
        for end, limit, direction in ((high, source.lower, 1), (low, source.upper, -1))
    )
