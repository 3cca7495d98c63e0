"""Pyomo expressions as `Function`s, with Params and fixed Vars at their present values."""

import math
from dataclasses import dataclass
from typing import Any

import pyomo.core.expr as expr
from pyomo.common.numeric_types import check_if_numeric_type, native_logical_types
from pyomo.common.numeric_types import native_numeric_types as numbers
from pyomo.core.base.var import VarData
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.core.expr.relational_expr import NotEqualExpression

from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.graph import Graph
from pyomo_mcppre.problem.operations import OPERATIONS

_PLAIN: Any = frozenset((float, int))
_OPERATION_OF = {
    expr.ProductExpression: "mul",
    expr.DivisionExpression: "div",
    expr.PowExpression: "pow",
    expr.Expr_ifExpression: "if",
    expr.EqualityExpression: "eq",
    expr.AndExpression: "and",
    expr.OrExpression: "or",
    expr.NotExpression: "not",
    NotEqualExpression: "ne",
    MaxExpression: "max",
    MinExpression: "min",
}


class BadInput(ValueError):
    """A fault in one component. The caller puts the component's name before the message."""


@dataclass(frozen=True, slots=True)
class External:
    """An ExternalFunction. `arguments` has its text arguments, and None for each number."""

    component: Any
    arguments: tuple[Any, ...]

    def filled(self, values: tuple[Any, ...]) -> list[Any]:
        rest = iter(values)
        return [next(rest) if argument is None else argument for argument in self.arguments]

    def __call__(self, *values: float) -> float:
        return self.component.evaluate(self.filled(values))


@dataclass(slots=True)
class _Waiting:
    """A node whose arguments are being read into `parts`."""

    node: Any
    parts: list[Function]


class ExpressionReader:
    """Reads from the top down, on a stack of its own.

    Each term is added once, to the function that it ends up in, and a shared part is read at most
    twice. Pyomo's visitors work from the bottom up, and read a shared part once for each use.
    """

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.variables: list[Any] = []
        self.data: dict[int, tuple[Any, float]] = {}
        # Variables that an expression mentions but does not depend on, as in 0 * x.
        self.cancelled: set[int] = set()
        self.number_of: dict[int, int] = {}
        self._named_seen: set[int] = set()
        self._finished: dict[int, tuple[Any, Function]] = {}

    def function(self, expression: Any, minus: Any = None) -> Function:
        if minus is None and expression.__class__ in _PLAIN:
            return Function(float(expression))
        if minus is None and (j := self.number_of.get(id(expression))) is not None:
            return Function(0.0, {j: 1.0})
        result = Function()
        todo: list[tuple[Any, float, Function]] = [(expression, 1.0, result)]
        if minus is not None:
            todo.append((minus, -1.0, result))
        while todo:
            node, scale, into = todo.pop()
            kind = node.__class__
            if kind in numbers or kind in native_logical_types:
                into.constant += scale * float(node)
            elif kind is expr.LinearExpression:
                self._add_linear(node, scale, into, todo)
            elif kind is _Waiting:
                into.add(self._finish(node), scale)
            elif not hasattr(node, "is_expression_type"):
                if not check_if_numeric_type(node):
                    raise BadInput(f"holds {node!r}, which is not a number or an expression.")
                into.constant += scale * float(node)
            elif node.is_expression_type():
                self._open(node, scale, into, todo)
            else:
                self._add_leaf(node, scale, into)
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
        if math.isnan(value):
            raise BadInput("has a bound that is NaN or undefined. Check its data.")
        return value

    def _add_linear(self, node: Any, scale: float, into: Function, todo: list) -> None:
        """The common case, term by term without the stack."""
        linear, number_of, monomial = into.linear, self.number_of, expr.MonomialTermExpression
        for term in node.args:
            coefficient, leaf = term.args if term.__class__ is monomial else (1.0, term)
            j = number_of.get(id(leaf))
            if j is not None and coefficient.__class__ in _PLAIN:
                linear[j] = linear[j] + scale * coefficient if j in linear else scale * coefficient
            elif leaf.__class__ is VarData and coefficient.__class__ in _PLAIN:
                self._add_leaf(leaf, scale * coefficient, into)
            elif term.__class__ in _PLAIN:
                into.constant += scale * term
            else:
                todo.append((term, scale, into))

    def _add_leaf(self, leaf: Any, scale: float, into: Function) -> None:
        if leaf.is_variable_type() and not leaf.fixed:
            if not leaf.is_numeric_type():
                raise BadInput(f"uses the BooleanVar '{leaf}'. Use a binary Var instead.")
            j = self.number_of.setdefault(id(leaf), len(self.variables))
            if j == len(self.variables):
                self.variables.append(leaf)
            into.linear[j] = into.linear.get(j, 0.0) + scale
            return
        if id(leaf) not in self.data:
            value = leaf(exception=False)
            if value is None or value != value or isinstance(value, str):
                kind = "fixed Var" if leaf.is_variable_type() else leaf.ctype.__name__
                fault = "has no value" if value is None else f"is {value!r} (NaN or no number)"
                raise BadInput(f"uses the {kind} '{leaf}', which {fault}. Give it a value.")
            if not leaf.is_component_type():  # a unit, or a wrapped number
                into.constant += scale * float(value)
                return
            self.data[id(leaf)] = leaf, float(value)
        into.constant += scale * self.data[id(leaf)][1]

    def _open(self, node: Any, scale: float, into: Function, todo: list) -> None:
        args = node.args
        if node.is_named_expression_type() and args[0].__class__ in _PLAIN:
            self._add_leaf(node, scale, into)  # it holds data, as a mutable Param does
        elif id(node) in self._finished:
            into.add(self._finished[id(node)][1], scale)
        elif isinstance(node, expr.SumExpression):
            todo += [(arg, scale, into) for arg in reversed(args)]
        elif isinstance(node, expr.NegationExpression):
            todo.append((args[0], -scale, into))
        elif isinstance(node, expr.ProductExpression) and args[0].__class__ in numbers:
            todo.append((args[1], scale * float(args[0]), into))
        elif isinstance(node, expr.ProductExpression) and args[1].__class__ in numbers:
            todo.append((args[0], scale * float(args[1]), into))
        elif node.is_named_expression_type() and id(node) not in self._named_seen:
            # Cache from the second use only: copying each partial sum of a chain is quadratic.
            if args[0] is None:
                raise BadInput(f"uses the Expression '{node}', which is empty. Give it a value.")
            self._named_seen.add(id(node))
            todo.append((args[0], scale, into))
        else:
            if isinstance(node, expr.ExternalFunctionExpression):
                args = [arg for arg in args if not _is_text(arg)]
            parts = [Function() for _ in args]
            todo.append((_Waiting(node, parts), scale, into))
            todo += [(arg, 1.0, part) for arg, part in zip(args, parts, strict=True)][::-1]

    def _finish(self, waiting: _Waiting) -> Function:
        node = waiting.node
        result = self._apply(node, [self._without_zeros(part) for part in waiting.parts])
        # The node is kept beside its result, so that no other object can take its id.
        self._finished[id(node)] = node, result
        return result

    def _apply(self, node: Any, parts: list[Function]) -> Function:
        apply = self.graph.apply
        if node.is_named_expression_type():
            return parts[0]
        if isinstance(node, expr.UnaryFunctionExpression) and node.getname() in OPERATIONS:
            return apply(node.getname(), *parts)
        for kind, op in _OPERATION_OF.items():
            if isinstance(node, kind):
                if op in ("and", "or", "max", "min"):
                    while len(parts) > 1:
                        parts.append(apply(op, parts.pop(), parts.pop()))
                    return parts[0]
                return apply(op, *parts)
        if isinstance(node, expr.InequalityExpression):
            return apply("lt" if node.strict else "le", *parts)
        if isinstance(node, expr.RangedExpression):
            first, second = ("lt" if strict else "le" for strict in node.strict)
            return apply("and", apply(first, *parts[:2]), apply(second, *parts[1:]))
        if isinstance(node, expr.ExternalFunctionExpression):
            external = External(node._fcn, tuple(a if _is_text(a) else None for a in node.args))
            if all(part.is_constant for part in parts):
                return Function(external(*(part.constant for part in parts)))
            self.graph.externals.append(external)
            return apply("external", *parts, data=len(self.graph.externals) - 1)
        raise BadInput(
            f"uses {node.getname()}(), which cannot be read. Write it with Pyomo's intrinsics."
        )

    def _without_zeros(self, function: Function) -> Function:
        if not all(function.linear.values()) or not all(function.terms.values()):
            self.cancelled.update(self.graph.variables(function))
            function.linear = {j: c for j, c in function.linear.items() if c}
            function.terms = {k: w for k, w in function.terms.items() if w}
        return function


def _is_text(argument: Any) -> bool:
    """Whether an external function's argument is text, or Pyomo's handle on a Python callback."""
    return argument.__class__.__name__ in ("str", "NonNumericValue", "_PythonCallbackFunctionID")
