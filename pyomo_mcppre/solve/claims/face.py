"""Least squares on the linearised conditions that are held at their bounds."""

from collections.abc import Callable

import numpy as np

from pyomo_mcppre.clock import check_time
from pyomo_mcppre.solve.numerics.matrix import Array, Matrix, inf_norm
from pyomo_mcppre.solve.numerics.sparse_lu import SparseLu

# Rows are dependent if a singular value's square is below this.
_DAMPING = 1e-11
_REFINEMENTS = 4
# Up to so many rows and entries, a dense inverse ends sooner than SciPy is imported.
_DENSE_ROWS, _DENSE_ENTRIES = 400, 1_000_000
_KRYLOV_STEPS = 300


class Face:
    """A is the `held` rows and `free` columns of a Jacobian, each row scaled to a norm of 1.

    With `balanced`, so is each column, which shows a variable whose slopes have all faded.
    Dependent rows are no obstacle: every solve is damped, and then refined.
    """

    def __init__(self, jacobian: Matrix, held: Array, free: Array, balanced: bool = False) -> None:
        kept = held[jacobian.rows] & free[jacobian.columns] & (jacobian.data != 0)
        rows, columns = jacobian.rows[kept], jacobian.columns[kept]
        part = Matrix(rows, columns, jacobian.data[kept], jacobian.shape)
        norms = part.row_norms()
        self._rows, self._height, self._free = np.flatnonzero(norms), len(held), free
        self._norms = norms[self._rows]
        shape = len(self._rows), len(free)
        self.matrix = Matrix(
            np.cumsum(norms > 0)[rows] - 1, columns, part.data / norms[rows], shape
        )
        self.strengths = self.matrix.transposed.row_norms()
        self._units = np.ones(len(free))
        if balanced:
            self._units = 1 / np.where(self.strengths > 1e-200, self.strengths, 1.0)
            self.matrix = self.matrix.scaled(np.ones(shape[0]), self._units)
        self._transposed = self.matrix.transposed
        self._rough: Callable[[Array], Array] | None = None

    def normalised(self, errors: Array) -> Array:
        return errors[self._rows] / self._norms

    def step(self, errors: Array) -> tuple[Array, bool]:
        """The shortest step that takes most off the errors, and whether that is most of them."""
        target = -self.normalised(errors)
        step = self._solve(np.zeros(len(self._free)), target)[0]
        left = inf_norm(self.matrix @ step - target)
        return step * self._units, left <= 0.1 * inf_norm(target)

    def multipliers(self, gradient: Array) -> Array:
        """For all rows, the least y that minimises |gradient - jacobian' y| in the free columns."""
        gradient, found = gradient * self._free, np.zeros(self._height)
        y = -self._solve(gradient, np.zeros(len(self._rows)))[1]
        # What is this small beside the others is rounding.
        found[self._rows] = np.where(np.abs(y) > 1e-13 * inf_norm(y), y, 0.0) / self._norms
        return found

    def projected(self, direction: Array) -> Array:
        """Onto the directions that keep the held rows and the other columns as they are."""
        return self._solve(direction * self._free, np.zeros(len(self._rows)))[0] * self._units

    def _solve(self, near: Array, target: Array) -> tuple[Array, Array]:
        """The d = near + A' y nearest to `near` with A d = target, and y."""
        step, y = near, np.zeros(len(target))
        exact = 1e-15 * max(inf_norm(near), inf_norm(target))
        for _ in range(_REFINEMENTS):
            error = target - self.matrix @ step
            if inf_norm(error) <= exact:
                break
            self._rough = self._rough or _gram_solver(self.matrix)
            change = np.nan_to_num(self._rough(error), posinf=0.0, neginf=0.0)
            step, y = step + self._transposed @ change, y + change
        return step, y


def _gram_solver(matrix: Matrix) -> Callable[[Array], Array]:
    """Solves with A A' + damping I, roughly."""
    check_time()
    used, columns = np.unique(matrix.columns, return_inverse=True)
    height, width = matrix.shape[0], len(used)
    matrix = Matrix(matrix.rows, columns, matrix.data, (height, width))
    try:
        if height <= _DENSE_ROWS and height * width <= _DENSE_ENTRIES:
            dense = matrix.dense()
            gram = dense @ dense.T
            return np.linalg.inv(gram + np.diag(_DAMPING * gram.diagonal())).__matmul__
        # This quasi-definite matrix needs no pivoting, and a dense column does not fill it.
        size = height + width
        corner = Matrix(matrix.rows, columns + height, matrix.data, (size, size))
        diagonal = Matrix.diagonal(np.repeat((_DAMPING, -1.0), (height, width)))
        augmented = corner + corner.transposed + diagonal
        if (lu := SparseLu(augmented, pivoting=False)).is_affordable:
            solve, zeros = lu.factor(augmented.data), np.zeros(width)
            return lambda target: solve(np.concatenate((target, zeros)))[:height]
    except np.linalg.LinAlgError:
        pass
    return lambda target: _conjugate_gradients(matrix, target)


def _conjugate_gradients(matrix: Matrix, target: Array) -> Array:
    from scipy.sparse.linalg import LinearOperator, cg

    sparse, size = matrix.scipy(), len(target)
    gram = LinearOperator((size, size), lambda y: sparse @ (sparse.T @ y) + _DAMPING * y)
    return cg(gram, target, atol=0.0, maxiter=_KRYLOV_STEPS, callback=lambda _: check_time())[0]
