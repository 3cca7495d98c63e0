"""Read a Pyomo block into a `Problem`, and refuse what makes no sense. Nothing is changed."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

from pyomo.common.gc_manager import PauseGC
from pyomo.core import Constraint, SOSConstraint
from pyomo.core import Objective as PyomoObjective
from pyomo.core.base.block import BlockData
from pyomo.core.expr import RangedExpression
from pyomo.core.kernel.base import ICategorizedObject
from pyomo.mpec.complementarity import Complementarity, ComplementarityData

from pyomo_mcppre.clock import check_time
from pyomo_mcppre.errors import listed, logger
from pyomo_mcppre.model.agent import refuse_agents
from pyomo_mcppre.model.expressions import BadInput, ExpressionReader
from pyomo_mcppre.model.sides import Side, read_sides, to_pair
from pyomo_mcppre.model.transformed import marked_rows, retyped_pairs
from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.intervals import Ends, Ranges
from pyomo_mcppre.problem.problem import Objective, Problem, Row, Variable
from pyomo_mcppre.problem.sets import OrderedSet

INF = math.inf
_NO_KERNEL = "Build the model from the ConcreteModel and the Vars of pyomo.environ."


@dataclass(slots=True)
class Reading:
    problem: Problem
    # The mutable Params and fixed Vars that were read, each with the value that it had.
    data: list[tuple[Any, float]] = field(default_factory=list)
    # The named Expressions that were read, other than those that hold just a number.
    named: list[Any] = field(default_factory=list)
    # Components that mention variables on which they do not depend, with those variables.
    cancelled: list[tuple[Any, set[int]]] = field(default_factory=list)
    # The (box, function) sides of each pair, if they were asked for.
    sides: list[tuple[Side, Side]] = field(default_factory=list)
    # Of each pair, whether its box side was written second.
    swapped: list[bool] = field(default_factory=list)
    # The SOS constraints, if they were asked for. They are not in `problem`.
    sets: list[OrderedSet] = field(default_factory=list)


def read(block: Any, with_sides: bool = False, with_sets: bool = False) -> Reading:
    require_constructed(block)
    with PauseGC():
        return _read(lambda reader: reader.read(block, with_sets), with_sides)


def read_conditions(components: list[Any]) -> Problem:
    """Just these constraints and pairs."""
    pairs = [part for part in components if isinstance(part, ComplementarityData)]
    rows = [part for part in components if not isinstance(part, ComplementarityData)]
    return _read(lambda reader: reader.parts(pairs, rows, []), with_sides=False).problem


def _read(action: Callable[["_Reader"], Reading], with_sides: bool) -> Reading:
    """Reads again if the bounds, which come last, show that a term like 0 * sqrt(y) says nothing.

    Left in, its slope would be undefined at y = 0.
    """
    reader = _Reader(with_sides)
    reading = action(reader)
    reader.warn_of_ignored_bounds()
    if weightless := reader.expressions.weightless:
        bounds = _bounds_and_boxes(reading.problem)
        if any(map(Ranges(reading.problem.graph, *bounds), weightless)):
            return action(_Reader(with_sides, bounds))
    return reading


def _bounds_and_boxes(problem: Problem) -> tuple[Ends, Ends]:
    lower, upper = [v.lower for v in problem.variables], [v.upper for v in problem.variables]
    for pair in problem.pairs:
        if (j := pair.body.plain_variable()) is not None:
            lower[j], upper[j] = max(lower[j], pair.lower), min(upper[j], pair.upper)
    return lower, upper


def require_constructed(block: Any) -> None:
    if not isinstance(block, BlockData):
        advice = "Pass the model itself, or one member of an indexed Block."
        if isinstance(block, ICategorizedObject):
            advice = f"pyomo.kernel has no complementarity conditions. {_NO_KERNEL}"
        raise TypeError(
            f"Expected a ConcreteModel or a single Block, but got {type(block).__name__}. {advice}"
        )
    if not block.parent_component().is_constructed():
        raise ValueError(
            f"The model '{block.name}' is not constructed. "
            "Call create_instance() on an AbstractModel, and pass the instance."
        )


def active_pairs(block: Any) -> Iterator[Any]:
    yield from block.component_data_objects(Complementarity, active=True)
    # A retyped member without rows was inactive at the time. With a marked row it is a pair too.
    for pair in retyped_pairs(block):
        if not pair.component_map() or marked_rows(pair):
            yield pair


class _Reader:
    def __init__(self, with_sides: bool, bounds: tuple[Ends, Ends] | None = None) -> None:
        self.problem = Problem()
        self.reading = Reading(self.problem)
        self.expressions = ExpressionReader(self.problem.graph, bounds)
        self.with_sides = with_sides
        self.ignored_bounds: list[Any] = []
        self.domains: dict[int, tuple[float, float, bool]] = {}

    def read(self, block: Any, with_sets: bool) -> Reading:
        objectives = list(block.component_data_objects(PyomoObjective, active=True))
        refuse_agents(block, objectives)
        if len(objectives) > 1:
            names = ", ".join(f"'{objective}'" for objective in objectives[:5])
            raise ValueError(f"The objectives {names} are all active. Deactivate all but one.")
        rows = block.component_data_objects(Constraint, active=True)
        if marked := {id(row) for pair in retyped_pairs(block) for row in marked_rows(pair)}:
            rows = (row for row in rows if id(row) not in marked)
        sets = block.component_data_objects(SOSConstraint, active=True) if with_sets else ()
        return self.parts(active_pairs(block), rows, objectives, sets)

    def parts(
        self,
        pairs: Iterable[Any],
        rows: Iterable[Any],
        objectives: list[Any],
        sets: Iterable[Any] = (),
    ) -> Reading:
        steps = (
            ("pair", pairs, self.pair),
            ("constraint", rows, self.row),
            ("objective", objectives, self.objective),
            ("SOSConstraint", sets, self.ordered_set),
            ("Var", self.expressions.variables, self.variable),
        )
        for kind, components, step in steps:
            for component in components:
                check_time()
                try:
                    step(component)
                except BadInput as fault:
                    raise ValueError(f"The {kind} '{component}' {fault}") from None
                if self.expressions.cancelled:
                    self.reading.cancelled.append((component, self.expressions.cancelled))
                    self.expressions.cancelled = set()
        self.reading.data = list(self.expressions.data.values())
        self.reading.named = list(self.expressions.named.values())
        return self.reading

    def pair(self, component: Any) -> None:
        box, other = read_sides(component, self.expressions)
        if other.is_equality and box.finite_bounds:
            self.ignored_bounds.append(component)
        pair = to_pair(component, box, other)
        _require_finite(pair.body)
        _require_finite(pair.function)
        self.problem.pairs.append(pair)
        self.reading.swapped.append(box.is_second)
        if self.with_sides:
            self.reading.sides.append((box, other))

    def row(self, component: Any) -> None:
        relation = component.expr
        if relation is None:
            raise BadInput("is empty. Give it an expression, or deactivate it.")
        is_range = relation.__class__ is RangedExpression
        low, body, high = relation.args if is_range else component.to_bounded_expression()
        function = self.expressions.function(body)
        lower = -INF if low is None else self.expressions.constant(low)
        upper = INF if high is None else self.expressions.constant(high)
        if math.isinf(function.constant) and function.constant in (lower, upper):
            function.constant, lower, upper = 0.0, -INF, INF  # as in x <= y + inf
        if lower == INF or upper == -INF:
            raise BadInput("has a bound that is infinite on the wrong side. Check its data.")
        _require_finite(function)
        self.problem.rows.append(Row(component, function, lower, upper))

    def ordered_set(self, component: Any) -> None:
        items = sorted(component.get_items(), key=lambda item: item[1])
        members = [self.expressions.function(variable) for variable, _ in items]
        for member in members:
            _require_finite(member)
        self.reading.sets.append(OrderedSet(component, component.level, members))

    def objective(self, component: Any) -> None:
        function = self.expressions.function(component.expr)
        _require_finite(function)
        self.problem.objective = Objective(component, function, int(component.sense))

    def variable(self, component: Any) -> None:
        try:
            domain, value = component.domain, component.value
        except AttributeError:
            raise BadInput(f"is a variable of pyomo.kernel. {_NO_KERNEL}") from None
        lower, upper, integer = self.domains.get(id(domain)) or self.domain(domain)
        # The public `lb` and `ub` would hide which Params a bound depends on.
        if component._lb is not None:
            lower = max(lower, self.expressions.constant(component._lb))
        if component._ub is not None:
            upper = min(upper, self.expressions.constant(component._ub))
        if lower == INF or upper == -INF:
            raise BadInput("has a bound that is infinite on the wrong side. Check its data.")
        start = 0.0 if value is None else float(value)
        if not math.isfinite(start):
            raise BadInput(f"starts at {start} (NaN or infinite). Give it a number, or None.")
        self.problem.variables.append(Variable(component, lower, upper, start, integer))

    def domain(self, domain: Any) -> tuple[float, float, bool]:
        low, high, step = domain.get_interval()
        if step not in (0, 1) or (step == 1 and (low or high or 0) % 1):
            raise BadInput(
                f"has the domain {domain}, which is no range of reals or integers. "
                "Model the choice with binary variables."
            )
        lower, upper = -INF if low is None else float(low), INF if high is None else float(high)
        self.domains[id(domain)] = lower, upper, step == 1
        return self.domains[id(domain)]

    def warn_of_ignored_bounds(self) -> None:
        if self.ignored_bounds:
            logger.warning(
                f"The pair {listed(self.ignored_bounds)} has "
                "an equality on one side. In Pyomo that means the equation alone, so the bound on "
                "the other side is ignored. For GAMS's meaning, write complements(x >= 0, F >= 0)."
            )


def _require_finite(function: Function) -> None:
    if not function.is_finite:
        raise BadInput(
            "holds a number that is NaN, infinite or undefined (such as 1/0). "
            "Check its coefficients, Params and fixed Vars."
        )
