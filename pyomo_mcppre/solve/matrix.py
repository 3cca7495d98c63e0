"""Sparse matrices as NumPy triplets, and linear solves with them.

Importing SciPy into a process that holds Pyomo takes about a second, because Pyomo then loads
most of it. That is many times what a small model takes to solve, so only large ones pay for it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

Array = np.ndarray
Solver = Callable[[Array], Array]

_DENSE_SOLVE = 400
_DENSE_INVERSE = 120


@dataclass(frozen=True, slots=True)
class Matrix:
    """Entries at the same place add up."""

    rows: Array
    columns: Array
    data: Array
    shape: tuple[int, int]

    @staticmethod
    def diagonal(values: Array) -> Matrix:
        places = np.arange(len(values))
        return Matrix(places, places, values, (len(values), len(values)))

    @staticmethod
    def of_rows(rows: list[dict[int, float]], column_of: Any, width: int) -> Matrix:
        columns = np.array([column_of[j] for row in rows for j in row], dtype=int)
        data = np.array([c for row in rows for c in row.values()], dtype=float)
        places = np.repeat(np.arange(len(rows)), [len(row) for row in rows])
        return Matrix(places, columns, data, (len(rows), width))

    @property
    def transposed(self) -> Matrix:
        return Matrix(self.columns, self.rows, self.data, (self.shape[1], self.shape[0]))

    def __matmul__(self, x: Array) -> Array:
        return add_up(self.rows, self.data * x[self.columns], self.shape[0])

    def __add__(self, other: Matrix) -> Matrix:
        return Matrix(
            np.concatenate((self.rows, other.rows)),
            np.concatenate((self.columns, other.columns)),
            np.concatenate((self.data, other.data)),
            self.shape,
        )

    def moved(self, row_of: Array, column_of: Array, shape: tuple[int, int]) -> Matrix:
        """With rows and columns renumbered. Those that get the number -1 are left out."""
        rows, columns = row_of[self.rows], column_of[self.columns]
        kept = (rows >= 0) & (columns >= 0)
        return Matrix(rows[kept], columns[kept], self.data[kept], shape)

    def principal(self, kept: Array) -> Matrix:
        """The rows and columns that a mask keeps."""
        number, size = np.where(kept, np.cumsum(kept) - 1, -1), int(kept.sum())
        return self.moved(number, number, (size, size))

    def scaled(self, rows: Array, columns: Array | None = None) -> Matrix:
        data = self.data * rows[self.rows]
        if columns is not None:
            data *= columns[self.columns]
        return Matrix(self.rows, self.columns, data, self.shape)

    def merged(self) -> Matrix:
        """With one entry at each place, column by column."""
        height = max(self.shape[0], 1)
        places, entry = np.unique(self.columns * height + self.rows, return_inverse=True)
        data = add_up(entry, self.data, len(places))
        return Matrix(places % height, places // height, data, self.shape)

    def without_zeros(self) -> Matrix:
        kept = self.data != 0
        return Matrix(self.rows[kept], self.columns[kept], self.data[kept], self.shape)

    def largest_in_rows(self) -> Array:
        largest = np.zeros(self.shape[0])
        np.maximum.at(largest, self.rows, np.abs(self.data))
        return largest

    def dense(self) -> Array:
        height, width = self.shape
        return add_up(self.rows * width + self.columns, self.data, height * width).reshape(
            self.shape
        )

    def scipy(self) -> Any:
        from scipy import sparse

        return sparse.csc_matrix((self.data, (self.rows, self.columns)), shape=self.shape)

    def casadi(self) -> Any:
        import casadi

        tidy = self.merged()
        starts = np.searchsorted(tidy.columns, np.arange(self.shape[1] + 1))
        pattern = casadi.Sparsity(*self.shape, starts.tolist(), tidy.rows.tolist())
        return casadi.DM(pattern, tidy.data.tolist())


def add_up(places: Array, values: Array, size: int) -> Array:
    return np.bincount(places, values, size).astype(float, copy=False)


def largest(values: Array) -> float:
    """The largest magnitude; infinite if any is NaN."""
    most = float(np.abs(values).max(initial=0.0))
    return np.inf if np.isnan(most) else most


def solve(matrix: Matrix, target: Array) -> Array | None:
    """The solution of a square system, or None if it is singular."""
    try:
        if len(target) <= _DENSE_SOLVE:
            x = np.linalg.solve(matrix.dense(), target)
        else:
            x = _solve_sparse(matrix.merged().without_zeros(), target)
    except np.linalg.LinAlgError:
        return None
    return x if np.isfinite(x).all() else None


def _solve_sparse(matrix: Matrix, target: Array) -> Array:
    """Pivots on the diagonal cause far less fill, so they are tried first where most exist."""
    if 2 * np.count_nonzero(matrix.rows == matrix.columns) > len(target):
        factors = _factor(matrix, "MMD_AT_PLUS_A")
        x = factors.solve(target)
        x += factors.solve(target - matrix @ x)
        if largest(target - matrix @ x) <= 1e-6 * largest(target):
            return x
    return _factor(matrix, None).solve(target)


def least_squares(matrix: Matrix, target: Array, damping: float) -> Array | None:
    """The x that minimises |matrix x - target|^2 + damping^2 |x|^2."""
    height, width = matrix.shape
    if width <= _DENSE_SOLVE:
        dense = matrix.dense()
        normal = dense.T @ dense + damping**2 * np.eye(width)
        try:
            return np.linalg.solve(normal, dense.T @ target)
        except np.linalg.LinAlgError:
            return None
    size = height + width
    corner = Matrix(matrix.rows, matrix.columns + height, matrix.data, (size, size))
    diagonal = Matrix.diagonal(np.repeat((damping, -damping), (height, width)))
    both = solve(corner + corner.transposed + diagonal, np.concatenate((target, np.zeros(width))))
    return None if both is None else both[height:]


class Shifted:
    """Factors a matrix plus one positive diagonal after another.

    Without `pivoting`, which a monotone matrix can do without, one order serves them all.
    """

    def __init__(self, matrix: Matrix, pivoting: bool) -> None:
        self.matrix = matrix
        self._pivoting = pivoting
        self._order: Array | None = None

    def factor(self, diagonal: Array) -> Solver:
        """Raises LinAlgError if a pivot vanishes."""
        total = self.matrix + Matrix.diagonal(diagonal)
        if len(diagonal) <= _DENSE_INVERSE:
            return np.linalg.inv(total.dense()).__matmul__
        if self._pivoting:
            return _factor(total, None).solve
        order = self._order
        if order is None:
            factors = _factor(total, "MMD_AT_PLUS_A")
            self._order = factors.perm_c.astype(int)
            return factors.solve
        factors, back = _factor(total.moved(order, order, total.shape), "NATURAL"), order.argsort()
        return lambda target: factors.solve(target[back])[order]


def is_positive_definite(symmetric: Matrix) -> bool:
    try:
        if symmetric.shape[0] <= _DENSE_SOLVE:
            np.linalg.cholesky(symmetric.dense())
            return True
        factors = _factor(symmetric, "MMD_AT_PLUS_A")
    except np.linalg.LinAlgError:
        return False
    return bool((factors.perm_r == factors.perm_c).all() and (factors.U.diagonal() > 0).all())


def _factor(matrix: Matrix, order: str | None) -> Any:
    """SuperLU's factors: with pivots on the diagonal in the named order, or else free ones."""
    from scipy.sparse.csgraph import structural_rank
    from scipy.sparse.linalg import splu

    sparse = matrix.scipy()
    # SuperLU may write to the terminal, or worse, when the pattern alone is singular.
    if not sparse.diagonal().all() and structural_rank(sparse) < matrix.shape[0]:
        raise np.linalg.LinAlgError("structurally singular")
    try:
        return splu(sparse, order, 0.0, options={"SymmetricMode": True}) if order else splu(sparse)
    except RuntimeError as error:
        raise np.linalg.LinAlgError(error) from None
