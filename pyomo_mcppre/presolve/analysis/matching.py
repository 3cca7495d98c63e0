"""Guess the multiplier of each equation: the free variable whose column is its transpose.

A wrong guess costs only reductions, since every rule checks the structure that it relies on.
The solver's matcher needs a square matrix in arrays. Building one here is slower than this search.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable

from pyomo_mcppre.presolve.workspace import NO_VAR, WorkRow, Workspace

_MIN_PROGRESS = 0.9

# The entries that can be compared, by variable, and the number of all entries.
_Key = Callable[[dict[int, float], int], Hashable]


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
    # Each match lets more entries be compared. Ties are broken only once progress stalls.
    guess = False
    while equations:
        before = len(equations)
        _match_by(work, [_by_set, _by_values, _by_signs], guess, equations, free, known)
        equations = [row for row in equations if row.variable not in known]
        free = [j for j in free if j not in known]
        if len(equations) > _MIN_PROGRESS * before:
            if guess:
                break
            guess = True
    for row in equations:
        if row.variable == NO_VAR:
            own = (j for j in (*sorted(row.nonlinear), *row.linear) if work.row_of[j] is None)
            if (j := next((j for j in own if j not in work.removed), None)) is not None:
                work.match(row, j)


def _has_transposed_pattern(work: Workspace, row: WorkRow) -> bool:
    if row.variable == NO_VAR:
        return False
    return {other.variable for other in work.column[row.variable]} == row.linear.keys()


def _match_by(
    work: Workspace,
    keys: list[_Key],
    guess: bool,
    equations: list[WorkRow],
    free: list[int],
    known: set[int],
) -> None:
    """Match each row and column that are alone in sharing the first key. Other keys break ties."""
    rows: defaultdict[Hashable, list[WorkRow]] = defaultdict(list)
    for row in equations:
        entries = {j: c for j, c in row.linear.items() if j in known}
        if entries and row.variable not in known:
            rows[keys[0](entries, len(row.linear))].append(row)
    columns: defaultdict[Hashable, list[int]] = defaultdict(list)
    for j in free if rows else ():
        entries = {row.variable: c for row, c in work.column[j].items() if row.variable in known}
        if entries and j not in known:
            columns[keys[0](entries, len(work.column[j]))].append(j)
    found: list[tuple[WorkRow, int]] = []
    for name, group in rows.items():
        if len(group) == len(columns[name]) == 1 or (guess and len(keys) == 1):
            found += zip(group, columns[name], strict=False)
        elif columns[name] and len(keys) > 1:
            for key in keys[1:]:
                _match_by(work, [key], guess, group, columns[name], known)
            if guess:
                _match_by(work, keys[:1], guess, group, columns[name], known)
    for row, j in found:
        work.match(row, j)
        known.add(j)


def _by_values(entries: dict[int, float], length: int) -> Hashable:
    first = abs(entries[min(entries)])
    return length, frozenset([(j, round(abs(c) / first, 9)) for j, c in entries.items()])


def _by_signs(entries: dict[int, float], length: int) -> Hashable:
    first = entries[min(entries)] > 0
    return length, frozenset([(j, (c > 0) == first) for j, c in entries.items()])


def _by_set(entries: dict[int, float], length: int) -> Hashable:
    return frozenset(entries)
