"""Multipliers that satisfy the first-order conditions, with given signs at the biactive pairs."""

import math

import numpy as np

from pyomo_mcppre.solve.backends.highs import LinearProgram
from pyomo_mcppre.solve.claims.branch import Point
from pyomo_mcppre.solve.claims.descent import BIACTIVE
from pyomo_mcppre.solve.claims.expansion import times_sizes
from pyomo_mcppre.solve.claims.line_search import GAIN, LineSearch
from pyomo_mcppre.solve.numerics.matrix import Array, Matrix, inf_norm
from pyomo_mcppre.solve.run import Run

INF = math.inf
# A variable's equation may be off by this share of its own terms,
_ACCURACY = 1e-5
# by what a move of this share of its size would change them,
_MOVE = 5e-6
# and by this share of the cost's unit.
_NOISE = 1e-6
_VANISHED = 1e-12  # of a function's slopes, beside the weights of its terms

# The signs that the two multipliers of a pair with both sides zero may have.
Signs = tuple[str, str]


class KktProgram:
    """gradient = the sum of multiplier * gradient over the rows, bodies, functions and variables.

    A linear programme finds the multipliers with the least error. One on a bound that is not quite
    active counts as an error of its size times the distance. A pair's side is zero up to `zero`,
    or with `is_rough` up to a distance of `BIACTIVE`.
    """

    def __init__(self, here: Point, zero: float, is_rough: bool, run: Run) -> None:
        self._here, self._run, line = here, run, LineSearch(here)
        self._gradient, self._scale, size = line.gradient, line.scale, len(here.x)
        count = len(here.values) - 1
        self._norms = np.concatenate((here.norms[:-1], here.sizes))
        distances = self._distances(zero, is_rough)
        self._allowed = distances <= BIACTIVE
        # A gradient that is only rounding, as of x^3 beside 0, could balance any slope.
        self._allowed[:count][(here.norms < _VANISHED * here.stacked.weights.row_norms())[:-1]] = (
            False
        )
        self._prices = np.where(self._allowed, distances, 0.0)

        rows = np.append(np.arange(count), -1)
        slopes = here.slopes.scaled(1 / here.norms).moved(rows, np.arange(size), (count, size))
        shape, places = (size, count + size), np.arange(size)
        self._matrix = Matrix(places, count + places, np.ones(size), shape) + slopes.transposed
        used = self._allowed.any(axis=1)
        wide = size, 2 * (count + 2 * size)
        plus = self._matrix.moved(places, np.where(used, 2 * np.arange(shape[1]), -1), wide)
        plus += Matrix(places, 2 * (shape[1] + places), np.ones(size), wide)
        both = plus + Matrix(plus.rows, plus.columns + 1, -plus.data, wide)
        # HiGHS's tolerances are absolute, so one steep slope must not set the unit for the rest.
        self._unit = max(1e-2 * min(self._scale, 1.0), 1e-10 * inf_norm(self._gradient), 1e-300)
        target = self._gradient / self._unit
        self._program = LinearProgram(both, target, target, np.zeros(wide[1], dtype=bool))
        self._bends: Array | None = None
        # An error costs less in a variable that has large terms of its own.
        own = np.abs(self._gradient) + self._bend(np.zeros(count + size))
        self._weights = np.repeat(np.clip(self._scale / (own + 1e-300), 1e-2, 1e2), 2)

    def solve(self, signs: list[Signs]) -> tuple[float, Array | None]:
        """The error as a share of what is allowed, and the multipliers that have it."""
        allowed = self._allowed.copy()
        for (body, side), sign, both in zip(self._places, self._signs, signs, strict=True):
            allowed[[body, side]] &= [("+" in s, "-" in s)[:: int(sign)] for s in both]
        errors = np.full(len(self._weights), INF)
        upper = np.concatenate((np.where(allowed.ravel(), INF, 0.0), errors))
        # HiGHS takes costs below 1e-7 for zero, which is too coarse for distances.
        costs = 1e3 * np.concatenate((self._prices.ravel(), self._weights)) + 1e-6
        if (x := self._program.minimise(costs, 0 * costs, upper, self._run).x) is None:
            return INF, None
        parts = self._unit * np.maximum(x[: allowed.size].reshape(-1, 2), 0.0) * allowed
        found = parts[:, 0] - parts[:, 1]
        if self._bends is None:
            self._bends = self._bend(found)
        limits = _ACCURACY * (np.abs(self._gradient) + times_sizes(self._matrix, found))
        limits += _MOVE * self._bends + _NOISE * min(self._scale, 1.0) + 1e-300
        error = inf_norm((self._gradient - self._matrix @ found) / limits)
        gap = inf_norm(self._prices * parts) / (10 * GAIN * self._scale + 1e-300)
        return max(error, gap), found / self._norms

    @property
    def biactive(self) -> int:
        return len(self._signs)

    def of_pair(self, k: int, multipliers: Array) -> list[float]:
        """Of the two sides of biactive pair k, turned so that the strong sign is positive."""
        places = self._places[k]
        sizes = multipliers[places] * self._norms[places] / self._unit
        return (self._signs[k] * sizes).tolist()

    def _distances(self, zero: float, is_rough: bool) -> Array:
        """To the bound that a positive multiplier needs, and to that of a negative one."""
        here, conditions = self._here, self._here.conditions
        values = np.concatenate((here.values[:-1], here.x))
        table = np.full((len(values), 2), INF)
        rows, variables = slice(conditions.bodies.start), slice(conditions.sides.stop, None)
        for part, (low, high) in ((rows, conditions.limits), (variables, conditions.bounds)):
            table[part] = np.column_stack((values[part] - low, high - values[part]))
        table[variables][conditions.integer] = 0.0
        table = np.maximum(table, 0.0) / self._norms[:, None]

        (lower, upper), bodies = conditions.boxes, values[conditions.bodies]
        signs = np.where(bodies - lower <= upper - bodies, 1.0, -1.0)
        gaps = np.minimum(bodies - lower, upper - bodies), signs * values[conditions.sides]
        closed = []
        for part, gap in zip((conditions.bodies, conditions.sides), gaps, strict=True):
            closed.append((gap <= zero) | (is_rough & (gap <= BIACTIVE * self._norms[part])))
        closed = [closed[0] | (lower == upper), closed[1] & (lower < upper)]
        table[conditions.bodies][closed[0]] = table[conditions.sides][closed[1]] = 0.0
        both = np.flatnonzero(closed[0] & closed[1])
        self._places = both[:, None] + (conditions.bodies.start, conditions.sides.start)
        self._signs = signs[both]
        return table

    def _bend(self, multipliers: Array) -> Array:
        """By how much each slope of the Lagrangian changes over the variables' sizes."""
        here = self._here
        if not here.stacked.terms:
            return np.zeros(len(here.x))
        weights = np.append(-(multipliers / self._norms)[: len(here.values) - 1], 1.0)
        product = here.hessian(weights)
        moves = np.random.default_rng(0).choice((-1.0, 1.0), (4, len(here.x))) * here.sizes
        return here.sizes * np.abs([product(move) for move in moves]).max(axis=0)
