"""A few pairs that mention only their own variables can be solved beforehand.

Enumerating their sides covers Ferris and Munson's Table 1.3: a coherently oriented block has one
solution. Other blocks may have one too, or at least one value for some of their variables.
"""

import contextlib
from collections.abc import Sequence

from pyomo_mcppre.presolve.analysis import branches, univariate
from pyomo_mcppre.presolve.analysis.branches import AffineForm, Branch, interval_of, project
from pyomo_mcppre.presolve.analysis.propagation import Propagation
from pyomo_mcppre.presolve.analysis.unions import Case, Union, Unions
from pyomo_mcppre.presolve.analysis.univariate import function_of, slope, univariate_rows
from pyomo_mcppre.presolve.rules.rule import Cost, Keeps, rule
from pyomo_mcppre.presolve.workspace import HUGE, NO_VAR, WorkRow, Workspace
from pyomo_mcppre.presolve.workspace.fixing import fix_keeping_row
from pyomo_mcppre.presolve.workspace.state import EQUATION
from pyomo_mcppre.problem.intervals import EVERYTHING, INF
from pyomo_mcppre.problem.preimages import DefinedRanges
from pyomo_mcppre.problem.problem import clip
from pyomo_mcppre.problem.residuals import min_map

# The ends of a variable's values, and their scale.
_Values = tuple[float, float, float]


@rule("presolve_blocks", Cost.MEDIUM, Keeps.ALL_SOLUTIONS)
def affine_blocks(work: Workspace) -> None:
    """Solve l <= x <= u _|_ A x + b, a small block in its own variables, by enumerating sides.

    Ferris and Munson, section 3.3.
    """
    size = work.options.block_size
    seen: set[WorkRow] = set()
    for row in work.worklist.rows(affine_blocks):
        if row.alive and 0 < len(row.linear) <= size and row not in seen:
            block = _closure(work, row, size)
            if block and (len(block) < 3 or work.limit.spend(3 ** len(block) * 20)):
                seen.update(block.values())
                with contextlib.suppress(branches.Inconclusive):
                    _enumerate(work, block)


def _closure(work: Workspace, row: WorkRow, size: int) -> dict[int, WorkRow] | None:
    block: dict[int, WorkRow] = {}
    todo = [row.variable]
    while todo:
        j = todo.pop()
        if j not in block:
            own = None if j == NO_VAR else work.row_of[j]
            if own is None or own.terms or len(own.linear) > size or len(block) == size:
                return None
            block[j] = own
            todo += own.linear
    return block


def _enumerate(work: Workspace, block: dict[int, WorkRow]) -> None:
    variables, rows, tol = list(block), list(block.values()), work.tol
    forms = [AffineForm.of(row, variables, row.constant, row.scale) for row in rows]
    own_bounds = [
        branches.bound_slack(len(block), i, end, sign, work.bound_scale[j])
        for i, j in enumerate(block)
        for end, box, sign in zip((work.lower[j], work.upper[j]), work.box(j), (1, -1), strict=True)
        if end != box
    ]
    values: list[_Values] = [(INF, -INF, work.bound_scale[j]) for j in block]
    cases: list[Case] = []
    is_sure: list[bool] = []
    for equations, nonnegative in branches.branches(forms, [work.box(j) for j in block]):
        branch = Branch(equations, nonnegative + own_bounds)
        left = project(branch, None)
        if any(tol.is_violation(-form.constant, form.scale) for form in left):
            continue
        is_sure.append(all(tol.is_nonnegative(form.constant, form.scale) for form in left))
        case = {}
        for i, (low, high, scale) in enumerate(values):
            *ends, bound_scale = interval_of(project(branch, i), i)
            values[i] = min(low, *ends), max(high, *ends), max(scale, bound_scale)
            first, last = (_snapped(work, variables[i], end, bound_scale) for end in sorted(ends))
            case[variables[i]] = first, first if tol.is_zero(last - first, bound_scale) else last
        cases += [] if case in cases else [case]
    names = " and ".join(["{}"] * len(rows))
    if not cases:
        work.infeasible(f"no choice of sides satisfies {names}", *rows)
    largest = max(scale for _, _, scale in values)
    if not any(is_sure) or largest > HUGE:
        return
    single = {
        j: _snapped(work, j, low, scale)
        for j, (low, high, scale) in zip(variables, values, strict=True)
        if tol.is_zero(high - low, scale) or low == high
    }
    if len(single) == len(block):
        work.begin(f"{names} can hold in only one way", *rows)
        for row in rows:
            work.drop(row)
        for j, (_, _, scale) in zip(variables, values, strict=True):
            work.fix(j, single[j], scale=scale)
        return
    if len(cases) > 1:
        Unions.of(work).add_block(Union(cases, tuple(rows), all(is_sure), largest))
    if not work.square:
        for j, found in zip(variables, values, strict=True):
            _narrow(work, j, single.get(j), found, f"every solution of {names} has it there", rows)


def _snapped(work: Workspace, j: int, value: float, scale: float) -> float:
    ends = (end for end in work.box(j) if work.tol.is_zero(value - end, scale))
    return next(ends, value)


def _narrow(
    work: Workspace, j: int, value: float | None, ends: _Values, because: str, rows: list[WorkRow]
) -> None:
    low, high, scale = ends
    if value is not None:
        if (f_range := work.function_range(j, value, scale)) is not None:
            work.begin(because, *rows)
            work.tighten(j, value, value, scale)
            fix_keeping_row(work, j, value, f_range)
        return
    low = low if work.tol.is_violation(low - work.lower[j], scale) else -INF
    high = high if work.tol.is_violation(work.upper[j] - high, scale) else INF
    if (low, high) != EVERYTHING:
        work.begin(because, *rows)
        work.tighten(j, low, high, scale)


@rule("presolve_blocks", Cost.MEDIUM, Keeps.ALL_SOLUTIONS)
def monotone_blocks(work: Workspace) -> None:
    """Solve l <= x <= u _|_ F(x) or F(x) = 0 in one variable: if F is monotone, x is unique.

    Ferris and Munson, section 3.3.
    """
    for row, j in univariate_rows(work, monotone_blocks):
        if row.is_equation or row.variable == j:
            _solve_monotone(work, row, j)


def _solve_monotone(work: Workspace, row: WorkRow, j: int) -> None:
    within = work.lower[j], work.upper[j]
    rate = slope(work, row, j)
    if rate is None or rate[0] < 0 < rate[1]:
        proved = Propagation.of(work)
        within = proved.lower[j], proved.upper[j]
        rate = slope(work, row, j, within)
    if rate is None or (rate[0] < 0 and (rate[1] > 0 or not row.is_equation)):
        return
    sign = 1.0 if rate[0] >= 0 else -1.0
    f = function_of(work.graph, row, j, sign)
    root = univariate.solve_scalar_mcp(f, within, work.variables[j].start)
    if root is None:
        return
    box = EVERYTHING if row.is_equation else work.box(j)
    step = 1e-6 * (1 + abs(root))
    near = slope(work, row, j, (clip(root - step, *within), clip(root + step, *within)))
    if near is None or (steepness := min(sign * near[0], sign * near[1])) <= 0:
        return
    scale = row.scale + steepness * abs(root)
    residual, bound_scale = min_map(root, *box, f(root)), scale / steepness
    if work.tol.is_violation(residual, scale) and _is_clear_of_zero(work, row, j, root):
        work.infeasible("{} is monotone in {}, and does not hold within its bounds", row, j)
    if work.tol.is_zero(residual, scale) and bound_scale <= HUGE:
        settle(
            work, [row], {j: root}, bound_scale, "{} is monotone in {}, and so has one solution", j
        )


def _is_clear_of_zero(work: Workspace, row: WorkRow, j: int, at: float) -> bool:
    """Whether that is so even if rounding has moved the point, at the foot of a root."""
    scales = {j: work.bound_scale[j] + abs(at)}
    low, high = DefinedRanges(work.graph, {j: at}, {j: at}, scales).of(row) or EVERYTHING
    return work.tol.is_violation(max(low, -high), row.scale)


def settle(
    work: Workspace,
    rows: Sequence[WorkRow],
    values: dict[int, float],
    scale: float,
    because: str,
    *subjects: WorkRow | int,
) -> bool:
    """Replace pairs or equations by their one solution, unless a side constraint may not be added.

    A variable that an equation determines may have a pair elsewhere, which stays as a row.
    """
    f_ranges = {}
    for j, value in values.items():
        is_solved = work.has_box(j) and work.row_of[j] in rows
        f_range = EVERYTHING if is_solved else work.function_range(j, value, scale)
        if f_range is None or (work.square and not is_solved and f_range != EQUATION):
            return False
        f_ranges[j] = f_range
    work.begin(because, *rows, *subjects)
    for row in rows:
        work.drop(row)
    for j, value in values.items():
        work.tighten(j, value, value, scale)
        fix_keeping_row(work, j, value, f_ranges[j])
    return True
