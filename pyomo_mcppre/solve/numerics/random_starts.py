"""The further starts of a multistart: within the bounds, and at each variable's own scale."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pyomo_mcppre.problem.problem import Problem
from pyomo_mcppre.solve.numerics.matrix import Array, scatter_add

# A value under this share of the size that the rows imply is a zero with rounding on it.
_ZERO = 1e-6
# A start lies up to so many times a variable's scale from its centre.
_REACH = 10.0
# Bounds that are so many times wider than the scale say little about where solutions are.
_WIDE = 1e3


@dataclass(frozen=True, slots=True)
class StartSampler:
    """`seen` is each variable's size at the start or the best point, `implied` that in its rows."""

    centre: Array
    lower: Array
    upper: Array
    seen: Array
    implied: Array
    integer: Array

    @staticmethod
    def of(problem: Problem, variables: list[int], best: Array) -> "StartSampler":
        own = [problem.variables[j] for j in variables]
        lower, upper = _box(problem, variables)
        start = np.clip([variable.start for variable in own], lower, upper)
        implied = _implied_sizes(problem, variables)
        seen = np.fmax(np.abs(start), np.abs(np.where(np.isfinite(best), best, 0.0)))
        is_zero = seen <= _ZERO * np.where(implied > 0, implied, 1.0)
        is_zero &= start == 0  # however small, a start that the user gave is a scale
        seen = np.where(is_zero, np.where(implied > 0, implied, 1.0), seen)
        integer = np.array([variable.integer for variable in own], dtype=bool)
        return StartSampler(
            start, lower, upper, seen, np.where(implied > 0, implied, seen), integer
        )

    def draw(self, rng: np.random.Generator) -> Array:
        """Uniform between two bounds. Where one is missing, uniform around the centre."""
        blend, reach, trusts_bounds = rng.random(), _REACH ** rng.random(), rng.random() < 0.5
        scale = self.seen ** (1 - blend) * self.implied**blend
        radius = reach * np.where(self.integer, np.maximum(scale, 1.0), scale)
        width = self.upper - self.lower
        is_boxed = np.isfinite(width) & ((width <= _WIDE * scale) | trusts_bounds & (width < 1e15))
        low = np.where(is_boxed, self.lower, np.maximum(self.lower, self.centre - radius))
        high = np.where(is_boxed, self.upper, np.minimum(self.upper, self.centre + radius))
        low = np.where(self.integer, np.ceil(low), low)
        high = np.where(self.integer, np.floor(high) + 1, high)
        x = low + rng.random(len(low)) * (high - low)
        return np.clip(np.where(self.integer, np.floor(x), x), self.lower, self.upper)


def _box(problem: Problem, variables: list[int]) -> tuple[Array, Array]:
    """The variables' bounds, with those of rows and of sides of pairs in one variable."""
    box = {j: (problem.variables[j].lower, problem.variables[j].upper) for j in variables}
    ranges = [(row.function, row.lower, row.upper) for row in problem.rows]
    for pair in problem.pairs:
        low = 0.0 if pair.upper == math.inf else -math.inf
        high = 0.0 if pair.lower == -math.inf else math.inf
        ranges += [(pair.body, pair.lower, pair.upper), (pair.function, low, high)]
    for function, *ends in ranges:
        if (entry := function.single()) and entry[1]:
            j, slope = entry
            low, high = sorted((end - function.constant) / slope for end in ends)
            low, high = max(low, box[j][0]), min(high, box[j][1])
            if low <= high:
                box[j] = low, high
    lower, upper = np.array(list(box.values()), dtype=float).reshape(-1, 2).T
    return lower, upper


def _implied_sizes(problem: Problem, variables: list[int]) -> Array:
    """The geometric mean of |b / a| over the forms a x + ... + b in which x occurs, or else 0."""
    column_of = {j: column for column, j in enumerate(variables)}
    entries = [
        (column_of[j], math.log(abs(constant)) - math.log(abs(slope)))
        for constant, linear in _linear_forms(problem)
        if 0 < abs(constant) < math.inf
        for j, slope in linear.items()
        if slope
    ]
    columns, logs = np.array(entries, dtype=float).reshape(-1, 2).T
    counts = np.bincount(columns.astype(int), minlength=len(variables))
    total = scatter_add(columns.astype(int), logs, len(variables))
    return np.where(counts > 0, np.exp(total / np.maximum(counts, 1)), 0.0)


def _linear_forms(problem: Problem) -> Iterator[tuple[float, dict[int, float]]]:
    for row in problem.rows:
        for end in {row.lower, row.upper}:
            yield row.function.constant - end, row.function.linear
    for pair in problem.pairs:
        yield pair.function.constant, pair.function.linear
        for end in {pair.lower, pair.upper}:
            yield pair.body.constant - end, pair.body.linear
    graph = problem.graph
    for number in graph.reachable(term for f in problem.functions() for term in f.terms):
        op, _, data = graph.nodes[number]
        if op == "sum":
            yield data.constant, dict(data.linear)
