"""Pairs whose variables occur nowhere else can wait for postsolve, if they are always solvable.

Variables in a bounded box cannot spoil that. For the others, once the free ones are solved for, the
matrix must be a P-matrix, or positive. That is Ferris and Munson's Table 1.4, for any size.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from operator import mul

from pyomo_mcppre.presolve.analysis.branches import AffineForm, branches, point_in
from pyomo_mcppre.presolve.analysis.curves import may_look
from pyomo_mcppre.presolve.analysis.univariate import part_in, restriction, slope, solve_scalar_mcp
from pyomo_mcppre.presolve.rules.rule import Cost, Keeps, rule
from pyomo_mcppre.presolve.stack import PostsolvePoint
from pyomo_mcppre.presolve.workspace import HUGE, NO_VAR, WorkRow, Workspace
from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.intervals import INF, Interval, Overlay, Ranges
from pyomo_mcppre.problem.limits import limit_of
from pyomo_mcppre.problem.problem import clip
from pyomo_mcppre.problem.residuals import min_map

# A determinant this small relative to its terms has no sign that can be trusted.
_NEARLY_SINGULAR = 1e-4
MIN_SLOPE = 1e-6
# Where a function must have shown its limit's sign, for a root to be among the floats.
_PROBES = (1e2, 1e4, 1e30, 1e100)


@dataclass(frozen=True, slots=True)
class BlockSolved:
    """Try each choice of sides, and take the point with the least residual."""

    variables: tuple[int, ...]
    boxes: tuple[Interval, ...]
    functions: tuple[Function, ...]

    def undo(self, point: PostsolvePoint) -> None:
        starts = [point.x[j] for j in self.variables]
        for j in self.variables:
            point.x[j] = 0.0
        forms = [AffineForm.of(f, self.variables, point.value(f), 0.0) for f in self.functions]
        best, least = starts, INF
        for branch in branches(forms, self.boxes):
            inside = zip(point_in(branch, starts), self.boxes, strict=True)
            values = [clip(value, *box) for value, box in inside]
            residual = sum(
                min_map(value, *box, form.constant + math.fsum(map(mul, form.entries, values)))
                for value, box, form in zip(values, self.boxes, forms, strict=True)
            )
            if residual < least:
                best, least = values, residual
            if not least:
                break
        for j, value in zip(self.variables, best, strict=True):
            point.x[j] = value


@dataclass(frozen=True, slots=True)
class RootFound:
    """Bracket the solution of one nonlinear pair. `sign` makes its function rise."""

    variable: int
    box: Interval
    function: Function
    sign: float

    def undo(self, point: PostsolvePoint) -> None:
        j, start = self.variable, point.x[self.variable]
        root = solve_scalar_mcp(restriction(point, self.function, j, self.sign), self.box, start)
        point.x[j] = start if root is None else root


@rule("empty_columns", Cost.MEDIUM, Keeps.SOME_SOLUTION)
def empty_columns(work: Workspace) -> None:
    """Leave l <= x <= u _|_ F to postsolve if l and u are finite and x occurs in no function.

    Then x = l if F > 0, and x = u if F < 0. It is the smallest of the `postsolve_blocks`.
    """
    for j in work.worklist.variables(empty_columns):
        is_candidate = not work.column[j] and work.box_upper[j] - work.box_lower[j] < INF
        if is_candidate and (block := _closure(work, j, 1)):
            _postpone(work, block, "{1} occurs in no function, so it can follow the sign of {0}")


@rule("postsolve_blocks", Cost.MEDIUM, Keeps.SOME_SOLUTION)
def postsolve_blocks(work: Workspace) -> None:
    """Drop l <= y <= u _|_ B y + g(x), if y occurs nowhere else and it is solvable for every g.

    Ferris and Munson, section 3.3.
    """
    size = work.options.block_size
    for j in work.worklist.variables(postsolve_blocks):
        if len(work.column[j]) > size or j in work.removed:
            continue
        if work.nonlinear_column.get(j):
            _postpone_nonlinear(work, j)
        elif (block := _closure(work, j, size)) and _is_always_solvable(work, block):
            names = " and ".join(["{}"] * len(block))
            _postpone(work, block, f"{names} can be solved whatever values the others take")


def _closure(work: Workspace, j: int, size: int) -> dict[int, WorkRow] | None:
    block: dict[int, WorkRow] = {}
    todo = [j]
    while todo:
        j = todo.pop()
        if j not in block:
            row = None if j == NO_VAR else work.row_of[j]
            if row is None or len(block) == size or len(work.column[j]) > size:
                return None
            block[j] = row
            todo += [other.variable for other in work.column[j]]
    is_defined = map(work.is_defined, block.values())
    return block if all(map(work.is_free_for_postsolve, block)) and all(is_defined) else None


def _postpone(work: Workspace, block: dict[int, WorkRow], because: str) -> None:
    work.begin(because, *block.values(), *block)
    boxes = tuple(work.box(j) for j in block)
    functions = tuple(row.function() for row in block.values())
    work.stack.records.append(BlockSolved(tuple(block), boxes, functions))
    for row in block.values():
        work.drop(row)
    for j, box in zip(block, boxes, strict=True):
        work.fix(j, clip(work.variables[j].start, *box), permanent=False)


def _is_always_solvable(work: Workspace, block: dict[int, WorkRow]) -> bool:
    free = [j for j in block if not work.has_box(j)]
    cones = [j for j in block if work.has_box(j) and work.box_upper[j] - work.box_lower[j] == INF]
    if not work.limit.spend(math.factorial(len(free) + len(cones))):
        return False

    def sign(rows: Sequence[int], columns: Sequence[int]) -> int:
        """Of a minor of what is left after solving for the free variables."""
        chosen = [block[i] for i in (*free, *rows)]
        return _sign_of_determinant(
            [[row.linear.get(j, 0.0) / row.largest for j in (*free, *columns)] for row in chosen]
        )

    base = sign((), ())
    subsets = (s for n in range(len(cones)) for s in itertools.combinations(cones, n + 1))
    facing = {j: 1 if work.box_upper[j] == INF else -1 for j in cones}
    return base != 0 and (
        all(sign(subset, subset) == base for subset in subsets)
        or all(sign([i], [j]) * facing[i] * facing[j] == base for i in cones for j in cones)
    )


def _sign_of_determinant(matrix: list[list[float]]) -> int:
    total = size = 0.0
    for order in itertools.permutations(range(len(matrix))):
        term = math.prod(row[j] for row, j in zip(matrix, order, strict=True))
        if term:
            total += term * (-1) ** sum(a > b for a, b in itertools.combinations(order, 2))
            size += abs(term)
    if abs(total) <= max(_NEARLY_SINGULAR * size, MIN_SLOPE):
        return 0
    return 1 if total > 0 else -1


def _postpone_nonlinear(work: Workspace, j: int) -> None:
    """It needs a bounded box, a steady slope or a change of sign: exp(y) = x may have no root."""
    row, *others = work.rows_with(j)
    if others or work.variables[j].integer or j in work.protected or work.has_own_bounds(j):
        return
    if not (row is work.row_of[j] if work.has_box(j) else row.is_equation):
        return
    box, rate = work.box(j), slope(work, row, j)
    if rate is None or work.has_huge_bound(j) or row.defines != NO_VAR or not work.is_defined(row):
        return
    for sign in (1.0, -1.0) if row.is_equation else (1.0,):
        is_steady = min(sign * rate[0], sign * rate[1]) >= MIN_SLOPE
        if not (is_steady or is_solvable_far_out(work, row, j, sign)):
            continue
        work.begin("{} can be solved for {} whatever values the others take", row, j)
        work.stack.records.append(RootFound(j, box, row.function(), sign))
        if row.is_equation:
            work.match(row, j)
        work.drop(row)
        work.fix(j, clip(work.variables[j].start, *box), permanent=False)
        return


def is_solvable_far_out(
    work: Workspace, row: WorkRow, j: int, sign: float, only_own_part: bool = False
) -> bool:
    """Whether sign * row ends up positive as x_j -> inf, and negative as x_j -> -inf, in its box.

    With `only_own_part`, the terms in x_j must hold nothing else, and outgrow any rest.
    """
    own, bounds = part_in(work, row, j), (work.lower, work.upper)
    if only_own_part and set(work.graph.variables(own)) != {j}:
        return False
    for direction, end in zip((-1, 1), work.box(j), strict=True):
        if abs(end) < INF:
            continue
        if not may_look(work, 2) or not work.limit.spend(row.length):
            return False
        tests = [(own, HUGE)] if only_own_part else [(own, HUGE), (row, work.tol.epsilon * 1000)]
        for function, level in tests:
            outward = function.scaled(sign * direction)
            limit = limit_of(work.graph, outward, j, bounds, direction, whole=False)
            is_enough = limit and (limit.low == INF if function is own else limit.low > level)
            if is_enough and any(
                _least_at(work, outward, j, direction * t) > level for t in _PROBES
            ):
                break
        else:
            return False
    return True


def _least_at(work: Workspace, function: Function, j: int, value: float) -> float:
    lower, upper = Overlay(work.lower, {j: value}), Overlay(work.upper, {j: value})
    ends = Ranges(work.graph, lower, upper).of(function)
    return ends[0] if ends else -INF
