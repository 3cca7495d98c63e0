"""Sparse matrices as NumPy triplets.

Importing SciPy into a process that holds Pyomo takes about a second, because Pyomo then loads
most of it. That is many times what a small model takes to solve, so only large ones pay for it.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

Array = np.ndarray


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
        return scatter_add(self.rows, self.data * x[self.columns], self.shape[0])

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
        data = scatter_add(entry, self.data, len(places))
        return Matrix(places % height, places // height, data, self.shape)

    def has_mirror(self) -> Array:
        """For each entry (i, j) of a `merged` square matrix, whether there is an entry (j, i)."""
        size = self.shape[0]
        keys = np.append(self.columns * size + self.rows, size * size)
        mirrors = self.rows * size + self.columns
        return keys[np.searchsorted(keys, mirrors)] == mirrors

    def without_zeros(self) -> Matrix:
        return self.selected(self.data != 0)

    def selected(self, kept: Array) -> Matrix:
        """The entries that a mask keeps."""
        return Matrix(self.rows[kept], self.columns[kept], self.data[kept], self.shape)

    def magnitudes(self) -> Matrix:
        return Matrix(self.rows, self.columns, np.abs(self.data), self.shape)

    def row_norms(self) -> Array:
        largest = np.zeros(self.shape[0])
        np.maximum.at(largest, self.rows, np.abs(self.data))
        return largest

    def dense(self) -> Array:
        height, width = self.shape
        return scatter_add(self.rows * width + self.columns, self.data, height * width).reshape(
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


def scatter_add(places: Array, values: Array, size: int) -> Array:
    return np.bincount(places, values, size).astype(float, copy=False)


def inf_norm(values: Array) -> float:
    """The largest magnitude; infinite if any is NaN."""
    most = float(np.maximum.reduce(np.abs(values), None, initial=0.0))
    return most if most == most else np.inf
