"""Linear solves: dense by NumPy where that ends sooner than SciPy is imported, else sparse."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_mcppre.clock import check_time
from pyomo_mcppre.solve.numerics.matrix import Array, Matrix, inf_norm
from pyomo_mcppre.solve.numerics.sparse_lu import LinearSolve, PackedPattern, SparseLu

_DENSE_SOLVE = 400
_DENSE_INVERSE = 120
_REFINEMENTS = 3
# A solve that leaves more than this share of its target was spoilt by its pivots.
_ACCURATE = 1e-4
# One step of BiCGSTAB for each of a factorisation's solves takes as long as so many of the
# factorisation's operations, for each entry of the matrix.
_KRYLOV_STEP = 200
_KRYLOV_STEPS = (250, 5000)


class LinearSystem:
    """Solves with one square matrix after another. While the pattern stays, so does its analysis.

    Pivots on the diagonal cause far less fill, so rows are exchanged only once those have failed,
    and only with `pivoting`. A monotone matrix can do without.
    """

    def __init__(self, pivoting: bool = True) -> None:
        self.pivoting = pivoting
        self._sparse: _SparseSystem | None = None

    def solve(self, matrix: Matrix, target: Array) -> Array | None:
        """None if the matrix is singular."""
        check_time()
        try:
            if len(target) <= _DENSE_SOLVE:
                x = np.linalg.solve(matrix.dense(), target)
            else:
                x = self.factor(matrix)(target)
        except np.linalg.LinAlgError:
            return None
        return x if np.isfinite(x).all() else None

    def least_squares(self, matrix: Matrix, target: Array, damping: float) -> Array | None:
        """The x that minimises |matrix x - target|^2 + damping^2 |x|^2."""
        height, width = matrix.shape
        if width <= _DENSE_SOLVE:
            dense = matrix.dense()
            try:
                return np.linalg.solve(
                    dense.T @ dense + damping**2 * np.eye(width), dense.T @ target
                )
            except np.linalg.LinAlgError:
                return None
        size = height + width
        corner = Matrix(matrix.rows, matrix.columns + height, matrix.data, (size, size))
        diagonal = Matrix.diagonal(np.repeat((damping, -damping), (height, width)))
        augmented = corner + corner.transposed + diagonal
        both = self.solve(augmented, np.concatenate((target, np.zeros(width))))
        return None if both is None else both[height:]

    def factor(self, matrix: Matrix, shift: float = 0.0) -> LinearSolve:
        """Solves with `matrix`, by refining those with matrix + shift I. May raise LinAlgError."""
        check_time()
        size = matrix.shape[0]
        if size <= _DENSE_INVERSE:
            dense = matrix.dense()
            inverse = np.linalg.inv(dense + shift * np.eye(size))
            return _refined(inverse.__matmul__, dense.__matmul__)
        total = matrix + Matrix.diagonal(np.full(size, shift))
        if not np.isfinite(total.data).all():
            raise np.linalg.LinAlgError("an entry is not finite")
        if not (self._sparse and self._sparse.fits(total)):
            self._sparse = _SparseSystem(total, self.pivoting)
        packed = self._sparse.packed.filled(total.data)
        return _refined(self._sparse.factor(total.data, packed), lambda x: packed @ x - shift * x)


class _SparseSystem:
    """Tries the cheapest way to solve first, and goes on to the next for good when that fails."""

    def __init__(self, pattern: Matrix, pivoting: bool) -> None:
        self._pattern = pattern
        self.packed = PackedPattern(pattern.rows, pattern.columns, pattern.shape, slice(None))
        self._diagonal = SparseLu(pattern, pivoting=False)
        # BiCGSTAB may have as long as a factorisation would take.
        self._steps = int(self._diagonal.operations / (_KRYLOV_STEP * len(pattern.data)))
        self._ways = ["krylov"] * (self._steps >= _KRYLOV_STEPS[0]) + ["diagonal"]
        self._ways += ["pivoted"] * pivoting

    def fits(self, matrix: Matrix) -> bool:
        ours = self._pattern
        return np.array_equal(ours.rows, matrix.rows) and np.array_equal(
            ours.columns, matrix.columns
        )

    @cached_property
    def _pivoted(self) -> SparseLu:
        return SparseLu(self._pattern, pivoting=True)

    def factor(self, data: Array, packed: Any) -> LinearSolve:
        chosen: list[LinearSolve] = []

        def solve(target: Array) -> Array:
            """The first target is the test of a way."""
            if chosen:
                return chosen[0](target)
            while True:
                is_last = len(self._ways) == 1
                with suppress(*() if is_last else (np.linalg.LinAlgError,)):
                    chosen[:] = [self._solver(self._ways[0], data, packed)]
                    x = chosen[0](target)
                    if is_last or _is_accurate(chosen[0], packed, x, target):
                        return x
                del self._ways[0]

        return solve

    def _solver(self, way: str, data: Array, packed: Any) -> LinearSolve:
        if way != "krylov":
            lu = self._pivoted if way == "pivoted" else self._diagonal
            if lu.is_affordable:
                return lu.factor(data)
        return _bicgstab(packed, int(np.clip(self._steps, *_KRYLOV_STEPS)))


def _is_accurate(rough: LinearSolve, matrix: Any, x: Array, target: Array) -> bool:
    """At once, or after one refinement."""
    error, allowed = target - matrix @ x, _ACCURATE * inf_norm(target)
    return inf_norm(error) <= allowed or inf_norm(error - matrix @ rough(error)) <= allowed


def _bicgstab(matrix: Any, steps: int) -> LinearSolve:
    """With the diagonal as the preconditioner. It needs no fill, and can be interrupted."""
    from scipy.sparse import diags
    from scipy.sparse.linalg import bicgstab

    diagonal = matrix.diagonal()
    inverse = diags(1 / np.where(np.abs(diagonal) > 1e-6, diagonal, 1.0))

    def solve(target: Array) -> Array:
        size = inf_norm(target) or 1.0
        found = bicgstab(
            matrix, target / size, M=inverse, atol=0, maxiter=steps, callback=lambda _: check_time()
        )
        return found[0] * size

    return solve


def _refined(rough: LinearSolve, times: Callable[[Array], Array]) -> LinearSolve:
    def solve(target: Array) -> Array:
        x = rough(target)
        error, exact = target - times(x), 1e-12 * inf_norm(target)
        size = inf_norm(error)
        for _ in range(_REFINEMENTS):
            if size <= exact:
                break
            closer = x + rough(error)
            error, before = target - times(closer), size
            if not (size := inf_norm(error)) < 0.9 * before:
                break
            x = closer
        return x

    return solve


def is_positive_definite(symmetric: Matrix) -> bool:
    """The pattern must hold the diagonal. False too where it would take too long to tell."""
    try:
        if symmetric.shape[0] <= _DENSE_SOLVE:
            np.linalg.cholesky(symmetric.dense())
            return True
        lu = SparseLu(symmetric, pivoting=False)
        is_cheap = lu.operations < _KRYLOV_STEP * _KRYLOV_STEPS[0] * len(symmetric.data)
        return is_cheap and lu.is_affordable and lu.has_positive_pivots(symmetric.data)
    except np.linalg.LinAlgError:
        return False
