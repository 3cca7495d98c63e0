"""L D L' of symmetric matrices that share a pattern, in one order and without pivoting.

That exists in any order for a quasi-definite matrix (Vanderbei, SIAM J. Optim. 5, 1995), and where
it exists the signs of D are those of the eigenvalues.
"""

from functools import cached_property
from typing import Any, Protocol

import casadi as ca
import numpy as np

from pyomo_mcppre.solve.numerics.derivatives import CompiledFunction
from pyomo_mcppre.solve.numerics.matrix import Array, Matrix, scatter_add
from pyomo_mcppre.solve.numerics.ordering import for_diagonal_pivots

# Up to so many operations, a factorisation is unrolled in milliseconds. QDLDL would import SciPy.
_UNROLLED = 10_000


class Ldl(Protocol):
    def factor(self, data: Array) -> int:
        """The number of negative eigenvalues, or -1 if a pivot vanished."""

    def solve(self, target: Array) -> Array: ...

    def times(self, x: Array) -> Array:
        """The product with the matrix that was factored."""


class SymmetricPattern:
    """Entries of one triangle, which must include the diagonal. Those at one place add up."""

    def __init__(self, rows: Array, columns: Array, size: int) -> None:
        keys = np.maximum(rows, columns) * size + np.minimum(rows, columns)
        places, self._entry = np.unique(keys, return_inverse=True)
        self.upper = Matrix(places % size, places // size, np.zeros(len(places)), (size, size))
        both = self.upper + self.upper.transposed
        _, first = np.unique(both.columns * size + both.rows, return_index=True)
        self.whole = Matrix(both.rows[first], both.columns[first], 0.0 * first, both.shape)
        self.mirrored = first % len(places)

    def summed(self, data: Array) -> Array:
        """The entries of `upper`. Indexed by `mirrored`, they are those of `whole`."""
        return scatter_add(self._entry, data, len(self.upper.data))

    @cached_property
    def operations(self) -> float:
        """Of one factorisation, in the minimum degree order."""
        if len(self.upper.data) > _UNROLLED:
            return for_diagonal_pivots(self.upper).operations / 2
        factor = self.whole.casadi().sparsity().ldl(True)[0]
        return float(((np.diff(factor.T.colind()) + 1.0) ** 2).sum())

    def ldl(self) -> Ldl:
        return _UnrolledLdl(self) if self.operations <= _UNROLLED else _Qdldl(self)


class _UnrolledLdl:
    """The factorisation and the solve as two CasADi expressions."""

    def __init__(self, pattern: SymmetricPattern) -> None:
        self._pattern, sparsity = pattern, pattern.whole.casadi().sparsity()
        matrix, target = ca.SX.sym("A", sparsity), ca.SX.sym("b", sparsity.size1())
        pivots, triangle, order = ca.ldl(matrix, True)
        d, lt = ca.SX.sym("D", sparsity.size1()), ca.SX.sym("LT", triangle.sparsity())
        factors = [ca.vertcat(pivots, ca.vec(triangle.nz[:])), ca.vertcat(d, ca.vec(lt.nz[:]))]
        self._factor = CompiledFunction(ca.Function("factor", [matrix], factors[:1]))
        solution = ca.ldl_solve(target, d, lt, order)
        self._solve = CompiledFunction(ca.Function("solve", [factors[1], target], [solution]))

    def factor(self, data: Array) -> int:
        whole = self._pattern.whole
        whole.data[:] = self._pattern.summed(data)[self._pattern.mirrored]
        self._factors = self._factor(whole.data)
        return _negative(self._factors[: whole.shape[0]])

    def solve(self, target: Array) -> Array:
        return self._solve(self._factors, target)

    def times(self, x: Array) -> Array:
        return self._pattern.whole @ x


class _Qdldl:
    def __init__(self, pattern: SymmetricPattern) -> None:
        import qdldl

        self._pattern, upper = pattern, pattern.upper
        self._upper, self._whole = upper.scipy(), pattern.whole.scipy()
        self._upper.data[:] = upper.rows == upper.columns
        self._solver: Any = qdldl.Solver(self._upper, upper=True)

    def factor(self, data: Array) -> int:
        self._upper.data[:] = self._pattern.summed(data)
        self._whole.data[:] = self._upper.data[self._pattern.mirrored]
        self._solver.update(self._upper, upper=True)
        return _negative(self._solver.factors()[1])

    def solve(self, target: Array) -> Array:
        return self._solver.solve(target)

    def times(self, x: Array) -> Array:
        return self._whole @ x


def _negative(pivots: Array) -> int:
    negative, positive = np.count_nonzero(pivots < 0), np.count_nonzero(pivots > 0)
    return int(negative) if negative + positive == len(pivots) else -1
