"""Nonlinear blocks of two: Ferris and Munson's Tables 1.3 and 1.4, with an interval Jacobian.

Both rules solve a block by nesting. The inner pair gives its variable y as a function of the other,
z. What is left is one pair in z, whose slope is the Schur complement d - c b / a of the Jacobian
[[a, b], [c, d]], or d where y is at a bound.
"""

import heapq
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from pyomo_mcppre.presolve.analysis.curves import may_look
from pyomo_mcppre.presolve.analysis.propagation import Propagation
from pyomo_mcppre.presolve.analysis.unions import Case
from pyomo_mcppre.presolve.analysis.univariate import restriction, slope, solve_scalar_mcp
from pyomo_mcppre.presolve.rules.postsolve_blocks import MIN_SLOPE, is_solvable_far_out
from pyomo_mcppre.presolve.rules.presolve_blocks import settle
from pyomo_mcppre.presolve.rules.rule import Cost, Keeps, rule
from pyomo_mcppre.presolve.stack import PostsolvePoint
from pyomo_mcppre.presolve.workspace import HUGE, NO_VAR, WorkRow, Workspace
from pyomo_mcppre.presolve.workspace.limits import SHORT
from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.intervals import (
    EVERYTHING,
    INF,
    Interval,
    Overlay,
    Ranges,
    combination,
    product,
    reciprocal,
)
from pyomo_mcppre.problem.problem import clip
from pyomo_mcppre.problem.residuals import min_map
from pyomo_mcppre.problem.slopes import slope_over

_MAX_BOXES = 20_000
_SOLVED = 1e-12
# Solving a block takes as long as evaluating about this many boxes.
_BOXES_PER_SOLVE = 50

# The inner variable and then the outer one, each with its row.
_Block = dict[int, WorkRow]


@dataclass(frozen=True, slots=True)
class RootsNested:
    """Solve the outer pair, and within each of its evaluations the inner one, which comes first."""

    variables: tuple[int, ...]
    boxes: tuple[Interval, ...]
    functions: tuple[Function, ...]

    def undo(self, point: PostsolvePoint) -> None:
        (y, z), x = self.variables, point.x
        starts = x[y], x[z]
        inner = restriction(point, self.functions[0], y)

        def outer(at: float) -> float:
            x[z], last = at, x[y]
            root = solve_scalar_mcp(inner, self.boxes[0], last)
            x[y] = last if root is None else root
            return math.nan if root is None else point.value(self.functions[1])

        root = solve_scalar_mcp(outer, self.boxes[1], x[z])
        if root is None or not math.isfinite(outer(root)):
            x[y], x[z] = starts


@dataclass(frozen=True, slots=True)
class BoxSearched:
    """Pairs in bounded boxes have a solution, by Brouwer's theorem. Find it by subdivision."""

    variables: tuple[int, ...]
    boxes: tuple[Interval, ...]
    functions: tuple[Function, ...]

    def undo(self, point: PostsolvePoint) -> None:
        todo = [best := (self._residual(point, self.boxes), self.boxes)]
        for _ in range(_MAX_BOXES):
            if not todo or best[0] <= _SOLVED:
                break
            _, part = heapq.heappop(todo)
            i = max(range(len(part)), key=lambda i: part[i][1] - part[i][0])
            (low, high), middle = part[i], sum(part[i]) / 2
            for half in ((low, middle), (middle, high)) if low < middle < high else ():
                child = (*part[:i], half, *part[i + 1 :])
                if self._may_hold(point, child):
                    heapq.heappush(todo, found := (self._residual(point, child), child))
                    best = min(best, found)
        self._residual(point, best[1])

    def _residual(self, point: PostsolvePoint, part: Sequence[Interval]) -> float:
        """At the middle of the part, which it leaves in the point."""
        for j, ends in zip(self.variables, part, strict=True):
            point.x[j] = sum(ends) / 2
        pairs = zip(self.variables, self.boxes, self.functions, strict=True)
        return max(min_map(point.x[j], *box, point.value(f)) for j, box, f in pairs)

    def _may_hold(self, point: PostsolvePoint, part: Sequence[Interval]) -> bool:
        lower, upper = (
            Overlay(point.x, dict(zip(self.variables, ends, strict=True)))
            for ends in zip(*part, strict=True)
        )
        ranges = Ranges(point.graph, lower, upper)
        for ends, box, function in zip(part, self.boxes, self.functions, strict=True):
            low, high = ranges.of(function) or EVERYTHING
            if (low > _SOLVED and ends[0] > box[0]) or (high < -_SOLVED and ends[1] < box[1]):
                return False
        return True


@rule("presolve_blocks", Cost.MEDIUM, Keeps.ALL_SOLUTIONS)
def unique_blocks_of_two(work: Workspace) -> None:
    """Solve two nonlinear pairs or equations in two variables, if they have at most one solution.

    That holds if every matrix in the interval Jacobian is coherently oriented: a > 0, a d - b c > 0
    and, unless y is free, d > 0. Ferris and Munson, section 3.3 and Table 1.3.
    """
    seen: set[frozenset[WorkRow]] = set()
    for row in work.worklist.rows(unique_blocks_of_two) if work.nonlinear_column else ():
        if not row.alive or row is work.objective or not 0 < row.length <= 4:
            continue
        variables = _variables(row)
        if len(variables) != 2 or not any(map(work.nonlinear_column.get, variables)):
            continue
        rows = work.rows_with(min(variables, key=lambda j: _column_length(work, j)))
        owns = [own for j in variables if (own := work.row_of[j]) is not None]
        for other in (*owns, *itertools.islice(rows, SHORT)):
            both = frozenset((row, other))
            if other is row or both in seen or not (row.alive and (row.terms or other.terms)):
                continue
            if other.length <= 4 and _variables(other) <= variables:
                seen.add(both)
                for block in _blocks(work, sorted(variables), (row, other)):
                    if _solve_if_unique(work, block):
                        break


def _variables(row: WorkRow) -> frozenset[int]:
    return row.nonlinear.union(row.linear)


def _column_length(work: Workspace, j: int) -> int:
    return len(work.column[j]) + len(work.nonlinear_column.get(j, ()))


def _blocks(work: Workspace, variables: Sequence[int], rows: Sequence[WorkRow]) -> Iterator[_Block]:
    """Each way to give the rows to the variables. An equation goes inside a pair."""
    if work.options.block_size >= 2 and work.removed.isdisjoint(variables):
        orders = itertools.permutations(variables), itertools.permutations(rows)
        for (y, z), (inner, outer) in itertools.product(*orders):
            block = {y: inner, z: outer}
            fits = all(row.is_equation or row.variable == j for j, row in block.items())
            if fits and (inner.is_equation or not outer.is_equation):
                yield block


def _jacobian(work: Workspace, block: _Block, case: Case) -> list[Interval] | None:
    """a, b, c and d."""
    lower, upper = ({j: ends[side] for j, ends in case.items()} for side in (0, 1))
    ranges, entries = Ranges(work.graph, lower, upper), []
    for row, j in itertools.product(block.values(), block):
        if (rate := slope_over(ranges, row.terms, j)) is None:
            return None
        entries.append(combination(row.linear.get(j, 0.0), [1.0], [rate]))
    return entries


def _minors(block: _Block, jacobian: list[Interval], signs: Sequence[float]) -> list[float]:
    """The least value of each minor that has to be positive, once the rows have these signs."""
    a, b, c, d = jacobian
    determinant = combination(0.0, (1.0, -1.0), (product(a, d), product(b, c)))
    minors = [(determinant, signs[0] * signs[1]), (a, signs[0]), (d, signs[1])]
    is_free = next(iter(block.values())).is_equation
    return [min(sign * end for end in ends) for ends, sign in minors[: 2 if is_free else 3]]


def _signs(block: _Block) -> Iterator[tuple[float, ...]]:
    return itertools.product(*((1.0, -1.0) if r.is_equation else (1.0,) for r in block.values()))


def _orientation(work: Workspace, block: _Block, case: Case) -> tuple[float, ...] | None:
    """Signs for the rows that make no minor negative. That will do, away from the solution."""
    if may_look(work, 2) and (jacobian := _jacobian(work, block, case)):
        return next((s for s in _signs(block) if min(_minors(block, jacobian, s)) >= 0), None)
    return None


def _solve_if_unique(work: Workspace, block: _Block) -> bool:
    case = {j: (work.lower[j], work.upper[j]) for j in block}
    if (signs := _orientation(work, block, case)) is None:
        proved = Propagation.of(work)
        wide, case = case, {j: (proved.lower[j], proved.upper[j]) for j in block}
        signs = None if case == wide else _orientation(work, block, case)
    if signs is None or not may_look(work, _BOXES_PER_SOLVE):
        return False
    rows = list(block.values())
    x: Any = {j: clip(work.variables[j].start, *case[j]) for j in block}
    point = PostsolvePoint(work.graph, x)
    functions = tuple(row.scaled(sign) for row, sign in zip(rows, signs, strict=True))
    RootsNested(tuple(block), tuple(case.values()), functions).undo(point)

    steps = {j: 1e-6 * (1 + abs(x[j])) for j in block}
    near = {j: (clip(x[j] - h, *case[j]), clip(x[j] + h, *case[j])) for j, h in steps.items()}
    jacobian = _jacobian(work, block, near)
    if jacobian is None or (least := min(_minors(block, jacobian, signs))) <= 0:
        return False
    steepest = max(abs(end) for entry in jacobian for end in entry)
    scale = max(row.scale for row in rows) + steepest * (1 + sum(map(abs, x.values())))
    bound_scale = scale * max(steepest, 1.0) / least
    for j, row in block.items():
        box = EVERYTHING if row.is_equation else work.box(j)
        if not work.tol.is_zero(min_map(x[j], *box, point.value(row)), scale):
            return False
    because = "{} and {} are monotone together, and so have one solution"
    return bound_scale <= HUGE and settle(work, rows, x, bound_scale, because)


@rule("postsolve_blocks", Cost.MEDIUM, Keeps.SOME_SOLUTION)
def solvable_blocks_of_two(work: Workspace) -> None:
    """Drop two nonlinear pairs whose variables occur nowhere else, if they are always solvable.

    They are if both boxes are bounded, or if the inner slope a stays above a positive number and
    the outer function points into its box far out. Ferris and Munson, section 3.3 and Table 1.4.
    """
    for y in work.worklist.variables(solvable_blocks_of_two) if work.nonlinear_column else ():
        if not work.nonlinear_column.get(y) or len(rows := _rows_if_private(work, y)) != 2:
            continue
        partners = {row.variable: None for row in rows if work.is_pair(row)}
        for row in rows:
            if row.is_equation and row.length <= SHORT:
                partners.update(dict.fromkeys(_variables(row)))
        for z in partners:
            if z != y and (own := _rows_if_private(work, z)) and own.keys() <= rows.keys():
                blocks = _blocks(work, (y, z), list(rows))
                if any(_postpone(work, block) for block in blocks):
                    break


def _rows_if_private(work: Workspace, j: int) -> dict[WorkRow, None]:
    """The rows and the pair of a variable that postsolve may choose, if there are at most two."""
    if len(work.column[j]) > 2 or len(work.nonlinear_column.get(j, ())) > 2 or j in work.removed:
        return {}
    if work.variables[j].integer or j in work.protected:
        return {}
    if work.has_own_bounds(j) or work.has_huge_bound(j):
        return {}
    own = work.row_of[j] if work.has_box(j) else None
    return dict.fromkeys(filter(None, (*work.rows_with(j), own)))


def _postpone(work: Workspace, block: _Block) -> bool:
    if any(work.has_box(j) == row.is_equation or row.defines != NO_VAR for j, row in block.items()):
        return False
    if not may_look(work, 4) or not all(map(work.is_defined, block.values())):
        return False
    rates = [slope(work, row, j) for row, j in itertools.product(block.values(), block)]
    if len(jacobian := [rate for rate in rates if rate]) < 4:
        return False
    boxes = tuple(map(work.box, block))
    signs = next((s for s in _signs(block) if _is_solvable(work, block, jacobian, s)), None)
    if signs is None and any(high - low == INF for low, high in boxes):
        return False
    work.begin("{} and {} can be solved whatever values the others take", *block.values(), *block)
    functions = tuple(map(Function.scaled, block.values(), signs or (1.0, 1.0)))
    work.stack.records.append((RootsNested if signs else BoxSearched)((*block,), boxes, functions))
    for j, row in block.items():
        if row.is_equation:
            work.match(row, j)
    for row in block.values():
        work.drop(row)
    for j, box in zip(block, boxes, strict=True):
        work.fix(j, clip(work.variables[j].start, *box), permanent=False)
    return True


def _is_solvable(
    work: Workspace, block: _Block, jacobian: list[Interval], signs: Sequence[float]
) -> bool:
    a, b, c, d = (product((signs[i // 2],) * 2, rate) for i, rate in enumerate(jacobian))
    (y, z), outer = block, list(block.values())[1]
    (y_low, y_high), (z_low, z_high) = work.box(y), work.box(z)
    if a[0] < MIN_SLOPE:
        return False
    if z_high - z_low < INF:
        return True
    coupling = product(product(b, c), reciprocal(a))[1]
    # How much the movement of y can take from the outer slope, in the long run.
    if y_high - y_low < INF:
        coupling = 0.0
    elif work.has_box(y):
        facing = (1.0 if y_high == INF else -1.0) * (1.0 if z_high == INF else -1.0)
        is_helped = work.has_box(z) and min(facing * end for end in c) >= 0
        coupling = 0.0 if is_helped else max(coupling, 0.0)
    if d[0] - coupling >= MIN_SLOPE + 1e-4 * abs(coupling):
        return True
    return coupling <= 0 and is_solvable_far_out(work, outer, z, signs[1], only_own_part=True)
