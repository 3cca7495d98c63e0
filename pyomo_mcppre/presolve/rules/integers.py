"""Rows that say more because their variables are integers."""

from pyomo_mcppre.presolve.analysis.activity import activity
from pyomo_mcppre.presolve.rules.rule import Cost, Keeps, rule
from pyomo_mcppre.presolve.workspace import WorkRow, Workspace
from pyomo_mcppre.problem.intervals import INF, Interval, OuterRanges, combination

# Farther than this from every integer, a number is not one.
_FRACTION = 1e-4


@rule("coefficient_improvement", Cost.MEDIUM, Keeps.ALL_SOLUTIONS)
def coefficient_improvement(work: Workspace) -> None:
    """In g <= u, cut an integer's coefficient down to d = max g - u, if it is larger in size.

    One step from its worst bound makes the row redundant either way. Munson's slides, simple linear
    constraint reductions.
    """
    for row in work.worklist.rows_to_scan(coefficient_improvement) if work.has_integers else ():
        if row.alive and work.is_constraint(row) and (row.lower == -INF) != (row.upper == INF):
            integers = [j for j in row.linear if work.variables[j].integer]
            if integers:
                _improve(work, row, integers)


def _improve(work: Workspace, row: WorkRow, integers: list[int]) -> None:
    sign, limit = (1, row.upper) if row.upper < INF else (-1, row.lower)
    worst = activity(work, row)[sign > 0]
    excess = sign * (worst.total - limit)
    if worst.unbounded or not work.tol.is_violation(excess, worst.scale):
        return
    for j in integers:
        old = row.linear[j]
        if work.tol.is_violation(abs(old) - excess, worst.scale) and j not in row.nonlinear:
            new = excess if old > 0 else -excess
            end = work.upper[j] if sign * old > 0 else work.lower[j]
            work.begin("{} needs only a smaller coefficient for the integer {}", row, j)
            work.note(row.source, "had the coefficient {} reduced to {}", old, new)
            row.scale = worst.scale
            work.set_entry(row, j, new, (old - new) * end)


@rule("fractional_terms", Cost.MEDIUM, Keeps.ALL_SOLUTIONS)
def fractional_terms(work: Workspace) -> None:
    """In a'x + b y + c = 0, with a and x integer and y binary, b y + c must be an integer.

    Munson's slides, simple linear constraint reductions.
    """
    for row in work.worklist.rows_to_scan(fractional_terms) if work.has_integers else ():
        if row.alive and row.is_equation and len(row.terms) <= 1 and row.length:
            found = _fractional_term(work, row)
            if found is not None:
                _decide(work, row, *found)


def _fractional_term(work: Workspace, row: WorkRow) -> tuple[int, Interval] | None:
    """The binary variable of the one term that may not be whole, and the range of its factor."""
    if not all(work.variables[j].integer for j in row.linear):
        return None
    fractional = [j for j, coefficient in row.linear.items() if not coefficient.is_integer()]
    if not row.terms:
        is_one = len(fractional) == 1 and _is_binary(work, fractional[0])
        return (fractional[0], (row.linear[fractional[0]],) * 2) if is_one else None
    ((term, weight),) = row.terms.items()
    op, args, _ = work.graph.nodes[term]
    for first, second in (args, args[::-1]) if op == "mul" else ():
        kind, below, part = work.graph.nodes[first]
        if kind == "sum" and not below and len(part.linear) == 1 and not part.constant:
            ((y, coefficient),) = part.linear
            factor = OuterRanges(work.graph, work.lower, work.upper, work.bound_scale)(second)
            if _is_binary(work, y) and set(fractional) <= {y} and factor is not None:
                return y, combination(row.linear.get(y, 0.0), [weight * coefficient], [factor])
    return None


def _decide(work: Workspace, row: WorkRow, y: int, factor: Interval) -> None:
    margin = _FRACTION + work.tol.epsilon * row.scale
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
