"""A problem with slacks, in which each pair says: one of two variables is on a bound."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_mcppre.problem.evaluation import Evaluator
from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.problem import (
    Derived,
    Objective,
    Pair,
    Problem,
    Row,
    Source,
    Variable,
    clip,
)
from pyomo_mcppre.solve.matrix import Array

INF = math.inf


class Gap(NamedTuple):
    """sign * (variable - bound), which is never negative. `function` is what it stands for."""

    variable: int
    sign: float
    bound: float
    function: Function


class Lifted:
    """`problem` has no pairs. In their place, one gap of each of `couples` has to be zero.

    A box gives two couples, with the positive and the negative part of its function. Arrays about
    gaps have a row for each couple and two columns.
    """

    def __init__(self, problem: Problem, variables: list[int]) -> None:
        self.original = problem
        self.problem = Problem(problem.graph, [*problem.variables], [*problem.rows])
        self.problem.objective = problem.objective
        self.couples: list[tuple[Source, Gap, Gap]] = []
        for pair in problem.pairs:
            self._add(pair)
        slacks = range(len(problem.variables), len(self.problem.variables))
        self.variables = [*variables, *slacks]
        self._start_slacks(variables)
        column_of = {j: column for column, j in enumerate(self.variables)}
        gaps = [gap for _, *both in self.couples for gap in both]
        self.columns = np.array([column_of[gap.variable] for gap in gaps], dtype=int).reshape(-1, 2)
        self.signs = np.array([gap.sign for gap in gaps]).reshape(-1, 2)
        self.bounds = np.array([gap.bound for gap in gaps]).reshape(-1, 2)

    def gaps(self, x: Array) -> Array:
        return self.signs * (x[self.columns] - self.bounds)

    def errors(self, x: Array) -> Array:
        return np.abs(self.gaps(x).min(axis=1, initial=INF))

    def can_close(self, lower: Array, upper: Array) -> Array:
        return (lower[self.columns] <= self.bounds) & (self.bounds <= upper[self.columns])

    def undecided(self, lower: Array, upper: Array) -> Array:
        """The couples of which the bounds close neither gap."""
        return ~((self.gaps(lower) == 0) & (self.gaps(upper) == 0)).any(axis=1)

    def nearest_branch(self, x: Array, lower: Array, upper: Array) -> Array:
        """A mask of the smaller gap of each couple, among those that the bounds let close."""
        gaps = np.where(self.can_close(lower, upper), self.gaps(x), INF)
        return np.arange(2) == gaps.argmin(axis=1, keepdims=True)

    def closed(self, lower: Array, upper: Array, chosen: Array) -> tuple[Array, Array]:
        """The bounds with which the gaps of a mask are zero. They cross if that cannot be."""
        lower, upper = lower.copy(), upper.copy()
        np.maximum.at(lower, self.columns[chosen], self.bounds[chosen])
        np.minimum.at(upper, self.columns[chosen], self.bounds[chosen])
        return lower, upper

    def with_products(self, penalty: bool) -> Problem:
        """With a last row gap * gap <= 0 for each couple, or else with parameter 0 times their sum
        in the objective."""
        problem, graph = self.problem, self.problem.graph
        rows = [
            Row(Derived(source, "product"), graph.apply("mul", *map(_distance, both)), -INF, 0.0)
            for source, *both in self.couples
        ]
        if not penalty:
            return replace(problem, rows=problem.rows + rows)
        total = Function()
        for row in rows:
            total.add(row.function)
        goal = problem.objective or Objective("penalty", Function())
        cost = goal.function.copy().add(graph.apply("mul", graph.parameter(0), total), goal.sense)
        return replace(problem, objective=replace(goal, function=cost))

    def _add(self, pair: Pair) -> None:
        source, lower, upper = pair.source, pair.lower, pair.upper
        if pair.is_equation:
            self.problem.rows.append(Row(source, pair.function, 0.0, 0.0))
        elif lower >= upper:
            self.problem.rows.append(Row(source, pair.body, lower, upper))
        elif pair.is_box:
            low, high = self._gaps(Derived(source, "body"), pair.body, lower, upper)
            parts = [self._slack(Derived(source, end), 0.0, INF) for end in ("lower", "upper")]
            row = pair.function.copy().add(Function(0.0, {parts[0]: -1.0, parts[1]: 1.0}))
            self.problem.rows.append(Row(Derived(source, "function"), row, 0.0, 0.0))
            for gap, j, sign, end in ((low, parts[0], 1, "lower"), (high, parts[1], -1, "upper")):
                force = Gap(j, 1.0, 0.0, pair.function.scaled(sign))
                self.couples.append((Derived(source, end), gap, force))
        else:
            (gap,) = self._gaps(Derived(source, "body"), pair.body, lower, upper)
            signed = (0.0, INF) if upper == INF else (-INF, 0.0)
            (force,) = self._gaps(Derived(source, "function"), pair.function, *signed)
            self.couples.append((source, gap, force))

    def _gaps(self, source: Source, function: Function, lower: float, upper: float) -> list[Gap]:
        """Hold a function within bounds, and return its gap to each finite one."""
        ends = [(sign, end) for sign, end in ((1.0, lower), (-1.0, upper)) if math.isfinite(end)]
        variables, entry = self.problem.variables, function.single()
        if entry and abs(entry[1]) == 1:
            (j, slope), old = entry, variables[entry[0]]
            low, high = sorted((end - function.constant) * slope for end in (lower, upper))
            low, high = max(low, old.lower), min(high, old.upper)
            if low <= high:
                variables[j] = Variable(old.source, low, high, old.start, old.integer)
                return [
                    Gap(
                        j,
                        s * slope,
                        (end - function.constant) * slope,
                        function.scaled(s, -s * end),
                    )
                    for s, end in ends
                ]
        j = self._slack(source, lower, upper)
        self.problem.rows.append(
            Row(source, function.copy().add(Function(0.0, {j: -1.0})), 0.0, 0.0)
        )
        return [Gap(j, sign, end, function.scaled(sign, -sign * end)) for sign, end in ends]

    def _slack(self, source: Source, lower: float, upper: float) -> int:
        self.problem.variables.append(Variable(Derived(source, "slack"), lower, upper))
        return len(self.problem.variables) - 1

    def _start_slacks(self, variables: list[int]) -> None:
        own = self.problem.variables
        start = {j: clip(own[j].start, own[j].lower, own[j].upper) for j in variables}
        evaluate = Evaluator(self.problem.graph, start)
        for _, *both in self.couples:
            for gap in both:
                if gap.variable not in start and math.isfinite(value := evaluate(gap.function)):
                    own[gap.variable].start = gap.bound + gap.sign * max(value, 0.0)


def _distance(gap: Gap) -> Function:
    return Function(-gap.sign * gap.bound, {gap.variable: gap.sign})
