"""Match equations to the free variables whose columns are their transposes, up to a factor.

In optimality conditions and market models, that variable is the equation's multiplier.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable
from typing import Any

_MIN_PROGRESS = 0.9

# The entries that can be compared, by variable, and the number of all entries.
_Key = Callable[[dict[int, float], int], Hashable]
_Match = Callable[[Any, int], None]


def match_transposed(
    equations: list[Any], free: list[int], known: set[int], column: Any, match: _Match
) -> list[Any]:
    """Call match(row, j) for each match, and return the equations that are left.

    A row has `linear` and `variable`, which `match` sets. `column[j]` maps rows to their entries,
    and `known` holds the variables that have their row.
    """
    # Each match lets more entries be compared. Ties are broken only once progress stalls.
    guess = False
    while equations:
        before = len(equations)
        _match_by((column, match), [_by_set, _by_values, _by_signs], guess, equations, free, known)
        equations = [row for row in equations if row.variable not in known]
        free = [j for j in free if j not in known]
        if len(equations) > _MIN_PROGRESS * before:
            if guess:
                break
            guess = True
    return equations


def _match_by(
    graph: tuple[Any, _Match],
    keys: list[_Key],
    guess: bool,
    equations: list[Any],
    free: list[int],
    known: set[int],
) -> None:
    """Match each row and column that are alone in sharing the first key. Other keys break ties."""
    column, match = graph
    rows: defaultdict[Hashable, list[Any]] = defaultdict(list)
    for row in equations:
        entries = {j: c for j, c in row.linear.items() if j in known}
        if entries and row.variable not in known:
            rows[keys[0](entries, len(row.linear))].append(row)
    columns: defaultdict[Hashable, list[int]] = defaultdict(list)
    for j in free if rows else ():
        entries = {row.variable: c for row, c in column[j].items() if row.variable in known}
        if entries and j not in known:
            columns[keys[0](entries, len(column[j]))].append(j)
    found: list[tuple[Any, int]] = []
    for name, group in rows.items():
        if len(group) == len(columns[name]) == 1 or (guess and len(keys) == 1):
            found += zip(group, columns[name], strict=False)
        elif columns[name] and len(keys) > 1:
            for key in keys[1:]:
                _match_by(graph, [key], guess, group, columns[name], known)
            if guess:
                _match_by(graph, keys[:1], guess, group, columns[name], known)
    for row, j in found:
        match(row, j)
        known.add(j)


def _by_values(entries: dict[int, float], length: int) -> Hashable:
    first = abs(entries[min(entries)])
    return length, frozenset([(j, round(abs(c) / first, 9)) for j, c in entries.items()])


def _by_signs(entries: dict[int, float], length: int) -> Hashable:
    first = entries[min(entries)] > 0
    return length, frozenset([(j, (c > 0) == first) for j, c in entries.items()])


def _by_set(entries: dict[int, float], length: int) -> Hashable:
    return frozenset(entries)
