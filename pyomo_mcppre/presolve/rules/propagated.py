"""Rules that use propagated bounds: to tighten bounds, and to decide the side of a pair."""

from pyomo_mcppre.presolve.analysis.propagation import Propagation, clear_of_ends
from pyomo_mcppre.presolve.analysis.univariate import univariate_rows
from pyomo_mcppre.presolve.rules.rule import Cost, Keeps, Phase, rule
from pyomo_mcppre.presolve.rules.singletons import replace_by_bounds
from pyomo_mcppre.presolve.workspace import WorkRow, Workspace
from pyomo_mcppre.presolve.workspace.fixing import fix_keeping_row
from pyomo_mcppre.presolve.workspace.state import EQUATION
from pyomo_mcppre.problem.intervals import INF, Ranges, combination
from pyomo_mcppre.problem.preimages import DefinedRanges, preimage
from pyomo_mcppre.problem.problem import Derived

_EFFORT_PER_PROBE = 200
# Probing stops after this many pairs in a row on which it has found nothing.
_MAX_FAILURES = 20
_BECAUSE = "the rows imply these bounds for {}"


@rule("implied_bounds", Cost.SLOW, Keeps.ALL_SOLUTIONS)
def implied_bounds(work: Workspace) -> None:
    """Adopt the propagated bounds l <= x <= u if x is an integer or l = u.

    Munson's slides, simple linear constraint reductions.
    """
    proved = Propagation.of(work)
    for j in () if work.square else work.worklist.variables(implied_bounds):
        lower, upper = proved.lower[j], proved.upper[j]
        is_tighter = lower > work.lower[j] or upper < work.upper[j]
        if is_tighter and j not in work.removed and (work.variables[j].integer or lower == upper):
            work.begin(_BECAUSE, j, *proved.causes.get(j, ()))
            work.tighten(j, lower, upper)


@rule("continuous_bounds", Cost.SLOW, Keeps.ALL_SOLUTIONS, Phase.CLOSING)
def continuous_bounds(work: Workspace) -> None:
    """Adopt the propagated bounds of continuous variables.

    Any earlier, they would count as side constraints, and so block other rules.
    """
    if work.square:
        return
    proved = Propagation.of(work)
    for j, causes in proved.causes.items():
        if j not in work.removed and not isinstance(work.variables[j].source, Derived):
            lower, upper = _unpadded(proved.lower[j]), _unpadded(proved.upper[j])
            if lower < upper and (lower > work.lower[j] or upper < work.upper[j]):
                work.begin(_BECAUSE, j, *causes)
                work.tighten(j, lower, upper)


@rule("singleton_rows", Cost.MEDIUM, Keeps.ALL_SOLUTIONS)
def nonlinear_singletons(work: Workspace) -> None:
    """Turn l <= g(x) <= u into bounds, if it holds on all of the propagated interval."""
    for row, j in () if work.square else univariate_rows(work, nonlinear_singletons):
        if work.is_constraint(row) and not row.is_equation:
            _bound_by(work, row, j)


def _bound_by(work: Workspace, row: WorkRow, j: int) -> None:
    lower, upper = work.lower[j], work.upper[j]
    within = DefinedRanges(work.graph, work.lower, work.upper)
    for _, (low, high) in preimage(row, (row.lower, row.upper), within):
        lower, upper = max(lower, _unpadded(low)), min(upper, _unpadded(high))
    if not lower < upper:
        return
    ranges = Ranges(work.graph, {j: lower}, {j: upper})
    parts = [part for term in row.terms if (part := ranges(term)) is not None]
    if len(parts) == len(row.terms):
        weights = [row.linear.get(j, 0.0), *row.terms.values()]
        low, high = combination(row.constant, weights, [(lower, upper), *parts])
        below = row.lower - low if row.lower > -INF else 0
        excess = max(below, high - row.upper if row.upper < INF else 0)
        size = max(row.scale, *map(abs, weights))
        if excess <= work.tol.epsilon * min(1.0, size):
            replace_by_bounds(work, row, j, (lower, upper), 0.0)


def _unpadded(bound: float) -> float:
    """Without the padding against rounding, if that leaves a short number."""
    short = round(bound, 6) + 0.0
    return short if abs(short - bound) <= 1e-11 * (1 + abs(bound)) else bound


@rule("pair_sides", Cost.SLOW, Keeps.ALL_SOLUTIONS)
def pair_sides(work: Workspace) -> None:
    """In l <= x <= u _|_ F, drop l if x > l is proved, so that F <= 0. Likewise for u."""
    # In a square MCP only the user's own bounds count: its boxes may not become bounds.
    known = work if work.square else Propagation.of(work)
    for j in work.worklist.variables(pair_sides):
        row = work.row_of[j]
        if row is None or (work.square and not work.has_own_bounds(j)):
            continue
        low, high = work.box(j)
        above, below = clear_of_ends(work, j, known.lower, known.upper)
        if (above and low > -INF) or (below and high < INF):
            work.begin("{1} cannot reach an end of the box of {0}", row, j)
            work.set_box(j, row, -INF if above else low, INF if below else high)


@rule("probing", Cost.EXHAUSTIVE, Keeps.ALL_SOLUTIONS)
def probing(work: Workspace) -> None:
    """Propagate each of x = l, F = 0 and x = u for a pair, and rule out those that conflict."""
    if work.square or not work.limit.may_run(work.rule, 2):
        return
    proved = Propagation.of(work)
    failures_left = _MAX_FAILURES
    for row in work.worklist.rows(probing):
        if failures_left and row.alive and work.is_pair(row) and row.length < _EFFORT_PER_PROBE:
            before = work.reductions
            _probe(work, proved, row)
            failures_left = _MAX_FAILURES if work.reductions > before else failures_left - 1


def _probe(work: Workspace, proved: Propagation, row: WorkRow) -> None:
    j = row.variable
    low, high = work.box(j)
    sides = [((low, low), (0.0, INF)), ((low, high), EQUATION), ((high, high), (-INF, 0.0))]
    at_low, inside, at_high = (
        box[0] < INF and box[1] > -INF and not proved.refutes(row, box, f_range, _EFFORT_PER_PROBE)
        for box, f_range in sides
    )
    if not (at_low or inside or at_high):
        work.infeasible("each side of {} leads to a conflict with other rows", row)
    because = "the other side of {} leads to a conflict"
    if not inside and at_low != at_high:
        (value, _), f_range = sides[0 if at_low else 2]
        work.begin(because, row)
        fix_keeping_row(work, j, value, f_range)
    elif (low > -INF and not at_low) or (high < INF and not at_high):
        work.begin(because, row)
        work.set_box(j, row, low if at_low else -INF, high if at_high else INF)
