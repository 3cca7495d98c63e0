"""The log of `mpec.agents`."""

from collections.abc import Iterable
from typing import Any

from pyomo_mcppre.agents.optimality import AgentEdits
from pyomo_mcppre.agents.players import players_of
from pyomo_mcppre.model.history import Log, _logs, _root
from pyomo_mcppre.model.read import require_constructed
from pyomo_mcppre.tables import html_table, text_table

_SHOWN = 10


class AgentsLog(Log):
    """What `mpec.agents` did. `block` holds the pairs and the multipliers that it added."""

    def __init__(self, edits: AgentEdits) -> None:
        super().__init__(edits)
        self.block = edits.added
        self._players, self._origins = edits.players, edits.origins

    def __str__(self) -> str:
        return "\n".join(filter(None, [self._headline(), text_table(self._rows())]))

    def _repr_html_(self) -> str:
        return html_table(self._rows(), self._headline())

    def _involved(self) -> Iterable[Any]:
        return [variable for player in self._players for variable in player.variables]

    def _headline(self) -> str:
        count = len(self._players)
        text = f"Wrote the conditions of {count} agent{'s' * (count != 1)} of '{self._block.name}'."
        return text + f" These are the first {_SHOWN}." * (count > _SHOWN)

    def _rows(self) -> list[tuple[str, ...]]:
        rows: list[tuple[str, ...]] = [
            (str(p.agent), "min" if p.sense > 0 else "max", str(len(p.variables)), str(len(p.rows)))
            for p in self._players[:_SHOWN]
        ]
        return [("agent", "sense", "variables", "constraints"), *rows] if rows else []


def agents_logs(block: Any) -> list[AgentsLog]:
    return [log for log in _logs(block) if isinstance(log, AgentsLog)]


def new_edits(block: Any) -> AgentEdits:
    """For the active agents in `block` whose conditions are not written yet. None is made yet."""
    require_constructed(block)
    earlier = [player for log in agents_logs(_root(block)) for player in log._players]
    return AgentEdits(block, players_of(block, earlier))
