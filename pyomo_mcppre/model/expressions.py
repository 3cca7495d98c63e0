"""Pyomo expressions as `Function`s, with Params and fixed Vars at their present values."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import pyomo.core.expr as expr
from pyomo.common.numeric_types import check_if_numeric_type, native_logical_types
from pyomo.common.numeric_types import native_numeric_types as numbers
from pyomo.core.base.var import VarData
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.core.expr.relational_expr import NotEqualExpression

from pyomo_mcppre.clock import check_time
from pyomo_mcppre.errors import brief
from pyomo_mcppre.model.external import External, is_text
from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.graph import Graph
from pyomo_mcppre.problem.intervals import Ends, Ranges
from pyomo_mcppre.problem.operations import OPERATIONS

_PLAIN: Any = frozenset((float, int))
_OPERATION_OF = {
    expr.ProductExpression: "mul",
    expr.DivisionExpression: "div",
    expr.PowExpression: "pow",
    expr.Expr_ifExpression: "if",
    expr.EqualityExpression: "eq",
    expr.NotExpression: "not",
    NotEqualExpression: "ne",
}
# These take any number of arguments.
_ASSOCIATIVE = {
    expr.AndExpression: "and",
    expr.OrExpression: "or",
    MaxExpression: "max",
    MinExpression: "min",
}


class BadInput(ValueError):
    """A fault in one component. The caller puts the component's name before the message."""


@dataclass(slots=True)
class _Waiting:
    """A node whose arguments are being read into `parts`."""

    node: Any
    parts: list[Function]


class ExpressionReader:
    """Reads from the top down, on a stack of its own.

    Each term is added once, to the function that it ends up in, and a shared part is read at most
    twice. Pyomo's visitors work from the bottom up, and read a shared part once for each use.

    Each `_add_...` method adds `scale * node` to `into`, or leaves its parts on the stack `todo`.
    """

    def __init__(self, graph: Graph, bounds: tuple[Ends, Ends] | None = None) -> None:
        """`bounds` hold in every solution, for the variables in the order in which they are met."""
        self.graph = graph
        self._ranges = Ranges(graph, *bounds) if bounds else None
        # Terms that were kept with the weight 0, since 0 * log(y) still says that y is positive.
        self.weightless: set[int] = set()
        self.variables: list[Any] = []
        self.data: dict[int, tuple[Any, float]] = {}
        # The named Expressions that hold more than a number, by id.
        self.named: dict[int, Any] = {}
        # Variables that an expression mentions but does not depend on, as in 0 * x.
        self.cancelled: set[int] = set()
        self.number_of: dict[int, int] = {}
        self._sums_seen: set[int] = set()
        self._finished: dict[int, tuple[Any, Function]] = {}

    def function(self, expression: Any, minus: Any = None) -> Function:
        if minus is None:
            if expression.__class__ in _PLAIN:
                return Function(float(expression), {}, {})
            if (j := self.number_of.get(id(expression))) is not None:
                return Function(0.0, {j: 1.0}, {})
        result = Function(0.0, {}, {})
        todo: list[tuple[Any, float, Function]] = [(expression, 1.0, result)]
        if minus is not None:
            todo.append((minus, -1.0, result))
        while todo:
            node, scale, into = todo.pop()
            (_ADDERS.get(node.__class__) or _adder_of(node))(self, node, scale, into, todo)
        return self._without_zeros(result)

    def constant(self, expression: Any) -> float:
        """The value of a bound."""
        if expression.__class__ in numbers:
            value = float(expression)
        else:
            function = self.function(expression)
            if not function.is_constant:
                raise BadInput(
                    "has a range whose bound depends on a variable. "
                    "Write each end as an inequality of its own."
                )
            value = function.constant
        if value != value:
            raise BadInput("has a bound that is NaN or undefined. Check its data.")
        return value

    def symbol(self, datum: Any) -> int | None:
        """The number of a variable that stands for a Param or a fixed Var. Here, none does."""
        return None

    def _add_number(self, node: Any, scale: float, into: Function, todo: list) -> None:
        into.constant += scale * float(node)

    def _add_variable(self, node: Any, scale: float, into: Function, todo: list) -> None:
        j = self.number_of.get(id(node))
        if j is None:
            if node.fixed:
                return self._add_datum(node, scale, into, todo)
            if not node.is_numeric_type():
                raise BadInput(f"uses the BooleanVar '{node}'. Use a binary Var instead.")
            j = self.number_of[id(node)] = len(self.variables)
            self.variables.append(node)
        into.linear[j] = into.linear.get(j, 0.0) + scale
        return None

    def _add_datum(self, node: Any, scale: float, into: Function, todo: list) -> None:
        if id(node) not in self.data:
            if (j := self.symbol(node)) is not None:
                into.linear[j] = into.linear.get(j, 0.0) + scale
                return
            value = node(exception=False)
            if value is None or value != value or isinstance(value, str):
                kind = "fixed Var" if node.is_variable_type() else node.ctype.__name__
                fault = "has no value" if value is None else f"is {value!r} (NaN or no number)"
                raise BadInput(f"uses the {kind} '{node}', which {fault}. Give it a value.")
            if not node.is_component_type():  # a unit, or a wrapped number
                into.constant += scale * float(value)
                return
            self.data[id(node)] = node, float(value)
        into.constant += scale * self.data[id(node)][1]

    def _add_linear(self, node: Any, scale: float, into: Function, todo: list) -> None:
        """The common case, term by term without the stack."""
        linear, number_of, monomial = into.linear, self.number_of, expr.MonomialTermExpression
        for term in node.args:
            if term.__class__ is monomial:
                coefficient, leaf = term.args
                if coefficient.__class__ not in _PLAIN:
                    todo.append((term, scale, into))
                    continue
                weight = scale * coefficient
            else:
                weight, leaf = scale, term
            if (j := number_of.get(id(leaf))) is not None:
                linear[j] = linear[j] + weight if j in linear else weight
            elif leaf.__class__ is VarData:
                self._add_variable(leaf, weight, into, todo)
            elif leaf.__class__ in _PLAIN:
                into.constant += weight * leaf
            else:
                todo.append((term, scale, into))

    def _add_sum(self, node: Any, scale: float, into: Function, todo: list) -> None:
        # Cache from the second use only: copying each partial sum of a chain is quadratic.
        if id(node) in self._sums_seen:
            return self._add_operation(node, scale, into, todo)
        self._sums_seen.add(id(node))
        todo += [(arg, scale, into) for arg in reversed(node.args)]
        return None

    def _add_named(self, node: Any, scale: float, into: Function, todo: list) -> None:
        (inner,) = node.args
        if inner.__class__ in _PLAIN:
            self._add_datum(node, scale, into, todo)  # it holds data, as a mutable Param does
        elif inner is None:
            raise BadInput(f"uses the Expression '{node}', which is empty. Give it a value.")
        elif id(node) in self.named:
            self._add_operation(node, scale, into, todo)
        else:
            self.named[id(node)] = node
            todo.append((inner, scale, into))

    def _add_negation(self, node: Any, scale: float, into: Function, todo: list) -> None:
        todo.append((node.args[0], -scale, into))

    def _add_product(self, node: Any, scale: float, into: Function, todo: list) -> None:
        left, right = node.args
        if left.__class__ in numbers:
            todo.append((right, scale * float(left), into))
        elif right.__class__ in numbers:
            todo.append((left, scale * float(right), into))
        elif (datum := self.data.get(id(left))) and math.isfinite(datum[1]):
            todo.append((right, scale * datum[1], into))
        else:
            self._add_operation(node, scale, into, todo)

    def _add_operation(self, node: Any, scale: float, into: Function, todo: list) -> None:
        if finished := self._finished.get(id(node)):
            into.add(finished[1], scale)
            return
        args = node.args
        if isinstance(node, expr.ExternalFunctionExpression):
            args = [arg for arg in args if not is_text(arg)]
        parts, unread = [], []
        for arg in args:
            if arg.__class__ in _PLAIN:
                parts.append(Function(float(arg), {}, {}))
            elif (j := self.number_of.get(id(arg))) is not None:
                parts.append(Function(0.0, {j: 1.0}, {}))
            elif finished := self._finished.get(id(arg)):
                parts.append(finished[1])
            else:
                parts.append(Function(0.0, {}, {}))
                unread.append((arg, 1.0, parts[-1]))
        todo.append((_Waiting(node, parts), scale, into))
        todo += reversed(unread)

    def _add_waiting(self, waiting: _Waiting, scale: float, into: Function, todo: list) -> None:
        check_time()
        node, parts = waiting.node, list(map(self._without_zeros, waiting.parts))
        op = _OPERATION_OF.get(node.__class__)
        if op == "pow" and math.isinf(parts[0].constant + parts[1].constant):
            _refuse_infinite_power(parts)
        result = self.graph.apply(op, *parts) if op else self._apply(node, parts)
        # The node is kept beside its result, so that no other object can take its id.
        self._finished[id(node)] = node, result
        into.add(result, scale)

    def _apply(self, node: Any, parts: list[Function]) -> Function:
        """The operations that `_OPERATION_OF` cannot name by their class."""
        apply = self.graph.apply
        if isinstance(node, expr.UnaryFunctionExpression) and node.getname() in OPERATIONS:
            return apply(node.getname(), *parts)
        if node.is_named_expression_type():
            return parts[0]
        if isinstance(node, expr.SumExpression):
            return reduce(Function.add, parts, Function())
        for kind, op in _ASSOCIATIVE.items():
            if isinstance(node, kind):
                return reduce(partial(apply, op), reversed(parts))
        if isinstance(node, expr.InequalityExpression):
            return apply("lt" if node.strict else "le", *parts)
        if isinstance(node, expr.RangedExpression):
            first, second = ("lt" if strict else "le" for strict in node.strict)
            return apply("and", apply(first, *parts[:2]), apply(second, *parts[1:]))
        if isinstance(node, expr.ExternalFunctionExpression):
            external = External(node._fcn, tuple(a if is_text(a) else None for a in node.args))
            if all(part.is_constant for part in parts):
                return Function(external(*(part.constant for part in parts)))
            self.graph.externals.append(external)
            return apply("external", *parts, data=len(self.graph.externals) - 1)
        raise BadInput(
            f"uses {node.getname()}(), which cannot be read. Write it with Pyomo's intrinsics."
        )

    def _without_zeros(self, function: Function) -> Function:
        linear, terms = function.linear, function.terms
        if (linear and not all(linear.values())) or (terms and not all(terms.values())):
            self.cancelled.update(self.graph.variables(function))
            linear = {j: c for j, c in linear.items() if c}
            terms = {k: w for k, w in terms.items() if w or self._restricts(k)}
            self.weightless.update(k for k, w in terms.items() if not w)
            return Function(function.constant, linear, terms)
        return function

    def _restricts(self, term: int) -> bool:
        is_total = self.graph.is_total(Function(0.0, {}, {term: 1.0}))
        return not is_total and (self._ranges is None or self._ranges(term) is None)


# The method that reads each class of node. `_adder_of` enters a class when it is first met.
_ADDERS: dict[type, Callable[..., None]] = {
    _Waiting: ExpressionReader._add_waiting,
    expr.LinearExpression: ExpressionReader._add_linear,
}


def _adder_of(node: Any) -> Callable[..., None]:
    kind, reader = node.__class__, ExpressionReader
    if not hasattr(node, "is_expression_type"):
        if not (kind in numbers or kind in native_logical_types or check_if_numeric_type(node)):
            raise BadInput(f"holds {brief(node)}, which is not a number or an expression.")
        adder = reader._add_number
    elif not node.is_expression_type():
        adder = reader._add_variable if node.is_variable_type() else reader._add_datum
    elif node.is_named_expression_type():
        adder = reader._add_named
    elif isinstance(node, expr.SumExpression):
        adder = reader._add_sum
    elif isinstance(node, expr.NegationExpression):
        adder = reader._add_negation
    else:
        is_product = isinstance(node, expr.ProductExpression)
        adder = reader._add_product if is_product else reader._add_operation
        if base := next((base for base in kind.__mro__ if base in _OPERATION_OF), None):
            _OPERATION_OF[kind] = _OPERATION_OF[base]
    _ADDERS[kind] = adder
    return adder


def _refuse_infinite_power(parts: list[Function]) -> None:
    if not all(part.is_constant for part in parts):
        raise BadInput("has a power whose base or exponent is infinite. Check its data.")
