"""Add a multiple of an equation to another row, where that cancels more entries than it adds."""

from collections import Counter
from collections.abc import Mapping
from heapq import nsmallest
from typing import Any

from pyomo_mcppre.presolve.analysis.sieve import equations
from pyomo_mcppre.presolve.rules.rule import Cost, Keeps, Phase, rule
from pyomo_mcppre.presolve.workspace import (
    CANCELLED,
    HUGE,
    NEARLY_CANCELLED,
    NO_VAR,
    WorkRow,
    Workspace,
)
from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.problem import Derived, Variable

# The most by which the multiple of the equation may exceed the entries that a row started with.
_MAX_GROWTH = 10


@rule("nonzero_cancellation", Cost.EXHAUSTIVE, Keeps.ALL_SOLUTIONS, Phase.LATE)
def nonzero_cancellation(work: Workspace) -> None:
    """Replace z _|_ g by z _|_ g + t e, where e = 0 is an equation with the multiplier y.

    The substitution y = w + s z does the same to the column of z, so skew rows stay skew.
    """
    for equation in equations(work, nonzero_cancellation):
        y = equation.variable
        if not equation.alive or y == NO_VAR or equation.terms or equation.defines != NO_VAR:
            continue
        is_mirrored = 1 < len(equation.linear) == len(work.column[y]) and y not in equation.linear
        if is_mirrored and equation.is_equation and work.is_free(y) and work.is_removable(y):
            found = {
                row: step
                for row in _overlapping(work, equation)
                if (step := _step(work, equation, row))
            }
            if found:
                _cancel(work, equation, found)


def _overlapping(work: Workspace, equation: WorkRow) -> list[WorkRow]:
    """The rows that hold the equation's two rarest variables."""
    first, second = nsmallest(2, map(work.column.__getitem__, equation.linear), key=len)
    if not work.limit.spend(len(first) // 4):
        return []
    half = len(equation.linear) // 2
    return [
        row for row in first if row in second and row is not equation and len(row.linear) > half
    ]


def _step(work: Workspace, equation: WorkRow, row: WorkRow) -> tuple[float, float] | None:
    """The multiples t for the row and s for its column, if both lose entries."""
    y, z = equation.variable, row.variable
    if z == NO_VAR or z in equation.linear or y in row.linear or row.defines != NO_VAR:
        return None
    if row.terms or not work.limit.spend(len(equation.linear)):
        return None
    t = _best_multiple(equation.linear, row.linear)
    if t is None or not work.is_removable(z) or abs(t) * equation.scale > max(HUGE, row.scale):
        return None
    if abs(t) * max(map(abs, equation.linear.values())) > _MAX_GROWTH * row.largest:
        return None
    s = _best_multiple(work.column[y], work.column[z])
    if s is None or any(abs(s * c) > _MAX_GROWTH * r.largest for r, c in work.column[y].items()):
        return None
    # Each row of the column must lose or keep its entry just as the row does.
    for j, entry in equation.linear.items():
        own = work.row_of[j]
        if own is None or y not in own.linear:
            return None
        if _cancels(row.linear.get(j), t * entry) != _cancels(own.linear.get(z), s * own.linear[y]):
            return None
    return t, s


def _cancels(entry: float | None, added: float) -> bool:
    return entry is not None and abs(entry + added) <= CANCELLED * abs(entry)


def _best_multiple(added: Mapping[Any, float], target: Mapping[Any, float]) -> float | None:
    """t such that target + t * added has fewer entries than target, and none that nearly cancel."""
    ratios = [-target[key] / entry for key, entry in added.items() if key in target]
    fill = len(added) - len(ratios)
    if len(ratios) <= fill:
        return None
    counts = Counter(ratios)
    t = max(counts, key=counts.__getitem__)
    near = [ratio for ratio in ratios if abs(ratio - t) <= NEARLY_CANCELLED * abs(t)]
    is_clear = all(abs(ratio - t) <= 0.5 * CANCELLED * abs(t) for ratio in near)
    return t if len(near) > fill and is_clear else None


def _cancel(work: Workspace, equation: WorkRow, steps: dict[WorkRow, tuple[float, float]]) -> None:
    y = equation.variable
    work.begin("a multiple of {} cancels entries of other rows", equation)
    for row, (t, _) in steps.items():
        work.add_multiple(row, equation, t)
    shift = Function(0.0, {row.variable: s for row, (_, s) in steps.items()})
    source, start = work.variables[y].source, work.variables[y].start - work.start_of(shift)
    new = work.add_variable(Variable(Derived(source, "shifted"), start=start))
    shift.linear |= {new: 1.0, y: -1.0}
    work.substitute(y, work.add_row(Derived(source, "shift"), shift, 0.0, 0.0))
    work.match(equation, new)
