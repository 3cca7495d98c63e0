"""The activities of many linear rows at once, in arrays."""

from collections.abc import Callable
from itertools import chain, compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyomo_mcppre.presolve.analysis.sieve import Sieve
from pyomo_mcppre.presolve.workspace import NO_VAR, WorkRow, Workspace

Array = NDArray[Any]

# The fixed cost of the calls to NumPy is that of looking at this many rows in Python.
_FEWEST_ROWS = 40
# More at a time would only take more memory.
_MOST_ROWS = 10_000
# Relative to a row's terms. It covers the rounding of a sum that is taken in another order.
_MARGIN = 1e-11


class RowArrays:
    """Rows in compressed form. `lower` and `upper` are their ranges, less their constants."""

    def __init__(self, work: Workspace, rows: list[WorkRow]) -> None:
        entries = [row.linear for row in rows]
        self.lengths = np.fromiter(map(len, entries), int, len(rows))
        ends = self.lengths.cumsum()
        self.starts, self._epsilon = ends - self.lengths, work.tol.epsilon
        self.columns = np.fromiter(chain.from_iterable(entries), int, ends[-1])
        self.values = np.fromiter(chain.from_iterable(map(dict.values, entries)), float, ends[-1])
        self.constant = np.fromiter([row.constant for row in rows], float)
        self.lower = np.fromiter([row.lower for row in rows], float) - self.constant
        self.upper = np.fromiter([row.upper for row in rows], float) - self.constant
        self._rows = rows

    @property
    def is_pair(self) -> Array:
        variables = np.fromiter([row.variable for row in self._rows], int)
        return (variables != NO_VAR) & (self.lower < self.upper)

    def by_entry(self, by_variable: list[float]) -> Array:
        if 2 * len(self.columns) > len(by_variable):
            return np.fromiter(by_variable, float, len(by_variable))[self.columns]
        return np.fromiter(map(by_variable.__getitem__, self.columns.tolist()), float)

    def sums(self, by_entry: Array) -> Array:
        return np.add.reduceat(by_entry, self.starts, dtype=float)

    def terms(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """The least and the greatest value of each a_j x_j, for bounds that are given by entry."""
        at_lower, at_upper, rises = self.values * lower, self.values * upper, self.values > 0
        return np.where(rises, at_lower, at_upper), np.where(rises, at_upper, at_lower)

    def margin(self, terms: Array) -> Array:
        """Within this, a rule may take the sum of a row's finite terms for another number."""
        return self._epsilon + _MARGIN * (self.sums(np.abs(terms)) + np.abs(self.constant))


def array_sieve(test: Callable[[Workspace, RowArrays], Any]) -> Sieve:
    """A sieve whose test gives a mask of the linear rows. Every other row passes."""

    def passed(work: Workspace, rows: list[WorkRow]) -> list[WorkRow]:
        linear = [row for row in rows if row.linear and not row.terms]
        if len(linear) < _FEWEST_ROWS:
            return rows
        kept: list[WorkRow] = []
        with np.errstate(all="ignore"):
            for first in range(0, len(linear), _MOST_ROWS):
                work.limit.check_time()
                batch = linear[first : first + _MOST_ROWS]
                kept += compress(batch, test(work, RowArrays(work, batch)).tolist())
        if len(linear) < len(rows):
            kept += [row for row in rows if row.terms or not row.linear]
        return kept

    return Sieve(passed)
