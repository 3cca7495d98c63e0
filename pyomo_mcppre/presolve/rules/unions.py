"""Rules that use a domain of several pieces: to settle a row, and to rule pieces out."""

from pyomo_mcppre.presolve.analysis.curves import may_look
from pyomo_mcppre.presolve.analysis.propagation import Propagation
from pyomo_mcppre.presolve.analysis.unions import Case, Union, Unions
from pyomo_mcppre.presolve.rules.nonlinear_ranges import decide
from pyomo_mcppre.presolve.rules.presolve_blocks import settle
from pyomo_mcppre.presolve.rules.rule import Cost, Keeps, rule
from pyomo_mcppre.presolve.rules.singletons import replace_by_bounds
from pyomo_mcppre.presolve.workspace import WorkRow, Workspace
from pyomo_mcppre.presolve.workspace.limits import SHORT
from pyomo_mcppre.problem.intervals import EVERYTHING, INF, hull

_EFFORT_PER_CASE = 1000
# Trying a case by propagation takes as long as evaluating about this many boxes.
_BOXES_PER_CASE = 4


@rule("unions", Cost.SLOW, Keeps.ALL_SOLUTIONS)
def unions(work: Workspace) -> None:
    """Keep the solutions of a row in one variable, or of a small block, as a union of cases.

    x**2 >= 9 leaves (-inf, -3] and [3, inf). Another row goes if every case settles it. A case goes
    if propagating it ends in a conflict, and those that are left bound the variables. Munson's
    slides, quadratic constraints and presolve blocks.
    """
    known = Unions.of(work)
    if not work.nonlinear_column and not known.split:
        return
    done: set[WorkRow | int] = set()
    # One row at a time, so that each reduction pays for looking at the next rows.
    for row in work.worklist.rows(unions):
        if row.alive and row.terms and (union := known.of_row(row)):
            _use_alone(work, row, union)
        if known.split and row.alive and row.length <= SHORT:
            for j in _split_variables(known, row):
                _use_together(work, known, j, done)
    fresh, known.fresh = known.fresh, {}
    for j in fresh:
        _use_together(work, known, j, done)


def _use_together(work: Workspace, known: Unions, j: int, done: set[WorkRow | int]) -> None:
    if j in done or j in work.removed or not may_look(work):
        return
    done.add(j)
    _narrow(work, known, j)
    for row in [] if j in work.removed else list(work.rows_with(j)):
        if row not in done and row.alive and row.length <= SHORT and may_look(work):
            done.add(row)
            _settle_row(work, known, row)


def _split_variables(known: Unions, row: WorkRow) -> list[int]:
    return [j for j in (*row.linear, *row.nonlinear, row.variable) if j in known.split]


def _use_alone(work: Workspace, row: WorkRow, union: Union) -> None:
    if not union.cases:
        work.infeasible("{} holds for no value of {} within its bounds", row, *row.nonlinear)
    if len(union.cases) > 1 or not union.is_exact:
        return
    ((j, (low, high)),) = union.cases[0].items()
    if work.is_constraint(row):
        replace_by_bounds(work, row, j, (low, high), union.scale)
    elif row.variable == j and low == high:
        settle(work, [row], {j: low}, union.scale, "{} has one solution")


def _settle_row(work: Workspace, known: Unions, row: WorkRow) -> None:
    if row is not work.objective:
        unions = known.of_variables(row.nonlinear.union(row.linear))
        cases, sources, _, scale = known.joined(u for u in unions if row not in u.rows)
        if sources:
            decide(work, row, cases, scale, sources, "in each case that other rows leave")


def _narrow(work: Workspace, known: Unions, j: int) -> None:
    unions = known.of_variables([j])
    cases, rows, _, scale = known.joined(unions)
    most = max((len(union.cases) for union in unions), default=0)
    if most < 2 or not may_look(work, _BOXES_PER_CASE * len(cases)):
        return
    proved = Propagation.of(work)
    conflicts = [proved.conflict_in(case, scale, rows[0], _EFFORT_PER_CASE) for case in cases]
    left = [case for case, conflict in zip(cases, conflicts, strict=True) if conflict is None]
    causes = [*rows[1:], *filter(None, conflicts)]
    if not left:
        work.infeasible("each solution of {} conflicts with other rows", rows[0], *causes)
    if len(left) >= most:
        return
    box = {k: hull(*(case[k] for case in left)) for k in left[0]}
    for union in unions:
        values = {k: box[k][0] for k in union.cases[0] if k in box and box[k][0] == box[k][1]}
        if union.is_exact and _is_solved_by(work, union, values):
            because = "the other rows leave one solution of {}"
            if settle(work, union.rows, values, scale, because, *causes):
                return
    if not work.square:
        _tighten(work, box, scale, rows[0], causes)


def _is_solved_by(work: Workspace, union: Union, values: dict[int, float]) -> bool:
    """Whether the values are a case of the union, and its rows are their pairs or equations."""
    is_square = all(row.is_equation or row.variable in values for row in union.rows)
    return is_square and {k: (value, value) for k, value in values.items()} in union.cases


def _tighten(work: Workspace, box: Case, scale: float, row: WorkRow, causes: list[WorkRow]) -> None:
    for j, (low, high) in box.items():
        size = scale + work.bound_scale[j]
        if low < high:
            low = low if work.tol.is_violation(low - work.lower[j], size) else -INF
            high = high if work.tol.is_violation(work.upper[j] - high, size) else INF
        if (low, high) != EVERYTHING and (low > work.lower[j] or high < work.upper[j]):
            work.begin("the other solutions of {} conflict with other rows", row, *causes)
            work.tighten(j, low, high, scale)
