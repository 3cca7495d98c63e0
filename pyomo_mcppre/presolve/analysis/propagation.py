"""Bounds that every solution respects, by propagation from row to row.

Such a bound may rest on any number of rows, so it never justifies removing one.
"""

from __future__ import annotations

import contextlib
import math
from collections import deque
from collections.abc import Iterable
from types import SimpleNamespace

from pyomo_mcppre.presolve.load import load
from pyomo_mcppre.presolve.workspace import HUGE, WorkRow, Workspace
from pyomo_mcppre.presolve.workspace.limits import LimitReached
from pyomo_mcppre.presolve.workspace.state import Contradiction
from pyomo_mcppre.problem.intervals import EVERYTHING, INF, Interval, combination
from pyomo_mcppre.problem.preimages import DefinedRanges, preimage, shares
from pyomo_mcppre.problem.problem import Problem, clip

# A bound is followed up only if it gains this share of the variable's range.
_MIN_GAIN = 1e-3
_PASSES = 2
# What a nonlinear term or entry costs, relative to a linear entry.
_TERM_EFFORT = 40


class Conflict(Exception):
    """The only argument is the row that cannot hold."""


class Propagation:
    def __init__(self, work: Workspace) -> None:
        self.work = work
        self.lower: list[float] = []
        self.upper: list[float] = []
        # The rows that tightened each variable.
        self.causes: dict[int, dict[WorkRow, None]] = {}
        # In a square MCP, propagation can do no more than prove infeasibility.
        # Before an NLP solver it seldom pays, and all of presolve follows if that solver fails.
        is_brief = work.square or (work.options.adaptive and not work.has_integers)
        self.effort = 5000 + (work.nonzeros // 8 if is_brief else _PASSES * work.nonzeros)
        self._assumed: dict[WorkRow, Interval] = {}
        self._trail: list[tuple[int, float, float]] | None = None
        self._queue: deque[WorkRow] = deque()
        self._queued: set[WorkRow] = set()
        self._again = False

    @staticmethod
    def of(work: Workspace) -> Propagation:
        """The workspace's bounds, brought up to date. They stay true through every reduction."""
        if Propagation not in work.cache:
            work.cache[Propagation] = Propagation(work)
        proved = work.cache[Propagation]
        known = len(proved.lower)
        proved.lower += work.lower[known:]
        proved.upper += work.upper[known:]
        for j in work.worklist.variables(Propagation):
            if j < known:
                proved.upper[j] = clip(proved.upper[j], work.lower[j], work.upper[j])
                proved.lower[j] = clip(proved.lower[j], work.lower[j], proved.upper[j])
        rows = sorted(work.worklist.rows(Propagation), key=lambda row: len(row.terms))
        try:
            proved.effort = proved._run(rows, proved.effort)
        except Conflict as conflict:
            (row,) = conflict.args
            because = "{} cannot hold within the bounds that other rows imply"
            work.infeasible(because, row, *proved.causes_of(row))
        return proved

    def causes_of(self, row: WorkRow, enough: float = INF) -> list[WorkRow]:
        rows = [row]
        seen = {row}
        for known in rows:
            if len(rows) > enough:
                break
            for j in (*known.linear, *known.nonlinear, known.variable):
                for cause in self.causes.get(j, ()):
                    if cause not in seen:
                        seen.add(cause)
                        rows.append(cause)
        return rows[1:]

    def refutes(self, row: WorkRow, box: Interval, f_range: Interval, effort: int) -> bool:
        """Whether no solution has the pair's variable in `box` and its function in `f_range`."""
        return self._try({row.variable: box}, {row: f_range}, row, effort) is not None

    def conflict_in(
        self, case: dict[int, Interval], scale: float, row: WorkRow, effort: int
    ) -> WorkRow | None:
        """A row that cannot hold if the variables are within the case, which `row` gave."""
        pad = 1e-13 * scale
        return self._try({j: (a - pad, b + pad) for j, (a, b) in case.items()}, {}, row, effort)

    def _try(
        self, case: dict[int, Interval], assumed: dict[WorkRow, Interval], row: WorkRow, effort: int
    ) -> WorkRow | None:
        self._trail, self._assumed = [], assumed
        try:
            for j, interval in case.items():
                self._narrow(j, interval, row)
            self._run([row], effort)
        except Conflict as conflict:
            return conflict.args[0]
        finally:
            for j, lower, upper in reversed(self._trail):
                self.lower[j], self.upper[j] = lower, upper
            self._trail, self._assumed = None, {}
            self._clear_queue()  # the case itself may conflict, with rows already queued
        return None

    def _run(self, rows: Iterable[WorkRow], effort: int) -> int:
        try:
            self._enqueue(rows)
            while self._queue and effort > 0:
                row = self._queue.popleft()
                cost = 3 + len(row.linear) + _TERM_EFFORT * (len(row.terms) + len(row.nonlinear))
                self._again = False
                if row.terms:
                    self.work.limit.check_time()
                if cost <= effort:
                    self._propagate(row)
                effort -= cost if cost <= effort else 1
                self._queued.remove(row)
                # A second look pays only where the row's variables act on each other.
                if self._again and row.terms:
                    self._enqueue([row])
        finally:
            self._clear_queue()
        return effort

    def _clear_queue(self) -> None:
        self._queue.clear()
        self._queued.clear()

    def _enqueue(self, rows: Iterable[WorkRow]) -> None:
        for row in rows:
            if row.alive and row not in self._queued and row is not self.work.objective:
                self._queued.add(row)
                self._queue.append(row)

    def _propagate(self, row: WorkRow) -> None:
        work, lower, upper = self.work, self.lower, self.upper
        weights = [*row.linear.values(), *row.terms.values()]
        parts = [(lower[j], upper[j]) for j in row.linear]
        if row.terms:
            ranges = DefinedRanges(work.graph, lower, upper, work.bound_scale)
            parts += map(ranges.range, row.terms)
        low, high = combination(row.constant, weights, parts)
        f_range = self._function_range(row)
        if low > 0 or high < 0 or low > f_range[1] or high < f_range[0]:
            side = int(low <= f_range[1] and (high < f_range[0] or high < 0))
            ends = zip(weights, parts, strict=True)
            sizes = [abs(w * part[(w > 0) == side]) for w, part in ends if w]
            scale = row.scale + sum(size for size in sizes if size < INF)
            if work.tol.is_violation(max(low - f_range[1], f_range[0] - high), scale):
                raise Conflict(row)
            if work.is_pair(row) and work.tol.is_positive(max(low, -high), scale):
                end = work.box(row.variable)[high < 0]
                if abs(end) < INF:
                    self._narrow(row.variable, (end, end), row)
        if row.terms:
            for j, interval in list(preimage(row, padded(row, f_range), ranges)):
                self._narrow(j, interval, row)
        elif f_range != EVERYTHING and (low < f_range[0] or high > f_range[1]):
            variables = list(row.linear)
            for i, share in shares(padded(row, f_range), row.constant, weights, parts):
                if share[0] > parts[i][0] or share[1] < parts[i][1]:
                    self._narrow(variables[i], share, row)

    def _function_range(self, row: WorkRow) -> Interval:
        if row in self._assumed:
            return self._assumed[row]
        if not self.work.is_pair(row):
            return row.lower, row.upper
        above, below = clear_of_ends(self.work, row.variable, self.lower, self.upper)
        return 0.0 if below else row.lower, 0.0 if above else row.upper

    def _narrow(self, j: int, interval: Interval, row: WorkRow) -> None:
        work, old_lower, old_upper = self.work, self.lower[j], self.upper[j]
        lower = interval[0] if old_lower < interval[0] < HUGE and interval[0] > -HUGE else old_lower
        upper = interval[1] if old_upper > interval[1] > -HUGE and interval[1] < HUGE else old_upper
        if lower == old_lower and upper == old_upper:
            return
        scale = work.bound_scale[j] + max(abs(end) for end in (lower, upper) if abs(end) < INF)
        if work.variables[j].integer:
            slack = work.tol.epsilon * (1000 + scale)
            lower = float(math.ceil(lower - slack)) if lower > old_lower else lower
            upper = float(math.floor(upper + slack)) if upper < old_upper else upper
        if lower > upper:
            if work.tol.is_violation(lower - upper, scale):
                raise Conflict(row)
            return
        raised = lower - old_lower if lower > old_lower else 0
        gain = max(raised, old_upper - upper if upper < old_upper else 0)
        if gain <= _MIN_GAIN * min(old_upper - old_lower, 1 + scale):
            return
        if self._trail is None:
            self.causes.setdefault(j, {})[row] = None
            work.worklist.add_variable(j)
        else:
            self._trail.append((j, old_lower, old_upper))
        self.lower[j], self.upper[j] = lower, upper
        self._again = True
        if work.limit.spend(len(work.column[j]) // 4):
            self._enqueue(work.rows_with(j))
        if (own := work.row_of[j]) is not None:
            self._enqueue([own])


def padded(row: WorkRow, f_range: Interval) -> Interval:
    """The range, widened by the rounding that has gone into the row's constant."""
    slack = 1e-13 * row.scale
    return f_range[0] - slack, f_range[1] + slack


def clear_of_ends(
    work: Workspace, j: int, lower: list[float], upper: list[float]
) -> tuple[bool, bool]:
    """Whether these bounds keep variable j clear of the lower end of its box, and of the upper."""
    scale = work.bound_scale[j]
    above = work.tol.is_positive(lower[j] - work.box_lower[j], abs(lower[j]) + scale)
    return above, work.tol.is_positive(work.box_upper[j] - upper[j], abs(upper[j]) + scale)


def proved_bounds(problem: Problem) -> tuple[list[float], list[float]]:
    """Lower and upper bounds that every solution respects. Any will do if there is none."""
    options = SimpleNamespace(tolerance=1e-9, timelimit=None, adaptive=False)
    work = Workspace(problem.graph, options)
    lower = [variable.lower for variable in problem.variables]
    upper = [variable.upper for variable in problem.variables]
    with contextlib.suppress(Contradiction):
        load(work, problem.copy())
        proved = work.cache[Propagation] = Propagation(work)
        proved.effort *= 100
        with contextlib.suppress(Contradiction, LimitReached):
            Propagation.of(work)
        lower, upper = proved.lower[: len(lower)], proved.upper[: len(upper)]
    return lower, upper
