"""Variables that only name the value of an expression."""

from pyomo_mcppre.presolve.analysis.sieve import short_rows
from pyomo_mcppre.presolve.rules.doubletons import eliminate
from pyomo_mcppre.presolve.rules.rule import Cost, Keeps, Phase, rule
from pyomo_mcppre.presolve.workspace import NO_VAR, WorkRow, Workspace
from pyomo_mcppre.problem.function import Function

# Relative to the equation's largest entry. A slack is in one other row at most, so it can be tiny.
_MIN_ENTRY = 1e-9


@rule("slack_variables", Cost.FAST, Keeps.ALL_SOLUTIONS, Phase.OPENING)
def repeated_bounds(work: Workspace) -> None:
    """Free s of the bound s >= 0 beside x >= l _|_ s, which would count as a side constraint."""
    for row in work.rows:
        if len(row.linear) == 1 and not row.terms and work.is_pair(row):
            (j,) = row.linear
            if work.has_box(j) or work.is_free(j) or not work.is_removable(j):
                continue
            if _repeats_bounds(work, row, j):
                work.begin("{} says what the bounds of {} say", row, j)
                work.set_free(j)


@rule("slack_variables", Cost.FAST, Keeps.ALL_SOLUTIONS, Phase.OPENING)
def clear_pair_slacks(work: Workspace) -> None:
    """`pair_slacks`, where F is as long as the column of x, as in a skew system.

    A variable may read as a slack or as a multiplier, so the clear cases go first.
    """
    _pair_slacks(work, only_clear=True)


@rule("slack_variables", Cost.FAST, Keeps.ALL_SOLUTIONS, Phase.SPELLING | Phase.MAIN)
def pair_slacks(work: Workspace) -> None:
    """Replace x _|_ s with s = F, or s _|_ F with s = x, by x _|_ F."""
    _pair_slacks(work, only_clear=False)


def _pair_slacks(work: Workspace, only_clear: bool) -> None:
    for row in short_rows(work, (pair_slacks, only_clear)):
        if row.terms or row.defines != NO_VAR:
            continue
        if len(row.linear) == 1 and work.is_pair(row):
            (j,) = row.linear
            equation = _definition(work, j, row) if len(work.column[j]) == 2 else None
            if equation is None or not _repeats_bounds(work, row, j):
                continue
            if not only_clear or equation.length - 1 == len(work.column[row.variable]):
                work.begin("{} only names the function of {}, which {} defines", j, row, equation)
                work.substitute(j, equation)
        elif not only_clear and len(row.linear) == 2 and row.is_equation and row.variable == NO_VAR:
            x, j = sorted(row.linear, key=work.has_box)
            if work.has_box(j) and not work.has_box(x) and len(work.column[j]) == 1:
                eliminate(work, row, j, x)


@rule("slack_variables", Cost.MEDIUM, Keeps.ALL_SOLUTIONS)
def constraint_slacks(work: Workspace) -> None:
    """Replace g - s = 0 with l <= s <= u, where s occurs nowhere else, by l <= g <= u."""
    for j in () if work.square else work.worklist.variables(constraint_slacks):
        if len(work.column[j]) == 1 and not work.is_free(j):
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
    if not row.is_equation or row.defines != NO_VAR:
        return None
    return row if abs(row.linear[j]) >= _MIN_ENTRY * row.largest else None


def _repeats_bounds(work: Workspace, row: WorkRow, j: int) -> bool:
    """Whether the pair already holds variable j within its own bounds."""
    ends = [(end - row.constant) / row.linear[j] for end in (row.lower, row.upper)]
    return work.lower[j] <= min(ends) and max(ends) <= work.upper[j]
