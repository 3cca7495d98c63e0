"""`Function`s as Pyomo expressions."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pyomo.core.expr as expr
from pyomo.core import Expression
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.core.expr.relational_expr import NotEqualExpression

from pyomo_mcppre.model.edits import Additions
from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.graph import Graph, Node
from pyomo_mcppre.problem.operations import COMPARISONS, INTRINSICS, OPERATIONS
from pyomo_mcppre.problem.problem import Pair, Row

_BUILDERS: dict[str, Any] = {
    **OPERATIONS,
    **{name: getattr(expr, name) for name in INTRINSICS},
    "pow": pow,
    "if": expr.Expr_if,
    "max": lambda *parts: MaxExpression(parts),
    "min": lambda *parts: MinExpression(parts),
    "ne": lambda *parts: NotEqualExpression(parts),
    "and": lambda *parts: expr.AndExpression(list(parts)),
    "or": lambda *parts: expr.OrExpression(list(parts)),
    "not": expr.lnot,
}
_LOGICAL = {*COMPARISONS, "and", "or", "not"}


class ExpressionWriter:
    """Writes over `symbols`, the Pyomo Var of each variable. Shared parts stay shared."""

    def __init__(
        self, graph: Graph, symbols: Sequence[Any] | Mapping[int, Any], parameters: Any = ()
    ) -> None:
        self._graph = graph
        self._symbols = symbols
        self._parameters = parameters
        self._written: dict[int, Any] = {}

    def shared_parts(self, functions: Iterable[Function]) -> list[int]:
        """The nodes that `functions` use more than once, and that are worth a name."""
        nodes = self._graph.nodes
        uses = Counter(term for function in functions for term in function.terms)
        below = self._graph.reachable(uses)
        uses.update(arg for number in below for arg in nodes[number].args)
        return [
            number
            for number in below
            if uses[number] > 1
            and nodes[number].op not in _LOGICAL
            and any(nodes[arg].args for arg in nodes[number].args)
        ]

    def name(self, nodes: Sequence[int], additions: Additions) -> None:
        """Write `nodes` as members of one named Expression."""
        if nodes:
            shared = additions.block.shared = Expression(range(len(nodes)))
            for index, number in enumerate(nodes):
                shared[index] = self._graph.fold([number], self._visit, self._written)[number]
                self._written[number] = shared[index]

    def function(self, function: Function) -> Any:
        written = self._graph.fold(function.terms, self._visit, self._written)
        terms = [(weight, written[term]) for term, weight in function.terms.items()]
        return self._sum(function.constant, function.linear.items(), terms)

    def row(self, row: Row) -> Any:
        return relation(row.lower, self.function(row.function), row.upper)

    def pair(self, pair: Pair) -> tuple[Any, Any]:
        body, function = self.function(pair.body), self.function(pair.function)
        if pair.function.is_constant:
            # Pyomo's transformations fail on a side that they can tell is constant.
            function = body - body + function
        if pair.is_equation:
            return body, relation(0, function, 0)
        if pair.is_box:
            return expr.RangedExpression((pair.lower, body, pair.upper), False), function
        if pair.upper == math.inf:
            return relation(pair.lower, body, math.inf), relation(0, function, math.inf)
        return relation(-math.inf, body, pair.upper), relation(-math.inf, function, 0)

    def _visit(self, node: Node, parts: list[Any]) -> Any:
        if node.op == "sum":
            terms = list(zip(node.data.weights, parts, strict=True))
            return self._sum(node.data.constant, node.data.linear, terms)
        if node.op == "parameter":
            return self._parameters[node.data]
        if node.op == "external":
            external = self._graph.externals[node.data]
            return expr.ExternalFunctionExpression(external.filled(parts), external.component)
        return _BUILDERS[node.op](*parts)

    def _sum(
        self, constant: float, linear: Iterable[tuple[int, float]], terms: list[tuple[float, Any]]
    ) -> Any:
        symbols, monomial = self._symbols, expr.MonomialTermExpression
        parts = [symbols[j] if c == 1 else monomial((c, symbols[j])) for j, c in linear]
        parts += [_weighted(w, term) for w, term in terms]
        if constant or not parts:
            parts.append(constant)
        if len(parts) == 1:
            return parts[0]
        return expr.SumExpression(parts) if terms else expr.LinearExpression(parts)


def _weighted(weight: float, term: Any) -> Any:
    if not weight:  # Pyomo's writers would drop 0 * log(y), and with it the domain
        return expr.SumExpression([term, expr.NegationExpression((term,))])
    return term if weight == 1 else expr.ProductExpression((weight, term))


def relation(lower: Any, body: Any, upper: Any) -> Any:
    """lower <= body <= upper, which stays a relation even if all three are numbers."""
    lower, upper = finite(lower), finite(upper)
    if lower is None and upper is None:
        return expr.RangedExpression((None, body, None), False)
    if upper is None:
        return expr.InequalityExpression((lower, body), False)
    if lower is None:
        return expr.InequalityExpression((body, upper), False)
    if lower is upper or (isinstance(lower, float) and isinstance(upper, float) and lower == upper):
        return expr.EqualityExpression((body, upper))
    return expr.RangedExpression((lower, body, upper), False)


def finite(bound: Any) -> Any:
    """A bound as Pyomo spells it: None for infinity."""
    return None if isinstance(bound, float) and math.isinf(bound) else bound
