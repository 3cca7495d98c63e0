"""Prices that are determined only up to a common factor.

The model is homogeneous if scaling each variable j by t ** d[j] only scales each row. As in
dimensional analysis, each operation gives a linear equation in the degrees: the terms of a sum
have the same one, and those of a product add up.
"""

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice

from pyomo_mcppre.diagnosis.findings import Finding, Subject, finding, named
from pyomo_mcppre.diagnosis.nullspace import TooMuchFill, Vector, null_vectors
from pyomo_mcppre.diagnosis.singular import generic_jacobian
from pyomo_mcppre.problem.components import connected_components
from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.graph import Graph
from pyomo_mcppre.problem.problem import Pair

# A positive lower bound up to this, or to a tenth of the start, only keeps a price away from zero.
_GUARD = 0.01
_MOST_SCALINGS = 10


def missing_numeraire(subject: Subject) -> Iterator[Finding]:
    for scaled in scalings(subject):
        variables = subject.variables(scaled)
        message = (
            f"Scaling {named(variables)} together turns a solution into another, so only their "
            "ratios are determined, and a solver may let them collapse to zero. Choose a "
            f"numeraire: fix one of them at a positive value, such as '{variables[0]}' at 1. "
            "Its market may stay, since Walras's law clears it."
        )
        yield finding("numeraire", variables, message)


def scalings(subject: Subject) -> list[list[int]]:
    """Sets of variables that scale together, each with its prices first."""
    found = []
    with suppress(TooMuchFill):
        for degrees in islice(_Degrees(subject).solutions(), _MOST_SCALINGS):
            prices = {
                pair.body.plain_variable()
                for pair in subject.problem.pairs
                if not pair.function.is_constant and not _scales(pair.function, degrees)
            }
            # A multiplier of a budget shrinks as the prices grow, and is not listed with them.
            ways = ([j for j, d in degrees.items() if j >= 0 and d * way > 0] for way in (1, -1))
            scaled = max(ways, key=lambda some: (len(prices.intersection(some)), len(some)))
            if len(scaled) > 1 and _has_a_ray(subject, degrees, prices):
                found.append(sorted(scaled, key=lambda j: (j not in prices, j)))
    return found


def _scales(function: Function, degrees: Vector) -> bool:
    first = next(iter(function.linear or (~k for k in function.terms)), None)
    return first in degrees


def _has_a_ray(subject: Subject, degrees: Vector, prices: set[int | None]) -> bool:
    """x + y = 0 with x - y = 0 is homogeneous too, but zero is its one, ordinary solution."""
    problem, scaled = subject.problem, {j for j in degrees if j >= 0}
    functions = [p.function for p in problem.pairs] + [r.function for r in problem.rows]
    holders = [f for f in functions if not scaled.isdisjoint(problem.graph.variables(f))]
    # Under an objective, a ray of linear rows is one of multipliers, and does no harm.
    if not holders or (problem.objective and not any(f.terms for f in holders)):
        return False
    if not scaled.isdisjoint(prices) or not all(_scales(f, degrees) for f in holders):
        return True
    if any(f.terms for f in holders):
        return problem.objective is None and all(subject.start[j] > 0 for j in scaled)
    directions = null_vectors(generic_jacobian(subject, holders, scaled), scaled)
    return any(len(direction) > 1 and min(direction.values()) > 0 for direction in directions)


class _Degrees:
    """The unknowns are the degree of variable j, numbered j, and of node k, numbered ~k."""

    def __init__(self, subject: Subject) -> None:
        problem = subject.problem
        self._subject, self._size = subject, len(problem.variables)
        self._zero = {j for j, v in enumerate(problem.variables) if v.integer or v.lower == v.upper}
        self._functions: list[tuple[Function, bool]] = []
        self._equal: list[list[int]] = []
        self._equations: list[Vector] = []
        # A logarithm is not scaled but shifted, by log(t) times this form in the degrees.
        self._shifts: dict[int, Vector] = {}
        for pair, j in zip(problem.pairs, subject.own, strict=True):
            if not pair.is_equation:
                self._function(pair.body, self._box_has_scale(pair, j))
            if pair.lower < pair.upper:
                self._function(pair.function, bool(pair.function.constant))
        for row in problem.rows:
            self._function(row.function, _has_scale(row.function, row.lower, row.upper))
        if problem.objective:
            self._function(problem.objective.function, True)

    def solutions(self) -> Iterator[Vector]:
        """The degrees that are not zero, for each independent scaling."""
        zero = self._zero
        if all(j in zero for j in range(self._size)):
            return
        problem = self._subject.problem
        for k in self._subject.nodes:
            self._node(problem.graph, k)
        for function, has_scale in self._functions:
            self._same([*function.linear, *(~k for k in function.terms)], has_scale)
            if self._shifts and (shift := self._shift(function.terms.items())):
                self._equations.append(shift)
        groups = connected_components(self._equal)
        for group in groups:
            if not zero.isdisjoint(group):
                zero.update(group)
        members = {group[0]: group for group in groups if group[0] not in zero}
        leader = {j: first for first, group in members.items() for j in group}
        columns = {leader.get(j, j) for j in range(self._size) if j not in zero}
        rows = []
        for equation in self._equations if columns else ():
            row: Vector = {}
            for j, c in equation.items():
                if j not in zero:
                    row[leader.get(j, j)] = row.get(leader.get(j, j), 0.0) + c
            rows.append({j: c for j, c in row.items() if abs(c) > 1e-12})
        for vector in null_vectors(list(filter(None, rows)), columns):
            degrees = {j: d for first, d in vector.items() for j in members.get(first, [first])}
            if sum(j >= 0 for j in degrees) > 1:
                yield degrees

    def _box_has_scale(self, pair: Pair, j: int | None) -> bool:
        if j is not None and 0 < pair.lower <= max(_GUARD, self._subject.start[j] / 10):
            return pair.upper < pair.lower / _GUARD**2
        return _has_scale(pair.body, pair.lower, pair.upper)

    def _function(self, function: Function, has_scale: bool) -> None:
        """Most models end here, with every degree zero, so the rest of the work waits."""
        if has_scale:
            self._zero.update(function.linear)
        if function.terms or (not has_scale and len(function.linear) > 1):
            self._functions.append((function, has_scale))

    def _same(self, unknowns: list[int], are_zero: bool) -> None:
        if are_zero:
            self._zero.update(unknowns)
        elif len(unknowns) > 1:
            self._equal.append(unknowns)

    def _shift(self, terms: Iterable[tuple[int, float]]) -> Vector:
        total: Vector = {}
        for k, weight in terms:
            for j, c in self._shifts.get(k, {}).items():
                total[j] = total.get(j, 0.0) + weight * c
        return total

    def _node(self, graph: Graph, k: int) -> None:
        op, args, data = graph.nodes[k]
        inner = [~arg for arg in args]
        if op == "sum":
            self._same([~k, *inner, *(j for j, _ in data.linear)], bool(data.constant))
            if self._shifts and (shift := self._shift(zip(args, data.weights, strict=True))):
                self._shifts[k] = shift
            return
        if op == "exp":
            self._zero.update(inner)
            self._equations.append(self._shifts.get(args[0], {}) | {~k: -1.0})
            return
        self._equations += [self._shifts[arg] for arg in args if arg in self._shifts]
        power = 0.5 if op == "sqrt" else graph.constant(args[1]) if op == "pow" else None
        if power is not None:
            self._equations.append({inner[0]: power, ~k: -1.0})
        elif op in ("mul", "div"):
            equation = {inner[0]: 1.0, ~k: -1.0}
            equation[inner[1]] = equation.get(inner[1], 0.0) + (1.0 if op == "mul" else -1.0)
            self._equations.append(equation)
        elif op in ("log", "log10"):
            self._zero.add(~k)
            self._shifts[k] = {inner[0]: 1.0 if op == "log" else 1 / math.log(10)}
        else:
            self._same([~k, *inner], op not in ("abs", "max", "min"))


def _has_scale(function: Function, lower: float, upper: float) -> bool:
    return lower not in (-math.inf, function.constant) or upper not in (math.inf, function.constant)
