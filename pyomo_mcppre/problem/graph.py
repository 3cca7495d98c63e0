"""The nonlinear expressions of a problem, as one flat table in which equal parts are shared.

A table needs no recursion however deep an expression is, and visits a shared part once. Pyomo's
own walkers visit it once for each use, which is exponential in nested named Expressions.
"""

import math
from collections.abc import Callable, Collection, Container, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.operations import JUMPS, OPERATIONS, PARTIAL, compute

T = TypeVar("T")

_LONG = 64
_POLYNOMIAL = frozenset(("sum", "mul", "pow"))


class Sum(NamedTuple):
    """The numbers of a "sum" node: a frozen `Function`, whose terms are the node's arguments."""

    constant: float
    linear: tuple[tuple[int, float], ...]
    weights: tuple[float, ...]


class Node(NamedTuple):
    """`op` is one of `OPERATIONS`, or "sum", "if", "parameter" or "external".

    `args` are earlier nodes. `data` is a `Sum`, or the number of a parameter or external function.
    """

    op: str
    args: tuple[int, ...]
    data: Any = None


class Graph:
    _has_jumps = _has_zero_weights = False

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.externals: list[Any] = []
        # Of each node as a polynomial, with 3 for anything beyond a quadratic.
        self.degrees: list[int] = []
        self._number: dict[Node, int] = {}
        self._partial: set[int] = set()
        self._variables: dict[int, frozenset[int]] = {}
        self._in_long_sum: dict[int, frozenset[int]] = {}

    def apply(self, op: str, *parts: Function, data: Any = None) -> Function:
        """op(*parts), with constants folded. The result may be one of `parts`."""
        if op == "if" and parts[0].is_constant and not math.isnan(parts[0].constant):
            return parts[1] if parts[0].constant else parts[2]
        varies = False
        for part in parts:
            is_number = not (part.linear or part.terms)
            if math.isnan(part.constant) if is_number else not part.is_finite:
                return Function(math.nan)
            varies = varies or not is_number
        if not varies and op in OPERATIONS:
            return Function(compute(OPERATIONS[op], [part.constant for part in parts]))
        if op == "mul" and parts[0].is_constant:
            return parts[1].scaled(parts[0].constant)
        if op in ("mul", "div", "pow") and parts[1].is_constant:
            number = parts[1].constant
            if op == "mul":
                return parts[0].scaled(number)
            if op == "div":
                return parts[0].scaled(1 / number if number else math.nan)
            if number == 1:
                return parts[0]
        return Function(0.0, {}, {self.operation(op, tuple(map(self.freeze, parts)), data): 1.0})

    def operation(self, op: str, args: tuple[int, ...], data: Any = None) -> int:
        """The node op(*args), with nothing folded."""
        return self._intern(Node(op, args, data))

    def parameter(self, number: int) -> Function:
        """A value that is given anew at each evaluation."""
        return Function(0.0, {}, {self._intern(Node("parameter", (), number)): 1.0})

    def constant(self, number: int) -> float | None:
        """The value of a node that is just a number."""
        op, args, data = self.nodes[number]
        return data.constant if op == "sum" and not args and not data.linear else None

    def reachable(self, roots: Iterable[int], known: Container[int] = ()) -> list[int]:
        """The nodes that `roots` are made of, arguments first, stopping at `known` ones."""
        found: set[int] = set()
        todo = list(roots)
        while todo:
            number = todo.pop()
            if number not in found and number not in known:
                found.add(number)
                todo += self.nodes[number].args
        return sorted(found)

    def fold(
        self, roots: Iterable[int], visit: Callable[[Node, list[T]], T], results: dict[int, T]
    ) -> dict[int, T]:
        """Fill `results` with visit(node, the results of its arguments), for all below `roots`."""
        for number in self.reachable(roots, results):
            node = self.nodes[number]
            results[number] = visit(node, [results[arg] for arg in node.args])
        return results

    def variables_below(self, term: int) -> frozenset[int]:
        found = self._variables.get(term)
        if found is None:
            variables: list[int] = []
            long_sums = []
            todo, seen = [term], {term}
            for number in todo:
                op, args, data = self.nodes[number]
                if op == "sum" and len(data.linear) > _LONG:
                    if number not in self._in_long_sum:
                        self._in_long_sum[number] = frozenset(j for j, _ in data.linear)
                    long_sums.append(self._in_long_sum[number])
                elif op == "sum":
                    variables += [j for j, _ in data.linear]
                for arg in args:
                    if arg not in seen:
                        seen.add(arg)
                        todo.append(arg)
            found = self._variables[term] = _union([frozenset(variables), *long_sums])
        return found

    def nonlinear_variables(self, function: Function) -> frozenset[int]:
        return _union(list(map(self.variables_below, function.terms)))

    def variables(self, function: Function) -> Collection[int]:
        if not function.terms:
            return function.linear
        return _union([self.nonlinear_variables(function), frozenset(function.linear)])

    def is_total(self, function: Function) -> bool:
        """Whether the function is sure to be defined everywhere."""
        return self._partial.isdisjoint(function.terms)

    def has_zero_weight(self, function: Function) -> bool:
        """Whether it holds a term such as 0 * log(y), which stays only for its domain."""
        if not all(function.terms.values()):
            return True
        below = self.reachable(function.terms) if self._has_zero_weights else ()
        return any(self.nodes[k].op == "sum" and not all(self.nodes[k].data.weights) for k in below)

    def is_under_jump(self, j: int, terms: Iterable[int]) -> bool:
        """Whether variable j is in the argument of a floor, a ceiling or a comparison."""
        below = self.reachable(terms) if self._has_jumps else ()
        return any(self.nodes[k].op in JUMPS and j in self.variables_below(k) for k in below)

    def substitute(
        self,
        terms: Mapping[int, float],
        values: Mapping[int, float | Function],
        known: dict[int, Function],
    ) -> Function:
        """The sum of `terms` with `values` put in. `known` carries work from call to call."""

        def visit(node: Node, parts: list[Function]) -> Function:
            if node.op == "parameter":
                return self.parameter(node.data)
            if node.op != "sum":
                return self._pruned(self.apply(node.op, *parts, data=node.data))
            total = Function(node.data.constant)
            for j, coefficient in node.data.linear:
                value = values.get(j)
                if value is None:
                    total.linear[j] = total.linear.get(j, 0.0) + coefficient
                elif isinstance(value, Function):
                    total.add(value, coefficient)
                else:
                    total.constant += coefficient * value
            return self._combined(total, parts, node.data.weights)

        keys = values.keys()
        changed = [term for term in terms if not keys.isdisjoint(self.variables_below(term))]
        self.fold(changed, visit, known)
        rest = Function(0.0, {}, dict(terms))
        weights = [rest.terms.pop(term) for term in changed]
        return self._combined(rest, [known[term] for term in changed], weights)

    def with_parameters(self, function: Function, values: Sequence[float]) -> Function:
        """The function with a number in place of each parameter."""

        def visit(node: Node, parts: list[Function]) -> Function:
            if node.op == "parameter":
                return Function(values[node.data])
            if node.op != "sum":
                return self._pruned(self.apply(node.op, *parts, data=node.data))
            linear = Function(node.data.constant, dict(node.data.linear))
            return self._combined(linear, parts, node.data.weights)

        known = self.fold(function.terms, visit, dict[int, Function]())
        linear, terms = Function(function.constant, dict(function.linear)), function.terms
        return self._combined(linear, [known[term] for term in terms], terms.values())

    def added(
        self, terms: dict[int, float], more: dict[int, float], factor: float
    ) -> dict[int, float]:
        """terms + factor * more, as a new dict."""
        total = Function(0.0, {}, terms.copy()).add(Function(0.0, {}, more), factor)
        return self._pruned(total).terms

    def _combined(
        self, total: Function, parts: Sequence[Function], weights: Iterable[float]
    ) -> Function:
        for part, weight in zip(parts, weights, strict=True):
            total.add(part, weight)
        return self._pruned(total)

    def _pruned(self, function: Function) -> Function:
        """Without its zeros. 0 * log(y) stays, because it still says that y is positive."""
        return Function(
            function.constant,
            {j: c for j, c in function.linear.items() if c},
            {k: w for k, w in function.terms.items() if w or k in self._partial},
        )

    def freeze(self, function: Function) -> int:
        """The node that stands for the function as it is now."""
        if len(function.terms) == 1 and not function.linear and not function.constant:
            ((term, weight),) = function.terms.items()
            if weight == 1:
                return term
        numbers = Sum(
            function.constant, tuple(function.linear.items()), tuple(function.terms.values())
        )
        if not all(numbers.weights):
            self._has_zero_weights = True
        return self._intern(Node("sum", tuple(function.terms), numbers))

    def _intern(self, node: Node) -> int:
        count = len(self.nodes)
        number = self._number.setdefault(node, count)
        if number == count:
            op, args, _ = node
            self.nodes.append(node)
            self.degrees.append(self._degree(node) if op in _POLYNOMIAL else 3)
            if op in JUMPS:
                self._has_jumps = True
            if not self._partial.isdisjoint(args) or (op in PARTIAL and self._is_partial(node)):
                self._partial.add(number)
        return number

    def _degree(self, node: Node) -> int:
        op, args, data = node
        if op == "sum":
            return max([self.degrees[arg] for arg in args]) if args else 1 if data.linear else 0
        if op == "mul":
            return min(3, self.degrees[args[0]] + self.degrees[args[1]])
        is_square = self.constant(args[1]) == 2
        return min(3, 2 * self.degrees[args[0]]) if is_square else 3

    def _is_partial(self, node: Node) -> bool:
        if node.op == "pow":
            exponent = self.constant(node.args[1])
            return exponent is None or exponent < 0 or not exponent.is_integer()
        return True


def _union(sets: list[frozenset[int]]) -> frozenset[int]:
    """The largest set itself if it holds the others, so that all its users share one copy."""
    largest = max(sets, key=len, default=frozenset())
    others = [other for other in sets if other is not largest]
    if len(largest) > _LONG and all(map(largest.issuperset, others)):
        return largest
    return largest.union(*others) if others else largest
