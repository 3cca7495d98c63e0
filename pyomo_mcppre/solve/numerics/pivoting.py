"""Complementary pivoting on an affine MCP, from any point."""

import numpy as np

from pyomo_mcppre.clock import check_time
from pyomo_mcppre.solve.numerics.lcp import Lcp
from pyomo_mcppre.solve.numerics.linear_solvers import LinearSystem
from pyomo_mcppre.solve.numerics.matrix import Array, Matrix, inf_norm

_UPDATES = 100  # before the basis is factored anew
_PIVOT = 1e-9  # the least entry to pivot on, beside the largest of its column


class _Basis:
    """The inverse of a matrix whose columns are replaced, as (I + U E') B^-1."""

    def __init__(self, matrix: Matrix) -> None:
        self._first = LinearSystem().factor(matrix)
        self._updates = np.zeros((_UPDATES, matrix.shape[0]))
        self._places = np.zeros(_UPDATES, dtype=int)
        self.age = 0

    def solve(self, target: Array) -> Array:
        x = self._first(target)
        return x + x[self._places[: self.age]] @ self._updates[: self.age]

    def replace(self, place: int, solved: Array) -> None:
        """By the column for which `solve` gave `solved`."""
        change = solved / -solved[place]
        change[place] = 1 / solved[place] - 1
        earlier = self._updates[: self.age]
        earlier += earlier[:, place, None] * change
        self._updates[self.age], self._places[self.age] = change, place
        self.age += 1


class PivotPath:
    """The solutions of M x + q + t d = w, with x complementary to w, as t goes from 1 to 0.

    The unknowns are numbered x, then w, then t. All but one pair have exactly one in the basis.
    """

    def __init__(self, problem: Lcp, x: Array, w: Array) -> None:
        """d is chosen so that x and w, which must be complementary, are on the path at t = 1."""
        self._problem, self._size = problem, (size := len(x))
        places, cover = np.arange(size), w - problem.function(x)
        shape = size, 2 * size + 1
        by_w = Matrix(places, size + places, -np.ones(size), shape)
        by_t = Matrix(places, np.full(size, 2 * size), cover, shape)
        self._matrix = (by_w + by_t + problem.matrix).merged()
        self._starts = np.searchsorted(self._matrix.columns, np.arange(2 * size + 2))
        self._values = np.concatenate((x, w, [1.0]))
        self._lower = np.concatenate((problem.lower, np.where(w < 0, -np.inf, 0.0), [0.0]))
        self._upper = np.concatenate((problem.upper, np.where(w < 0, 0.0, np.inf), [np.inf]))
        self._basic = np.where(w == 0, places, size + places)
        self.pivots = 0

    @property
    def x(self) -> Array:
        return self._values[: self._size].copy()

    def follow(self, limit: int) -> None:
        """To t = 0, or else to a ray, round a loop, or to the limit on pivots."""
        size, values, lower, upper = self._size, self._values, self._lower, self._upper
        entering = t = 2 * size
        basis, seen, sign = self._factored(), set(), -1.0
        while self.pivots < limit:
            check_time()
            self.pivots += 1
            solved = basis.solve(self._column(entering))
            rates, basic = -sign * solved, self._basic
            ends = np.where(rates > 0, upper[basic], lower[basic])
            is_pivot = np.abs(rates) > _PIVOT * inf_norm(rates)
            room = np.where(is_pivot, (ends - values[basic]) / rates, np.inf)
            place = int(room.argmin())
            own_end = (upper if sign > 0 else lower)[entering]
            own_room = abs(own_end - values[entering])
            if not (length := min(room[place], own_room)) < np.inf:
                return
            values[basic] += length * rates
            values[entering] += length * sign
            if own_room <= room[place]:
                leaving, values[entering] = entering, own_end
            else:
                leaving = int(basic[place])
                basic[place], values[leaving] = entering, ends[place]
                basis.replace(place, solved)
            if leaving == t:
                self._factored()
                return
            if leaving < size:
                entering, sign = leaving + size, 1.0 if values[leaving] == lower[leaving] else -1.0
                lower[entering], upper[entering] = sorted((0.0, sign * np.inf))
            else:
                entering = leaving - size
                sign = 1.0 if values[entering] == lower[entering] else -1.0
            if (state := (entering, sign, round(values[t], 11))) in seen:
                return
            seen.add(state)
            if basis.age == _UPDATES:
                basis = self._factored()

    def _column(self, j: int) -> Array:
        column, span = np.zeros(self._size), slice(*self._starts[j : j + 2])
        column[self._matrix.rows[span]] = self._matrix.data[span]
        return column

    def _factored(self) -> _Basis:
        """With each pair's column on its own row, and the rounding errors of the values removed."""
        size, t = self._size, 2 * self._size
        paired = self._basic[self._basic < t]
        self._basic = np.full(size, t)
        self._basic[paired % size] = paired
        places, place_of = np.arange(size), np.full(t + 1, -1)
        place_of[self._basic] = places
        basis = _Basis(self._matrix.moved(places, place_of, (size, size)))
        self._values[self._basic] -= basis.solve(
            self._matrix @ self._values + self._problem.constants
        )
        return basis
