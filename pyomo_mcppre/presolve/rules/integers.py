"""Rows that say more because their variables are integers."""

from __future__ import annotations

from pyomo_mcppre.presolve.implied import activity
from pyomo_mcppre.presolve.row import WorkRow
from pyomo_mcppre.presolve.workspace import Workspace
from pyomo_mcppre.problem.intervals import INF, Interval, Ranges, combination

# Farther than this from every integer, a number is not one.
_FRACTION = 1e-4


def coefficient_improvement(work: Workspace) -> None:
    """If an integer's first step makes a row redundant, a smaller coefficient does the same."""
    for row in work.agenda.rows_to_scan(coefficient_improvement) if work.has_integers else ():
        if row.alive and work.is_constraint(row) and (row.lower == -INF) != (row.upper == INF):
            integers = [j for j in row.linear if work.variables[j].integer]
            if integers:
                _improve(work, row, integers)


def _improve(work: Workspace, row: WorkRow, integers: list[int]) -> None:
    sign, limit = (1, row.upper) if row.upper < INF else (-1, row.lower)
    worst = activity(work, row)[sign > 0]
    excess = sign * (worst.total - limit)
    if worst.unbounded or not work.margins.is_violation(excess, worst.scale):
        return
    for j in integers:
        old = row.linear[j]
        if work.margins.is_violation(abs(old) - excess, worst.scale) and j not in row.inside:
            new = excess if old > 0 else -excess
            end = work.upper[j] if sign * old > 0 else work.lower[j]
            work.begin("{} needs only a smaller coefficient for the integer {}", row, j)
            work.note(row.source, "had the coefficient {} reduced to {}", old, new)
            row.scale = worst.scale
            work.set_entry(row, j, new, (old - new) * end)


def fractional_terms(work: Workspace) -> None:
    """In an equation of whole terms and one b * y with y binary, the fractions must cancel."""
    for row in work.agenda.rows_to_scan(fractional_terms) if work.has_integers else ():
        if row.alive and row.is_equation and len(row.terms) <= 1 and row.length:
            found = _odd_term(work, row)
            if found is not None:
                _decide(work, row, *found)


def _odd_term(work: Workspace, row: WorkRow) -> tuple[int, Interval] | None:
    """The binary variable of the one term that may not be whole, and the range of its factor."""
    if not all(work.variables[j].integer for j in row.linear):
        return None
    odd = [j for j, coefficient in row.linear.items() if not coefficient.is_integer()]
    if not row.terms:
        is_one = len(odd) == 1 and _is_binary(work, odd[0])
        return (odd[0], (row.linear[odd[0]],) * 2) if is_one else None
    ((term, weight),) = row.terms.items()
    op, args, _ = work.graph.nodes[term]
    for first, second in (args, args[::-1]) if op == "mul" else ():
        kind, below, part = work.graph.nodes[first]
        if kind == "sum" and not below and len(part.linear) == 1 and not part.constant:
            ((y, coefficient),) = part.linear
            factor = Ranges(work.graph, work.lower, work.upper)(second)
            if _is_binary(work, y) and set(odd) <= {y} and factor is not None:
                return y, combination(row.linear.get(y, 0.0), [weight * coefficient], [factor])
    return None


def _decide(work: Workspace, row: WorkRow, y: int, factor: Interval) -> None:
    margin = _FRACTION + work.margins.tolerance * row.scale
    possible = [
        value
        for value, (low, high) in enumerate(((0.0, 0.0), factor))
        if high - low >= 1 or (row.constant + high + margin) // 1 >= row.constant + low - margin
    ]
    if not possible:
        work.infeasible("{} has a fraction that no value of {} cancels", row, y)
    if len(possible) == 1 and not work.square:
        work.begin("only one value of {1} makes the terms of {0} whole", row, y)
        work.tighten(y, possible[0], possible[0])


def _is_binary(work: Workspace, j: int) -> bool:
    return work.variables[j].integer and (work.lower[j], work.upper[j]) == (0, 1)
