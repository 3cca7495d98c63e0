"""Find sparse vectors that are multiples of each other."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from typing import Any

from pyomo_mcppre.presolve.margins import CANCELLED
from pyomo_mcppre.presolve.row import WorkRow
from pyomo_mcppre.presolve.workspace import Workspace

# Comparing a row with every earlier one of its kind could take quadratic time.
_MOST_COMPARED = 12


def signature(vector: Mapping[Any, float]) -> int:
    """The same for all multiples of a vector, and seldom for others."""
    sizes = list(map(abs, vector.values()))
    largest = max(sizes) or 1.0
    shape = round(sum(sizes) / largest, 7), round(abs(sum(vector.values())) / largest, 7)
    return hash((frozenset(vector), shape))


def ratio_of(first: Mapping[Any, float], second: Mapping[Any, float]) -> float | None:
    """r such that second = r * first."""
    if not first or first.keys() != second.keys():
        return None
    key = next(iter(first))
    if not first[key] or not second[key]:
        return None
    ratio = second[key] / first[key]
    for key, value in second.items():
        if abs(value - ratio * first[key]) > CANCELLED * abs(value):
            return None
    return ratio


def parallel_rows(work: Workspace, reader: Hashable) -> Iterator[tuple[WorkRow, WorkRow, float]]:
    """(p, q, r) with q = r * p + a constant, where one of the two rows has changed."""
    groups: dict[int, list[WorkRow]] = work.memory.setdefault((parallel_rows, reader), {})
    for row in work.agenda.rows_to_scan(reader):
        if not row.alive or not row.length or row is work.objective:
            continue
        key = _signature_of(row)
        group = groups.get(key)
        if group is None:
            groups[key] = [row]
            continue
        group[:] = [other for other in group[-_MOST_COMPARED:] if other is not row and other.alive]
        for other in group:
            if row.alive and other.alive:
                ratio = ratio_of(_entries(other), _entries(row))
                if ratio is not None:
                    yield other, row, ratio
        group.append(row)


def _signature_of(row: WorkRow) -> int:
    if row.signature is None:
        row.signature = signature(_entries(row))
    return row.signature


def _entries(row: WorkRow) -> dict[int, float]:
    if not row.terms:
        return row.linear
    return row.linear | {~term: weight for term, weight in row.terms.items()}
