"""`Agent`: a Block that optimises, and the multipliers of its constraints."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

from pyomo.core import Any as AnyIndex
from pyomo.core import Block, Constraint, Objective, Param, Var
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ModelComponentFactory
from pyomo.core.base.global_set import UnindexedComponent_index, UnindexedComponent_set
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice

_SCOPE = "pyomo_mcppre"


class AgentData(BlockData):
    """One agent: a scalar `Agent`, or a member of an indexed one."""

    def owns(self, *variables: Any) -> None:
        """Let this agent choose Vars that are declared outside it.

        Parameters
        ----------
        *variables : Var
            Scalar or indexed Vars, their members, slices such as ``m.q[i, :]``, or lists of
            these.

        Returns
        -------
        None

        Raises
        ------
        TypeError
            If one of them is not a Var.

        Examples
        --------
        >>> import pyomo.environ as pyo, pyomo_mcppre
        >>> m = pyo.ConcreteModel()
        >>> m.q = pyo.Var([1, 2], bounds=(0, None))
        >>> m.firm = pyomo_mcppre.Agent([1, 2])
        >>> for i, firm in m.firm.items():
        ...     firm.owns(m.q[i])
        ...     firm.loss = pyo.Objective(expr=(m.q[1] + m.q[2] - 9) * m.q[i])
        >>> _ = pyo.SolverFactory("nlpec").solve(m)
        >>> round(m.q[1].value, 6)
        3.0
        """
        found = list(_components(variables, Var, f"'{self}'.owns"))
        self.private_data(_SCOPE).setdefault("owned", []).extend(found)

    def share(self, constraint: Any) -> None:
        """Make a constraint that stands outside the agents bind this one too.

        All who share it face one price: the solution is a variational equilibrium.

        Parameters
        ----------
        constraint : Constraint
            Scalar or indexed, a member, a slice, or a list of these.

        Returns
        -------
        None

        Raises
        ------
        TypeError
            If it is not a Constraint.
        ValueError
            If it stands inside an agent.

        Examples
        --------
        >>> import pyomo.environ as pyo, pyomo_mcppre
        >>> m = pyo.ConcreteModel()
        >>> m.farm = pyomo_mcppre.Agent([4, 6])
        >>> for wish, farm in m.farm.items():
        ...     farm.water = pyo.Var()
        ...     farm.loss = pyo.Objective(expr=(farm.water - wish) ** 2)
        >>> m.river = pyo.Constraint(expr=m.farm[4].water + m.farm[6].water <= 8)
        >>> for farm in m.farm.values():
        ...     farm.share(m.river)
        >>> _ = pyo.SolverFactory("nlpec").solve(m)
        >>> [round(farm.water.value, 6) for farm in m.farm.values()]
        [3.0, 5.0]
        """
        found = list(_components([constraint], Constraint, f"'{self}'.share"))
        for row in found:
            if (owner := enclosing_agent(row)) is not None:
                raise ValueError(
                    f"'{self}' cannot share '{row}', which stands inside the agent '{owner}'. "
                    "Declare it outside the agents, and let each of them share it."
                )
        self.private_data(_SCOPE).setdefault("shared", {}).update(dict.fromkeys(found))

    def multiplier(self, constraint: Any) -> Any:
        """The slope of this agent's optimal objective in a constraint's bound.

        It has the sign of Pyomo's `dual`. Use it in any expression before the solve, as a
        price, and read it with `pyo.value` afterwards. It is 0 for an inactive constraint.

        Parameters
        ----------
        constraint : Constraint
            One that stands in this agent or that it shares: scalar, or one member.

        Returns
        -------
        expression

        Raises
        ------
        TypeError
            If it is not a single Constraint.
        ValueError
            If it does not bind this agent.

        Examples
        --------
        >>> import pyomo.environ as pyo, pyomo_mcppre
        >>> m = pyo.ConcreteModel()
        >>> m.firm = pyomo_mcppre.Agent()
        >>> m.firm.q = pyo.Var()
        >>> m.firm.capacity = pyo.Constraint(expr=m.firm.q <= 10)
        >>> m.firm.profit = pyo.Objective(expr=7 * m.firm.q, sense=pyo.maximize)
        >>> _ = pyo.SolverFactory("nlpec").solve(m)
        >>> round(pyo.value(m.firm.multiplier(m.firm.capacity)), 6)
        7.0
        """
        if getattr(constraint, "ctype", None) is not Constraint or constraint.is_indexed():
            raise TypeError(
                f"'{self}'.multiplier takes a single Constraint, not '{constraint}'. Give one "
                "member of an indexed one, and write a Var's bound as a Constraint to price it."
            )
        if (owner := enclosing_agent(constraint)) is self:
            return multiplier_of(constraint)
        shared = stored(self, "shared")
        if constraint in shared or constraint.parent_component() in shared:
            return sense_of(self) * multiplier_of(constraint)
        mend = f"Call {self}.share({constraint}) first" if owner is None else f"Ask '{owner}'"
        raise ValueError(f"The constraint '{constraint}' does not bind the agent '{self}'. {mend}.")


@ModelComponentFactory.register("A block that optimises, in a game or under a leader.")
class Agent(Block):
    """A Block, scalar or indexed, that optimises its one active objective.

    It chooses the Vars that are declared in it or given to `owns`, subject to their bounds,
    its constraints and those given to `share`. Every other Var is data to it. Without an
    objective outside the agents, the model is their equilibrium. With one, that is a leader's,
    who chooses the remaining Vars and, among equal best responses, the one that suits it.

    Parameters
    ----------
    *indexes : Set or iterable
        As for a Block.
    rule : callable, optional
        Fills each agent, as for a Block.

    Examples
    --------
    >>> import pyomo.environ as pyo, pyomo_mcppre
    >>> from pyomo.mpec import Complementarity, complements
    >>> m = pyo.ConcreteModel()
    >>> m.price = pyo.Var()
    >>> m.firm = pyomo_mcppre.Agent([25, 45])
    >>> for cost, firm in m.firm.items():
    ...     firm.q = pyo.Var(bounds=(0, 60))
    ...     firm.profit = pyo.Objective(expr=(m.price - cost) * firm.q, sense=pyo.maximize)
    >>> supply = sum(firm.q for firm in m.firm.values())
    >>> m.clearing = Complementarity(expr=complements(m.price >= 0, supply >= 80))
    >>> _ = pyo.SolverFactory("nlpec").solve(m)
    >>> round(m.price.value, 6)
    45.0
    """

    _ComponentDataClass = AgentData

    def __new__(cls, *indexes: Any, **keywords: Any) -> Any:
        if cls is not Agent:
            return super().__new__(cls)
        is_scalar = not indexes or (len(indexes) == 1 and indexes[0] is UnindexedComponent_set)
        return super().__new__(ScalarAgent if is_scalar else IndexedAgent)


class ScalarAgent(AgentData, Agent):
    def __init__(self, *indexes: Any, **keywords: Any) -> None:
        BlockData.__init__(self, component=self)
        Agent.__init__(self, *indexes, **keywords)
        self._data[None] = self
        self._index = UnindexedComponent_index

    display = Block.display


class IndexedAgent(Agent):
    pass


def agents_in(block: Any, active: bool | None = True) -> list[Any]:
    """Strictly within `block`: an agent that is solved by itself is an ordinary Block."""
    blocks = block.component_data_objects(Block, active=active)
    return [child for child in blocks if isinstance(child, AgentData)]


def enclosing_agent(component: Any) -> Any:
    block = component.parent_block()
    while block is not None and not isinstance(block, AgentData):
        block = block.parent_block()
    return block


def refuse_agents(block: Any, objectives: Iterable[Any]) -> None:
    """Read as it stands, an agent's objective would pass for the model's."""
    for objective in objectives:
        agent = enclosing_agent(objective)
        if agent is not None and agent is not block and agent is not enclosing_agent(block):
            raise ValueError(
                f"The agent '{agent}' is not yet written as pairs. "
                "Apply TransformationFactory('mpec.agents') to the model first."
            )


def stored(block: Any, key: str) -> Any:
    """Without the empty entry that `private_data` would leave."""
    return (block._private_data or {}).get(_SCOPE, {}).get(key, {})


def multiplier_of(constraint: Any) -> Any:
    """The Var for a constraint's multiplier. That of a shared one has a minimiser's sign.

    It stands on no block until the conditions are written, so it adds nothing to the user's
    model, and keeps its value from one solve to the next.
    """
    component = constraint.parent_component()
    known = component.parent_block().private_data(_SCOPE).setdefault("multipliers", {})
    if component not in known:
        name = re.sub(r"\W+", "_", f"{component}.multiplier")
        indexed = component.is_indexed()
        known[component] = Var(AnyIndex, dense=False, name=name) if indexed else Var(name=name)
        known[component].construct()
    return known[component][constraint.index()]


def sense_of(agent: Any) -> Any:
    """A Param, 1 to minimise and -1 to maximise, since the objective may be declared later."""
    data = agent.private_data(_SCOPE)
    if "sense" not in data:
        data["sense"] = Param(initialize=1, mutable=True, name="sense")
        data["sense"].construct()
    if agent.parent_component().is_constructed():
        for objective in agent.component_data_objects(Objective, active=True):
            data["sense"].value = int(objective.sense)
    return data["sense"]


def _components(given: Iterable[Any], ctype: type, caller: str) -> Iterator[Any]:
    """An indexed component stays whole: it may not have all its members yet."""
    for entry in given:
        if isinstance(entry, IndexedComponent_slice):
            yield from _components(entry, ctype, caller)
        elif getattr(entry, "ctype", None) is ctype or (ctype is Var and isinstance(entry, Var)):
            yield entry
        elif isinstance(entry, Iterable) and not (
            isinstance(entry, str) or hasattr(entry, "ctype")
        ):
            yield from _components(entry, ctype, caller)
        else:
            raise TypeError(f"{caller} takes {ctype.__name__}s, but '{entry}' is none.")
