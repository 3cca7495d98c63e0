"""Linear solves: dense by NumPy where that ends sooner than SciPy is imported, else by SuperLU."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pyomo_mcppre.solve.numerics.matrix import Array, Matrix, inf_norm

LinearSolve = Callable[[Array], Array]

_DENSE_SOLVE = 400
_DENSE_INVERSE = 120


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
        if inf_norm(target - matrix @ x) <= 1e-6 * inf_norm(target):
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


class ShiftedSystem:
    """Factors a matrix plus one positive diagonal after another.

    Without `pivoting`, which a monotone matrix can do without, one order serves them all.
    """

    def __init__(self, matrix: Matrix, pivoting: bool) -> None:
        self.matrix = matrix
        self._pivoting = pivoting
        self._order: Array | None = None

    def factor(self, diagonal: Array) -> LinearSolve:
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
