"""Find sparse vectors that are multiples of each other."""

from collections.abc import Hashable, Iterator, Mapping
from typing import Any

from pyomo_mcppre.presolve.workspace import CANCELLED, WorkRow, Workspace

# Comparing a row with every earlier one of its kind could take quadratic time.
_MAX_COMPARED = 12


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
    groups: dict[int, tuple[WorkRow, ...]] = work.cache.setdefault(parallel_rows, {})
    for row in work.worklist.rows_to_scan(reader):
        if not row.alive or not (row.linear or row.terms) or row is work.objective:
            continue
        key = _signature_of(row)
        group = groups.get(key, ())
        if group == (row,):
            continue
        others = [other for other in group[-_MAX_COMPARED:] if other is not row and other.alive]
        for other in others:
            if row.alive and other.alive:
                ratio = ratio_of(_entries(other), _entries(row))
                if ratio is not None:
                    yield other, row, ratio
        groups[key] = (*others, row)


def _signature_of(row: WorkRow) -> int:
    """The same for all multiples of a row, and seldom for others."""
    if row.signature is None:
        entries = _entries(row)
        first, last = min(entries), max(entries)
        unit = entries[first] or 1.0
        shape = round(entries[last] / unit, 7), round(sum(entries.values()) / unit, 5)
        row.signature = hash((len(entries), sum(entries), first, last, shape))
    return row.signature


def _entries(row: WorkRow) -> dict[int, float]:
    if not row.terms:
        return row.linear
    return row.linear | {~term: weight for term, weight in row.terms.items()}
