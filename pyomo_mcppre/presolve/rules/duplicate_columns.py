"""A variable in a box does nothing that a free variable with the same column could not do."""

from __future__ import annotations

from dataclasses import dataclass

from pyomo_mcppre.presolve.parallel import ratio_of, signature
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
    seen: dict[tuple[bool, int], int] = work.memory.setdefault(duplicate_columns, {})
    for j in work.agenda.variables(duplicate_columns):
        is_free = not work.has_box(j)
        if _qualifies(work, j, is_free) and work.agenda.afford(len(work.column[j]) // 4):
            key = signature(work.column[j])
            seen[is_free, key] = j
            other = seen.get((not is_free, key))
            if other is not None and _qualifies(work, other, not is_free):
                _try(work, *((j, other) if is_free else (other, j)))


def _qualifies(work: Workspace, j: int, as_free: bool) -> bool:
    lower, upper = work.box(j)
    shape = not work.has_box(j) if as_free else upper - lower < INF
    return shape and bool(work.column[j]) and work.is_choosable(j)


def _try(work: Workspace, free: int, boxed: int) -> None:
    weight, row = ratio_of(work.column[free], work.column[boxed]), work.row_of[boxed]
    if weight is None or row is None or not work.is_defined(row):
        return
    work.begin("the free variable {} has the same column as {}", free, boxed)
    box, old = work.box(boxed), work.variables[free]
    equation: WorkRow | None = work.row_of[free]
    work.drop(row)
    work.fix(boxed, 0.0, for_good=False)
    total = work.rename(free, Variable(Derived(old.source, "sum"), start=old.start))
    if equation is not None:
        work.match(equation, total)
    work.stack.records.append(BoxedColumnRestored(total, free, weight, boxed, box, row.function()))
