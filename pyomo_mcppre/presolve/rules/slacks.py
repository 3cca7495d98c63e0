"""Variables that only name the value of an expression."""

from __future__ import annotations

from pyomo_mcppre.presolve.pivot import is_unbounded
from pyomo_mcppre.presolve.row import NOBODY, WorkRow
from pyomo_mcppre.presolve.rules.doubletons import eliminate
from pyomo_mcppre.presolve.workspace import Workspace
from pyomo_mcppre.problem.function import Function

# Beside the equation's largest entry. A slack has no column to speak of, so little can go wrong.
_SMALLEST_ENTRY = 1e-9


def repeated_bounds(work: Workspace) -> None:
    """A bound on a Var that a pair's function side repeats would pass for a side constraint."""
    for row in work.rows:
        if len(row.linear) == 1 and not row.terms and work.is_pair(row):
            (j,) = row.linear
            if work.has_box(j) or is_unbounded(work, j) or not work.is_removable(j):
                continue
            if _repeats_bounds(work, row, j):
                work.begin("{} says what the bounds of {} say", row, j)
                work.set_free(j)


def pair_slacks(work: Workspace, only_mirrored: bool = False) -> None:
    """x with s, and s = F, is x with F. And s with F, and s = x, is x with F.

    If an equation could define several slacks, the right one leaves a row as long as its column.
    """
    for row in work.agenda.rows((pair_slacks, only_mirrored)):
        if row.terms or row.defines != NOBODY:
            continue
        if len(row.linear) == 1 and work.is_pair(row):
            (j,) = row.linear
            equation = _definition(work, j, row) if len(work.column[j]) == 2 else None
            if equation is None or not _repeats_bounds(work, row, j):
                continue
            if not only_mirrored or equation.length - 1 == len(work.column[row.variable]):
                work.begin("{} only names the function of {}, which {} defines", j, row, equation)
                work.substitute(j, equation)
        elif (
            not only_mirrored
            and len(row.linear) == 2
            and row.is_equation
            and row.variable == NOBODY
        ):
            x, j = sorted(row.linear, key=work.has_box)
            if work.has_box(j) and not work.has_box(x) and len(work.column[j]) == 1:
                eliminate(work, row, j, x)


def constraint_slacks(work: Workspace) -> None:
    """g - s = 0 with l <= s <= u is l <= g <= u."""
    for j in () if work.square else work.agenda.variables(constraint_slacks):
        if len(work.column[j]) == 1 and not is_unbounded(work, j):
            equation = _definition(work, j, None)
            if equation is not None and equation.length > 1:
                work.begin("{} only names the level of {}", j, equation)
                ends = [equation.linear[j] * end for end in (work.lower[j], work.upper[j])]
                level = Function(0.0, {j: -equation.linear[j]})
                row = work.add_row(equation.source, level, -max(ends), -min(ends))
                row.largest = equation.largest
                work.substitute(j, equation)
                work.note(row.source, "became an inequality")


def _definition(work: Workspace, j: int, user: WorkRow | None) -> WorkRow | None:
    if work.has_box(j) or not work.is_removable(j):
        return None
    row = next(row for row in work.column[j] if row is not user)
    if not row.is_equation or row.defines != NOBODY:
        return None
    return row if abs(row.linear[j]) >= _SMALLEST_ENTRY * row.largest else None


def _repeats_bounds(work: Workspace, row: WorkRow, j: int) -> bool:
    """Whether the pair already holds variable j within its own bounds."""
    ends = [(end - row.constant) / row.linear[j] for end in (row.lower, row.upper)]
    return work.lower[j] <= min(ends) and max(ends) <= work.upper[j]
