"""Put propagated bounds to use."""

from __future__ import annotations

from pyomo_mcppre.presolve.bounds import Propagation
from pyomo_mcppre.presolve.row import WorkRow
from pyomo_mcppre.presolve.rules.singletons import replace_by_bounds
from pyomo_mcppre.presolve.univariate import univariate_rows
from pyomo_mcppre.presolve.workspace import Workspace
from pyomo_mcppre.problem.intervals import INF, Ranges, combination
from pyomo_mcppre.problem.preimages import preimage
from pyomo_mcppre.problem.problem import Derived

_BECAUSE = "the rows imply these bounds for {}"


def implied_bounds(work: Workspace) -> None:
    """Bounds are taken over where they round, or fix the variable. They may prove infeasibility."""
    facts = Propagation.of(work)
    for j in () if work.square else work.agenda.variables(implied_bounds):
        lower, upper = facts.lower[j], facts.upper[j]
        is_tighter = lower > work.lower[j] or upper < work.upper[j]
        if is_tighter and j not in work.gone and (work.variables[j].integer or lower == upper):
            work.begin(_BECAUSE, j, *facts.causes.get(j, ()))
            work.tighten(j, lower, upper)


def continuous_bounds(work: Workspace) -> None:
    """Any earlier, these bounds would count as side constraints, and so block other rules."""
    if work.square:
        return
    facts = Propagation.of(work)
    for j, causes in facts.causes.items():
        if j not in work.gone and not isinstance(work.variables[j].source, Derived):
            lower, upper = _tidy(facts.lower[j]), _tidy(facts.upper[j])
            if lower < upper and (lower > work.lower[j] or upper < work.upper[j]):
                work.begin(_BECAUSE, j, *causes)
                work.tighten(j, lower, upper)


def nonlinear_singletons(work: Workspace) -> None:
    """An inequality in one variable is a bound, if it holds on all that propagation leaves."""
    for row, j in () if work.square else univariate_rows(work, nonlinear_singletons):
        if work.is_constraint(row) and not row.is_equation:
            _bound_by(work, row, j)


def _bound_by(work: Workspace, row: WorkRow, j: int) -> None:
    lower, upper = work.lower[j], work.upper[j]
    for _, (low, high) in preimage(work.graph, row, (row.lower, row.upper), work.lower, work.upper):
        lower, upper = max(lower, _tidy(low)), min(upper, _tidy(high))
    if not lower < upper:
        return
    ranges = Ranges(work.graph, {j: lower}, {j: upper})
    parts = [part for term in row.terms if (part := ranges(term)) is not None]
    if len(parts) == len(row.terms):
        weights = [row.linear.get(j, 0.0), *row.terms.values()]
        low, high = combination(row.constant, weights, [(lower, upper), *parts])
        excess = max(
            row.lower - low if row.lower > -INF else 0, high - row.upper if row.upper < INF else 0
        )
        size = max(row.scale, *map(abs, weights))
        if excess <= work.margins.tolerance * min(1.0, size):
            replace_by_bounds(work, row, j, (lower, upper), 0.0)


def _tidy(bound: float) -> float:
    """Without the padding against rounding, if that leaves a short number."""
    short = round(bound, 6) + 0.0
    return short if abs(short - bound) <= 1e-11 * (1 + abs(bound)) else bound
