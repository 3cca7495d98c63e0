"""The values of functions at a point."""

import math
from collections.abc import Mapping, Sequence

from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.graph import Graph, Node
from pyomo_mcppre.problem.operations import OPERATIONS, compute


class Evaluator:
    """Evaluates functions at one point, each shared part once. NaN means undefined."""

    def __init__(
        self,
        graph: Graph,
        x: Sequence[float] | Mapping[int, float],
        parameters: Sequence[float] = (),
    ) -> None:
        self._graph = graph
        self._x = x
        self._parameters = parameters
        self.node_values: dict[int, float] = {}

    def __call__(self, function: Function) -> float:
        x = self._x
        total = function.constant + sum([c * x[j] for j, c in function.linear.items()])
        if function.terms:
            values = self._graph.fold(function.terms, self._visit, self.node_values)
            total += sum([w * values[k] for k, w in function.terms.items()])
        return total

    def _visit(self, node: Node, arguments: list[float]) -> float:
        op, _, data = node
        if op == "sum":
            x = self._x
            total = data.constant + sum([c * x[j] for j, c in data.linear])
            return total + sum([w * a for w, a in zip(data.weights, arguments, strict=True)])
        if op == "if":
            condition, then, otherwise = arguments
            return math.nan if math.isnan(condition) else then if condition else otherwise
        if op == "parameter":
            return self._parameters[data]
        return compute(
            self._graph.externals[data] if op == "external" else OPERATIONS[op], arguments
        )
