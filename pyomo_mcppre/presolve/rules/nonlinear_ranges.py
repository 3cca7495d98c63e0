"""Rows that a range decides, once other rows have narrowed their variables nonlinearly."""

from collections.abc import Iterator, Sequence

from pyomo_mcppre.presolve.analysis.activity import ImpliedBounds
from pyomo_mcppre.presolve.analysis.curves import Curve, may_look
from pyomo_mcppre.presolve.analysis.propagation import Propagation, padded
from pyomo_mcppre.presolve.analysis.unions import Case, variable_of
from pyomo_mcppre.presolve.rules.rule import Cost, Keeps, rule
from pyomo_mcppre.presolve.workspace import WorkRow, Workspace
from pyomo_mcppre.presolve.workspace.fixing import fix_by_sign
from pyomo_mcppre.presolve.workspace.limits import SHORT
from pyomo_mcppre.problem.intervals import EVERYTHING, INF, Interval, OuterRanges, Overlay, meet
from pyomo_mcppre.problem.preimages import DefinedRanges, preimage

_MAX_SOURCES = 20
_WHERE = "within the bounds that other rows imply"


@rule("function_signs", Cost.SLOW, Keeps.ALL_SOLUTIONS)
def nonlinear_function_signs(work: Workspace) -> None:
    """`function_signs` over implied bounds inside nonlinear terms, or from nonlinear rows.

    If a + b <= 4 and a, b >= 0, then 17 - a**2 > 0. Ferris and Munson, section 3.1.
    """
    for row in _candidates(work, nonlinear_function_signs):
        if work.is_pair(row):
            _decide_over_implied_bounds(work, row)


@rule("redundant_rows", Cost.SLOW, Keeps.ALL_SOLUTIONS)
def nonlinear_redundant_rows(work: Workspace) -> None:
    """`redundant_rows` over the same bounds. Munson's slides, forcing conditions."""
    for row in () if work.square else _candidates(work, nonlinear_redundant_rows):
        if work.is_constraint(row) and not row.is_equation:
            _decide_over_implied_bounds(work, row)


def _candidates(work: Workspace, reader: object) -> Iterator[WorkRow]:
    """The short rows that have changed, or whose variables have, and that curvature can reach."""
    curved = work.nonlinear_column
    if not curved:
        return
    proved, implied = Propagation.of(work), ImpliedBounds.of(work)
    rows = dict.fromkeys(work.worklist.rows(reader))
    for j in work.worklist.variables(reader):
        is_narrowed = j in proved.causes or implied.get(j, 1) or implied.get(j, -1)
        if j in curved and is_narrowed and work.limit.spend(len(work.column[j]) + len(curved[j])):
            rows.update(dict.fromkeys(work.rows_with(j)))
    for row in rows:
        if row.alive and row.length <= SHORT and (row.terms or any(map(curved.get, row.linear))):
            yield row


def _decide_over_implied_bounds(work: Workspace, row: WorkRow) -> None:
    """The known bounds screen the row. They may rest on it, so they are then derived anew."""
    proved, implied = work.cache[Propagation], work.cache[ImpliedBounds]
    known: Case = {}
    sources: dict[WorkRow, None] = {}
    for j in (*row.linear, *row.nonlinear):
        ends = [proved.lower[j], proved.upper[j]]
        sources.update(proved.causes.get(j, {}))
        for side in (1, -1):
            if (bound := implied.get(j, side)) and bound.row is not row:
                ends[side < 0] = side * max(side * bound.value, side * ends[side < 0])
                sources[bound.row] = None
        known[j] = min(ends), max(ends)
    sources.pop(row, None)
    if not sources or not may_look(work) or verdict(work, row, [known], 0.0) is None:
        return
    sources.update(dict.fromkeys(proved.causes_of(row, _MAX_SOURCES)))
    chain = [other for other in sources if other.alive and other.length <= SHORT][:_MAX_SOURCES]
    if may_look(work, 2 * len(chain)):
        decide(work, row, [_implied_by(work, [*chain[::-1], *chain])], 0.0, chain, _WHERE)


def _implied_by(work: Workspace, rows: list[WorkRow]) -> Case:
    lower, upper = Overlay(work.lower, {}), Overlay(work.upper, {})
    for row in rows:
        ranges = DefinedRanges(work.graph, lower, upper, work.bound_scale)
        for j, part in list(preimage(row, padded(row, (row.lower, row.upper)), ranges)):
            lower[j], upper[j] = meet((lower[j], upper[j]), part) or (lower[j], upper[j])
    return {j: (lower[j], upper[j]) for j in lower}


def decide(
    work: Workspace,
    row: WorkRow,
    cases: list[Case],
    scale: float,
    sources: Sequence[WorkRow],
    where: str,
) -> None:
    """Remove the row, if the cases that `sources` leave all settle it the same way."""
    sign = verdict(work, row, cases, scale)
    if sign == 0:
        work.begin(f"{{}} holds {where}", row, *sources)
        work.drop(row)
    elif sign is not None:
        word = "positive" if sign > 0 else "negative"
        fix_by_sign(work, row, sign, f"the function of {{}} is {word} {where}", *sources)


def verdict(work: Workspace, row: WorkRow, cases: list[Case], scale: float) -> int | None:
    """The sign that a pair's function has in every case, or 0 if a constraint holds in them all."""
    signs = set()
    for case in cases:
        signs.add((_sign if work.is_pair(row) else _holds)(work, row, case, scale))
        if None in signs or len(signs) > 1:
            return None
    return signs.pop() if signs else None


def _range(work: Workspace, row: WorkRow, case: Case, scale: float) -> Interval | None:
    lower = Overlay(work.lower, {j: low for j, (low, _) in case.items()})
    upper = Overlay(work.upper, {j: high for j, (_, high) in case.items()})
    scales = Overlay(work.bound_scale, {j: scale + work.bound_scale[j] for j in case})
    return OuterRanges(work.graph, lower, upper, scales).of(row)


def _sign(work: Workspace, row: WorkRow, case: Case, scale: float) -> int | None:
    low, high = _range(work, row, case, scale) or EVERYTHING
    return (1 if low > 0 else -1) if work.tol.is_positive(max(low, -high), row.scale) else None


def _holds(work: Workspace, row: WorkRow, case: Case, case_scale: float) -> int | None:
    ends, j = _range(work, row, case, 0.0), variable_of(row)
    # The ends of a case are rounded, which may have carried them over a jump or a pole.
    if case_scale and any(work.graph.is_under_jump(k, row.terms) for k in case):
        ends, j = _range(work, row, case, case_scale), None
    elif case_scale and not work.graph.is_total(row) and not _range(work, row, case, case_scale):
        return None
    if ends is None or work.square:
        return None
    scale = 100 * row.scale  # implied bounds are padded, and a power magnifies that
    for sign, end, limit in ((1, ends[0], row.lower), (-1, ends[1], row.upper)):
        if abs(limit) < INF and not work.tol.is_nonnegative(sign * (end - limit), scale):
            if j is None or j not in case:
                return None
            if not Curve(work, row.scaled(sign), j).stays_above(sign * limit, [case[j]]):
                return None
    return 0
