"""A problem in the scales that the user gave."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.problem import Pair, Problem, Row, Source, Variable

# The factor of each source that has one, by the source's id.
Factors = Mapping[int, float]


class Scaling:
    """As in Pyomo, the scaled variable, row or objective is its factor times the written one.

    A pair's factor scales its function. Its body takes the factor of its variable, if it has only
    one, and so does a function of one variable in a pair without a factor.
    """

    def __init__(self, problem: Problem, factors: Factors) -> None:
        self._problem, self._factors = problem, factors
        self.variables = [1.0 if v.integer else self.of(v.source) for v in problem.variables]
        # Powers of two lose no digit, so that a jump or a bound stays where it was.
        self.units = [2.0 ** math.ceil(math.log2(factor)) for factor in self.variables]
        self.objective = self.of(problem.objective.source) if problem.objective else 1.0

    def of(self, source: Source) -> float:
        return self._factors.get(id(source), 1.0)

    def of_sides(self, pair: Pair, variables: Sequence[float]) -> tuple[float, float]:
        """The factors of the body and the function, given those of the variables."""
        own, body, function = self.of(pair.source), pair.body.single(), pair.function.single()
        is_given = id(pair.source) in self._factors
        return (
            variables[body[0]] if body else own,
            variables[function[0]] if function and not is_given else own,
        )

    def weighted(self) -> Problem:
        """With scaled rows and pairs, in the variables as they were written."""
        return self._weighted(self._problem, self.variables)

    def scaled(self) -> Problem:
        """In the variables `units * x`. No residual is smaller here than in `weighted`."""
        problem, known = self._weighted(self._problem, self.units), dict[int, Function]()
        values = {j: Function(0.0, {j: 1 / u}) for j, u in enumerate(self.units) if u != 1}

        def in_units(function: Function) -> Function:
            linear = {j: c / self.units[j] for j, c in function.linear.items()}
            terms = problem.graph.substitute(function.terms, values, known)
            return Function(function.constant, linear).add(terms)

        if goal := problem.objective:
            goal = replace(goal, function=in_units(goal.function.scaled(self.objective)))
        return replace(
            problem,
            variables=list(map(_in_unit, problem.variables, self.units)),
            rows=[replace(row, function=in_units(row.function)) for row in problem.rows],
            pairs=[
                replace(pair, body=in_units(pair.body), function=in_units(pair.function))
                for pair in problem.pairs
            ],
            objective=goal,
        )

    def to_scaled(self, x: Sequence[float]) -> list[float]:
        return [value * unit for value, unit in zip(x, self.units, strict=False)]

    def to_written(self, x: Sequence[float]) -> list[float]:
        return [value / unit for value, unit in zip(x, self.units, strict=False)]

    def _weighted(self, problem: Problem, variables: Sequence[float]) -> Problem:
        rows, pairs = [], []
        for row in problem.rows:
            factor = self.of(row.source)
            function = row.function.scaled(factor)
            rows.append(Row(row.source, function, factor * row.lower, factor * row.upper))
        for pair in problem.pairs:
            first, second = self.of_sides(pair, variables)
            body, function = pair.body.scaled(first), pair.function.scaled(second)
            pairs.append(Pair(pair.source, body, first * pair.lower, first * pair.upper, function))
        return replace(problem, rows=rows, pairs=pairs)


def _in_unit(own: Variable, unit: float) -> Variable:
    return replace(own, lower=unit * own.lower, upper=unit * own.upper, start=unit * own.start)
