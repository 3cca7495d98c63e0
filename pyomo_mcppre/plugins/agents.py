"""The transformation `mpec.agents`."""

from typing import Any

from pyomo.common.config import ConfigDict
from pyomo.core import Transformation, TransformationFactory

from pyomo_mcppre.agents.log import AgentsLog, new_edits
from pyomo_mcppre.agents.optimality import write_conditions
from pyomo_mcppre.model.history import revert


@TransformationFactory.register("mpec.agents", doc="Write agents' optimality conditions as pairs.")
class Agents(Transformation):
    """Replace each `Agent` by its optimality conditions, for another solver or transformation.

    `apply_to` changes the model and returns a log. `create_using` returns a transformed copy.
    The solver `nlpec` needs neither: it takes agents as they are.

    Examples
    --------
    >>> import pyomo.environ as pyo, pyomo_mcppre
    >>> m = pyo.ConcreteModel()
    >>> m.a = pyomo_mcppre.Agent()
    >>> m.a.x = pyo.Var(bounds=(0, 1))
    >>> m.a.cost = pyo.Objective(expr=(m.a.x - 2) ** 2)
    >>> mcp = pyo.TransformationFactory("mpec.agents").create_using(m)
    >>> m.a.cost.active, mcp.a.cost.active
    (True, False)
    """

    CONFIG = ConfigDict()

    def apply_to(self, model: Any, **keywords: Any) -> Any:
        """Deactivate the agents' objectives and constraints, and add pairs in their place.

        Params stay mutable. Which Vars are fixed, and their bounds, are taken as declared now.

        Parameters
        ----------
        model : Block
            A constructed model, or a block of one.
        reverse : AgentsLog, optional
            Undo the call that returned this log, as `log.revert()` does.

        Returns
        -------
        AgentsLog
            It has `postsolve` and `revert`, and the new components in `block`. With
            `reverse`, None.

        Raises
        ------
        ValueError
            If an agent has no objective or several, chooses an integer Var or one that
            another chooses too, or holds what cannot be differentiated. The message names
            the component, and the model is unchanged.

        Examples
        --------
        >>> import pyomo.environ as pyo, pyomo_mcppre
        >>> m = pyo.ConcreteModel()
        >>> m.a = pyomo_mcppre.Agent()
        >>> m.a.x = pyo.Var(bounds=(0, 1))
        >>> m.a.cost = pyo.Objective(expr=(m.a.x - 2) ** 2)
        >>> log = pyo.TransformationFactory("mpec.agents").apply_to(m)
        >>> print(log)
        Wrote the conditions of 1 agent of 'unknown'.
        agent  sense  variables  constraints
        a      min    1          0
        >>> log.revert()
        """
        return super().apply_to(model, **keywords)

    def _apply_to(self, model: Any, reverse: Any = None, **keywords: Any) -> AgentsLog | None:
        if reverse is not None:
            revert(model, reverse, AgentsLog)
            return None
        if unknown := [*(keywords.pop("options", None) or ()), *keywords]:
            raise ValueError(f"mpec.agents has no options, but got '{unknown[0]}'. Leave it out.")
        edits = new_edits(model)
        with edits.all_or_nothing():
            write_conditions(edits)
            log = AgentsLog(edits)
            log._remember()
        return log
