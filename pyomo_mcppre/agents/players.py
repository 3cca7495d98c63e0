"""Read each Agent's own problem off the model, and refuse what has no optimality conditions."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from pyomo.core import Block, Constraint, Objective, Var, value
from pyomo.core.expr import RangedExpression
from pyomo.gdp import Disjunct

from pyomo_mcppre.model.agent import AgentData, agents_in, multiplier_of, stored
from pyomo_mcppre.model.perp import declared_bounds, settled
from pyomo_mcppre.model.read import active_pairs
from pyomo_mcppre.model.statements import is_within
from pyomo_mcppre.model.unread import enclosing_disjunct, unread_components


@dataclass(slots=True)
class PricedRow:
    """lower <= body <= upper. `sign * multiplier` is its multiplier for a minimiser."""

    constraint: Any
    lower: Any
    body: Any
    upper: Any
    multiplier: Any
    sign: int


@dataclass(slots=True)
class Player:
    """An agent's problem: min sense * objective over `variables`, each within its box.

    `is_regular` says that each of its optima satisfies the optimality conditions: the rows are
    affine in its variables, which is a constraint qualification, and no slope is missing.
    """

    agent: Any
    objective: Any
    sense: int
    variables: list[Any]
    boxes: list[tuple[Any, Any]]
    fixed: list[Any]
    rows: list[PricedRow]
    is_regular: bool = True

    def changed_variables(self) -> Iterator[Any]:
        """Those that are no longer declared as they were when the player was read."""
        yield from (variable for variable in self.fixed if not variable.fixed)
        for variable, box in zip(self.variables, self.boxes, strict=True):
            bounds = tuple(None if end is None else settled(value(end)) for end in box)
            if variable.fixed or bounds != variable.bounds:
                yield variable


def players_of(block: Any, earlier: list[Player]) -> list[Player]:
    """The active agents in `block`, but for the `earlier` ones, whose conditions are written."""
    _refuse_conditional(block)
    written = {id(player.agent) for player in earlier}
    agents = [agent for agent in agents_in(block) if id(agent) not in written]
    owners = {id(v): player.agent for player in earlier for v in (*player.variables, *player.fixed)}
    taken = {row.constraint: player.agent for player in earlier for row in player.rows}
    shared: dict[Any, PricedRow] = {}
    players = []
    for agent in agents:
        _refuse_contents(agent)
        objective = _objective(agent)
        sense = int(objective.sense)
        rows = [_row(row, sense) for row in agent.component_data_objects(Constraint, active=True)]
        for constraint in _members(stored(agent, "shared")):
            if constraint in taken or not is_within(constraint, block):
                raise ValueError(
                    f"The agent '{agent}' shares '{constraint}', which is outside '{block.name}' "
                    "or has been transformed. Apply mpec.agents once, to the whole model."
                )
            if constraint not in shared and _is_active(constraint, block):
                shared[constraint] = _row(constraint, 1)
            rows += [shared[constraint]] if constraint in shared else []
        variables = _variables(agent, owners)
        free, fixed = [v for v in variables if not v.fixed], [v for v in variables if v.fixed]
        boxes = list(map(declared_bounds, free))
        players.append(Player(agent, objective, sense, free, boxes, fixed, rows))
    return players


def _refuse_conditional(block: Any) -> None:
    for child in block.component_data_objects(Block, active=True, descend_into=(Block, Disjunct)):
        if isinstance(child, AgentData) and (parent := enclosing_disjunct(child)) is not None:
            raise ValueError(
                f"The agent '{child}' is inside the Disjunct '{parent}', where its conditions "
                "cannot be written. Move it out, and let the choice change its constraints."
            )


def _objective(agent: Any) -> Any:
    objectives = list(agent.component_data_objects(Objective, active=True))
    if not objectives:
        raise ValueError(
            f"The agent '{agent}' has no active objective. Give it one, or make it a plain Block."
        )
    if len(objectives) > 1:
        names = ", ".join(f"'{objective}'" for objective in objectives[:5])
        raise ValueError(
            f"The agent '{agent}' has the active objectives {names}. Deactivate all but one."
        )
    if objectives[0].expr is None:
        raise ValueError(f"The objective '{objectives[0]}' is empty. Give it an expression.")
    return objectives[0]


def _refuse_contents(agent: Any) -> None:
    for inner in agents_in(agent):
        raise ValueError(
            f"The agent '{inner}' is inside the agent '{agent}'. Declare it beside '{agent}'. "
            "If that one leads, make it a plain Block: its objective is then the leader's."
        )
    for pair in active_pairs(agent):
        raise ValueError(
            f"The agent '{agent}' holds the pair '{pair}', so it has no optimality conditions of "
            "the usual kind. Move the pair out of it, or make the agent a plain Block, the leader."
        )
    for component in unread_components(agent):
        kind = component.ctype.__name__
        mend = {
            "DerivativeVar": "Discretise it first, for example with dae.collocation.",
            "Arc": "Expand it first, with network.expand_arcs.",
        }.get(kind, "Write it with continuous Vars and Constraints, or move it out to the leader.")
        raise ValueError(f"The agent '{agent}' cannot hold the {kind} '{component}'. {mend}")


def _variables(agent: Any, owners: dict[int, Any]) -> list[Any]:
    # A Reference only gives another name to a Var that is declared elsewhere.
    declared = [v for v in agent.component_objects(Var) if not v.is_reference()]
    variables = list(_members([*declared, *stored(agent, "owned")]))
    if not declared and not variables:
        raise ValueError(
            f"The agent '{agent}' chooses no Var. Declare its Vars in it, "
            f"or call {agent}.owns(...) with those that are declared elsewhere."
        )
    for variable in variables:
        if (other := owners.setdefault(id(variable), agent)) is not agent:
            raise ValueError(
                f"The Var '{variable}' has two owners, '{other}' and '{agent}'. Leave it to one, "
                "and it is data to the other. Or give each a Var, and share a constraint on both."
            )
    return variables


def _row(constraint: Any, sign: int) -> PricedRow:
    relation = constraint.expr
    is_range = relation.__class__ is RangedExpression
    lower, body, upper = relation.args if is_range else constraint.to_bounded_expression()
    lower, upper = (settled(lower),) * 2 if lower is upper else (settled(lower), settled(upper))
    return PricedRow(constraint, lower, body, upper, multiplier_of(constraint), sign)


def _members(components: Iterable[Any]) -> Iterator[Any]:
    """Each once, and none that has been deleted from the model."""
    seen = set()
    for component in components:
        parent = component.parent_component()
        for member in component.values() if parent is component else [component]:
            if id(member) not in seen and member.parent_block() is not None:
                seen.add(id(member))
                yield member


def _is_active(component: Any, block: Any) -> bool:
    while component is not block and component.active:
        component = component.parent_block()
    return component is block
