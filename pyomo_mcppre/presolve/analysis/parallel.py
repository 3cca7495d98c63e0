"""Find sparse vectors that are multiples of each other."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import Any

from pyomo_mcppre.presolve.analysis.sieve import Sieve
from pyomo_mcppre.presolve.workspace import CANCELLED, WorkRow, Workspace

# Comparing a row with every earlier one of its kind could take quadratic time.
_MAX_COMPARED = 12
# The signature of a row while no other has had the same variables.
_ALONE = 0

Wanted = Callable[[Workspace, WorkRow, WorkRow, float], bool]


def ratio_of(first: Mapping[Any, float], second: Mapping[Any, float]) -> float | None:
    """r such that second = r * first."""
    ratio = _first_ratio(first, second)
    return ratio if ratio and _is_multiple(first, second, ratio) else None


def _first_ratio(first: Mapping[Any, float], second: Mapping[Any, float]) -> float | None:
    if not first or len(first) != len(second):
        return None
    key = next(iter(first))
    return second[key] / first[key] if first[key] and key in second else None


def _is_multiple(first: Mapping[Any, float], second: Mapping[Any, float], ratio: float) -> bool:
    if ratio == 1 and first == second:
        return True
    for key, value in second.items():
        if key not in first or abs(value - ratio * first[key]) > CANCELLED * abs(value):
            return False
    return True


def parallel_rows(
    work: Workspace, reader: Hashable, wanted: Wanted | None = None
) -> Iterator[tuple[WorkRow, WorkRow, float]]:
    """(p, q, r) with q = r * p + a constant, where one of the two rows has changed.

    `wanted(work, p, q, r)` is asked with the ratio of one entry, before the others are compared.
    """
    groups: dict[int, tuple[WorkRow, ...]] = work.cache.setdefault(parallel_rows, {})
    for row in _rows_in_company(work, reader):
        if not row.alive or not (row.linear or row.terms) or row is work.objective:
            continue
        key = _signature_of(row)
        group = groups.get(key, ())
        if group == (row,):
            continue
        others = [other for other in group[-_MAX_COMPARED:] if other is not row and other.alive]
        for other in others:
            if row.alive and other.alive:
                first, second = _entries(other), _entries(row)
                ratio = _first_ratio(first, second)
                is_wanted = ratio and (wanted is None or wanted(work, other, row, ratio))
                if ratio and is_wanted and _is_multiple(first, second, ratio):
                    yield other, row, ratio
        groups[key] = (*others, row)


@Sieve
def _rows_in_company(work: Workspace, rows: list[WorkRow]) -> list[WorkRow]:
    """Those that share their signature. Only rows with the same variables are given one."""
    groups: dict[int, tuple[WorkRow, ...]] = work.cache[parallel_rows]
    first_with: dict[int, WorkRow] = work.cache.setdefault(_rows_in_company, {})
    passed = []
    for row in rows:
        if row.signature is None and row is not work.objective and (row.linear or row.terms):
            support = hash(frozenset(_entries(row) if row.terms else row.linear))
            first = first_with.setdefault(support, row)
            if first is row and support not in groups:
                row.signature = _ALONE
                continue
            groups[support] = ()  # from now on, such rows are not alone
            for new in (first, row) if first.signature == _ALONE and first.alive else (row,):
                group = groups.get(key := _signature_of(new), ())
                if new not in group:
                    groups[key] = (*group[-_MAX_COMPARED:], new)
        if row.signature and groups.get(row.signature) != (row,):
            passed.append(row)
    return passed


def _signature_of(row: WorkRow) -> int:
    """The same for all multiples of a row, and seldom for others."""
    if not row.signature:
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
