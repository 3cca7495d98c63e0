"""SuperLU on matrices that share a pattern, which is ordered and packed once."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from pyomo_mcppre.clock import check_time, seconds_left
from pyomo_mcppre.solve.numerics import ordering
from pyomo_mcppre.solve.numerics.matrix import Array, Matrix, scatter_add

LinearSolve = Callable[[Array], Array]

# Operations a second. SuperLU reaches a few times this on a factorisation that lasts so long.
_SPEED = 2e9
_GRACE = 0.25  # seconds by which a factorisation may pass the deadline
# A dense row is shrunk by this, so that it is the last pivot and does not fill the others.
_LAST_RESORT = 1e-6


class PackedPattern:
    """The compressed columns of the entries that `kept` selects, for any values."""

    def __init__(self, rows: Array, columns: Array, shape: tuple[int, int], kept: Any) -> None:
        self._kept, self._shape = kept, shape
        places, self._slot = np.unique(columns * shape[0] + rows, return_inverse=True)
        self._rows = (places % shape[0]).astype(np.intc)
        self._starts = np.searchsorted(places, shape[0] * np.arange(shape[1] + 1)).astype(np.intc)

    def filled(self, data: Array) -> Any:
        from scipy.sparse import csc_matrix

        values = scatter_add(self._slot, data[self._kept], len(self._rows))
        return csc_matrix((values, self._rows, self._starts), shape=self._shape)


class SparseLu:
    """Factors the diagonal blocks of the block triangular form, and substitutes for the rest.

    The pattern must hold the whole diagonal, if only as zeros: SuperLU may write to the terminal,
    or worse, when a pattern alone is singular. Without `pivoting` the pivots are on the diagonal.
    """

    def __init__(self, pattern: Matrix, pivoting: bool) -> None:
        self._pivoting = pivoting
        block = ordering.triangular_blocks(pattern)
        within = block[pattern.rows] == block[pattern.columns]
        inner = pattern.selected(within)
        place, self.operations = (
            ordering.for_row_pivots(inner) if pivoting else ordering.for_diagonal_pivots(inner)
        )
        check_time()
        self._order = np.lexsort((place, block))
        self._place = np.argsort(self._order)
        self._weights = np.where(pivoting & ordering.dense_rows(inner), _LAST_RESORT, 1.0)
        self._entry_weights = self._weights[pattern.rows]

        rows, columns = self._place[pattern.rows], self._place[pattern.columns]
        ends = np.cumsum([0, *np.bincount(block)]).tolist()
        entries = np.split(
            np.argsort(block[pattern.rows], kind="stable"),
            np.cumsum(np.bincount(block[pattern.rows])),
        )
        self._blocks = []
        for (first, end), own in zip(pairwise(ends), entries, strict=False):
            on, left, size = own[within[own]], own[~within[own]], end - first
            square = PackedPattern(rows[on] - first, columns[on] - first, (size, size), on)
            # Transposed, so that its size does not grow with the blocks before it.
            before = PackedPattern(columns[left], rows[left] - first, (len(block), size), left)
            self._blocks.append((slice(first, end), square, before if len(left) else None))

    @property
    def is_affordable(self) -> bool:
        return self.operations / _SPEED <= seconds_left() + _GRACE

    def factor(self, data: Array) -> LinearSolve:
        """Raises LinAlgError if a pivot vanishes."""
        data = data * self._entry_weights
        steps = [
            (span, self._superlu(square.filled(data)), before and before.filled(data).T)
            for span, square, before in self._blocks
        ]

        def solve(target: Array) -> Array:
            x = (target * self._weights)[self._order]
            for span, factors, before in steps:
                x[span] = factors.solve(x[span] if before is None else x[span] - before @ x)
            return x[self._place]

        return solve

    def has_positive_pivots(self, data: Array) -> bool:
        factors = (self._superlu(square.filled(data)) for _, square, _ in self._blocks)
        return all((f.perm_r == f.perm_c).all() and (f.U.diagonal() > 0).all() for f in factors)

    def _superlu(self, square: Any) -> Any:
        from scipy.sparse.linalg import splu

        check_time()
        threshold, options = float(self._pivoting), {"SymmetricMode": not self._pivoting}
        try:
            return splu(square, "NATURAL", threshold, relax=4, panel_size=4, options=options)
        except RuntimeError as error:
            raise np.linalg.LinAlgError(error) from None
