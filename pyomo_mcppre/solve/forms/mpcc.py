"""A problem in slack form: each pair says that one of two variables is on a bound."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_mcppre.problem.problem import Derived, Pair, Problem, Source
from pyomo_mcppre.reformulate.forms import Form
from pyomo_mcppre.reformulate.nlp import ProblemTarget
from pyomo_mcppre.reformulate.one_sided import OneSidedPair, Splitter
from pyomo_mcppre.reformulate.settings import Settings
from pyomo_mcppre.reformulate.target import Term
from pyomo_mcppre.solve.numerics.matrix import Array

INF = math.inf


class Mpcc:
    """`problem` has no pairs. In their place, one of the two slacks of each of `pairs` is zero.

    A slack is signs * (x[columns] - bounds), and is never negative. Arrays about slacks have a row
    for each one-sided pair, of which a box gives two, and two columns.
    """

    def __init__(self, problem: Problem, variables: list[int]) -> None:
        self.original, target = problem, ProblemTarget(problem)
        self.problem, splitter = target.problem, _FewSlacks(problem, Settings(), target)
        self.pairs: list[tuple[Pair, OneSidedPair]] = []
        for pair in problem.pairs:
            condition = target.condition(pair)
            if pair.is_equation:
                target.row(pair.source, 0, condition.function, 0)
            elif pair.lower >= pair.upper:
                target.row(pair.source, pair.lower, condition.body, pair.upper)
            else:
                condition = splitter.with_bounded_body(condition, Form())
                self.pairs += [(pair, side) for side in splitter.split(condition, Form())]
        self.variables = [*variables, *range(len(problem.variables), len(self.problem.variables))]
        column_of = {j: column for column, j in enumerate(self.variables)}
        slacks = [term.function for _, (_, *terms) in self.pairs for term in terms]
        columns = [column_of[j] for slack in slacks for j in slack.linear]
        self.columns = np.array(columns, dtype=int).reshape(-1, 2)
        self.signs = np.array([c for slack in slacks for c in slack.linear.values()]).reshape(-1, 2)
        self.bounds = -self.signs * np.array([s.constant for s in slacks]).reshape(-1, 2) + 0.0

    @property
    def has_linear_rows(self) -> bool:
        return not any(row.function.terms for row in self.problem.rows)

    def slacks(self, x: Array) -> Array:
        return self.signs * (x[self.columns] - self.bounds)

    def errors(self, x: Array) -> Array:
        return np.abs(self.slacks(x).min(axis=1, initial=INF))

    def can_close(self, lower: Array, upper: Array) -> Array:
        return (lower[self.columns] <= self.bounds) & (self.bounds <= upper[self.columns])

    def undecided(self, lower: Array, upper: Array) -> Array:
        """The pairs of which the bounds close neither slack."""
        return ~((self.slacks(lower) == 0) & (self.slacks(upper) == 0)).any(axis=1)

    def nearest_branch(
        self, x: Array, lower: Array, upper: Array, units: Array | None = None
    ) -> Array:
        """A mask of the smaller slack of each pair, among those that the bounds let close."""
        slacks = np.where(self.can_close(lower, upper), self.slacks(x), INF)
        slacks /= 1.0 if units is None else units[self.columns]
        return np.arange(2) == slacks.argmin(axis=1, keepdims=True)

    def closed(self, lower: Array, upper: Array, chosen: Array) -> tuple[Array, Array]:
        """The bounds with which the slacks of a mask are zero. They cross if that cannot be."""
        lower, upper = lower.copy(), upper.copy()
        np.maximum.at(lower, self.columns[chosen], self.bounds[chosen])
        np.minimum.at(upper, self.columns[chosen], self.bounds[chosen])
        return lower, upper

    def with_products(self, penalty: bool) -> Problem:
        """With a last row a * b <= 0 for each pair, or else parameter 0 * their sum as a cost."""
        target = ProblemTarget(self.problem)
        products = [side.distance * side.multiplier for _, side in self.pairs]
        if penalty:
            target.penalise(target.mu[0] * target.total(products))
        for (pair, side), product in zip(self.pairs, () if penalty else products, strict=False):
            source = Derived(pair.source, side.end) if pair.is_box else pair.source
            target.row(Derived(source, "product"), None, product, 0)
        return target.problem


class _FewSlacks(Splitter):
    """A side that is a variable, up to its sign and a constant, serves as its own slack."""

    _target: ProblemTarget

    def _equal_to(self, term: Term, source: Source, roles: tuple[str, str], *slack: Any) -> Term:
        if (entry := term.function.single()) and abs(entry[1]) == 1:
            (j, sign), variables = entry, self._target.problem.variables
            ends = -INF if slack[0] is None else slack[0], INF if slack[1] is None else slack[1]
            low, high = sorted((end - term.function.constant) * sign for end in ends)
            low, high = max(low, variables[j].lower), min(high, variables[j].upper)
            if low <= high:
                variables[j] = replace(variables[j], lower=low, upper=high)
                return term
        return super()._equal_to(term, source, roles, *slack)
