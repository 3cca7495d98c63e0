"""A variable in a box does nothing that a free variable with the same column could not do."""

from __future__ import annotations

from dataclasses import dataclass

from pyomo_mcppre.presolve.parallel import ratio_of
from pyomo_mcppre.presolve.row import WorkRow
from pyomo_mcppre.presolve.stack import Point
from pyomo_mcppre.presolve.workspace import Workspace
from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.intervals import INF, Interval
from pyomo_mcppre.problem.problem import Derived, Variable


@dataclass(frozen=True, slots=True)
class BoxedColumnRestored:
    """The boxed variable goes where its function pushes it, and the free one makes up the sum."""

    total: int
    free: int
    weight: float
    boxed: int
    box: Interval
    function: Function

    def undo(self, point: Point) -> None:
        x = point.x
        x[self.free], x[self.boxed] = x[self.total], 0.0
        x[self.boxed] = self.box[point.value(self.function) < 0]
        x[self.free] -= self.weight * x[self.boxed]


def duplicate_columns(work: Workspace) -> None:
    for free in work.agenda.variables(duplicate_columns):
        column = work.column[free]
        if not column or work.has_box(free) or not work.is_choosable(free):
            continue
        if not work.agenda.afford(len(column)):
            continue
        shortest = min(column, key=lambda row: len(row.linear))
        for j in shortest.linear if work.agenda.afford(len(shortest.linear)) else ():
            is_boxed = work.box_upper[j] - work.box_lower[j] < INF
            if is_boxed and work.is_choosable(j) and _try(work, free, j):
                break


def _try(work: Workspace, free: int, boxed: int) -> bool:
    weight, row = ratio_of(work.column[free], work.column[boxed]), work.row_of[boxed]
    if weight is None or row is None or not work.is_defined(row):
        return False
    work.begin("the free variable {} has the same column as {}", free, boxed)
    box, old = work.box(boxed), work.variables[free]
    equation: WorkRow | None = work.row_of[free]
    function = row.function()
    work.drop(row)
    work.fix(boxed, 0.0, for_good=False)
    total = work.rename(free, Variable(Derived(old.source, "sum"), start=old.start))
    if equation is not None:
        work.match(equation, total)
    work.stack.records.append(BoxedColumnRestored(total, free, weight, boxed, box, function))
    return True
