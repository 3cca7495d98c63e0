"""A problem without an objective, and with a pair or an equation for each variable."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.problem import Pair, Problem
from pyomo_mcppre.solve.forms.matching import matched
from pyomo_mcppre.solve.incumbent import Candidate
from pyomo_mcppre.solve.numerics.derivatives import VectorFunction
from pyomo_mcppre.solve.numerics.lcp import Lcp, min_map
from pyomo_mcppre.solve.numerics.matrix import Array, Matrix, inf_norm
from pyomo_mcppre.solve.numerics.starts import repaired

INF = np.inf


def as_mcp(problem: Problem, variables: list[int]) -> Mcp | None:
    if problem.objective:
        return None
    pairs = problem.pairs + [
        Pair(row.source, Function(), -INF, INF, row.function.scaled(1.0, -row.lower))
        for row in problem.rows
        if row.lower == row.upper and not row.function.is_constant
    ]
    if len(pairs) != len(variables):
        return None
    return Mcp(problem, matched(pairs, variables), variables)


class Mcp:
    """lower <= body(x) <= upper complements function(x), with floor <= x <= ceiling.

    Inequality rows take no part in the search. They count only in `residual`.
    """

    def __init__(self, problem: Problem, pairs: list[Pair], variables: list[int]) -> None:
        self.variables, self._graph, self.rng = variables, problem.graph, np.random.default_rng(0)
        self.lower = np.array([pair.lower for pair in pairs], dtype=float)
        self.upper = np.array([pair.upper for pair in pairs], dtype=float)
        # Where a pair's body is the variable in the same place.
        self._is_own = np.array(
            [pair.body.plain_variable() == j for pair, j in zip(pairs, variables, strict=True)]
        )
        self._functions = [pair.function for pair in pairs] + [pair.body for pair in pairs]
        self._sides = VectorFunction(problem.graph, self._functions, variables)
        self.is_affine = self._sides.is_affine
        # Whether each box is on a variable of its own.
        self.is_standard = self._is_own[np.isfinite(self.lower) | np.isfinite(self.upper)].all()
        rows = [row for row in problem.rows if row.lower != row.upper or row.function.is_constant]
        self._rows = VectorFunction(problem.graph, [row.function for row in rows], variables)
        self._row_bounds = np.array([(row.lower, row.upper) for row in rows]).reshape(-1, 2).T
        own = [problem.variables[j] for j in variables]
        self.floor = np.maximum([v.lower for v in own], np.where(self._is_own, self.lower, -INF))
        self.ceiling = np.minimum([v.upper for v in own], np.where(self._is_own, self.upper, INF))
        self.start = self.project(np.array([v.start for v in own], dtype=float))

    @cached_property
    def lcp(self) -> Lcp | None:
        return self.linearised(0 * self.start) if self.is_standard and self.is_affine else None

    def candidate(self, x: Array, stage: int = 1) -> Candidate:
        return Candidate(x, self.residual(x), stage=stage)

    def project(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self.floor), self.ceiling)

    def smooth_point(self, x: Array) -> Array:
        if self._sides.is_smooth_at(x):
            return x
        return repaired(self._graph, self._functions, self.variables, x, (self.floor, self.ceiling))

    def sides(self, x: Array) -> tuple[Array, Array]:
        """The bodies and the functions."""
        values = self._sides.values(x)
        return values[len(x) :], values[: len(x)]

    def jacobian(self, x: Array) -> Matrix:
        """The functions' rows, and below them the bodies'."""
        return self._sides.jacobian(x)

    def residual(self, x: Array) -> float:
        body, function = self.sides(x)
        if not np.isfinite(function).all():
            return INF
        rows = self._rows.values(x)
        return max(
            inf_norm(min_map(body, self.lower, self.upper, function)),
            inf_norm(rows - np.clip(rows, *self._row_bounds)),
            inf_norm(x - self.project(x)),
        )

    def snapped(self, x: Array) -> Array:
        """With variables exactly on the bounds that they are pressed to, if that does no harm."""
        function = self.sides(x)[1]
        moved = np.where(self._is_own & (x - self.lower < function), self.lower, x)
        moved = np.where(self._is_own & (x - self.upper > function), self.upper, moved)
        return moved if self.residual(moved) <= max(self.residual(x), 1e-9) else x

    def linearised(self, x: Array) -> Lcp:
        """Only for a problem that `is_standard`."""
        size = len(x)
        places = np.arange(size)
        row_of = np.concatenate((places, np.full(size, -1)))
        matrix = self.jacobian(x).moved(row_of, places, (size, size))
        return Lcp(matrix, self.sides(x)[1] - matrix @ x, self.lower, self.upper)
