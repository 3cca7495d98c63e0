"""Rows that their range decides: forcing rows, functions of one sign, and redundant rows."""

from __future__ import annotations

from pyomo_mcppre.presolve.implied import ImpliedBounds, activity, range_of_terms
from pyomo_mcppre.presolve.row import NOBODY, WorkRow
from pyomo_mcppre.presolve.settle import demand_at, fix_by_sign, fix_keeping_row, fix_with_row
from pyomo_mcppre.presolve.skew import apex, orientation, record_multiplier
from pyomo_mcppre.presolve.workspace import Workspace
from pyomo_mcppre.problem.intervals import INF


def forcing_rows(work: Workspace) -> None:
    """A row that only one corner of the bounds satisfies fixes all its variables there."""
    for row in work.agenda.rows_to_scan(forcing_rows):
        if not row.alive or (row.lower == -INF and row.upper == INF) or not row.length:
            continue
        low, high = activity(work, row)
        for end, limit, direction in ((high, row.lower, 1), (low, row.upper, -1)):
            if end.unbounded:
                continue
            shortfall = direction * (limit - end.total)
            if work.margins.is_violation(shortfall, end.scale):
                work.infeasible("no values within the bounds of its variables satisfy {}", row)
            if not row.terms and work.margins.is_zero(shortfall, end.scale):
                _force(work, row, direction)
                break


def _force(work: Workspace, row: WorkRow, direction: int) -> None:
    corner = {
        j: work.upper[j] if c * direction > 0 else work.lower[j] for j, c in row.linear.items()
    }
    pairs = [(j, other) for j in corner if (other := work.row_of[j]) is not None]
    because = "{} holds only with all its variables at their bounds"
    if orientation(work, row) and all(work.is_defined(other) for _, other in pairs):
        y = row.variable
        work.begin(because, row)
        record_multiplier(work, row, pairs)
        value = apex(work, y)
        work.drop(row)
        for _, other in pairs:
            work.drop(other)
        work.fix(y, value, for_good=False)
        for j, value in corner.items():
            work.fix(j, value)
    elif not work.square:
        demands = {j: d for j in corner if (d := demand_at(work, j, corner[j])) is not None}
        if len(demands) == len(corner):
            work.begin(because, row)
            work.drop(row)
            for j, value in corner.items():
                fix_keeping_row(work, j, value, demands[j])


def function_signs(work: Workspace) -> None:
    """A function that is positive within the bounds holds its variable at the lower end."""
    for row in work.agenda.rows_to_scan(function_signs):
        if row.alive and work.is_pair(row) and (row.linear or row.terms):
            low, high = activity(work, row)
            sign, end = (1, low) if not low.unbounded and low.total > 0 else (-1, high)
            if not end.unbounded and work.margins.is_positive(sign * end.total, end.scale):
                fix_by_sign(work, row, sign, _has_sign(sign) + " within the bounds")


def implied_function_signs(work: Workspace) -> None:
    """The same with implied bounds. For an LP's optimality conditions: dominated columns."""
    implied = ImpliedBounds.of(work)
    for row in work.agenda.rows_to_scan(implied_function_signs):
        for sign, other_end in ((1, row.upper), (-1, row.lower)):
            if other_end and row.alive and row.variable != NOBODY:
                least, scale, sources = _least(work, implied, row, sign)
                if work.margins.is_positive(least, scale):
                    because = _has_sign(sign) + " within the bounds that other rows imply"
                    fix_by_sign(work, row, sign, because, *sources.values())


def redundant_rows(work: Workspace) -> None:
    """A constraint that the other rows imply goes, and so does a pair with its multiplier."""
    implied = ImpliedBounds.of(work)
    because = "{} follows from the bounds and the other rows"
    for row in work.agenda.rows_to_scan(redundant_rows):
        if not row.alive or row is work.objective:
            continue
        if not work.is_pair(row):
            if not work.square and row.length and _is_implied(work, implied, row):
                work.begin(because, row)
                work.drop(row)
        elif row.linear and (row.lower == 0 or row.upper == 0):
            least, scale, sources = _least(work, implied, row, 1 if row.lower == 0 else -1)
            if work.margins.is_nonnegative(least, scale) and _can_hand_over(work, row, sources):
                work.begin(because, row, *sources.values())
                fix_with_row(work, row, apex(work, row.variable))


def _has_sign(sign: int) -> str:
    return "the function of {} is " + ("positive" if sign > 0 else "negative")


def _least(
    work: Workspace, implied: ImpliedBounds, row: WorkRow, sign: int
) -> tuple[float, float, dict[int, WorkRow]]:
    """The least value of sign * row, its scale, and the rows whose implied bounds it took."""
    end = activity(work, row)[sign < 0]
    if end.unbounded:
        j = end.culprit
        if j == NOBODY or j not in implied.best[1 if sign * row.linear[j] > 0 else -1]:
            return -INF, 0.0, {}
    elif implied.best[1].keys().isdisjoint(row.linear.keys()) and implied.best[
        -1
    ].keys().isdisjoint(row.linear.keys()):
        return sign * end.total, end.scale, {}
    total, scale, sources = sign * row.constant, row.scale, {}
    lowers, uppers = implied.best[1], implied.best[-1]
    for j, coefficient in row.linear.items():
        if sign * coefficient > 0:
            side, value, is_implied = 1, work.lower[j], j in lowers
        else:
            side, value, is_implied = -1, work.upper[j], j in uppers
        blur = work.blur[j]
        if is_implied:
            bound = implied.get(j, side)
            if (
                bound is not None
                and bound.row is not row
                and work.margins.is_positive(side * (bound.value - value), bound.blur)
            ):
                value, blur, sources[j] = bound.value, bound.blur, bound.row
        if value or blur:
            if not -INF < value < INF:
                return -INF, 0.0, {}
            total += sign * coefficient * value
            scale += abs(coefficient) * (abs(value) + blur)
    if row.terms:
        part = sign * range_of_terms(work, row)[sign < 0]
        total, scale = total + part, scale + abs(part)
    return total, scale, sources


def _is_implied(work: Workspace, implied: ImpliedBounds, row: WorkRow) -> bool:
    for sign, limit in ((1, row.lower), (-1, row.upper)):
        if abs(limit) < INF:
            least, scale, _ = _least(work, implied, row, sign)
            if not work.margins.is_nonnegative(least - sign * limit, scale):
                return False
    return work.is_defined(row)


def _can_hand_over(work: Workspace, row: WorkRow, sources: dict[int, WorkRow]) -> bool:
    """Whether the boxes and the sources' multipliers can take up the force of this row's.

    Where the row is tight, each source is tight with its other variables at their boxes. So the
    sources do not interfere, as long as each implied bound lies inside its box.
    """
    if not orientation(work, row):
        return False
    multipliers = {row.variable, *(source.variable for source in sources.values())}
    if sources and not multipliers.isdisjoint(row.linear):
        return False
    for j, source in sources.items():
        turn, own = orientation(work, source), work.row_of[j]
        if not turn or own is None or not source.linear.keys().isdisjoint(multipliers):
            return False
        if own.is_equation and _twist(row, j, own) != turn * _twist(source, j, own):
            return False
        if not _is_inside(work, j, source):
            return False
    return True


def _twist(row: WorkRow, j: int, own: WorkRow) -> int:
    return 1 if (row.linear[j] > 0) == (own.linear[row.variable] > 0) else -1


def _is_inside(work: Workspace, j: int, source: WorkRow) -> bool:
    """Whether the source leaves variable j more than one end of its box."""
    low, high = activity(work, source)
    return all(
        end.unbounded or work.margins.is_positive(direction * (end.total - limit), end.scale)
        for end, limit, direction in ((high, source.lower, 1), (low, source.upper, -1))
    )
