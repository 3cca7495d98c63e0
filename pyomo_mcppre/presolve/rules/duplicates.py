"""Rows that are multiples of each other, up to a constant (Ferris and Munson's Tables 1.1, 1.2)."""

from dataclasses import dataclass

from pyomo_mcppre.presolve.analysis.parallel import parallel_rows, ratio_of
from pyomo_mcppre.presolve.rules.rule import Cost, Keeps, Phase, rule
from pyomo_mcppre.presolve.skew import apex
from pyomo_mcppre.presolve.stack import PostsolvePoint
from pyomo_mcppre.presolve.workspace import NO_VAR, WorkRow, Workspace
from pyomo_mcppre.presolve.workspace.fixing import fix_by_sign, fix_with_row
from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.intervals import INF, Interval
from pyomo_mcppre.problem.problem import Derived, Variable, clip


@dataclass(frozen=True, slots=True)
class SumSplit:
    """Split total = first + weight * second, with `second` as near to `rest` as the boxes allow."""

    total: int
    first: int
    first_box: Interval
    weight: float
    second: int
    second_box: Interval
    rest: float

    def undo(self, point: PostsolvePoint) -> None:
        x = point.x
        x[self.first] = clip(x[self.total] - self.weight * self.rest, *self.first_box)
        x[self.second] = (x[self.total] - x[self.first]) / self.weight + 0.0
        # Rounding must not leave a variable just off the bound at which its function is nonzero.
        for end in self.second_box:
            if abs(x[self.second] - end) <= 1e-14 * abs(x[self.total] / self.weight):
                x[self.second] = end


@rule("duplicate_rows", Cost.SLOW, Keeps.ALL_SOLUTIONS, Phase.SQUARING)
def repeated_rows(work: Workspace) -> None:
    """Drop a constraint F >= 0 beside x >= l _|_ F, which would hide that an MCP is square."""
    for p, q, ratio in parallel_rows(work, repeated_rows):
        for pair, row, factor in ((p, q, ratio), (q, p, 1 / ratio)):
            if pair.written_with is not None and row.written_with is None:
                _drop_implied_ends(work, pair, row, factor)


@rule("duplicate_rows", Cost.SLOW, Keeps.SOME_SOLUTION)
def duplicate_rows(work: Workspace) -> None:
    """For rows with q = r p + c: let the range of p decide the sign of q, imply q, or merge them.

    Ferris and Munson, sections 2.1.3 and 3.2.
    """
    drops = [] if work.square else [_drop_implied, _intersect]
    for p, q, ratio in parallel_rows(work, duplicate_rows, _may_interact):
        merges = [_absorb, _join_cones] if _coincide(work, p, q, ratio) else []
        for step in (_decide_sign, *merges, *drops):
            for first, second, factor in ((p, q, ratio), (q, p, 1 / ratio)):
                if first.alive and second.alive:
                    step(work, first, second, factor)


@rule("parallel_columns", Cost.MEDIUM, Keeps.SOME_SOLUTION)
def parallel_columns(work: Workspace) -> None:
    """Replace y and z by y + w z, if column z = w * column y and their functions are parallel.

    Ferris and Munson, section 2.1.3.
    """
    for p, q, ratio in parallel_rows(work, parallel_columns, _coincide):
        if weight := _weight(work, p, q, ratio):
            work.begin("{} and {} have parallel columns and functions", p.variable, q.variable)
            _merge(work, p, q, weight)


@rule("range_rows", Cost.MEDIUM, Keeps.ALL_SOLUTIONS)
def range_rows(work: Workspace) -> None:
    """Replace y >= 0 _|_ g and z >= 0 _|_ w - g by g = s and 0 <= s <= w _|_ y - z."""
    for p, q, ratio in parallel_rows(work, range_rows, _are_opposite_cones):
        # Between two one-sided rows, a weight has the sign of the ratio.
        weight = _weight(work, p, q, ratio) if p.length > 1 else None
        if not weight:
            continue
        width = p.constant - q.constant / ratio
        scale = max(p.scale, q.scale / abs(ratio))
        if work.tol.is_positive(width if p.lower == 0 else -width, scale):
            work.begin("{} and {} are the two ends of one range", p, q)
            centre = apex(work, p.variable) + weight * apex(work, q.variable)
            total = _merge(work, p, q, weight)
            slack = work.add_variable(Variable(Derived(q.source, "level")))
            work.set_entry(p, slack, -1.0)
            row = work.add_row(q.source, Function(-centre, {total: 1.0}), -INF, INF)
            work.set_box(slack, row, min(0.0, width), max(0.0, width), scale)


def _range_from(p: WorkRow, q: WorkRow, ratio: float) -> tuple[float, float, float]:
    """The range of q that p implies, and its scale."""
    shift = q.constant - ratio * p.constant
    low, high = sorted((ratio * p.lower + shift, ratio * p.upper + shift))
    return low, high, max(q.scale, abs(ratio) * p.scale)


def _coincide(work: Workspace, p: WorkRow, q: WorkRow, ratio: float) -> bool:
    shift, scale = q.constant - ratio * p.constant, max(q.scale, abs(ratio) * p.scale)
    return work.tol.is_zero(shift, scale)


def _may_interact(work: Workspace, p: WorkRow, q: WorkRow, ratio: float) -> bool:
    """The function of a pair in a bounded box may have any value, so it implies nothing."""
    is_open = p.lower == q.lower == -INF and p.upper == q.upper == INF
    return not (is_open and work.is_pair(p) and work.is_pair(q)) or _coincide(work, p, q, ratio)


def _decide_sign(work: Workspace, p: WorkRow, q: WorkRow, ratio: float) -> None:
    low, high, scale = _range_from(p, q, ratio)
    if work.tol.is_violation(max(low - q.upper, q.lower - high), scale):
        work.infeasible("{} and {} ask opposite things of the same expression", p, q)
    for sign, gap in ((1, low), (-1, -high)):
        if q.alive and work.is_pair(q) and work.tol.is_positive(gap, scale):
            fix_by_sign(work, q, sign, "the sign of {} follows from its duplicate {}", p)


def _weight(work: Workspace, p: WorkRow, q: WorkRow, ratio: float) -> float | None:
    """w such that the variables of p and q act only through first + w * second."""
    first, second = p.variable, q.variable
    if NO_VAR in (first, second) or not all(map(work.is_free_for_postsolve, (first, second))):
        return None
    if not work.limit.spend(min(len(work.column[first]), len(work.column[second]))):
        return None
    weight = ratio_of(work.column[first], work.column[second])
    if weight is None or (weight * ratio < 0 and not p.is_equation):
        return None
    return weight


def _absorb(work: Workspace, p: WorkRow, q: WorkRow, ratio: float) -> None:
    """Fix the variable of q, if the unbounded variable of p can make up for any value of it."""
    if p.lower == 0 or p.upper == 0:
        weight = _weight(work, p, q, ratio)
        if weight:
            ends = work.box(q.variable)
            rest = apex(work, q.variable) if p.is_equation else ends[(weight > 0) != (p.lower == 0)]
            if abs(rest) < INF:
                work.begin("{} duplicates {}, and so does its variable", q, p)
                fix_with_row(work, q, rest)


def _are_opposite_cones(work: Workspace, p: WorkRow, q: WorkRow, weight: float) -> bool:
    one_sided = all((row.lower == 0) != (row.upper == 0) for row in (p, q))
    return one_sided and ((p.lower == 0) == (q.lower == 0)) == (weight < 0)


def _join_cones(work: Workspace, p: WorkRow, q: WorkRow, ratio: float) -> None:
    if work.is_pair(p) and work.is_pair(q):
        weight = _weight(work, p, q, ratio)
        if weight and _are_opposite_cones(work, p, q, weight):
            work.begin("{} and {} together are one equation", p, q)
            _merge(work, p, q, weight)


def _merge(work: Workspace, p: WorkRow, q: WorkRow, weight: float) -> int:
    """Leave row p, paired with the sum of both variables."""
    first, second = p.variable, q.variable
    box, other = work.box(first), work.box(second)
    ends = sorted(weight * end for end in other)
    finite = [abs(end) for end in (*box, *ends) if abs(end) < INF]
    bound_scale = max(work.bound_scale[first], abs(weight) * work.bound_scale[second], 0.0, *finite)
    start = clip(work.variables[first].start, *box)
    start += weight * clip(work.variables[second].start, *other)
    rest = apex(work, second)
    work.drop(q)
    work.fix(second, 0.0, permanent=False)
    total = work.replace_variable(
        first, Variable(Derived(work.variables[first].source, "sum"), start=start)
    )
    work.set_box(total, p, box[0] + ends[0], box[1] + ends[1], bound_scale)
    work.stack.records.append(SumSplit(total, first, box, weight, second, other, rest))
    return total


def _drop_implied(work: Workspace, p: WorkRow, q: WorkRow, ratio: float) -> None:
    if not work.is_pair(q):
        if work.is_pair(p):
            _drop_implied_ends(work, p, q, ratio)
    elif p.is_equation and _coincide(work, p, q, ratio):
        work.begin("{1} makes the function of {0} vanish", q, p)
        work.drop(q)


def _drop_implied_ends(work: Workspace, p: WorkRow, q: WorkRow, ratio: float) -> None:
    low, high, scale = _range_from(p, q, ratio)
    lower = -INF if q.lower == -INF or work.tol.is_nonnegative(low - q.lower, scale) else q.lower
    upper = INF if q.upper == INF or work.tol.is_nonnegative(q.upper - high, scale) else q.upper
    if (lower, upper) == (-INF, INF):
        work.begin("{} repeats what {} says", q, p)
        work.drop(q)
    elif (lower, upper) != (q.lower, q.upper) and not q.is_equation:
        work.begin("one end of {} repeats what {} says", q, p)
        work.set_range(q, lower, upper)


def _intersect(work: Workspace, p: WorkRow, q: WorkRow, ratio: float) -> None:
    """Two constraints become one. So do two rows of any kind that leave a single value."""
    low, high, scale = _range_from(q, p, 1 / ratio)
    lower, upper = max(low, p.lower), min(high, p.upper)
    if work.tol.is_zero(upper - lower, scale):
        lower = upper = p.lower if lower == p.lower else upper
        value_of_q = lower + q.constant / ratio - p.constant
        pairs_vanish = not work.is_pair(q) or work.tol.is_zero(value_of_q, scale)
        if not pairs_vanish or (work.is_pair(p) and lower):
            return
    elif lower > upper or work.is_pair(p) or work.is_pair(q):
        return
    work.begin("{} and {} restrict the same expression", p, q)
    work.drop(q)
    if (lower, upper) != (p.lower, p.upper) or work.is_pair(p):
        p.scale = scale
        work.set_range(p, lower, upper)
