"""Read a model without an objective once for all values of its mutable Params and fixed Vars.

Those data become variables with the numbers -1, -2 and so on. What is read then holds until an
expression is replaced or a Var is fixed or freed, since Pyomo's expressions are immutable.
"""

import math
import operator
from array import array
from collections.abc import Sequence
from typing import Any, NamedTuple

from pyomo.core import Block, Constraint, Suffix
from pyomo.core.base.component import ActiveComponent
from pyomo.core.expr import EqualityExpression, RangedExpression
from pyomo.mpec.complementarity import Complementarity, ComplementarityData

from pyomo_mcppre.clock import check_time
from pyomo_mcppre.model.agent import AgentData
from pyomo_mcppre.model.expressions import BadInput, ExpressionReader
from pyomo_mcppre.model.sides import read_sides, to_pair
from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.graph import Graph
from pyomo_mcppre.problem.problem import Pair

INF = math.inf
_PLAIN = (float, int)


class ActiveMembers(NamedTuple):
    """The active members of a model."""

    pairs: list[Any]
    rows: list[Any]

    def expressions(self) -> list[Any]:
        pairs = [getattr(pair, "_args", None) for pair in self.pairs]
        return pairs + [row.expr for row in self.rows]


class Numbers(NamedTuple):
    """What a model holds now. `x` has the Vars, then the data. The box is the conditions'."""

    x: Sequence[float]
    floor: list[float]
    ceiling: list[float]
    lower: list[float]
    upper: list[float]


def conditions_among(components: Sequence[Any]) -> ActiveMembers | None:
    """None if anything else is active, such as an objective, or if there is an agent."""
    found = ActiveMembers([], [])
    for component in components:
        kind = component.ctype
        if kind is Suffix or not isinstance(component, ActiveComponent):
            continue
        members = component.values()
        if kind is Block:
            if any(isinstance(member, (AgentData, ComplementarityData)) for member in members):
                return None
        elif active := [member for member in members if member.active]:
            if kind not in (Complementarity, Constraint):
                return None
            (found.rows if kind is Constraint else found.pairs).extend(active)
    return found


class ParametricModel:
    """`pairs` has each pair and each row: an equation has no box, and an inequality no function.

    It `is_whole` unless there is a fault or a warning, which is for `read` to put into words.
    """

    def __init__(self, conditions: ActiveMembers) -> None:
        self.graph = Graph()
        self.pairs: list[Pair] = []
        self._expressions = conditions.expressions()
        # The ends of boxes that are expressions: the pair's number, 0 or 1, and the expression.
        self._ends: list[tuple[int, int, Any]] = []
        reader = _SymbolicReader(self.graph)
        try:
            for pair in conditions.pairs:
                self._read_pair(pair, reader)
            for row in conditions.rows:
                self._read_row(row, reader)
            sides = (side for pair in self.pairs for side in (pair.body, pair.function))
            self.is_whole = not self.graph.externals and all(side.is_finite for side in sides)
        except Exception:
            check_time()
            self.is_whole = False
        self.variables, self.data = reader.variables, reader.symbols
        self._named = [(node, node.args[0]) for node in reader.named.values()]
        self._named_data = [node for node in self.data if node.is_named_expression_type()]
        self._fixed = [node for node in self.data if node.is_variable_type()]
        self._infinite = [*reader.data.values(), *reader.infinite_ends]
        self._boxes = [pair.lower for pair in self.pairs], [pair.upper for pair in self.pairs]

    def numbers(self, conditions: ActiveMembers) -> Numbers | None:
        """None unless a new reading would be the same as this one, and every number makes sense."""
        expressions = conditions.expressions()
        if not (
            len(expressions) == len(self._expressions)
            and all(map(operator.is_, expressions, self._expressions))
            and all(node.args[0] is inner for node, inner in self._named)
            and all(node.args[0].__class__ in _PLAIN for node in self._named_data)
            and all(variable.fixed for variable in self._fixed)
            and not any(variable.fixed for variable in self.variables)
        ):
            return None
        try:
            return self._numbers(ExpressionReader(Graph()))
        except (BadInput, TypeError, OverflowError):
            return None

    def _numbers(self, reader: ExpressionReader) -> Numbers | None:
        x = array("d", [variable.value or 0.0 for variable in self.variables])
        x.extend([node(exception=False) for node in self.data])
        boxes = self._boxes[0][:], self._boxes[1][:]
        ends = [reader.constant(expression) for _, _, expression in self._ends]
        for (number, side, _), value in zip(self._ends, ends, strict=True):
            boxes[side][number] = value
        if not math.isfinite(sum(x) + sum(ends)):
            return None
        if any(reader.constant(node) != value for node, value in self._infinite):
            return None
        floor, ceiling, domains = [], [], {}
        for variable in self.variables:
            if id(domain := variable.domain) not in domains:
                low, high, step = domain.get_interval()
                if step != 0:
                    return None
                domains[id(domain)] = -INF if low is None else low, INF if high is None else high
            (low, high), lb, ub = domains[id(domain)], variable._lb, variable._ub
            floor.append(low if lb is None else max(low, reader.constant(lb)))
            ceiling.append(high if ub is None else min(high, reader.constant(ub)))
        return Numbers(x, floor, ceiling, *boxes)

    def _read_pair(self, component: Any, reader: ExpressionReader) -> None:
        check_time()
        box, other = read_sides(component, reader)
        if other.is_equality and box.finite_bounds:
            raise BadInput("has a bound that is ignored.")
        if other.is_range:
            raise BadInput("has a range whose end has gone into its function.")
        self._add(to_pair(None, box, other), *(() if other.is_equality else box.written[::2]))

    def _read_row(self, component: Any, reader: ExpressionReader) -> None:
        check_time()
        is_range = component.expr.__class__ is RangedExpression
        low, body, high = component.expr.args if is_range else component.to_bounded_expression()
        are_numbers = low.__class__ in _PLAIN and high.__class__ in _PLAIN
        is_equality = component.expr.__class__ is EqualityExpression
        if is_equality or (are_numbers and low == high):
            return self._add(Pair(None, Function(), -INF, INF, reader.function(body, low)))
        lower = -INF if low is None else reader.constant(low)
        upper = INF if high is None else reader.constant(high)
        return self._add(Pair(None, reader.function(body), lower, upper, Function()), low, high)

    def _add(self, pair: Pair, low: Any = None, high: Any = None) -> None:
        for side, (end, value) in enumerate(((low, pair.lower), (high, pair.upper))):
            if hasattr(end, "is_expression_type") and math.isfinite(value):
                self._ends.append((len(self.pairs), side, end))
        self.pairs.append(pair)


class _SymbolicReader(ExpressionReader):
    """Infinite data stay numbers, since they decide which bounds a pair has."""

    def __init__(self, graph: Graph) -> None:
        super().__init__(graph)
        self.symbols: list[Any] = []
        self.infinite_ends: list[tuple[Any, float]] = []
        self._bounds = ExpressionReader(Graph())

    def symbol(self, datum: Any) -> int | None:
        if id(datum) not in self.number_of:
            if not (datum.is_component_type() and math.isfinite(datum(exception=False))):
                return None
            self.symbols.append(datum)
            self.number_of[id(datum)] = -len(self.symbols)
        return self.number_of[id(datum)]

    def constant(self, expression: Any) -> float:
        value = self._bounds.constant(expression)
        if math.isinf(value) and expression.__class__ not in _PLAIN:
            self.infinite_ends.append((expression, value))
        return value
