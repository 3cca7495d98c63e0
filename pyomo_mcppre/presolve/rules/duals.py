"""A variable in no pair, that every row and the objective want to move the same way, moves."""

from __future__ import annotations

import math
from dataclasses import dataclass

from pyomo_mcppre.errors import UnboundedError
from pyomo_mcppre.presolve.margins import FAR
from pyomo_mcppre.presolve.row import NOBODY, WorkRow
from pyomo_mcppre.presolve.stack import Point
from pyomo_mcppre.presolve.univariate import along, slope, solve_one
from pyomo_mcppre.presolve.workspace import Workspace
from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.intervals import INF, Interval
from pyomo_mcppre.problem.problem import clip

# A row that improves more slowly than this might need a value too large to be of use.
_LEAST_GAIN = 1e-7


@dataclass(frozen=True, slots=True)
class MovedFarEnough:
    """Go in `direction` until each function is >= 0. From `tail` on, they all rise."""

    variable: int
    direction: int
    integer: bool
    tail: float
    functions: tuple[Function, ...]

    def undo(self, point: Point) -> None:
        j, direction = self.variable, self.direction
        if all(point.value(function) >= 0 for function in self.functions):
            return
        value = max(point.x[j], self.tail, key=lambda at: direction * at)
        for function in self.functions:
            ahead = (value, INF) if direction > 0 else (-INF, value)
            root = solve_one(along(point, function, j, direction), ahead, value)
            value = value if root is None else root
        if self.integer:
            value = float(direction * math.ceil(direction * value - 1e-12))
        point.x[j] = value


def wishes(work: Workspace, j: int) -> dict[WorkRow, int] | None:
    """For each row of variable j, 1 if it is better high and -1 if low. None if j is locked."""
    if j in work.gone or j in work.protected or work.has_box(j):
        return None
    if not work.agenda.afford(len(work.column[j]) // 4):
        return None
    found = {}
    for row in work.rows_with(j):
        if row is work.objective:
            found[row] = -work.sense
        elif row.variable != NOBODY or (row.lower == -INF) == (row.upper == INF):
            return None
        else:
            found[row] = 1 if row.upper == INF else -1
    return found or None


def dual_fixing(work: Workspace) -> None:
    for j in () if work.square else work.agenda.variables(dual_fixing):
        if rows := wishes(work, j):
            for direction, end in ((-1, work.lower[j]), (1, work.upper[j])):
                if abs(end) <= FAR and all(
                    _gain(work, r, j, direction * w) >= 0 for r, w in rows.items()
                ):
                    work.begin("neither a row nor the objective gains if {} leaves that bound", j)
                    work.fix(j, end)
                    break


def dual_forcing(work: Workspace) -> None:
    for j in () if work.square else work.agenda.variables(dual_forcing):
        for direction, end in ((1, work.upper[j]), (-1, work.lower[j])):
            if abs(end) == INF and (rows := wishes(work, j)):
                _run_off(work, j, direction, rows)


def _gain(
    work: Workspace, row: WorkRow, j: int, sign: int, within: Interval | None = None
) -> float:
    """The least slope of sign * row in variable j."""
    rate = slope(work, row, j, within)
    return -INF if rate is None else min(sign * rate[0], sign * rate[1])


def _run_off(work: Workspace, j: int, direction: int, rows: dict[WorkRow, int]) -> None:
    bounds = work.lower[j], work.upper[j]
    start = clip(work.variables[j].start, *bounds)
    start = float(round(start)) if work.variables[j].integer else start
    # Only far out must a nonlinear row rise steadily: y**3 is flat at 0.
    is_linear = not work.nonlinear_column.get(j)
    tail = start if is_linear else direction * max(direction * start, 1.0)
    far = (tail, INF) if direction > 0 else (-INF, tail)
    steady = {r for r, w in rows.items() if _gain(work, r, j, direction * w, far) >= _LEAST_GAIN}
    if work.objective in steady:
        if all(r in steady or _gain(work, r, j, direction * w) >= 0 for r, w in rows.items()):
            raise UnboundedError(
                f"The objective '{work.objective}' is unbounded if the model is feasible: it "
                f"improves without end as '{work.variables[j].source}' "
                f"{'rises' if direction > 0 else 'falls'}, and no constraint resists. "
                "Bound that variable, or add the missing constraint."
            )
    elif len(steady) == len(rows) and all(map(work.is_defined, rows)):
        work.begin("{} can move far enough, at no cost, to satisfy every row that it is in", j)
        functions = tuple(
            row.scaled(1.0, -row.lower) if wish > 0 else row.scaled(-1.0, row.upper)
            for row, wish in rows.items()
        )
        record = MovedFarEnough(j, direction, work.variables[j].integer, tail, functions)
        work.stack.records.append(record)
        for row in rows:
            work.drop(row)
        work.fix(j, start, for_good=False)
