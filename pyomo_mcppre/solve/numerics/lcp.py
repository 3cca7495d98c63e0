"""A mixed linear complementarity problem, in arrays."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_mcppre.problem.components import connected_components
from pyomo_mcppre.solve.numerics.linear_solvers import is_positive_definite
from pyomo_mcppre.solve.numerics.matrix import Array, Matrix, scatter_add

_ROUNDING = 1e-8


@dataclass(frozen=True)
class Lcp:
    """lower <= x <= upper complements matrix @ x + constants."""

    matrix: Matrix
    constants: Array
    lower: Array
    upper: Array

    def function(self, x: Array) -> Array:
        return self.matrix @ x + self.constants

    def without_fixed(self) -> tuple[Array, Lcp]:
        """Which variables have room to move, and the problem in those alone."""
        loose = self.lower < self.upper
        constants = self.constants + self.matrix @ np.where(loose, 0.0, self.lower)
        bounds = self.lower[loose], self.upper[loose]
        return loose, Lcp(self.matrix.principal(loose), constants[loose], *bounds)

    @cached_property
    def is_monotone(self) -> bool:
        """Whether the matrix's symmetric part is positive semidefinite, up to rounding."""
        matrix = self.without_fixed()[1].matrix
        scale = equilibrate(matrix)
        matrix = matrix.scaled(scale, scale)
        both = (matrix + matrix.transposed).merged().without_zeros()
        size, off = both.shape[0], both.rows != both.columns
        diagonal = scatter_add(both.rows[~off], both.data[~off], size) + _ROUNDING
        if (diagonal >= scatter_add(both.rows[off], np.abs(both.data[off]), size)).all():
            return True
        if (both.data[off] ** 2 > diagonal[both.rows[off]] * diagonal[both.columns[off]]).any():
            return False
        return is_positive_definite(both + Matrix.diagonal(np.full(size, _ROUNDING)))

    @cached_property
    def is_mirrored(self) -> bool:
        """Whether each entry M_ij has an M_ji, as in optimality conditions in any units."""
        matrix = self.without_fixed()[1].matrix.merged().without_zeros()
        return bool(matrix.has_mirror().all())

    @cached_property
    def is_dominant(self) -> bool:
        """Whether each diagonal entry outweighs the rest of its row. The solution is unique."""
        matrix = self.without_fixed()[1].matrix
        signed = np.where(matrix.rows == matrix.columns, matrix.data, -np.abs(matrix.data))
        return bool((scatter_add(matrix.rows, signed, matrix.shape[0]) > 0).all())

    @cached_property
    def dual_variables(self) -> Array | None:
        """A mask of the y among the unfixed variables, if the matrix is [[0, -A'], [A, 0]]."""
        matrix = self.without_fixed()[1].matrix
        both = (matrix + matrix.transposed).merged()
        if (np.abs(both.data) > 1e-12 * matrix.row_norms()[both.rows]).any():
            return None
        # Two-colour the pattern: ~i stands for the colour opposite to i, as row i's entries have.
        links = [[~i] for i in range(matrix.shape[0])]
        for i, j in zip(matrix.rows.tolist(), matrix.columns.tolist(), strict=True):
            links[i].append(j)
        sides = connected_components(links + [[~link[0], ~link[1]] for link in links if link[1:]])
        dual = np.zeros(len(links), dtype=bool)
        for side in sides:
            own, opposite = [j for j in side if j >= 0], [~j for j in side if j < 0]
            if own and opposite and (len(own), min(own)) <= (len(opposite), min(opposite)):
                dual[own] = True
        return dual if dual.any() and (dual[matrix.rows] != dual[matrix.columns]).all() else None


def min_map(body: Array, lower: Array, upper: Array, function: Array) -> Array:
    return np.maximum(np.minimum(body - lower, function), body - upper)


def equilibrate(matrix: Matrix) -> Array:
    """Ruiz's scaling, the same for a row and its column so that monotonicity is kept."""
    scale, both = np.ones(matrix.shape[0]), matrix + matrix.transposed
    for _ in range(6):
        most = both.scaled(scale, scale).row_norms()
        scale /= np.sqrt(np.where(most > 0, most, 1.0))
    return 2.0 ** np.round(np.log2(scale))
