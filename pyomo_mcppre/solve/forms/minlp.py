"""An `Mpcc` as a mixed-integer nonlinear programme with SOS1 sets, in plain data for SCIP."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_mcppre.clock import check_time
from pyomo_mcppre.problem.evaluation import Evaluator
from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.problem import Pair, Row, Source, origin_of
from pyomo_mcppre.reformulate.one_sided import in_numbers
from pyomo_mcppre.reformulate.proved_bounds import ProvedBounds
from pyomo_mcppre.solve.forms.duality import duality_cut
from pyomo_mcppre.solve.forms.mpcc import Mpcc
from pyomo_mcppre.solve.numerics.matrix import Array
from pyomo_mcppre.solve.numerics.representable import INFINITE, UNSEEN_COST, cost_scale

INF = math.inf
# Those that SCIP has, and those for which `scip_worker.FORMULAS` has a formula in them.
OPERATIONS = {
    *("sum", "mul", "div", "pow", "abs", "exp", "log", "sqrt", "sin", "cos"),
    *("max", "min", "log10", "tan", "sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
}
# SCIP takes a coefficient of the first size for zero, and draws no conclusion from the second.
_ZERO, _HUGE = 1e-9, 1e15
# With a larger M, x <= M z leaks through the tolerance on z.
_LARGEST_M = 1e5
# pyscipopt copies a shared expression for each use, and recurses through a deep one.
_LARGEST_COPY, _DEEPEST = 30, 40


class SosProgram:
    """The columns are the `Mpcc`'s variables, and then some whose values follow from those.

    The cost is `scale` times the objective, turned so that it is minimised. `doubt` says why
    SCIP's word on this data is no proof, if it is none. `unseen` is what costs under its tolerance
    may take off a bound.
    """

    def __init__(self, mpcc: Mpcc) -> None:
        self._mpcc, self._graph = mpcc, mpcc.problem.graph
        self._limits = ProvedBounds(mpcc.original)
        self._column = {j: column for column, j in enumerate(mpcc.variables)}
        own = [mpcc.problem.variables[j] for j in mpcc.variables]
        self._columns: list[list[Any]] = [[v.lower, v.upper, v.integer, 0.0] for v in own]
        self._definitions: list[Callable[[Evaluator], float]] = []
        self._rows: list[tuple[dict[int, float], dict[int, float], float, float]] = []
        self._sets: list[list[int]] = []
        self._cases: list[tuple[int, int, dict[int, float], float]] = []
        self.doubt, self.unseen, self.scale, self._offset = "", 0.0, 1.0, 0.0
        self._may_add_cut = bool(mpcc.pairs)
        self._cost, self.is_cost_bounded = Function(), True
        self._level: tuple[int, int] | None = None  # its column and its row
        for variable in own:
            self._judge_bounds(variable.source, variable.lower, variable.upper)
        for pair, side in mpcc.pairs:
            check_time()
            self._add_pair(pair, side.end, [side.distance.function, side.multiplier.function])
        for row in mpcc.problem.rows:
            check_time()
            self._add_row(row)
        self._add_cost()
        self._nodes, self._named = self._expressions()

    @property
    def data(self) -> dict[str, Any]:
        """What `scip_worker.Session` builds a model from.

        columns  (lower, upper, is integer, cost)
        nodes    (number, operation, arguments, the numbers of a sum), arguments first
        named    the column that stands for a node
        rows     (coefficients of columns, weights of nodes, lower, upper)
        sets     columns of which at most one is not zero
        cases    (binary column, value, coefficients, upper): a row that holds at that value
        """
        names = "columns", "offset", "nodes", "named", "rows", "sets", "cases"
        return {name: getattr(self, f"_{name}") for name in names}

    def lifted(self, x: Array) -> list[float] | None:
        """The values of all columns at a point of the `Mpcc`, if they are defined."""
        evaluate = Evaluator(self._graph, dict(zip(self._column, x.tolist(), strict=True)))
        values = x.tolist() + [float(define(evaluate)) for define in self._definitions]
        return values if all(abs(value) < INFINITE for value in values) else None

    def _new_column(
        self, define: Callable[[Evaluator], float], lower: float = -INF, upper: float = INF
    ) -> int:
        self._columns.append([lower, upper, False, 0.0])
        self._definitions.append(define)
        return len(self._columns) - 1

    def _linear(self, function: Function) -> dict[int, float]:
        return {self._column[j]: c for j, c in function.linear.items() if c}

    def _add_pair(self, pair: Pair, end: str, slacks: list[Function]) -> None:
        """The set {a, b}, with proved bounds A and B. SCIP derives the hull a / A + b / B <= 1.

        Binary variables with those bounds as big-Ms take fewer nodes, but more time.
        """
        distance, multiplier = in_numbers(pair, end)
        if (j := pair.body.plain_variable()) in multiplier.linear:
            # Where the multiplier is positive, the variable is at this end.
            multiplier = multiplier.copy()
            multiplier.constant += multiplier.linear.pop(j) * getattr(pair, end)
        # The margin covers the rounding in a proved bound.
        sizes = [max(self._limits.upper_bound(f), 0.0) * (1 + 1e-9) for f in (distance, multiplier)]
        columns = [self._slack_column(*each) for each in zip(slacks, sizes, strict=True)]
        if columns[0] == columns[1]:
            self._rows.append(({columns[0]: 1.0}, {}, 0.0, 0.0))
        else:
            self._sets.append(columns)

    def _slack_column(self, slack: Function, size: float) -> int:
        # A bound near SCIP's tolerance, or near its infinity, would only mislead it.
        size = max(size, 1e-4) if size < 1 / _ZERO else INF
        if (j := slack.plain_variable()) is not None:
            entry = self._columns[self._column[j]]
            entry[1] = max(entry[0], min(entry[1], size))
            return self._column[j]
        column = self._new_column(lambda at: at(slack), 0.0, size)
        level = -slack.constant
        self._rows.append((self._linear(slack) | {column: -1.0}, {}, level, level))
        return column

    def _add_row(self, row: Row) -> None:
        function, linear = row.function, self._linear(row.function)
        lower, upper = row.lower - function.constant, row.upper - function.constant
        if (lower, upper) == (-INF, INF) and not function.terms:
            return
        self._judge_bounds(row.source, lower, upper)
        if not function.terms and self._is_replaced_by_cases(row.source, linear, lower, upper):
            return
        self._judge_coefficients(row.source, linear, function.terms)
        self._rows.append((linear, function.terms, max(lower, -INFINITE), upper))

    def _is_replaced_by_cases(
        self, source: Source, linear: dict[int, float], lower: float, upper: float
    ) -> bool:
        """A row with a big-M is also stated for each value of its binary, so that none leaks."""
        binaries = [j for j in linear if self._columns[j][:3] == [0, 1, True]]
        z = max(binaries, key=lambda j: abs(linear[j]), default=None)
        rest = {j: c for j, c in linear.items() if j != z}
        if z is None or not rest:
            return False
        ratio = abs(linear[z]) / max(map(abs, rest.values()))
        if ratio <= _LARGEST_M:
            return False
        self._judge_coefficients(source, rest, {})
        for value in (0, 1):
            for sign, end in ((1, upper), (-1, lower)):
                if (limit := sign * (end - value * linear[z])) < INFINITE:
                    self._judge_bounds(source, -INF, limit)
                    self._cases.append((z, value, {j: sign * c for j, c in rest.items()}, limit))
        return ratio * _ZERO >= 1

    def add_duality_cut(self) -> None:
        may_add, self._may_add_cut = self._may_add_cut, False
        if not may_add or (cut := duality_cut(self._mpcc, *self._limits.bounds)) is None:
            return
        sizes = [abs(c) for c in (*cut.linear.linear.values(), *(p.weight for p in cut.products))]
        if not sizes or not all(_ZERO < size < 1 / _ZERO for size in sizes):
            return
        total = self._linear(cut.linear)
        for i, j, weight, planes in cut.products:
            column = self._new_column(_value_of(Function.of_variable(i), Function.of_variable(j)))
            total[column] = weight
            for plane in planes:
                plane = plane.scaled(1 / abs(weight))
                entries = self._linear(plane) | {column: -math.copysign(1.0, weight)}
                self._rows.append((entries, {}, -INF, -plane.constant))
        self._rows.append((total, {}, -INF, -cut.linear.constant))

    def _add_cost(self) -> None:
        """The nonlinear terms go under a column of their own, the level."""
        if not (goal := self._mpcc.problem.objective):
            return
        numbers = [*goal.function.linear.values(), *goal.function.terms.values()]
        self.scale = cost_scale(np.array(numbers))
        self._cost = cost = goal.function.scaled(goal.sense * self.scale)
        self._offset = cost.constant
        self._judge_coefficients(goal.source, {}, cost.terms)
        for j, c in self._linear(cost).items():
            lower, upper, *_ = entry = self._columns[j]
            entry[3] = c
            self.is_cost_bounded &= abs(lower if c > 0 else upper) < _HUGE
            if abs(c) < UNSEEN_COST:
                self.unseen += abs(c) * (upper - lower) / self.scale
        if self.unseen == INF:
            self.doubt = f"the costs of '{origin_of(goal.source)}' span more than SCIP can see"
        if cost.terms:
            terms = Function(0.0, {}, cost.terms)
            least = -self._limits.upper_bound(terms.scaled(-1.0))
            self.is_cost_bounded &= abs(least) < _HUGE
            self._add_level(terms, least - 1e-9 * abs(least) if abs(least) < _HUGE else -INF)

    def _add_level(self, function: Function, lower: float) -> None:
        self._level = len(self._columns), len(self._rows)
        self._columns[self._new_column(_value_of(function), lower)][3] = 1.0
        self._rows.append(
            (self._linear(function) | {self._level[0]: -1.0}, function.terms, -INF, 0)
        )

    def set_floor(self, depth: float) -> float:
        """Minimise max(cost, floor), with a floor `depth` below the cost's constant. Returns it.

        Where an LP relaxation is unbounded, SCIP may drop a node that holds the optimum or a ray.
        """
        cost = replace(self._cost, constant=0.0)
        if self._level is None:
            self._add_level(cost, -INF)
        assert self._level
        level, row = self._level
        for j in self._linear(cost):
            self._columns[j][3] = 0.0
        self._columns[level][0] = floor = -depth * self.scale
        self._definitions[level - len(self._column)] = lambda at: max(at(cost), floor)
        self._rows[row] = self._linear(cost) | {level: -1.0}, cost.terms, -INF, 0.0
        return self._offset / self.scale - depth

    def _expressions(self) -> tuple[list[Any], dict[int, int]]:
        graph, roots = self._graph, [term for row in self._rows for term in row[1]]
        numbers = graph.reachable(roots)
        uses = Counter([*roots, *(arg for k in numbers for arg in graph.nodes[k].args)])
        nodes, named, sizes, depths = [], {}, dict[int, int](), dict[int, int]()
        for k in numbers:
            check_time()
            op, args, data = graph.nodes[k]
            entries: Any = 0.0, (), ()
            if op == "sum":
                linear = {self._column[j]: c for j, c in data.linear}
                self._judge_coefficients(None, linear, dict(zip(args, data.weights, strict=True)))
                entries = data.constant, list(linear.items()), data.weights
            elif op == "pow" and graph.constant(args[1]) is None:
                least_base = -self._limits.upper_bound(Function(0.0, {}, {args[0]: -1.0}))
                if not least_base > 0:
                    self.doubt = "SCIP takes a ** b for exp(b log a), and a may not be positive"
            nodes.append((k, op, args, entries))
            # The formula for another function than these may repeat its arguments.
            copies = 1 if op in ("sum", "mul", "div", "pow", "exp", "log", "sqrt") else 2
            sizes[k] = 1 + len(entries[1]) + copies * sum(sizes[arg] for arg in args)
            depths[k] = 1 + max((depths[arg] for arg in args), default=0)
            is_copied = (uses[k] > 1 or copies > 1) and sizes[k] > _LARGEST_COPY
            if is_copied or depths[k] > _DEEPEST:
                named[k] = self._new_column(_value_of(Function(0.0, {}, {k: 1.0})))
                sizes[k] = depths[k] = 1
        return nodes, named

    def _judge_bounds(self, source: Source, lower: float, upper: float) -> None:
        """To drop a bound only weakens a proof. It is another matter on the wrong side."""
        if (end := max(lower, -upper)) >= _HUGE:
            self.doubt = f"'{origin_of(source)}' has a bound of size {end:.3g}, too large for SCIP"

    def _judge_coefficients(
        self, source: Source, linear: dict[int, float], terms: dict[int, float]
    ) -> None:
        reaches = [(c, max(-self._columns[j][0], self._columns[j][1])) for j, c in linear.items()]
        for c, reach in reaches + [(weight, INF) for weight in terms.values()]:
            if abs(c) >= _HUGE or (abs(c) <= _ZERO < abs(c) * reach):
                place = "a nonlinear term" if source is None else f"'{origin_of(source)}'"
                self.doubt = f"SCIP cannot represent the coefficient {abs(c):.3g} in {place}"


def _value_of(*factors: Function) -> Callable[[Evaluator], float]:
    return lambda at: math.prod(map(at, factors))
