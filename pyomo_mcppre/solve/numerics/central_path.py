"""The steps of a regularised predictor-corrector method on an affine MCP."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from pyomo_mcppre.solve.numerics.lcp import Lcp
from pyomo_mcppre.solve.numerics.linear_solvers import LinearSolve, LinearSystem
from pyomo_mcppre.solve.numerics.matrix import Array, Matrix, scatter_add

_ITERATIONS = 150
# The share of the way to the boundary that a short step and a long step go.
_FRACTION_TO_BOUNDARY = (0.95, 0.995)
_CENTRALITY_CORRECTORS = 2
# Without pivoting, a shift below the square root of the rounding unit is lost in cancellation.
_SHIFT, _PIVOTED_SHIFT = 1e-8, 1e-12


class _Direction(NamedTuple):
    x: Array
    slacks: Array
    duals: Array


class CentralPath:
    """Each finite bound has a slack and a dual, both positive, whose product goes to zero."""

    def __init__(self, problem: Lcp, pivoting: bool) -> None:
        self.problem, self.pivoting = problem, pivoting
        self.shift = _PIVOTED_SHIFT if pivoting else _SHIFT
        self.size = len(problem.constants)
        low, high = (np.flatnonzero(np.isfinite(side)) for side in (problem.lower, problem.upper))
        self.owner = np.concatenate((low, high))
        self.sign = np.repeat((1.0, -1.0), (len(low), len(high)))
        self.bound = np.concatenate((problem.lower[low], problem.upper[high]))
        self.system = LinearSystem(monotone=not pivoting)

    def per_variable(self, values: Array) -> Array:
        return scatter_add(self.owner, values, self.size)

    def function(self, x: Array) -> Array:
        return self.problem.matrix @ x + self.problem.constants

    def points(self) -> Iterator[Array]:
        """The iterates, and between them the ends of active-set steps."""
        if not len(self.owner):
            self.x = np.zeros(self.size)
            yield self.finish(np.zeros(0, dtype=bool))
            return
        self.begin()
        tried, stalls = np.zeros(0), 0
        for _ in range(_ITERATIONS):
            slacks, duals = self.slacks, self.duals
            stalls = stalls + 1 if self.advance() < 1e-3 else 0
            yield self.x
            # Tapia's indicators: near the end, one of each two shrinks and the other stays.
            ratios = self.slacks / slacks, self.duals / duals
            decided = (np.minimum(*ratios) < 0.3) & (np.maximum(*ratios) > 0.6)
            active, mu = ratios[0] < ratios[1], (self.slacks * self.duals).mean()
            if (decided.all() or mu < 1e-10) and not np.array_equal(active, tried):
                tried = active
                with suppress(np.linalg.LinAlgError):
                    yield self.finish(active)
            if stalls > 5 or not 1e-30 < mu < 1e40:
                return

    def begin(self) -> None:
        """Mehrotra's start: a least-squares point, with slacks and duals shifted to be positive."""
        anchor = np.clip(0.0, self.problem.lower, self.problem.upper)
        weights = np.minimum(self.per_variable(np.ones(len(self.owner))), 1.0) + 1e-4
        self.x = anchor - self.factor(weights)(self.function(anchor))
        slacks = self.sign * (self.x[self.owner] - self.bound)
        duals = self.sign * self.function(self.x)[self.owner]
        shift = max(1.0, -1.5 * slacks.min(), -1.5 * duals.min(), 0.1 * np.abs(slacks).mean())
        self.slacks, self.duals = np.maximum(slacks, 0) + shift, np.maximum(duals, 0) + shift
        self.duals *= np.minimum(1.0, 10 * shift / self.slacks)

    def begin_at(self, x: Array) -> None:
        """From strictly within the bounds, which the iterates then never leave."""
        self.x, self.slacks = x, self.sign * (x[self.owner] - self.bound)
        self.duals = np.maximum(np.abs(self.function(x))[self.owner], 1.0)

    def switch_to(self, problem: Lcp) -> None:
        """Go on with other numbers in the same pattern."""
        self.problem = problem

    def advance(self) -> float:
        """Take one step, and return its length."""
        slacks, duals = self.slacks, self.duals
        dual_residual = self.function(self.x) - self.per_variable(self.sign * duals)
        primal_residual = self.sign * (self.x[self.owner] - self.bound) - slacks
        solver = self.factor(self.per_variable(duals / slacks))

        def direction(change: Array) -> tuple[_Direction, float]:
            """The Newton step that adds `change` to the products, and how far it can go."""
            x = solver(
                self.per_variable(self.sign * (change - duals * primal_residual) / slacks)
                - dual_residual
            )
            moved = self.sign * x[self.owner] + primal_residual
            step = _Direction(x, moved, (change - duals * moved) / slacks)
            return step, 1 / max(1.0, (-moved / slacks).max(), (-step.duals / duals).max())

        def products(step: _Direction, length: float) -> Array:
            return (slacks + length * step.slacks) * (duals + length * step.duals)

        step, length = direction(-slacks * duals)
        mu = (slacks * duals).mean()
        target = mu * max((products(step, length).mean() / mu) ** 3, 1e-6)
        change = (
            target - slacks * duals - step.slacks * step.duals * (length if length < 0.1 else 1)
        )
        step, length = direction(change)
        # Gondzio's correctors: pull the products that block a longer step towards the target.
        for _ in range(_CENTRALITY_CORRECTORS):
            if length > 0.9:
                break
            ahead = products(step, min(1.0, 1.5 * length + 0.2))
            change += np.maximum(np.clip(ahead, 0.1 * target, 10 * target) - ahead, -10 * target)
            longer, reach = direction(change)
            if reach < 1.01 * length:
                break
            step, length = longer, reach
        length *= _FRACTION_TO_BOUNDARY[bool(length > 0.5)]
        self.x = self.x + length * step.x
        self.slacks, self.duals = slacks + length * step.slacks, duals + length * step.duals
        return length

    def factor(self, diagonal: Array) -> LinearSolve:
        return self.system.factor(self.problem.matrix + Matrix.diagonal(diagonal), self.shift)

    def finish(self, active: Array) -> Array:
        """Put the active variables on their bounds, and solve for the others, staying near."""
        x, free = self.x.copy(), np.ones(self.size, dtype=bool)
        x[self.owner[active]], free[self.owner[active]] = self.bound[active], False
        system = LinearSystem(monotone=not self.pivoting)
        solver = system.factor(self.problem.matrix.principal(free), 10 * self.shift)
        for _ in range(2):
            x[free] -= solver(self.function(x)[free])
        return x
