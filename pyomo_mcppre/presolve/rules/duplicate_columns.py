"""A variable in a box does nothing that a free variable with the same column could not do."""

from dataclasses import dataclass

from pyomo_mcppre.presolve.analysis.parallel import ratio_of
from pyomo_mcppre.presolve.rules.rule import Cost, Keeps, rule
from pyomo_mcppre.presolve.stack import PostsolvePoint
from pyomo_mcppre.presolve.workspace import WorkRow, Workspace
from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.intervals import INF, Interval
from pyomo_mcppre.problem.problem import Derived, Variable


@dataclass(frozen=True, slots=True)
class BoxedColumnRestored:
    """Its function's sign puts the boxed variable at a bound. free = total - weight * boxed."""

    total: int
    free: int
    weight: float
    boxed: int
    box: Interval
    function: Function

    def undo(self, point: PostsolvePoint) -> None:
        x = point.x
        x[self.free], x[self.boxed] = x[self.total], 0.0
        x[self.boxed] = self.box[point.value(self.function) < 0]
        x[self.free] -= self.weight * x[self.boxed]


@rule("duplicate_columns", Cost.MEDIUM, Keeps.SOME_SOLUTION)
def duplicate_columns(work: Workspace) -> None:
    """Replace a free y and l <= z <= u by the free y + w z, if column z = w * column y.

    Ferris and Munson, section 3.2.
    """
    for free in work.worklist.variables(duplicate_columns):
        if work.lower[free] > -INF or work.upper[free] < INF:
            continue
        column = work.column[free]
        if not column or not work.is_free_for_postsolve(free):
            continue
        if not work.limit.spend(len(column)):
            continue
        shortest = min(column, key=lambda row: len(row.linear))
        for j in shortest.linear if work.limit.spend(len(shortest.linear)) else ():
            is_boxed = work.box_upper[j] - work.box_lower[j] < INF
            is_boxed = is_boxed and len(work.column[j]) == len(column)
            if is_boxed and work.is_free_for_postsolve(j) and _absorb(work, free, j):
                break


def _absorb(work: Workspace, free: int, boxed: int) -> bool:
    weight, row = ratio_of(work.column[free], work.column[boxed]), work.row_of[boxed]
    if weight is None or row is None or not work.is_defined(row):
        return False
    work.begin("the free variable {} has the same column as {}", free, boxed)
    box, old = work.box(boxed), work.variables[free]
    equation: WorkRow | None = work.row_of[free]
    function = row.function()
    work.drop(row)
    work.fix(boxed, 0.0, permanent=False)
    total = work.replace_variable(free, Variable(Derived(old.source, "sum"), start=old.start))
    if equation is not None:
        work.match(equation, total)
    work.stack.records.append(BoxedColumnRestored(total, free, weight, boxed, box, function))
    return True
