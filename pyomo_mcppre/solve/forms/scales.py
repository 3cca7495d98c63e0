"""Units for the variables, rows and cost of a problem, by dimensional analysis.

The terms of a sum have the sum's unit, a product has the product of units, and a variable has that
of its bounds and its start. In logarithms these are linear equations, which are fitted by least
squares. For linear rows that is the scaling of Curtis and Reid, IMA J. Appl. Math. 10 (1972). No
function is evaluated, and a change of the user's units changes the result by just that factor.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from pyomo_mcppre.clock import check_time
from pyomo_mcppre.problem.problem import Problem
from pyomo_mcppre.solve.numerics.matrix import Array, Matrix, inf_norm, scatter_add

# A bound, start or right-hand side counts as much as so many terms.
_GIVEN = 3.0
# A box may be far too wide, and a start just above zero. So at first they count only where nothing
# else does, and later hardly at all if the fit lies on their harmless side.
_DOUBT, _AT_LEAST, _AT_MOST = 0.03, -1, 1
_REWEIGHTINGS, _ITERATIONS, _ACCURACY = 2, 500, 3e-4
_POWERS = {"abs": (1.0,), "sqrt": (0.5,), "mul": (1.0, 1.0), "div": (1.0, -1.0)}
_OF_A_NUMBER = frozenset(
    ("exp", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh")
)

# The logarithm of a unit: a constant, and multiples of unknowns.
Monomial = tuple[float, tuple[tuple[int, float], ...]]
_Weighted = Iterable[tuple[int, float]]
_ONE: Monomial = (0.0, ())


@dataclass(frozen=True, slots=True)
class Scales:
    """A subsolver sees x / variables, rows(x) / rows and cost(x) / cost."""

    variables: Array
    rows: Array
    cost: float

    def at_solution(self, x: Array, cost: float) -> "Scales":
        """No coarser than the point itself or the user's units, in which it will be tested."""
        variables = np.minimum(self.variables, np.maximum(np.abs(x), 1.0))
        return Scales(variables, np.minimum(self.rows, 1.0), min(self.cost, max(abs(cost), 1.0)))


def natural_scales(problem: Problem, variables: list[int]) -> Scales:
    """A row's unit is its largest term, and the cost's is the total of its terms, per variable."""
    fit = _Equations(problem, variables)
    for column, j in enumerate(variables):
        variable = problem.variables[j]
        fit.give(column, variable.start, side=_AT_LEAST)
        is_kept_away = (
            math.isinf(variable.upper - variable.lower)
            and not variable.lower <= 0 <= variable.upper
        )
        fit.give(
            column, variable.lower, variable.upper, side=_AT_LEAST if is_kept_away else _AT_MOST
        )
    sums = []
    for row in problem.rows:
        constant = row.function.constant
        sums.append(fit.total(0.0, row.function.linear.items(), row.function.terms.items()))
        fit.give(sums[-1], row.lower - constant, row.upper - constant)
    if goal := problem.objective:
        sums.append(fit.total(0.0, goal.function.linear.items(), goal.function.terms.items()))
    units, terms, owners = fit.solve()
    largest = np.zeros(len(units))
    np.maximum.at(largest, owners, terms)
    rows = largest[sums[: len(problem.rows)]]
    cost = float(terms[owners == sums[-1]].sum()) / len(variables) if goal else 0.0
    integer = [problem.variables[j].integer for j in variables]
    return Scales(
        np.where(integer, 1.0, units[: len(variables)]), np.where(rows > 0, rows, 1.0), cost or 1.0
    )


class _Equations:
    """The unknowns are the logarithms of the variables' units, and then those of sums."""

    def __init__(self, problem: Problem, variables: list[int]) -> None:
        self._column_of = {j: column for column, j in enumerate(variables)}
        self._unknowns = len(variables)
        self._terms: list[Monomial] = []
        self._owners: list[int] = []
        self._given: list[tuple[int, float, int]] = []
        self._of: dict[int, Monomial] = {}
        self._graph = graph = problem.graph
        functions = [part.function for part in (*problem.rows, problem.objective) if part]
        for count, number in enumerate(graph.reachable(t for f in functions for t in f.terms)):
            self._of[number] = self._monomial(number)
            if not count % 4096:
                check_time()

    def give(self, unknown: int, *values: float, side: int = 0) -> None:
        if size := max((abs(value) for value in values if math.isfinite(value)), default=0.0):
            self._given.append((unknown, math.log(size), side))

    def total(self, constant: float, linear: _Weighted, nonlinear: _Weighted) -> int:
        """The unknown of a new sum."""
        self.give(self._unknowns, constant)
        return self._sum(self._scaled(linear, nonlinear))

    def _scaled(self, linear: _Weighted, nonlinear: _Weighted) -> list[Monomial]:
        log, of, column_of = math.log, self._of, self._column_of
        terms = [(log(abs(c)), ((column_of[j], 1.0),)) for j, c in linear if c]
        return terms + [(log(abs(c)) + of[k][0], of[k][1]) for k, c in nonlinear if c]

    def _sum(self, terms: list[Monomial]) -> int:
        self._terms += terms
        self._owners += [self._unknowns] * len(terms)
        self._unknowns += 1
        return self._unknowns - 1

    def _monomial(self, number: int) -> Monomial:
        op, args, data = self._graph.nodes[number]
        if op == "sum":
            terms = self._scaled(data.linear, zip(args, data.weights, strict=True))
            if not terms:
                return (
                    (math.log(abs(data.constant)), ())
                    if 0 < abs(data.constant) < math.inf
                    else _ONE
                )
            if len(terms) == 1 and not data.constant:
                return terms[0]
            self.give(self._unknowns, data.constant)
            return 0.0, ((self._sum(terms), 1.0),)
        parts, powers = [self._of[arg] for arg in args], _POWERS.get(op)
        if op == "pow" and (exponent := self._graph.constant(args[1])) is not None:
            powers = (exponent,)
        if powers:
            constant, factors = 0.0, list[tuple[int, float]]()
            for part, power in zip(parts, powers, strict=False):
                constant += power * part[0]
                factors += part[1] if power == 1 else [(u, power * p) for u, p in part[1]]
            product = constant, tuple(factors)
            return product if len(factors) <= 8 else (0.0, ((self._sum([product]), 1.0),))
        if op in ("min", "max", "if"):
            return 0.0, ((self._sum([part for part in parts[-2:] if part[1]]), 1.0),)
        if op in _OF_A_NUMBER:
            self.give(self._sum(parts), 1.0)
        return _ONE

    def solve(self) -> tuple[Array, Array, Array]:
        """The units, and the size and the sum of each term. Equations that fit badly fade."""
        count, size = len(self._terms), self._unknowns
        factors = np.array([f for term in self._terms for f in term[1]]).reshape(-1, 2)
        rows = np.repeat(np.arange(count), [len(term[1]) for term in self._terms])
        terms = Matrix(rows, factors[:, 0].astype(int), factors[:, 1], (count, size))
        constants = np.array([term[0] for term in self._terms])
        given, owners = np.array(self._given).reshape(-1, 3), np.array(self._owners, dtype=int)
        height = count + len(given)
        columns = np.concatenate((owners, given[:, 0].astype(int)))
        matrix = Matrix(np.arange(height), columns, -np.ones(height), (height, size)) + terms
        target = -np.concatenate((constants, given[:, 1]))
        weights, logs = np.repeat((1.0, _GIVEN), (count, len(given))), np.zeros(size)
        sides = np.concatenate((np.zeros(count), given[:, 2]))
        logs = _least_squares(matrix, target, np.where(sides, _DOUBT, weights), logs)
        for _ in range(_REWEIGHTINGS):
            misfit = matrix @ logs - target
            trust = np.maximum(np.abs(misfit), 1.0) ** np.where(sides * misfit > 0, -3, -1)
            logs = _least_squares(matrix, target, weights * trust, logs)
        return (
            np.exp(logs.clip(-50, 50)),
            np.exp((constants + terms @ logs).clip(-200, 200)),
            owners,
        )


def _least_squares(matrix: Matrix, target: Array, weights: Array, x: Array) -> Array:
    """By preconditioned conjugate gradients. What the equations leave open stays near `x`."""
    back = matrix.scaled(weights).transposed
    diagonal = scatter_add(back.rows, back.data * matrix.data, len(x)) + 1e-9
    left = back @ (target - matrix @ x)
    direction = left / diagonal
    norm = left @ direction
    for _ in range(_ITERATIONS):
        check_time()
        if inf_norm(left / diagonal) <= _ACCURACY:
            break
        image = back @ (matrix @ direction)
        length = norm / (direction @ image)
        x, left = x + length * direction, left - length * image
        before, norm = norm, left @ (left / diagonal)
        direction = left / diagonal + norm / before * direction
    return x
