"""The values and derivatives of functions at a few points, straight from the graph.

The methods compile their derivatives, which pays over many iterations. A claim needs them once,
and is the better for not resting on the same code.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from pyomo_mcppre.clock import check_time
from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.graph import Graph, Node
from pyomo_mcppre.problem.operations import JUMPS, OPERATIONS, compute
from pyomo_mcppre.solve.claims import partials
from pyomo_mcppre.solve.numerics.matrix import Array, Matrix, inf_norm, scatter_add

# In another order of the operations, such as Pyomo's, a term of this size may overflow.
_OVERFLOW = 1e250

Sparse = dict[int, float]
# The step of the difference that stands in for an infinite slope, as of sqrt(x) at 0.
_STEEP = 1e-15
_BREAKS = JUMPS | {"abs", "max", "min"}


class Stacked:
    """functions(x) = constants + linear @ x + weights @ (the values of the nodes `terms`)."""

    def __init__(self, graph: Graph, functions: Sequence[Function], size: int) -> None:
        self.graph, self.functions = graph, functions
        self.constants = np.array([function.constant for function in functions], dtype=float)
        self.linear = _matrix([function.linear for function in functions], size)
        by_node = _matrix([function.terms for function in functions], len(graph.nodes))
        terms, places = np.unique(by_node.columns, return_inverse=True)
        self.terms: list[int] = terms.tolist()
        self.weights = Matrix(by_node.rows, places, by_node.data, (len(functions), len(terms)))
        self.nodes = graph.reachable(self.terms)
        self.all_terms = Function(0.0, {}, dict.fromkeys(self.terms, 0.0))
        self._sums = [number for number in self.nodes if graph.nodes[number].op == "sum"]
        sums = [graph.nodes[number].data for number in self._sums]
        self._forms = _matrix([dict(data.linear) for data in sums], size)
        self._offsets = np.array([data.constant for data in sums])
        self._inner = [(k, *graph.nodes[k]) for k in self.nodes if graph.nodes[k].args]

    @cached_property
    def is_beyond_quadratic(self) -> bool:
        return any(self.graph.degrees[term] > 2 for term in self.terms)

    @cached_property
    def breaks(self) -> list[int]:
        """The nodes that have a kink or a jump somewhere."""
        return [number for number, op, _, _ in self._inner if op in _BREAKS]

    def variables_below(self, nodes: Iterable[int]) -> list[int]:
        sums = (self.graph.nodes[number] for number in self.graph.reachable(nodes))
        return sorted({j for op, _, data in sums if op == "sum" for j, _ in data.linear})

    def node_values(self, x: Array) -> Sparse:
        """As `Evaluator` gives them, but with all linear forms at once, which is much quicker."""
        found = dict(zip(self._sums, (self._offsets + self._forms @ x).tolist(), strict=True))
        value = found.__getitem__
        for number, op, args, data in self._inner:
            if op == "mul":
                found[number] = found[args[0]] * found[args[1]]
            elif op == "sum":
                found[number] += sum(map(operator.mul, data.weights, map(value, args)))
            elif op == "if":
                test = found[args[0]]
                found[number] = math.nan if math.isnan(test) else found[args[1 if test else 2]]
            else:
                found[number] = compute(self.operation(op, data), list(map(value, args)))
        return found

    def operation(self, op: str, data: Any) -> Callable[..., float]:
        return self.graph.externals[data] if op == "external" else OPERATIONS[op]


class Expansion:
    """The functions at `x`. NaN means undefined, and derivatives are worked out when first read."""

    def __init__(self, stacked: Stacked, x: Array) -> None:
        check_time()
        self.stacked, self.x = stacked, x
        self.values = stacked.constants + stacked.linear @ x
        self.terms, self.node_values = np.zeros(0), Sparse()
        if stacked.terms:
            self.node_values = stacked.node_values(x)
            self.terms = np.array([self.node_values[term] for term in stacked.terms])
            self.values += stacked.weights @ self.terms
        self.is_defined = inf_norm(self.values) < math.inf and inf_norm(self.terms) < _OVERFLOW
        # The nodes whose slope is infinite.
        self.steep: list[int] = []
        self._slopes: dict[int, Sequence[float]] = {}

    @cached_property
    def magnitudes(self) -> Array:
        """The sum of the sizes of each function's terms, to which its rounding is proportional."""
        stacked = self.stacked
        parts = times_sizes(stacked.linear, self.x) + times_sizes(stacked.weights, self.terms)
        return np.abs(stacked.constants) + parts

    @cached_property
    def jacobian(self) -> Matrix:
        stacked = self.stacked
        if not stacked.terms:
            return stacked.linear
        weights, width = stacked.weights, len(self.x)
        gradients = [self._gradients[term] for term in stacked.terms]
        each = _matrix([gradients[place] for place in weights.columns.tolist()], width)
        data = np.nan_to_num(each.data * weights.data[each.rows], posinf=1e100, neginf=-1e100)
        nonlinear = Matrix(weights.rows[each.rows], each.columns, data, stacked.linear.shape)
        return (stacked.linear + nonlinear).merged()

    def hessian(self, weights: Array) -> Callable[[Array], Array]:
        """Products with the Hessian of the functions' weighted sum, which is never formed."""
        stacked, gradients = self.stacked, self._gradients
        seeds = (stacked.weights.transposed @ weights).tolist()
        adjoints = dict.fromkeys(stacked.nodes, 0.0) | dict(zip(stacked.terms, seeds, strict=True))
        place: dict[int, int] = {}
        entries: list[tuple[int, int, float]] = []
        for count, number in enumerate(reversed(stacked.nodes)):
            if not count % 1024:
                check_time()
            node, adjoint = stacked.graph.nodes[number], adjoints[number]
            if not (adjoint and node.args):
                continue
            for argument, slope in zip(node.args, self._slopes[number], strict=True):
                adjoints[argument] += adjoint * slope
            for a, b, curvature in () if node.op == "sum" else self._curvatures(node, number):
                first, second = node.args[a], node.args[b]
                if curvature and gradients[first] and gradients[second]:
                    row = place.setdefault(first, len(place))
                    column = place.setdefault(second, len(place))
                    entries.append((row, column, adjoint * curvature * (0.5 if a == b else 1.0)))
        table = np.nan_to_num(np.array(entries).reshape(-1, 3), posinf=0.0, neginf=0.0)
        rows, columns = table[:, :2].astype(int).T
        half = Matrix(rows, columns, table[:, 2], (len(place), len(place)))
        inner = half + half.transposed
        outer = _matrix([gradients[number] for number in place], len(self.x))
        back = outer.transposed
        return lambda v: np.nan_to_num(back @ (inner @ (outer @ v)), posinf=0.0, neginf=0.0)

    @cached_property
    def _gradients(self) -> dict[int, Sparse]:
        found: dict[int, Sparse] = {}
        nodes, work = self.stacked.graph.nodes, 0
        for number in self.stacked.nodes:
            op, args, data = node = nodes[number]
            gradient = dict(data.linear) if op == "sum" else {}
            if not args:
                found[number] = gradient
                continue
            slopes = self._slopes[number] = data.weights if op == "sum" else self._of(node, number)
            for argument, slope in zip(args, slopes, strict=True):
                if slope and not gradient:
                    gradient = {j: slope * c for j, c in found[argument].items()}
                elif slope:
                    for j, c in found[argument].items():
                        gradient[j] = gradient.get(j, 0.0) + slope * c
            found[number] = gradient
            if (work := work + 1 + len(gradient)) > 20_000:
                work = 0
                check_time()
        return found

    def _of(self, node: Node, number: int) -> Sequence[float]:
        at, value = [self.node_values[argument] for argument in node.args], self.node_values[number]
        if not math.isfinite(value):  # in a branch of an "if" that is not taken
            return [0.0] * len(at)
        try:
            slopes = partials.first_partials(node.op, at, value)
        except (ArithmeticError, ValueError):
            self.steep.append(number)
            return partials.first_differences(self._operation(node), at, _STEEP)
        return partials.first_differences(self._operation(node), at) if slopes is None else slopes

    def _curvatures(self, node: Node, number: int) -> partials.Seconds:
        at = [self.node_values[argument] for argument in node.args]
        try:
            found = partials.second_partials(node.op, at, self.node_values[number])
        except (ArithmeticError, ValueError):
            return []
        return partials.second_differences(self._operation(node), at) if found is None else found

    def _operation(self, node: Node) -> Callable[..., float]:
        return self.stacked.operation(node.op, node.data)


def times_sizes(matrix: Matrix, x: Array) -> Array:
    """|matrix| @ |x|."""
    return scatter_add(matrix.rows, np.abs(matrix.data * x[matrix.columns]), matrix.shape[0])


def _matrix(rows: Sequence[Sparse], width: int) -> Matrix:
    check_time()
    lengths = np.fromiter(map(len, rows), int, len(rows))
    count = int(lengths.sum())
    columns = np.fromiter(chain.from_iterable(rows), int, count)
    data = np.fromiter(chain.from_iterable(map(dict.values, rows)), float, count)
    return Matrix(np.repeat(np.arange(len(rows)), lengths), columns, data, (len(rows), width))
