"""A model with agents, taken as it is: their conditions stand on it only while it is read."""

from collections.abc import Iterator, Sequence
from typing import Any

from pyomo.common.gc_manager import PauseGC

from pyomo_mcppre.agents.log import AgentsLog, agents_logs, new_edits
from pyomo_mcppre.agents.optimality import OPTIMALITY, AgentEdits, write_conditions
from pyomo_mcppre.agents.players import Player
from pyomo_mcppre.agents.responses import ResponseReader
from pyomo_mcppre.model.agent import agents_in
from pyomo_mcppre.model.history import Log
from pyomo_mcppre.model.read import Reading, read, require_constructed
from pyomo_mcppre.model.suffixes import scaling_factors
from pyomo_mcppre.problem.evaluation import Evaluator
from pyomo_mcppre.problem.problem import Derived, Problem, Source


class Game:
    """The agents of a model. It is false if there are none.

    `logs` are of `mpec.agents`, and `edits` wrote the conditions of the agents that they leave.
    """

    def __init__(self, logs: Sequence[AgentsLog] = (), edits: AgentEdits | None = None) -> None:
        self._logs = logs
        self.players: list[Player] = [p for log in logs for p in log._players]
        self.players += edits.players if edits else []
        # What stood on the model only while it was read.
        self._added = edits.added if edits else None
        self._origins = {id(part): origin for part, origin in edits.origins} if edits else {}
        self.multipliers = [y for ys in edits.multipliers for y in ys.values()] if edits else []

    def __bool__(self) -> bool:
        return bool(self.players)

    def origin(self, source: Source) -> Source:
        """For what was added during the reading, the user's component and its role there."""
        return self._origins.get(id(source), source)

    def lasting(self, entries: list[tuple[Source, float]]) -> list[tuple[Source, float]]:
        """Without those of the pairs and Vars that were added during the reading."""
        if not self._origins:
            return entries
        return [entry for entry in entries if not isinstance(self.origin(entry[0]), Derived)]

    def scaling_factors(self, model: Any, problem: Problem) -> dict[int, float]:
        """The user's. With the factors a for f and b for x or g, df/dx and df/dg have a / b."""
        factors = scaling_factors(model, problem, *(player.objective for player in self.players))
        if not (factors and self._origins):
            return factors
        of_objective = {
            id(part): factors.get(id(player.objective), 1.0)
            for player in self.players
            for part in (*player.variables, *(row.constraint for row in player.rows))
        }
        multiplier = {id(row.constraint): row.multiplier for p in self.players for row in p.rows}
        for pair in problem.pairs:
            if not isinstance(source := pair.source, Derived):
                continue
            key, own = id(source.origin), factors.get(id(source), 1.0)
            if source.role == OPTIMALITY:
                factors[id(source)] = of_objective[key] / own
            elif key in multiplier:
                factors[id(multiplier[key])] = of_objective[key] / own
            else:
                factors.pop(id(source), None)
        return factors

    def later_logs(self) -> list[Log]:
        """The transformations that were applied on top of `mpec.agents`, newest first."""
        later = {id(log): log for own in self._logs for log in own._with_later()}
        others = (log for log in later.values() if not isinstance(log, AgentsLog))
        return sorted(others, key=lambda log: -log._order)

    def outdated(self) -> Iterator[str]:
        """A sentence if an agent's Var has changed since `mpec.agents` wrote its pair."""
        for log in self._logs if not self.later_logs() else ():
            for player in log._players:
                if (changed := next(player.changed_variables(), None)) is not None:
                    yield (
                        f"'{changed}' has been fixed, freed or given other bounds since "
                        f"mpec.agents wrote the conditions of '{player.agent}', so they are out "
                        "of date. Revert it and apply it again, or keep such data in Params."
                    )
                    return

    def duals(self, problem: Problem, x: Sequence[float]) -> list[tuple[Any, float]]:
        """Of the agents' constraints. A shared one has the sign of the first agent to share it."""
        values = {id(v.source): number for v, number in zip(problem.variables, x, strict=True)}
        found: dict[Any, float] = {}
        for player in self.players:
            for row in player.rows:
                number = values.get(id(row.multiplier))
                if number is not None:
                    found.setdefault(row.constraint, player.sense * row.sign * number + 0.0)
        return list(found.items())

    def reduced_costs(self, problem: Problem, x: Sequence[float]) -> list[tuple[Any, float]]:
        """The slope of each agent's optimal objective in the bounds of its variables."""
        sense = {id(v): player.sense for player in self.players for v in player.variables}
        origins = {id(part): origin for log in self._logs for part, origin in log._origins}
        evaluate, found = Evaluator(problem.graph, x), []
        for pair in problem.pairs if not self.later_logs() else ():
            source = origins.get(id(pair.source), pair.source)
            if isinstance(source, Derived) and source.role == OPTIMALITY:
                found.append((source.origin, sense[id(source.origin)] * evaluate(pair.function)))
        return found


def read_game(model: Any, with_sides: bool = False) -> tuple[Reading, Game]:
    """`read`, with the agents' conditions in place of the agents. The model is left as it was."""
    require_constructed(model)
    if not agents_in(model, active=None):
        return read(model, with_sides, with_sets=True), Game()
    edits = new_edits(model)
    try:
        with PauseGC():
            write_conditions(edits)
            game = Game(agents_logs(model), edits)
            reading = read(model, with_sides, with_sets=True)
    except ValueError:
        ResponseReader(Problem(), edits.players)  # names the user's own component, if it can
        raise
    finally:
        edits.undo()
    for pair in reading.problem.pairs:
        pair.source = game.origin(pair.source)
    return reading, game
