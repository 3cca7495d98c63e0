"""Dual forcing: a variable in no pair goes towards a limit that none of its functions resists."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from pyomo_mcppre.errors import UnboundedError
from pyomo_mcppre.presolve.analysis import univariate
from pyomo_mcppre.presolve.analysis.curves import may_look
from pyomo_mcppre.presolve.analysis.far_end import FarEnd
from pyomo_mcppre.presolve.analysis.locks import Locks, is_resisted, locks
from pyomo_mcppre.presolve.analysis.propagation import Propagation
from pyomo_mcppre.presolve.rules.rule import Cost, Keeps, rule
from pyomo_mcppre.presolve.stack import PostsolvePoint, Substituted
from pyomo_mcppre.presolve.workspace import WorkRow, Workspace
from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.intervals import INF, Overlay, Ranges
from pyomo_mcppre.problem.problem import Derived, Variable, clip

# Each step is four times as long as the last, so these cover all of floating point.
_MAX_STEPS = 500


@dataclass(frozen=True, slots=True)
class MovedFarEnough:
    """Go in `direction` until each function is >= 0. From `tail` on, they all rise."""

    variable: int
    direction: int
    integer: bool
    tail: float
    functions: tuple[Function, ...]

    def undo(self, point: PostsolvePoint) -> None:
        j, direction = self.variable, self.direction
        if all(point.value(function) >= 0 for function in self.functions):
            return
        value = max(point.x[j], self.tail, key=lambda at: direction * at)
        for function in self.functions:
            ahead = (value, INF) if direction > 0 else (-INF, value)
            f = univariate.restriction(point, function, j, direction)
            root = univariate.solve_scalar_mcp(f, ahead, value)
            value = value if root is None else root
        if self.integer:
            value = float(direction * math.ceil(direction * value - 1e-12))
        point.x[j] = value


@dataclass(frozen=True, slots=True)
class MovedToLimit:
    """Go towards `end` until each function is >= 0, in whole multiples of `step` unless it is 0."""

    variable: int
    end: float
    step: float
    functions: tuple[Function, ...]

    def undo(self, point: PostsolvePoint) -> None:
        j, start = self.variable, point.x[self.variable]

        def shortfall(at: float) -> float:
            point.x[j] = at
            values = [point.value(function) for function in self.functions]
            return max([0.0, *(-v for v in values)]) if all(map(math.isfinite, values)) else INF

        behind, least = start, (INF, start)
        for ahead in self._path(start):
            if not (missing := shortfall(ahead)):
                point.x[j] = self._first_that_holds(shortfall, behind, ahead)
                return
            behind, least = ahead, (missing, ahead) if missing < least[0] else least
        point.x[j] = least[1]

    def _path(self, start: float) -> Iterator[float]:
        yield start
        for k in range(_MAX_STEPS):
            if abs(self.end) == INF:
                yield start + math.copysign(self.step or 1.0, self.end) * 4.0**k
            else:
                yield self.end + (start - self.end) / 4.0 ** (k + 1)

    def _first_that_holds(
        self, shortfall: Callable[[float], float], behind: float, ahead: float
    ) -> float:
        for _ in range(60):
            half = (ahead - behind) / 2
            middle = behind + (self.step * int(half / self.step * 1.000001) if self.step else half)
            if not min(behind, ahead) < middle < max(behind, ahead):
                break
            behind, ahead = (middle, ahead) if shortfall(middle) else (behind, middle)
        return ahead


@rule("dual_forcing", Cost.MEDIUM, Keeps.AN_OPTIMUM)
def dual_forcing(work: Workspace) -> None:
    """Let y go to infinity, or to a bound that is a pole, in min f + k(y) with rows g + c(y) >= 0.

    A row goes if it holds in the limit for every g. If c or k reaches its best value and keeps
    returning to it, that value replaces it. Postsolve moves y far enough. If lim inf k = -inf and
    no row resists, the objective is unbounded. Munson's slides, linear and nonconvex dual forcing
    and dual redundant constraints.
    """
    for j in work.worklist.variables(dual_forcing):
        is_curved = work.nonlinear_column.get(j)
        for direction, end in ((1, work.upper[j]), (-1, work.lower[j])):
            if (abs(end) == INF or is_curved) and (rows := locks(work, j)):
                if is_resisted(work, j, direction, rows) and abs(end) == INF:
                    continue
                if is_curved:
                    _force_to_limit(work, FarEnd(work, j, direction, rows))
                elif work.objective in rows:
                    _refuse_unbounded(work, j, direction)
                else:
                    _force_linear(work, j, direction, rows)


def _slack(row: WorkRow, lock: int) -> Function:
    return row.scaled(1.0, -row.lower) if lock > 0 else row.scaled(-1.0, row.upper)


def _force_linear(work: Workspace, j: int, direction: int, rows: Locks) -> None:
    if all(map(work.is_defined, rows)):
        start = clip(work.variables[j].start, work.lower[j], work.upper[j])
        start = float(round(start)) if work.variables[j].integer else start
        work.begin("{} can move far enough, at no cost, to satisfy every row that it is in", j)
        functions = tuple(map(_slack, rows, rows.values()))
        record = MovedFarEnough(j, direction, work.variables[j].integer, start, functions)
        work.stack.records.append(record)
        for row in rows:
            work.drop(row)
        work.fix(j, start, permanent=False)


def _force_to_limit(work: Workspace, far: FarEnd) -> None:
    j, rows = far.j, far.rows
    if not far.is_open() or not may_look(work, len(rows)):
        return
    constraints = [row for row in rows if row is not work.objective]
    if work.objective in rows and far.peaks(work.objective):
        if all(far.holds(row) or far.is_best(row) for row in constraints) and far.has_room():
            _refuse_unbounded(work, j, far.direction)
        return
    going = [row for row in constraints if far.holds(row) and far.is_rest_defined(row)]
    staying = [row for row in rows if row not in going]
    if not going:
        return
    resting = far.resting_point(staying)
    may_wait = abs(far.end) == INF and work.objective not in rows
    if resting is None and not (may_wait and all(map(far.is_monotone, staying))):
        return
    start, step = resting or (far.start, float(work.variables[j].integer))
    if not _is_within_reach(far, going, start, step):
        return
    work.begin("{} can move far enough, at no cost, to satisfy {}", j, *going)
    functions = tuple(_slack(row, rows[row]) for row in going)
    work.stack.records.append(MovedToLimit(j, far.end, step, functions))
    for row in going:
        work.drop(row)
    if resting is None:
        _hand_over(work, j, staying)
        return
    for row in staying:
        work.substitute_in_terms(row, {j: start}, {})
        work.note(row.source, "took the best value of its terms in that variable")
        row.edited = True
    work.fix(j, start, permanent=False)


def _hand_over(work: Workspace, j: int, rows: list[WorkRow]) -> None:
    """Rows that only approach their limit keep a variable, from whose value x_j moves on."""
    old = work.variables[j]
    variable = Variable(
        Derived(old.source, "start"), work.lower[j], work.upper[j], old.start, old.integer
    )
    new = Function.of_variable(work.replace_variable(j, variable))
    work.stack.records.append(Substituted(j, -1.0, new))
    for row in rows:
        work.substitute_in_terms(row, {j: new}, {})
        row.edited = True


def _is_within_reach(far: FarEnd, rows: list[WorkRow], start: float, step: float) -> bool:
    """False if the bounds show that no float may do: log(y) >= x, with x up to 1000."""
    work, j, hardest = far.work, far.j, []
    for row in rows:
        own = univariate.part_in(work, row, j).scaled(far.rows[row])
        if set(work.graph.variables(own)) == {j}:
            worst = far.worst_of_rest(row)
            hardest.append(own.scaled(1.0, worst if worst > -INF else 0.0))
    x: Any = {j: start}
    point = PostsolvePoint(work.graph, x)
    MovedToLimit(j, far.end, step, tuple(hardest)).undo(point)
    return all(0 <= point.value(function) < INF for function in hardest)


def _refuse_unbounded(work: Workspace, j: int, direction: int) -> None:
    if work.objective and _is_objective_defined(work, work.objective, j):
        end = (work.lower, work.upper)[direction > 0][j]
        way = "rises" if direction > 0 else "falls"
        way, mend = (way, "Bound") if abs(end) == INF else (f"{way} towards {end:g}", "Restrict")
        raise UnboundedError(
            f"The objective '{work.objective}' is unbounded if the model is feasible: it "
            f"improves without end as '{work.variables[j].source}' {way}, and no constraint "
            f"resists. {mend} that variable, or add the missing constraint."
        )


def _is_objective_defined(work: Workspace, objective: WorkRow, j: int) -> bool:
    """Whether every feasible point has a counterpart at which the terms without x_j are defined."""
    if work.graph.is_total(objective):
        return True
    proved, own = Propagation.of(work), univariate.terms_with(work, objective, j)
    # A variable that only the objective uses may take any value within its bounds.
    alone = [
        k
        for k in objective.nonlinear - work.protected
        if len([*work.rows_with(k)]) == 1 and not (work.has_box(k) or work.variables[k].integer)
    ]
    for trial in (1.0, 0.5, -1.0, 10.0):
        chosen = {k: clip(trial, work.lower[k], work.upper[k]) for k in alone}
        ranges = Ranges(work.graph, Overlay(proved.lower, chosen), Overlay(proved.upper, chosen))
        if all(term in own or ranges(term) is not None for term in objective.terms):
            return True
    return False
