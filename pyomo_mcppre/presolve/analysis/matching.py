"""Guess the multiplier of each equation: the free variable whose column is its transpose.

A wrong guess costs only reductions, since every rule checks the structure that it relies on.
"""

from pyomo_mcppre.presolve.workspace import NO_VAR, WorkRow, Workspace
from pyomo_mcppre.problem.matching import match_transposed


def match_equations(work: Workspace, trust_partners: bool) -> None:
    """Give each equation a free variable, by comparing rows and columns at matched places.

    Until fixed variables have been removed, they spoil the comparison. Until then, `trust_partners`
    keeps the variable that the user paired with an equation.
    """
    known = {j for j in range(len(work.variables)) if work.has_box(j)}
    equations = []
    for row in work.rows:
        if row.is_equation and row.defines == NO_VAR:
            is_trusted = trust_partners and row.written_with == row.variable != NO_VAR
            if is_trusted or _has_transposed_pattern(work, row):
                known.add(row.variable)
            else:
                equations.append(row)
    free = [j for j in range(len(work.variables)) if j not in known and work.column[j]]
    equations = match_transposed(equations, free, known, work.column, work.match)
    for row in equations:
        if row.variable == NO_VAR:
            own = (j for j in (*sorted(row.nonlinear), *row.linear) if work.row_of[j] is None)
            if (j := next((j for j in own if j not in work.removed), None)) is not None:
                work.match(row, j)


def _has_transposed_pattern(work: Workspace, row: WorkRow) -> bool:
    if row.variable == NO_VAR:
        return False
    return {other.variable for other in work.column[row.variable]} == row.linear.keys()
