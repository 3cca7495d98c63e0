"""A model with agents, taken as it is: their conditions stand on it only while it is read."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pyomo.core import Block
from pyomo.gdp import Disjunct

from pyomo_mcppre.agents.log import AgentsLog
from pyomo_mcppre.agents.optimality import OPTIMALITY, AgentEdits, write_conditions
from pyomo_mcppre.agents.players import Player, players_of
from pyomo_mcppre.agents.responses import ResponseReader
from pyomo_mcppre.model import history
from pyomo_mcppre.model.agent import AgentData, agents_in
from pyomo_mcppre.model.read import Reading, read, require_constructed
from pyomo_mcppre.model.unread import enclosing_disjunct
from pyomo_mcppre.problem.evaluation import Evaluator
from pyomo_mcppre.problem.problem import Derived, Problem


class Game:
    """The agents of a model. It is false if there are none.

    `logs` are of `mpec.agents`, and `edits` write the conditions of the agents that they leave.
    """

    def __init__(self, model: Any, logs: list[AgentsLog], edits: AgentEdits | None) -> None:
        self._model, self.logs = model, logs
        self.players: list[Player] = [p for log in logs for p in log._players]
        self.players += edits.players if edits else []
        self._origins = {id(part): origin for part, origin in edits.origins} if edits else {}
        # Those that stand on the model only for the time being.
        self.multipliers = [y for ys in edits.multipliers for y in ys.values()] if edits else []
        # Held, so that the components that were added keep their names and ids.
        self._added = edits and edits.added

    def __bool__(self) -> bool:
        return bool(self.players)

    def read(self, with_sides: bool = False) -> Reading:
        """What was added for the time being gets the name of the user's component behind it."""
        try:
            reading = read(self._model, with_sides)
        except ValueError:
            if self._origins:
                ResponseReader(Problem(), self.players)  # names the user's component, if it can
            raise
        parts: list[Any] = [*reading.problem.pairs, *reading.problem.variables]
        for part in parts if self._origins else ():
            part.source = self._origins.get(id(part.source), part.source)
        return reading

    def later_logs(self) -> list[history.Log]:
        """The transformations that were applied on top of `mpec.agents`, newest first."""
        later = {id(log): log for own in self.logs for log in own._with_later()}
        others = (log for log in later.values() if not isinstance(log, AgentsLog))
        return sorted(others, key=lambda log: -log._order)

    def outdated(self) -> Iterator[str]:
        """A sentence if an agent's Var has changed since `mpec.agents` wrote its pair."""
        for log in self.logs if not self.later_logs() else ():
            for player in log._players:
                if (changed := next(player.changed_variables(), None)) is not None:
                    yield (
                        f"'{changed}' has been fixed, freed or given other bounds since "
                        f"mpec.agents wrote the conditions of '{player.agent}', so they are out "
                        "of date. Revert it and apply it again, or keep such data in Params."
                    )
                    return

    def duals(self, problem: Problem, x: list[float]) -> list[tuple[Any, float]]:
        """Of the agents' constraints. A shared one has the sign of the first agent to share it."""
        values = {id(v.source): number for v, number in zip(problem.variables, x, strict=True)}
        found: dict[Any, float] = {}
        for player in self.players:
            for row in player.rows:
                number = values.get(id(row.multiplier))
                if number is not None:
                    found.setdefault(row.constraint, player.sense * row.sign * number + 0.0)
        return list(found.items())

    def reduced_costs(self, problem: Problem, x: list[float]) -> list[tuple[Any, float]]:
        """The slope of each agent's optimal objective in the bounds of its variables."""
        sense = {id(v): player.sense for player in self.players for v in player.variables}
        origins = {id(part): origin for log in self.logs for part, origin in log._origins}
        evaluate, found = Evaluator(problem.graph, x), []
        for pair in problem.pairs if not self.later_logs() else ():
            source = origins.get(id(pair.source), pair.source)
            if isinstance(source, Derived) and source.role == OPTIMALITY:
                found.append((source.origin, sense[id(source.origin)] * evaluate(pair.function)))
        return found


@contextmanager
def game_of(model: Any) -> Iterator[Game]:
    """Within the context, the agents' conditions stand in for the agents."""
    require_constructed(model)
    if not agents_in(model, active=None):
        yield Game(model, [], None)
        return
    logs = [log for log in history._logs(model) if isinstance(log, AgentsLog)]
    edits = edits_for(model)
    try:
        write_conditions(edits)
        yield Game(model, logs, edits)
    finally:
        edits.undo()


def edits_for(block: Any) -> AgentEdits:
    """For the active agents in `block` whose conditions are not written yet. None is made yet."""
    require_constructed(block)
    for child in block.component_data_objects(Block, active=True, descend_into=(Block, Disjunct)):
        if isinstance(child, AgentData) and (parent := enclosing_disjunct(child)) is not None:
            raise ValueError(
                f"The agent '{child}' is inside the Disjunct '{parent}', where its conditions "
                "cannot be written. Move it out, and let the choice change its constraints."
            )
    logs = [log for log in history._logs(history._root(block)) if isinstance(log, AgentsLog)]
    earlier = [player for log in logs for player in log._players]
    written = {id(player.agent) for player in earlier}
    agents = [agent for agent in agents_in(block) if id(agent) not in written]
    return AgentEdits(block, players_of(block, agents, earlier))
