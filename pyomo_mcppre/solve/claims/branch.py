"""The model as written near one point: its branches, and the way back onto them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.problem import Problem
from pyomo_mcppre.solve.claims.expansion import Expansion, Stacked
from pyomo_mcppre.solve.claims.face import Face
from pyomo_mcppre.solve.numerics.matrix import Array, Matrix, inf_norm

INF = np.inf
# The states of a pair. In the last two, both sides only keep the signs that they have at that end.
AT_LOWER, AT_UPPER, BETWEEN, NEAR_LOWER, NEAR_UPPER = range(5)
# An error of this share of a function's terms is rounding.
ROUNDING = 1e-13
_RESTORING_STEPS = 12
# A step that is so many times the error that it mends may be moving the wrong variables.
_LEVERAGE = 1e3


@dataclass(frozen=True, slots=True)
class BranchBounds:
    """low <= functions <= high and lower <= x <= upper. A function of one variable is a bound."""

    low: Array
    high: Array
    lower: Array
    upper: Array

    def errors(self, values: Array) -> Array:
        return values - np.minimum(np.maximum(values, self.low), self.high)

    def clipped(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def holding(self, here: Point, rows: Array, variables: Array) -> BranchBounds:
        """With the functions and variables of two masks held at the values that they have."""
        values, x = np.clip(here.values, self.low, self.high), self.clipped(here.x)
        of_rows = (np.where(rows, values, end) for end in (self.low, self.high))
        return BranchBounds(
            *of_rows, *(np.where(variables, x, end) for end in (self.lower, self.upper))
        )


class StackedProblem:
    """The rows, the pairs' bodies, their functions and last the cost, as one stack."""

    def __init__(self, problem: Problem, tolerance: float) -> None:
        self.problem, self.tolerance = problem, tolerance
        rows, pairs, variables, goal = (
            problem.rows,
            problem.pairs,
            problem.variables,
            problem.objective,
        )
        self.cost = goal.function.scaled(goal.sense) if goal else Function()
        functions = [row.function for row in rows]
        functions += [*(pair.body for pair in pairs), *(pair.function for pair in pairs), self.cost]
        self.stacked = Stacked(problem.graph, functions, len(variables))
        self.bodies = slice(len(rows), len(rows) + len(pairs))
        self.sides = slice(self.bodies.stop, self.bodies.stop + len(pairs))
        self.limits, self.boxes, self.bounds = (
            (np.array([p.lower for p in parts], float), np.array([p.upper for p in parts], float))
            for parts in (rows, pairs, variables)
        )
        self.integer = np.array([variable.integer for variable in variables], dtype=bool)
        linear, is_single = self.stacked.linear, np.ones(len(functions), dtype=bool)
        is_single[self.stacked.weights.rows] = is_single[-1] = False
        is_single &= np.bincount(linear.rows, minlength=len(functions)) == 1
        kept = is_single[linear.rows] & (linear.data != 0)
        self.singles = Matrix(
            linear.rows[kept], linear.columns[kept], linear.data[kept], linear.shape
        )

    def states(self, bodies: Array, sides: Array) -> Array:
        """Of the nearest branch, by the min-map."""
        lower, upper = self.boxes
        at_lower, at_upper = bodies - lower <= sides, bodies - upper >= sides
        return np.where(at_lower, AT_LOWER, np.where(at_upper, AT_UPPER, BETWEEN))

    def branch(self, states: Array, x: Array, is_forgiving: bool = False) -> BranchBounds | None:
        """Integer variables stay as in x. None if bounds cross by more than the test forgives.

        With `is_forgiving`, a bound that x misses by no more than the tolerance gives way to it.
        """
        lower, upper = self.boxes
        is_point = lower == upper
        may_fall = is_point | (states == AT_UPPER) | (states == NEAR_UPPER)
        may_rise = is_point | (states == AT_LOWER) | (states == NEAR_LOWER)
        low = (
            self.limits[0],
            np.where(states == AT_UPPER, upper, lower),
            np.where(may_fall, -INF, 0),
        )
        high = (
            self.limits[1],
            np.where(states == AT_LOWER, lower, upper),
            np.where(may_rise, INF, 0),
        )
        ends = np.concatenate((*low, [-INF])), np.concatenate((*high, [INF]))

        rows, columns, slopes = self.singles.rows, self.singles.columns, self.singles.data
        limits = [(end[rows] - self.stacked.constants[rows]) / slopes for end in ends]
        lower, upper = (np.where(self.integer, x, bound) for bound in self.bounds)
        if is_forgiving:
            least, most, own = np.minimum(*limits), np.maximum(*limits), x[columns]
            gives = np.maximum(least - own, own - most) * np.abs(slopes) <= self.tolerance
            limits = [
                np.where(gives, f(end, own), end)
                for f, end in ((np.minimum, least), (np.maximum, most))
            ]
            lower, upper = np.minimum(lower, x), np.maximum(upper, x)
        np.maximum.at(lower, columns, np.minimum(*limits))
        np.minimum.at(upper, columns, np.maximum(*limits))
        ends[0][rows], ends[1][rows] = -INF, INF
        if (crossed := lower > upper).any():
            moved = np.where(crossed, x, np.minimum(np.maximum(x, lower), upper))[columns]
            misses = np.maximum(np.minimum(*limits) - moved, moved - np.maximum(*limits))
            if (misses * np.abs(slopes) > self.tolerance).any():
                return None
            lower, upper = np.where(crossed, x, lower), np.where(crossed, x, upper)
        return BranchBounds(*ends, lower, upper)


class Point(Expansion):
    """`sizes` are the units in which steps are measured: each variable's value, or else 1."""

    def __init__(self, conditions: StackedProblem, x: Array) -> None:
        super().__init__(conditions.stacked, x)
        self.conditions = conditions

    @cached_property
    def sizes(self) -> Array:
        lower, upper = self.conditions.bounds
        return np.minimum(
            np.maximum(np.abs(self.x), 1.0), np.where(lower < upper, upper - lower, 1)
        )

    @cached_property
    def slopes(self) -> Matrix:
        """The Jacobian in those units."""
        return self.jacobian.scaled(np.ones(len(self.values)), self.sizes)

    @cached_property
    def norms(self) -> Array:
        """Of each function's slopes. A value over its norm is a distance."""
        return np.maximum(self.slopes.row_norms(), 1e-300)

    @cached_property
    def states(self) -> Array:
        conditions = self.conditions
        return conditions.states(self.values[conditions.bodies], self.values[conditions.sides])

    @cached_property
    def nearest(self) -> BranchBounds | None:
        return self.conditions.branch(self.states, self.x)

    def room(self, branch: BranchBounds) -> tuple[Array, Array, Array, Array]:
        """The distances to the lower and upper bounds of the functions, and of the variables."""
        rows = (self.values - branch.low) / self.norms, (branch.high - self.values) / self.norms
        return *rows, (self.x - branch.lower) / self.sizes, (branch.upper - self.x) / self.sizes

    def errors(self, branch: BranchBounds) -> Array:
        """Without those that are rounding."""
        errors = branch.errors(self.values)
        return np.where(np.abs(errors) > ROUNDING * self.magnitudes, errors, 0.0)

    def newton_point(self, branch: BranchBounds, held: Array | None = None) -> Array:
        """Where the linearised equations, violated rows and `held` rows hold, within the bounds."""
        x = branch.clipped(self.x)
        values = self.values + self.jacobian @ (x - self.x)
        errors = branch.errors(values)
        rows = (branch.low == branch.high) | (errors != 0)
        if held is not None:
            nearer = np.where(values - branch.low < branch.high - values, branch.low, branch.high)
            rows, errors = rows | held, np.where(held, values - nearer, errors)
        inside = (branch.lower < x) & (x < branch.upper)
        # An equation without a slope, as x^2 = 0, would not stop its variables from breaking it.
        for row in np.flatnonzero(rows & (errors == 0) & (self.norms <= 1e-300)).tolist():
            inside[self.stacked.variables_below(self.stacked.functions[row].terms)] = False
        step, is_enough = Face(self.slopes, rows, inside).step(errors)
        is_enough &= inf_norm(step) <= _LEVERAGE * inf_norm(errors / self.norms)
        if not is_enough or (errors != 0)[_without(self.slopes, inside)].any():
            # Variables may have to leave their bounds, or to move far for a small effect.
            pull = -(self.slopes.transposed @ (errors / self.norms / self.norms))
            free = inside | np.where(pull > 0, x < branch.upper, (pull < 0) & (x > branch.lower))
            step, is_enough = Face(self.slopes, rows, free).step(errors)
            if not is_enough:
                step = Face(self.slopes, rows, free, balanced=True).step(errors)[0]
        # Rounding must not push a variable out of its domain, as in sqrt(x) at 0.
        step = np.where(np.abs(step) > ROUNDING * inf_norm(step), step, 0.0)
        return branch.clipped(x + step * self.sizes)

    def moved(self, branch: BranchBounds, step: Array) -> Point:
        """By a step in the variables' sizes, as far as the bounds allow."""
        return Point(self.conditions, branch.clipped(self.x + step * self.sizes))

    def restored(self, branch: BranchBounds, there: Point) -> Point | None:
        """A point of the branch near `there`, by Newton's method. It is as feasible as this one.

        So a better cost at it owes nothing to the tolerance. `there` is within the bounds.
        """
        conditions = self.conditions
        own = np.abs(self.nearest.errors(self.values)) if self.nearest else 0.0
        allowed = np.maximum(own, ROUNDING * self.norms)
        held, before = np.zeros(len(self.values), dtype=bool), INF
        for count in range(_RESTORING_STEPS + 1):
            if not there.is_defined:
                break
            errors = np.abs(branch.errors(there.values))
            limits = np.minimum(allowed + ROUNDING * there.magnitudes, conditions.tolerance)
            if (errors <= limits).all():
                return there
            error = inf_norm((errors / self.norms)[errors > limits])
            if count == _RESTORING_STEPS or (count > 2 and not error < 0.7 * before):
                break
            held, before = held | (errors > limits), error
            there = Point(conditions, there.newton_point(branch, held))
        return None


def _without(matrix: Matrix, columns: Array) -> Array:
    """The rows that have no entry in these columns."""
    present = matrix.rows[columns[matrix.columns] & (matrix.data != 0)]
    return np.bincount(present, minlength=matrix.shape[0]) == 0
