"""Multipliers at a solution of the model as written, and the stationarity that they show."""

import math
from collections.abc import Sequence

import numpy as np

from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.problem import Problem
from pyomo_mcppre.solve.backends.highs import LinearProgram
from pyomo_mcppre.solve.claims.conclusion import Assessment
from pyomo_mcppre.solve.numerics.derivatives import VectorFunction
from pyomo_mcppre.solve.numerics.matrix import Array, Matrix, inf_norm
from pyomo_mcppre.solve.run import Run

INF = math.inf
# The error allowed in the optimality conditions, as a share of the objective's largest slope.
_ACCURACY = 1e-5
# A bound further away than this gets no multiplier.
_FAR = 1e-2
_MOST_PROGRAMMES = 200

# The signs that the two multipliers of a pair with both sides zero may have.
Signs = tuple[str, str]
_FREE: Signs = ("+-", "+-")
_STRONG: Signs = ("+", "+")
_BRANCHES = (("+-", "+"), ("+", "+-"))
_CASES = {"M": (_STRONG, ("", "+-"), ("+-", "")), "C": (_STRONG, ("-", "-"))}


def assess(problem: Problem, x: Sequence[float], tolerance: float) -> Assessment:
    goal, count, size = problem.objective, len(problem.rows), len(problem.variables)
    if goal is None or goal.function.is_constant:
        return Assessment("strong", [0.0] * count, [0.0] * size)
    if problem.graph.externals:
        return Assessment()
    with np.errstate(all="ignore"):
        conditions = _Conditions(problem, np.array(x[:size], dtype=float), max(tolerance, 1e-7))
        kind, multipliers = conditions.classify() if conditions.are_defined else ("unknown", None)
    if multipliers is None:
        return Assessment()
    signed = (goal.sense * multipliers + 0.0).tolist()
    return Assessment(kind, signed[:count], signed[count : count + size])


class _Conditions:
    """gradient = sum of multiplier * gradient over the rows, variables, bodies and functions.

    A linear programme finds the multipliers with the least error. One on a bound that is not quite
    active counts as an error of its size times the distance.
    """

    def __init__(self, problem: Problem, x: Array, zero: float) -> None:
        assert problem.objective
        rows, pairs, size = problem.rows, problem.pairs, len(x)
        functions = [row.function for row in rows] + [Function.of_variable(j) for j in range(size)]
        functions += [side for pair in pairs for side in (pair.body, pair.function)]
        cost = problem.objective.function.scaled(problem.objective.sense)
        gradient = VectorFunction(problem.graph, [cost], range(size)).jacobian(x).dense()[0]
        stacked = VectorFunction(problem.graph, functions, range(size))
        values, slopes = stacked.values(x).tolist(), stacked.jacobian(x)

        # What a positive and a negative multiplier of size one cost.
        prices = [(v - row.lower, row.upper - v) for row, v in zip(rows, values, strict=False)]
        for own, v in zip(problem.variables, x.tolist(), strict=True):
            prices.append((0.0, 0.0) if own.integer else (v - own.lower, own.upper - v))
        self._biactive: list[tuple[int, float]] = []
        for pair in pairs:
            body, function = values[len(prices) : len(prices) + 2]
            slack, sign = min((body - pair.lower, 1.0), (pair.upper - body, -1.0))
            signed = sign * function
            if pair.lower == pair.upper:
                slack, signed = 0.0, INF
            if slack <= zero and signed <= zero:
                self._biactive.append((len(prices), sign))
            for distance in (slack, signed):
                one_way = (distance, INF) if sign > 0 else (INF, distance)
                prices.append((0.0, 0.0) if distance <= zero else one_way)
        table = np.maximum(np.array(prices), 0.0)
        self._allowed, self._prices = table <= _FAR, np.where(table <= _FAR, table, 0.0)

        count, used = len(functions), self._allowed.any(axis=1)
        self._scale = max(1.0, inf_norm(gradient))
        shape = size, 2 * (count + size)
        plus = slopes.transposed.moved(
            np.arange(size), np.where(used, 2 * np.arange(count), -1), shape
        ) + Matrix(np.arange(size), 2 * (count + np.arange(size)), np.ones(size), shape)
        self.are_defined = self._scale < INF and inf_norm(plus.data) < INF
        if self.are_defined:
            target = gradient / self._scale
            both = plus + Matrix(plus.rows, plus.columns + 1, -plus.data, shape)
            self._lp = LinearProgram(both, target, target, np.zeros(shape[1], dtype=bool))
        self._budget = _MOST_PROGRAMMES

    def classify(self) -> tuple[str, Array | None]:
        count = len(self._biactive)
        holds, strong = self._solve([_STRONG] * count)
        if holds or not count:
            return "strong" if holds else "unknown", strong
        holds, weak = self._solve([_FREE] * count)
        if not holds:
            return "unknown", weak
        if self._on_every_branch([_STRONG] * count):
            return "B", self._in_some_case([_FREE] * count, _CASES["M"], otherwise=weak)
        for kind, cases in _CASES.items():
            self._budget = _MOST_PROGRAMMES
            if (found := self._in_some_case([_FREE] * count, cases)) is not None:
                return kind, found
        return "weak", weak

    def _on_every_branch(self, signs: list[Signs]) -> bool:
        """Whether no branch has a direction of descent. Strong signs settle both sides at once."""
        if self._solve(signs)[0]:
            return True
        holds, loose = self._solve([_FREE if s == _STRONG else s for s in signs])
        undecided = [k for k, s in enumerate(signs) if s == _STRONG]
        if not holds or not undecided:
            return False
        k = min(undecided, key=lambda k: min(self._of_pair(k, loose)))
        return all(self._on_every_branch([*signs[:k], s, *signs[k + 1 :]]) for s in _BRANCHES)

    def _in_some_case(
        self, signs: list[Signs], cases: Sequence[Signs], otherwise: Array | None = None
    ) -> Array | None:
        """Multipliers that have, at each pair, the signs of one of `cases`."""
        holds, found = self._solve(signs)
        if not holds:
            return otherwise
        for k in range(len(signs)):
            seen = ["" if abs(m) <= 1e-9 else "+-"[m < 0] for m in self._of_pair(k, found)]
            if signs[k] == _FREE and not any(seen[0] in a and seen[1] in b for a, b in cases):
                tries = (self._in_some_case([*signs[:k], s, *signs[k + 1 :]], cases) for s in cases)
                return next((found for found in tries if found is not None), otherwise)
        return found

    def _of_pair(self, k: int, multipliers: Array | None) -> list[float]:
        assert multipliers is not None
        place, sign = self._biactive[k]
        return (sign * multipliers[place : place + 2] / self._scale).tolist()

    def _solve(self, signs: list[Signs]) -> tuple[bool, Array | None]:
        """Whether the conditions hold with these signs, and the best multipliers."""
        self._budget -= 1
        if self._budget < 0:
            return False, None
        allowed = self._allowed.copy()
        for (place, sign), both in zip(self._biactive, signs, strict=True):
            allowed[place : place + 2] = [("+" in s, "-" in s)[:: int(sign)] for s in both]
        errors = self._lp.width - allowed.size
        prices = np.concatenate((self._prices.ravel(), np.ones(errors)))
        upper = np.concatenate((np.where(allowed.ravel(), INF, 0.0), np.full(errors, INF)))
        # HiGHS takes costs below 1e-7 for zero, which is too coarse for distances.
        x = self._lp.minimise(1e3 * prices + 1e-6, 0 * prices, upper, Run()).x
        if x is None:
            return False, None
        multipliers = x[: allowed.size].reshape(-1, 2) @ (self._scale, -self._scale)
        return inf_norm(prices * x) <= _ACCURACY, multipliers
