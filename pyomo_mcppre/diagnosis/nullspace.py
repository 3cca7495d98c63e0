"""Solutions of a sparse homogeneous linear system, by Gauss-Jordan elimination within a limit.

A library's factorisation can neither be stopped when it fills in, nor give a sparse null vector.
"""

from collections.abc import Iterable, Iterator, Sequence

Vector = dict[int, float]

# A sum this small beside its terms has cancelled.
_CANCELLED = 1e-11
_ACCURACY = 1e-9
_PIVOT_THRESHOLD = 0.1
# The work that is allowed: this many operations, and so many more for each entry.
_WORK, _WORK_PER_ENTRY = 300_000, 4


class TooMuchFill(Exception):
    pass


def null_vectors(rows: Sequence[Vector], columns: Iterable[int]) -> Iterator[Vector]:
    """A basis, less any vector that rounding has spoilt and any that is zero on `columns`."""
    solved: dict[int, Vector] = {}  # in terms of the unknowns that are not solved
    users: dict[int, set[int]] = {}
    work = _WORK + _WORK_PER_ENTRY * sum(map(len, rows))
    for row in sorted(rows, key=len):
        rest: Vector = {}
        for j, c in row.items():
            form = solved.get(j)
            if form or form is None:
                work -= _add(rest, form or {j: 1.0}, c)
        if not rest:
            continue
        least = _PIVOT_THRESHOLD * max(map(abs, rest.values()))
        pivots = (j for j, c in rest.items() if abs(c) >= least)
        pivot = min(pivots, key=lambda j: len(users.get(j, ())), default=None)
        if work < 0 or pivot is None:  # or it has overflowed
            raise TooMuchFill
        scale = -rest.pop(pivot)
        solved[pivot] = form = {j: c / scale for j, c in rest.items()}
        changed = [user for user in users.pop(pivot, ()) if pivot in solved[user]]
        for user in changed:
            work -= 1 + _add(solved[user], form, solved[user].pop(pivot))
        for j in form:
            users.setdefault(j, set()).update(changed, [pivot])
    rows_of: dict[int, list[Vector]] = {}
    wanted = set(columns)
    for j in sorted((wanted | users.keys()) - solved.keys()):
        vector = {j: 1.0} | {k: solved[k][j] for k in users.get(j, ()) if j in solved[k]}
        for row in rows if not rows_of else ():
            for k in row:
                rows_of.setdefault(k, []).append(row)
        touched = {id(row): row for k in vector for row in rows_of.get(k, ())}
        if not wanted.isdisjoint(vector) and all(annuls(row, vector) for row in touched.values()):
            yield vector


def annuls(row: Vector, vector: Vector) -> bool:
    terms = [c * vector[j] for j, c in row.items() if j in vector]
    return abs(sum(terms)) <= _ACCURACY * sum(map(abs, terms))


def _add(total: Vector, form: Vector, factor: float) -> int:
    for j, c in form.items():
        old = total.get(j, 0.0)
        new = old + factor * c
        if abs(new) <= _CANCELLED * abs(old):
            total.pop(j, None)
        else:
            total[j] = new
    return len(form)
