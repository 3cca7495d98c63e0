"""Symbolic derivatives of weighted terms, built a piece at a time.

A call into CasADi cannot be interrupted, and its time grows faster than its expression. So each
call gets a piece of bounded size, and the clock is read between them.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from pyomo_mcppre.clock import check_time
from pyomo_mcppre.solve.numerics.matrix import Array, Matrix
from pyomo_mcppre.solve.numerics.symbolic import Piece, Terms

# Nodes times sweeps in one call: about a fifth of a second.
_WORK = 200_000


class _Entries(NamedTuple):
    rows: Array
    columns: Array
    values: Any


class DerivativesInPieces:
    """Of weights @ column in z, where `column` holds the roots of `terms`. Results are MX."""

    def __init__(self, terms: Terms, column: Any, weights: Matrix) -> None:
        self._terms, self._column, self._weights = terms, column, weights

    def jacobian(self, z: Any, p: Any) -> Any:
        entries = []
        for piece, rows, values, own in self._pieces():
            function = ca.Function("slopes", [own, self._terms.p], [ca.jacobian(values, own)])
            entries.append(_entries(function(z[piece.forms], p), rows, piece.forms))
        return _assembled(entries, (self._weights.shape[0], z.numel()))

    def hessian(self, z: Any, p: Any, y: Any) -> Any:
        """Of y' (weights @ column)."""
        entries = []
        for piece, rows, values, own in self._pieces():
            weights = ca.SX.sym("y", len(rows))
            for columns, block in _hessian_columns(ca.dot(weights, values), own, piece):
                function = ca.Function("curvature", [own, self._terms.p, weights], [block])
                block = function(z[piece.forms], p, y[rows])
                entries.append(_entries(block, piece.forms, piece.forms[columns]))
        return _assembled(entries, (z.numel(), z.numel()))

    def _pieces(self) -> Iterator[tuple[Piece, list[int], Any, Any]]:
        """Each with the rows that it occurs in, its part of their values, and its forms."""
        weights = self._weights
        for piece in self._terms.pieces:
            check_time()
            first, last = piece.roots.start, piece.roots.stop
            inside = (weights.columns >= first) & (weights.columns < last)
            rows, places = np.unique(weights.rows[inside], return_inverse=True)
            shape = len(rows), last - first
            own = Matrix(places, weights.columns[inside] - first, weights.data[inside], shape)
            values = ca.mtimes(ca.SX(own.casadi()), self._column[first:last])
            if piece.forms:
                yield piece, rows.tolist(), values, self._terms.z[piece.forms]


def _hessian_columns(total: Any, z: Any, piece: Piece) -> Iterator[tuple[slice, Any]]:
    """All at once, unless a long term, such as a product of many factors, makes them dense."""
    size = z.numel()
    if piece.has_long_term and piece.nodes * size > _WORK:
        gradient = ca.gradient(total, z)
        sweeps = ca.jacobian_sparsity(gradient, z).nnz() / size
        if piece.nodes * sweeps > _WORK:
            width = max(_WORK // piece.nodes, 1)
            for first in range(0, size, width):
                check_time()
                columns = slice(first, min(first + width, size))
                yield columns, ca.jacobian(gradient, z[columns])
            return
    yield slice(size), ca.hessian(total, z)[0]


def _entries(block: Any, rows: list[int], columns: list[int]) -> _Entries:
    own_rows, own_columns = (np.array(part, dtype=int) for part in block.sparsity().get_triplet())
    values = ca.sparsity_cast(block, ca.Sparsity.dense(block.nnz(), 1))
    return _Entries(np.array(rows)[own_rows], np.array(columns)[own_columns], values)


def _assembled(entries: list[_Entries], shape: tuple[int, int]) -> Any:
    """The sparse matrix in which entries at the same place add up."""
    if not sum(len(part.rows) for part in entries):
        return ca.MX(*shape)
    keys = np.concatenate([part.columns * shape[0] + part.rows for part in entries])
    values = ca.vertcat(*(part.values for part in entries))
    places, slot = np.unique(keys, return_inverse=True)
    check_time()
    if not np.array_equal(keys, places):
        count = len(keys)
        gather = ca.Sparsity(len(places), count, list(range(count + 1)), slot.tolist())
        values = ca.mtimes(ca.DM.ones(gather), values)
    starts = np.searchsorted(places // shape[0], np.arange(shape[1] + 1))
    return ca.sparsity_cast(
        values, ca.Sparsity(*shape, starts.tolist(), (places % shape[0]).tolist())
    )
