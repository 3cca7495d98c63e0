"""Write the agents' Karush-Kuhn-Tucker conditions on the model, as a square system of pairs.

With s = 1 to minimise f and -1 to maximise it, and multipliers y with the sign of Pyomo's `dual`:

    lb <= x <= ub  _|_  s (df/dx - sum of y dg/dx)      for each variable
    s y >= 0       _|_  g - l >= 0                      for a row g >= l
    s y <= 0       _|_  g - u <= 0                      for a row g <= u
    y free         _|_  g - b == 0                      for a row g == b
    y free         _|_  g - r == 0,  l <= r <= u _|_ s y      for a range
"""

import math
from collections.abc import Iterator
from typing import Any

from pyomo.common.modeling import unique_component_name
from pyomo.core import Constraint, Objective, value
from pyomo.core.expr import InequalityExpression, identify_variables
from pyomo.mpec import Complementarity, complements

from pyomo_mcppre.agents.gradients import Differentiator, LinearTerms
from pyomo_mcppre.agents.players import Player, PricedRow
from pyomo_mcppre.model.agent import sense_of, stored
from pyomo_mcppre.model.edits import Additions, Edits
from pyomo_mcppre.model.expressions import BadInput
from pyomo_mcppre.model.perp import box_pair, is_infinite_now
from pyomo_mcppre.model.read import active_pairs
from pyomo_mcppre.problem.problem import Derived

# The roles of what is added, which also end its names.
OPTIMALITY, FEASIBILITY, LEVEL, SIGN = "optimality", "feasibility", "level", "sign"


class AgentEdits(Edits):
    """The edits, and what each added component stands for."""

    def __init__(self, block: Any, players: list[Player]) -> None:
        super().__init__(block, "agents")
        self.players = players
        self.origins: list[tuple[Any, Derived]] = []
        self.multipliers: list[Any] = []

    def attach(self, multipliers: Any) -> None:
        if multipliers.parent_block() is None:
            self.multipliers.append(multipliers)
            name = unique_component_name(self.added, multipliers.local_name)
            self.added.add_component(name, multipliers)

    def _undo(self) -> None:
        # The multipliers outlive the added block: the user's expressions may hold them.
        for multipliers in self.multipliers:
            if multipliers.parent_block() is not None:
                multipliers.parent_block().del_component(multipliers)
        super()._undo()


def write_conditions(edits: AgentEdits) -> None:
    _KktWriter(edits).write()


class _KktWriter:
    def __init__(self, edits: AgentEdits) -> None:
        self._edits, self._additions = edits, Additions(edits.added)
        self._terms = LinearTerms(edits.players)
        self._used: set[int] | None = None

    def write(self) -> None:
        edits = self._edits
        rows = {id(row.multiplier): row for player in edits.players for row in player.rows}
        idle = [(c, y) for c, y in _detached_multipliers(edits.block) if id(y) not in rows]
        for player in edits.players:
            if stored(player.agent, "shared"):
                sense_of(player.agent)
            self._stationarity(player)
        for row in rows.values():
            edits.attach(row.multiplier.parent_component())
            self._feasibility(row)
        for constraint, multiplier in idle:  # its constraint or its agent is not active
            edits.attach(multiplier.parent_component())
            source = multiplier if constraint is None else constraint
            self._pair(source, FEASIBILITY, box_pair(None, multiplier, None, multiplier))
        for row in rows.values():
            edits.deactivate(row.constraint)
        for player in edits.players:
            edits.deactivate(player.objective)

    def _stationarity(self, player: Player) -> None:
        def sign_of(argument: Any) -> Any:
            """d|u|/du, by -1 <= sign <= 1 _|_ -u: anything in between where u = 0."""
            sign = self._variable(component, SIGN, 0.0)
            self._pair(Derived(component, SIGN), "box", box_pair(-1, sign, 1, -argument))
            return sign

        differentiator = Differentiator(player, self._terms, sign_of)
        lagrangian = [(player.objective, player.objective.expr, player.sense)]
        lagrangian += [(r.constraint, r.body, -r.sign * r.multiplier) for r in player.rows]
        gradient: dict[int, list[Any]] = {}
        for component, expression, weight in lagrangian:
            try:
                differentiator.add_gradient(expression, weight, gradient)
            except BadInput as fault:
                raise ValueError(f"'{component}' {fault}") from None
        player.is_regular = differentiator.is_smooth and all(
            differentiator.is_affine(row.body) for row in player.rows
        )
        for variable, (lower, upper) in zip(player.variables, player.boxes, strict=True):
            if id(variable) in gradient or self._is_used(variable):
                _require_continuous(variable, player)
                slope = sum(gradient.get(id(variable), ()))
                self._pair(variable, OPTIMALITY, box_pair(lower, variable, upper, slope))

    def _feasibility(self, row: PricedRow) -> None:
        lower, body, upper, y = row.lower, row.body, row.upper, row.multiplier
        if lower is upper:
            pair = box_pair(None, y, None, y if lower is None else body - lower)
        elif (lower is None or upper is None) and not any(map(is_infinite_now, (lower, upper))):
            is_positive = (upper is None) == (row.sign > 0)
            sides = (
                (0, y) if is_positive else (y, 0),
                (lower, body) if upper is None else (body, upper),
            )
            pair = complements(*(InequalityExpression(side, False) for side in sides))
        else:
            level = self._variable(row.constraint, LEVEL, _present_value(body))
            source = Derived(row.constraint, LEVEL)
            self._pair(source, "box", box_pair(lower, level, upper, row.sign * y))
            pair = box_pair(None, y, None, body - level)
        self._pair(row.constraint, FEASIBILITY, pair)

    def _pair(self, component: Any, role: str, pair: Any) -> None:
        source = Derived(component, role)
        self._edits.origins.append((self._additions.add(source, Complementarity, pair), source))

    def _variable(self, component: Any, role: str, start: float) -> Any:
        source = Derived(component, role)
        variable = self._additions.variable(source, None, None, start)
        self._edits.origins.append((variable, source))
        return variable

    def _is_used(self, variable: Any) -> bool:
        """A Var that its owner does not care about needs a pair only if another part uses it."""
        if self._used is None:
            model = self._edits.block.model() or self._edits.block
            parts = model.component_data_objects((Constraint, Objective), active=True)
            sides = [side for pair in active_pairs(model) for side in getattr(pair, "_args", ())]
            cache: dict[int, Any] = {}
            self._used = {
                id(used)
                for expression in (*(part.expr for part in parts), *sides)
                for used in identify_variables(expression, named_expression_cache=cache)
            }
        return id(variable) in self._used


def _detached_multipliers(block: Any) -> Iterator[tuple[Any, Any]]:
    """Each multiplier made so far, with its constraint, or None if that has been deleted."""
    for child in block.block_data_objects():
        for component, multipliers in stored(child, "multipliers").items():
            for index, multiplier in (
                multipliers.items() if multipliers.parent_block() is None else ()
            ):
                exists = component.parent_block() is not None and index in component
                yield component[index] if exists else None, multiplier


def _present_value(expression: Any) -> float:
    try:
        number = float(value(expression, exception=False))
    except (TypeError, ArithmeticError):
        return 0.0
    return number if math.isfinite(number) else 0.0


def _require_continuous(variable: Any, player: Player) -> None:
    if not variable.is_continuous():
        raise ValueError(
            f"The agent '{player.agent}' chooses the integer Var '{variable}', and optimality "
            "conditions hold only for continuous choices. Make it continuous, fix it, "
            "or declare it outside the agents, for a leader to choose."
        )
