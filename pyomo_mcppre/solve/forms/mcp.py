"""A problem without an objective, and with a pair or an equation for each variable."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_mcppre.clock import check_time
from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.problem import Pair, Problem
from pyomo_mcppre.solve.forms.matching import matched, without_spare_equations
from pyomo_mcppre.solve.incumbent import Candidate
from pyomo_mcppre.solve.numerics.derivatives import VectorFunction
from pyomo_mcppre.solve.numerics.lcp import Lcp, min_map
from pyomo_mcppre.solve.numerics.matrix import Array, Matrix, inf_norm
from pyomo_mcppre.solve.numerics.scaling import balanced_sizes, fitted_sizes
from pyomo_mcppre.solve.numerics.starts import repaired
from pyomo_mcppre.solve.run import Run

INF = np.inf


def as_mcp(problem: Problem, variables: list[int]) -> Mcp | None:
    """Equations beyond the number of variables are only checked, in the hope that they follow.

    So does the market of a fixed numeraire, by Walras's law.
    """
    if problem.objective:
        return None
    pairs, checked = [], []
    for pair in problem.pairs:
        j = pair.body.plain_variable()
        if j is not None and (value := problem.variables[j].lower) == problem.variables[j].upper:
            pairs.append(Pair(pair.source, pair.body, value, value, Function()))
            checked.append(pair)
        elif pair.body.is_constant and not pair.is_equation:
            if pair.lower < pair.body.constant < pair.upper:
                pairs.append(Pair(pair.source, Function(), -INF, INF, pair.function))
            checked.append(pair)
        else:
            pairs.append(pair)
    for row in problem.rows:
        if row.lower == row.upper and not row.function.is_constant:
            function = row.function.scaled(1.0, -row.lower)
            pairs.append(Pair(row.source, Function(), -INF, INF, function))
        else:
            checked.append(Pair(row.source, row.function, row.lower, row.upper, Function()))
    if not sum(not pair.is_equation for pair in pairs) <= len(variables) <= len(pairs):
        return None
    check_time()
    pairs, spare = without_spare_equations(problem.graph, pairs, variables)
    return Mcp(problem, matched(problem.graph, pairs, variables), checked + spare, variables)


class Units(NamedTuple):
    """The size of each variable, function and body."""

    variables: Array
    functions: Array
    bodies: Array


class Mcp:
    """lower <= body(x) <= upper complements function(x), with floor <= x <= ceiling.

    The `checked` pairs, such as inequality rows, take no part in the search. They count only in
    `residual`.
    """

    def __init__(
        self, problem: Problem, pairs: list[Pair], checked: list[Pair], variables: list[int]
    ) -> None:
        self.variables, self._graph, self.rng = variables, problem.graph, np.random.default_rng(0)
        self.lower = np.array([pair.lower for pair in pairs], dtype=float)
        self.upper = np.array([pair.upper for pair in pairs], dtype=float)
        # Where a pair's body is the variable in the same place.
        self._is_own = np.array(
            [pair.body.plain_variable() == j for pair, j in zip(pairs, variables, strict=True)]
        )
        self._functions = [pair.function for pair in pairs] + [pair.body for pair in pairs]
        check_time()
        self._sides = VectorFunction(problem.graph, self._functions, variables)
        self.is_affine = self._sides.is_affine
        # Whether each box is on a variable of its own.
        self.is_standard = self._is_own[np.isfinite(self.lower) | np.isfinite(self.upper)].all()
        sides = [pair.body for pair in checked] + [pair.function for pair in checked]
        self._checked = VectorFunction(problem.graph, sides, variables)
        self._checked_boxes = np.array([(p.lower, p.upper) for p in checked]).reshape(-1, 2).T
        own = [problem.variables[j] for j in variables]
        self.floor = np.maximum([v.lower for v in own], np.where(self._is_own, self.lower, -INF))
        self.ceiling = np.minimum([v.upper for v in own], np.where(self._is_own, self.upper, INF))
        self.start = self.project(np.array([v.start for v in own], dtype=float))

    @cached_property
    def lcp(self) -> Lcp | None:
        if not (self.is_standard and self.is_affine):
            return None
        origin = np.zeros(len(self.start))
        return Lcp(self.slopes(origin), self.sides(origin)[1], self.lower, self.upper)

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

    def units(self, run: Run, fitted: bool = True) -> Units:
        """As they appear at the start. The user's own scales are left as they are."""
        if run.has_user_scales:
            return Units(*np.ones((3, len(self.start))))
        return self._fitted_units if fitted else self._units(fitted)

    @cached_property
    def _fitted_units(self) -> Units:
        return self._units(fitted=True)

    def _units(self, fitted: bool) -> Units:
        x, size, is_loose = self.smooth_start, len(self.start), self.lower < self.upper
        both = self.jacobian(x)
        slopes = self._upper_half(both).scaled(1.0 * is_loose)
        values = np.where(is_loose, self.sides(x)[1], 0.0)
        variables, functions = fitted_sizes(slopes, x, values) if fitted else balanced_sizes(slopes)
        bodies = both.scaled(np.ones(2 * size), variables).row_norms()[size:]
        return Units(variables, functions, np.where((bodies > 0) & (bodies < INF), bodies, 1.0))

    @cached_property
    def smooth_start(self) -> Array:
        return self.smooth_point(self.start)

    @cached_property
    def starts_on_bounds(self) -> bool:
        """Whether most variables do, so that the start says little about the solution."""
        body = self.sides(self.start)[0]
        on_bound = ((body <= self.lower) | (body >= self.upper))[self.lower < self.upper]
        return 2 * on_bound.sum() > len(on_bound)

    def residual(self, x: Array) -> float:
        body, function = self.sides(x)
        if not np.isfinite(function).all():
            return INF
        rows, partners = self._checked.values(x).reshape(2, -1)
        return max(
            inf_norm(min_map(body, self.lower, self.upper, function)),
            inf_norm(min_map(rows, self._checked_boxes[0], self._checked_boxes[1], partners)),
            inf_norm(x - self.project(x)),
        )

    def snapped(self, x: Array) -> Array:
        """With variables exactly on the bounds that they are pressed to, if that does no harm."""
        function = self.sides(x)[1]
        moved = np.where(self._is_own & (x - self.lower < function), self.lower, x)
        moved = np.where(self._is_own & (x - self.upper > function), self.upper, moved)
        return moved if self.residual(moved) <= max(self.residual(x), 1e-9) else x

    def slopes(self, x: Array) -> Matrix:
        """The Jacobian of the functions alone."""
        return self._upper_half(self.jacobian(x))

    @staticmethod
    def _upper_half(both: Matrix) -> Matrix:
        size = both.shape[1]
        kept = both.rows < size
        return Matrix(both.rows[kept], both.columns[kept], both.data[kept], (size, size))
