"""Guess the multiplier of each equation: the free variable whose column mirrors it.

A wrong guess costs only reductions, since every rule checks the structure that it relies on.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable

from pyomo_mcppre.presolve.row import NOBODY, WorkRow
from pyomo_mcppre.presolve.workspace import Workspace

_ROUNDS = 6

# The entries that can be compared, by variable, and the number of all entries.
_Key = Callable[[dict[int, float], int], Hashable]


def match_equations(work: Workspace, trust_partners: bool) -> None:
    """The partners that the user wrote are worth trust while fixed variables blur the pattern."""
    known = {j for j in range(len(work.variables)) if work.has_box(j)}
    equations = []
    for row in work.rows:
        if row.alive and row.is_equation and row.defines == NOBODY:
            if (trust_partners and row.written_with == row.variable != NOBODY) or _mirrors(
                work, row
            ):
                known.add(row.variable)
            else:
                equations.append(row)
    free = [j for j in range(len(work.variables)) if j not in known and work.column[j]]
    for key, guess in (
        ()
        if not equations
        else ((_by_values, False), (_by_values, True), (_by_signs, True), (_by_set, True))
    ):
        for _ in range(_ROUNDS):
            before = len(known)
            _match_by(work, key, guess, equations, free, known)
            equations = [row for row in equations if row.variable not in known]
            free = [j for j in free if j not in known]
            if len(known) == before:
                break
    for row in equations:
        if row.variable == NOBODY:
            own = (j for j in (*sorted(row.inside), *row.linear) if work.row_of[j] is None)
            if (j := next((j for j in own if j not in work.gone), None)) is not None:
                work.match(row, j)


def _mirrors(work: Workspace, row: WorkRow) -> bool:
    if row.variable == NOBODY:
        return False
    return {other.variable for other in work.column[row.variable]} == row.linear.keys()


def _match_by(
    work: Workspace,
    key: _Key,
    guess: bool,
    equations: list[WorkRow],
    free: list[int],
    known: set[int],
) -> None:
    """Unless we may `guess`, a row and a column match only if no other has their key."""
    rows: defaultdict[Hashable, list[WorkRow]] = defaultdict(list)
    for row in equations:
        entries = {j: c for j, c in row.linear.items() if j in known}
        if entries:
            rows[key(entries, len(row.linear))].append(row)
    columns: defaultdict[Hashable, list[int]] = defaultdict(list)
    for j in free if rows else ():
        entries = {row.variable: c for row, c in work.column[j].items() if row.variable in known}
        if entries:
            columns[key(entries, len(work.column[j]))].append(j)
    for name, group in rows.items():
        if guess or len(group) == len(columns[name]) == 1:
            for row, j in zip(group, columns[name], strict=False):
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
