"""An equation that is a combination of others says nothing new, and needs no multiplier."""

from __future__ import annotations

import heapq
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from pyomo_mcppre.presolve.analysis.sieve import equations
from pyomo_mcppre.presolve.rules.rule import Cost, Keeps, rule
from pyomo_mcppre.presolve.workspace import CANCELLED, NEARLY_CANCELLED, NO_VAR, Workspace

# Entries that elimination may update: for each entry at first, and for each dependent row it finds.
_EFFORT_PER_ENTRY = 1
_EFFORT_PER_FIND = 5000


@dataclass(slots=True)
class _Vector:
    number: int
    entries: dict[Any, float]
    constant: float = 0.0
    scale: float = 0.0
    made_of: list[_Vector] = field(default_factory=list)

    def sources(self) -> list[int]:
        found: dict[int, None] = {}
        todo = list(self.made_of)
        while todo:
            vector = todo.pop()
            if vector.number not in found:
                found[vector.number] = None
                todo += vector.made_of
        return list(found)


@rule("dependent_equations", Cost.EXHAUSTIVE, Keeps.SOME_SOLUTION)
def dependent_equations(work: Workspace) -> None:
    """Drop a'x = b if (a, b) is a combination of other equations, by Gaussian elimination."""
    if not equations(work, dependent_equations) or not work.limit.may_run(work.rule, 2):
        return
    rows = [r for r in work.rows if r.lower == r.upper and r.linear and not r.terms]
    rows.sort(key=lambda row: len(row.linear))
    needless = []
    for vector in _dependent([r.linear for r in rows], [(r.constant, r.scale) for r in rows]):
        row = rows[vector.number]
        if work.tol.is_violation(abs(vector.constant), vector.scale):
            others = [rows[number] for number in vector.sources()]
            work.infeasible("{} contradicts a combination of other equations", row, *others)
        if work.tol.is_zero(vector.constant, vector.scale):
            needless.append(row)
    if not needless:
        return

    # Its multiplier can be fixed at 0 if that column is a combination of other multipliers'.
    last = {row.variable for row in needless}
    free = [row.variable for row in rows if row.variable != NO_VAR]
    free = sorted((j for j in free if work.is_free_for_postsolve(j)), key=last.__contains__)
    columns = [work.column[j] for j in free]
    spare = {free[vector.number] for vector in _dependent(columns, [(0.0, 0.0)] * len(free))}
    for row in needless:
        j = row.variable
        if j in spare or not work.square:
            work.begin("{} is a combination of other equations", row)
            work.drop(row)
            if j in spare:
                work.fix(j, 0.0)


def _dependent(
    vectors: Sequence[Mapping[Any, float]], constants: Sequence[tuple[float, float]]
) -> Iterator[_Vector]:
    """Gaussian elimination: yield each vector that depends on earlier ones, as it is reduced."""
    numbers, counts = _without_singletons(vectors)
    effort = 5000 + _EFFORT_PER_ENTRY * sum(len(vectors[number]) for number in numbers)
    pivots: list[tuple[Any, _Vector]] = []
    place: dict[Any, int] = {}
    for number in numbers:
        vector = _Vector(number, dict(vectors[number]), *constants[number])
        entries, is_clear = vector.entries, True
        due = sorted(place[key] for key in entries if key in place)
        while due and is_clear:
            key, other = pivots[heapq.heappop(due)]
            if key not in entries:
                continue
            effort -= len(other.entries)
            if effort < 0:
                return
            for new in other.entries.keys() - entries.keys():
                if new in place:
                    heapq.heappush(due, place[new])
            is_clear = _subtract(vector, other, entries[key] / other.entries[key])
        if is_clear and not entries:
            effort += _EFFORT_PER_FIND
            yield vector
        elif is_clear:
            least = 0.1 * max(map(abs, entries.values()))
            candidates = (key for key, c in entries.items() if abs(c) >= least)
            key = min(candidates, key=counts.__getitem__)
            place[key] = len(pivots)
            pivots.append((key, vector))


def _subtract(vector: _Vector, other: _Vector, factor: float) -> bool:
    """False if an entry nearly cancelled, so that rounding could decide."""
    entries = vector.entries
    for key, value in other.entries.items():
        old = entries.get(key, 0.0)
        entries[key] = new = old - factor * value
        if abs(new) <= NEARLY_CANCELLED * abs(old):
            if abs(new) > CANCELLED * abs(old):
                return False
            del entries[key]
    vector.constant -= factor * other.constant
    vector.scale = max(vector.scale, abs(factor) * other.scale)
    vector.made_of.append(other)
    return True


def _without_singletons(vectors: Sequence[Mapping[Any, float]]) -> tuple[list[int], dict]:
    """Remove, repeatedly, each vector with an entry that no other has: it is independent."""
    holders: defaultdict[Any, list[int]] = defaultdict(list)
    for number, vector in enumerate(vectors):
        for key in vector:
            holders[key].append(number)
    counts = {key: len(numbers) for key, numbers in holders.items()}
    left = dict.fromkeys(range(len(vectors)))
    singletons = [key for key, count in counts.items() if count == 1]
    while singletons:
        for number in holders[singletons.pop()]:
            if number in left:
                del left[number]
                for key in vectors[number]:
                    counts[key] -= 1
                    if counts[key] == 1:
                        singletons.append(key)
    return list(left), counts
