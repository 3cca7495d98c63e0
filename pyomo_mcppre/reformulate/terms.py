"""Python's arithmetic operators on `Function`s, so that a formula is written as for Pyomo."""

from __future__ import annotations

from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.graph import Graph


class GraphTerm:
    """Its `function` is never changed, so it may be shared."""

    __slots__ = ("_node", "function", "graph")

    def __init__(self, graph: Graph, function: Function, node: int | None = None) -> None:
        self.graph = graph
        self.function = function
        # The function as a node, once an operation has needed it. Never for a constant.
        self._node = node

    def _apply(self, op: str, *parts: GraphTerm | float) -> GraphTerm:
        graph, nodes = self.graph, []
        for part in parts:
            if not isinstance(part, GraphTerm):
                break
            if part._node is None:
                if part.function.is_constant or not part.function.is_finite:
                    break
                part._node = graph.freeze(part.function)
            nodes.append(part._node)
        else:
            node = graph.operation(op, tuple(nodes))
            return GraphTerm(graph, Function(0.0, {}, {node: 1.0}), node)
        return GraphTerm(graph, graph.apply(op, *map(as_function, parts)))

    def _plus(self, other: GraphTerm | float, factor: float) -> GraphTerm:
        if isinstance(other, GraphTerm):
            return GraphTerm(self.graph, self.function.copy().add(other.function, factor))
        if not other:
            return self
        constant, linear, terms = self.function.constant, self.function.linear, self.function.terms
        return GraphTerm(self.graph, Function(constant + factor * other, dict(linear), dict(terms)))

    def __add__(self, other: GraphTerm | float) -> GraphTerm:
        return self._plus(other, 1.0)

    def __sub__(self, other: GraphTerm | float) -> GraphTerm:
        return self._plus(other, -1.0)

    def __rsub__(self, other: float) -> GraphTerm:
        return GraphTerm(self.graph, self.function.scaled(-1.0, other))

    def __neg__(self) -> GraphTerm:
        return 0.0 - self

    def __mul__(self, other: GraphTerm | float) -> GraphTerm:
        return self._apply("mul", self, other)

    __radd__ = __add__
    __rmul__ = __mul__

    def __truediv__(self, other: GraphTerm | float) -> GraphTerm:
        return self._apply("div", self, other)

    def __rtruediv__(self, other: float) -> GraphTerm:
        return self._apply("div", other, self)

    def __pow__(self, exponent: float) -> GraphTerm:
        return self._apply("pow", self, exponent)

    def __abs__(self) -> GraphTerm:
        return self._apply("abs", self)

    def sqrt(self) -> GraphTerm:
        return self._apply("sqrt", self)

    def exp(self) -> GraphTerm:
        return self._apply("exp", self)

    def log(self) -> GraphTerm:
        return self._apply("log", self)


def as_function(term: GraphTerm | float) -> Function:
    return term.function if isinstance(term, GraphTerm) else Function(float(term))
