"""The steps of a regularised predictor-corrector method on an MCP."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple, Protocol

import numpy as np

from pyomo_mcppre.solve.numerics.lcp import Lcp, min_map
from pyomo_mcppre.solve.numerics.linear_solvers import LinearSolve, LinearSystem
from pyomo_mcppre.solve.numerics.matrix import Array, Matrix, inf_norm, scatter_add

_ITERATIONS = 200
# Steps in which neither mu nor the infeasibility may reach a new low, if nonlinear and if affine.
_PATIENCE = (12, 25)
# The share of the way to the boundary that a short step and a long step go.
_FRACTION_TO_BOUNDARY = (0.95, 0.995)
_CENTRALITY_CORRECTORS = 3
# Without pivoting, a shift whose square is near the rounding unit is lost in cancellation.
_SHIFT, _LEAST_SHIFT = 1e-7, 1e-12
# The proximal term grows after a short step, from its first value, and shrinks after a long one.
_SHORT, _LONG = 0.4, 0.7
_GROWTH, _DECAY = 4.0, 3.0
_BACKTRACKING = 0.6
# On the diagonal, this holds a variable still without a change of pattern.
_HELD = 1e30


class BoxProblem(Protocol):
    """lower <= x <= upper complements function(x)."""

    lower: Array
    upper: Array
    is_affine: bool

    def function(self, x: Array) -> Array: ...

    def linearised(self, x: Array) -> Lcp: ...


class _Direction(NamedTuple):
    x: Array
    slacks: Array
    duals: Array


class CentralPath:
    """Each finite bound has a slack and a dual, both positive, whose product goes to zero.

    Where F is not monotone the path may turn back, and the steps then shrink to nothing. A step is
    therefore taken for F(x) + proximal (x - the last x), which a large enough term makes monotone.
    """

    def __init__(self, problem: BoxProblem, proximal: float, exact: bool) -> None:
        self.problem, self.shift = problem, _LEAST_SHIFT if exact else _SHIFT
        self.proximal = 0.0
        self.first_proximal = proximal
        self.size = len(problem.lower)
        low, high = (np.flatnonzero(np.isfinite(side)) for side in (problem.lower, problem.upper))
        self.owner = np.concatenate((low, high))
        self.sign = np.repeat((1.0, -1.0), (len(low), len(high)))
        self.bound = np.concatenate((problem.lower[low], problem.upper[high]))
        self.system = LinearSystem(pivoting=exact)

    def per_variable(self, values: Array) -> Array:
        return scatter_add(self.owner, values, self.size)

    def distances(self, x: Array) -> Array:
        return self.sign * (x[self.owner] - self.bound)

    def move_to(self, x: Array) -> None:
        self.x, self.linear = x, self.problem.linearised(x)

    def points(self, start: Array) -> Iterator[Array]:
        """The iterates, and between them the ends of active-set steps."""
        if not len(self.owner):
            self.move_to(start)
            yield self.finish(np.zeros(0, dtype=bool))
            return
        if self.problem.is_affine:
            self.begin_by_least_squares()
        else:
            self.begin_inside(start)
        tried, next_try, record, idle, stalls = np.zeros(0), np.inf, np.inf, 0, 0
        for _ in range(_ITERATIONS):
            slacks, duals = self.slacks, self.duals
            stalls = stalls + 1 if self.advance() < 1e-3 else 0
            yield self.x
            # Tapia's indicators: near the end, one of each two shrinks and the other stays.
            # Where both shrink the variable is left free, which mends a wrong guess in one step.
            ratios = self.slacks / slacks, self.duals / duals
            decided = (np.minimum(*ratios) < 0.3) & (np.maximum(*ratios) > 0.6)
            active, mu = ratios[0] < 0.5 * ratios[1], (self.slacks * self.duals).mean()
            if (decided.all() or mu < 1e-8) and mu < next_try and not np.array_equal(active, tried):
                tried, next_try = active, mu / 3
                with suppress(np.linalg.LinAlgError):
                    yield self.finish(active)
            merit = mu + np.abs(self.infeasibility(self.linear.function(self.x), self.duals)).mean()
            record, idle = (merit, 0) if merit < 0.9 * record else (record, idle + 1)
            if stalls > 5 or idle > _PATIENCE[self.problem.is_affine] or not 1e-30 < mu < 1e40:
                return

    def begin_inside(self, start: Array) -> None:
        """Strictly within the bounds, which the iterates then never leave.

        Steps are short while the slacks and duals are small beside the residual.
        """
        function, lower, upper = self.problem.function, self.problem.lower, self.problem.upper
        size = np.clip(np.sqrt(inf_norm(min_map(start, lower, upper, function(start)))), 1.0, 1e3)
        for distance in size * 0.25 ** np.arange(12):
            room = np.minimum(distance, (upper - lower) / 4)
            x = np.clip(start, lower + room, upper - room)
            if np.isfinite(values := function(x)).all():
                break
        self.move_to(x)
        self.slacks, self.duals = self.distances(x), np.maximum(np.abs(values)[self.owner], size)

    def begin_by_least_squares(self) -> None:
        """Mehrotra's start: a least-squares point, with slacks and duals shifted to be positive."""
        self.move_to(np.clip(0.0, self.problem.lower, self.problem.upper))
        weights = np.minimum(self.per_variable(np.ones(len(self.owner))), 1.0) + 1e-4
        self.x = self.x - self.factor(weights)(self.linear.function(self.x))
        slacks = self.distances(self.x)
        duals = self.sign * self.linear.function(self.x)[self.owner]
        shift = max(1.0, -1.5 * slacks.min(), -1.5 * duals.min(), 0.1 * np.abs(slacks).mean())
        self.slacks, self.duals = np.maximum(slacks, 0) + shift, np.maximum(duals, 0) + shift
        self.duals *= np.minimum(1.0, 10 * shift / self.slacks)

    def infeasibility(self, values: Array, duals: Array) -> Array:
        return values - self.per_variable(self.sign * duals)

    def advance(self) -> float:
        """Take one step, and return its length."""
        try:
            step, length = self.predict_and_correct()
        except np.linalg.LinAlgError:
            self.shift *= 100
            return 0.0
        length *= _FRACTION_TO_BOUNDARY[bool(length > 0.5)]
        if not self.problem.is_affine:
            length = self.searched(step, length)
        if length < _SHORT:
            self.proximal = max(self.proximal * _GROWTH, self.first_proximal)
        elif length > _LONG:
            self.proximal /= _DECAY
        self.move_to(self.x + length * step.x)
        self.slacks = self.slacks + length * step.slacks
        self.duals = self.duals + length * step.duals
        return length

    def searched(self, step: _Direction, length: float) -> float:
        """Curvature may add to the infeasibility as much as complementarity is still off."""
        now = self.infeasibility(self.linear.function(self.x), self.duals)
        allowed = np.linalg.norm(now) + np.sqrt(self.slacks @ self.duals)
        while length > 1e-5:
            values = self.problem.function(self.x + length * step.x)
            there = self.infeasibility(values, self.duals + length * step.duals)
            if np.linalg.norm(there) <= allowed:
                return length
            length *= _BACKTRACKING
        return 0.0

    def predict_and_correct(self) -> tuple[_Direction, float]:
        """A direction, and the length at which it meets the boundary."""
        slacks, duals = self.slacks, self.duals
        dual_residual = self.infeasibility(self.linear.function(self.x), duals)
        primal_residual = self.distances(self.x) - slacks
        solver = self.factor(self.per_variable(duals / slacks) + self.proximal)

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
        return step, length

    def factor(self, diagonal: Array) -> LinearSolve:
        return self.system.factor(self.linear.matrix + Matrix.diagonal(diagonal), self.shift)

    def finish(self, active: Array) -> Array:
        """Put the active variables on their bounds, and solve for the others, staying near."""
        x, free = self.x.copy(), np.ones(self.size, dtype=bool)
        x[self.owner[active]], free[self.owner[active]] = self.bound[active], False
        matrix = self.linear.matrix + Matrix.diagonal(_HELD * ~free)
        solver = self.system.factor(matrix, 10 * self.shift)
        for _ in range(2 if self.problem.is_affine else 4):
            x -= free * solver(np.where(free, self.problem.function(x), 0.0))
        return x
