"""The transformation `mcp.presolve`."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from pyomo.common.config import document_kwargs_from_configdict
from pyomo.common.gc_manager import PauseGC
from pyomo.core import Transformation, TransformationFactory

from pyomo_mcppre.model import history
from pyomo_mcppre.model.edits import Edits
from pyomo_mcppre.model.read import Reading, read
from pyomo_mcppre.model.reduce import write_reduced
from pyomo_mcppre.model.unread import protected_variables, refuse_conditional
from pyomo_mcppre.presolve.options import CONFIG
from pyomo_mcppre.problem.problem import Size

if TYPE_CHECKING:
    from pyomo_mcppre.presolve.loop import Presolved


class PresolveLog(history.Log):
    """What `mcp.presolve` did to a model, and the means to undo it."""

    def __init__(self, edits: Edits, reading: Reading, done: Presolved, variables: list) -> None:
        super().__init__(edits)
        self._summary, self._stack, self._journal = done.summary, done.stack, done.journal
        self._data = reading.data
        self._variables = variables
        self._starts = done.problem.start()
        self._originals = len(reading.problem.variables)

    @property
    def before(self) -> Size:
        """The size of the model as it was written."""
        return self._summary.before

    @property
    def after(self) -> Size:
        """The size of the presolved model."""
        return self._summary.after

    @property
    def counts(self) -> dict[str, int]:
        """The number of reductions that each rule made."""
        return dict(self._summary.counts)

    def __str__(self) -> str:
        return str(self._summary)

    def _repr_html_(self) -> str:
        return self._summary._repr_html_()

    def explain(self, component: Any) -> str:
        """Say why a variable, constraint or pair was changed or removed.

        Parameters
        ----------
        component : Var, Constraint or Complementarity
            Scalar, indexed, or one member of an indexed one.

        Returns
        -------
        str
            A line for each reduction, with its rule and its reason.

        Raises
        ------
        TypeError
            If `component` is not a Pyomo component.
        ValueError
            If it belongs to another model.

        Examples
        --------
        >>> import pyomo.environ as pyo, pyomo_mcppre
        >>> from pyomo.mpec import Complementarity, complements
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var()
        >>> m.c = Complementarity(expr=complements(m.x >= 0, 2 * m.x >= 6))
        >>> log = pyo.TransformationFactory("mcp.presolve").apply_to(m)
        >>> print(log.explain(m.x))
        'x' ...
        """
        lines = self._journal.sentences(_members(component, self._block))
        return "\n".join(lines) or f"'{component}' was not removed by any rule."

    def rule_of(self, component: Any) -> str | None:
        """Name the last rule that changed or removed a component.

        Parameters
        ----------
        component : Var, Constraint or Complementarity
            A scalar one, or one member of an indexed one.

        Returns
        -------
        str or None
            A key of `counts`, or None if no rule touched the component.

        Raises
        ------
        Nothing
            An object that presolve did not see gives None.

        Examples
        --------
        >>> import pyomo.environ as pyo, pyomo_mcppre
        >>> from pyomo.mpec import Complementarity, complements
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var()
        >>> m.c = Complementarity(expr=complements(m.x >= 0, 2 * m.x >= 6))
        >>> log = pyo.TransformationFactory("mcp.presolve").apply_to(m)
        >>> log.rule_of(m.c) in log.counts
        True
        """
        events = self._journal.about([component])
        return events[-1].reason.rule if events else None

    def _involved(self) -> Iterable[Any]:
        return (*self._variables[: self._originals], *(part for part, _ in self._data))

    def _check_data(self) -> None:
        for component, value in self._data:
            freed = component.is_variable_type() and not component.fixed
            if freed or component(exception=False) != value:
                now = "is no longer fixed" if freed else f"is now {component(exception=False)}"
                raise ValueError(
                    f"'{component}' was {value:g} when the model was presolved, and {now}. "
                    "Put it back, or call revert() and presolve again."
                )

    def _recover(self, values: dict[int, tuple[Any, float]]) -> None:
        x = self._starts.copy()
        for j, variable in enumerate(self._variables):
            if id(variable) in values:
                x[j] = values[id(variable)][1]
            elif variable is not None and variable.value is not None:
                x[j] = variable.value
        x = self._stack.postsolve(x)
        self._edits.check_bounds(dict(zip(map(id, self._variables), x, strict=True)))
        for variable, value in zip(self._variables[: self._originals], x, strict=False):
            if variable.fixed and not math.isclose(variable.value or 0, value, abs_tol=1e-6):
                raise ValueError(
                    f"'{variable}' was fixed at {variable.value} after presolve had removed it, "
                    f"and comes out as {value:g}. Call revert(), and presolve with it fixed or "
                    "in keep=."
                )
            values[id(variable)] = variable, value


def _members(component: Any, block: Any) -> list[Any]:
    if not hasattr(component, "is_indexed"):
        raise TypeError(
            f"explain takes a Var, a Constraint or a Complementarity, not {component!r}."
        )
    if component.model() is not block.model():
        raise ValueError(f"'{component}' belongs to another model than the one that was presolved.")
    return list(component.values()) if component.is_indexed() else [component]


@TransformationFactory.register(
    "mcp.presolve", doc="Reversibly simplify a model with complementarity conditions."
)
class Presolve(Transformation):
    """Reversibly simplify a model with complementarity conditions, for any solver.

    `apply_to` changes the model and returns a log. `create_using` takes the same options, and
    returns a presolved copy.

    Examples
    --------
    >>> import pyomo.environ as pyo, pyomo_mcppre
    >>> from pyomo.mpec import Complementarity, complements
    >>> m = pyo.ConcreteModel()
    >>> m.x = pyo.Var()
    >>> m.c = Complementarity(expr=complements(m.x >= 0, 2 * m.x >= 6))
    >>> small = pyo.TransformationFactory("mcp.presolve").create_using(m)
    >>> m.c.active, small.c.active
    (True, False)
    """

    CONFIG = CONFIG

    @document_kwargs_from_configdict(CONFIG)
    def apply_to(self, model: Any, **keywords: Any) -> Any:
        """Presolve the model in place. Solve what is left, then call `postsolve` on the log.

        Mutable Params and fixed Vars are read at their present values.

        Parameters
        ----------
        model : Block
            A constructed model, or a block of one.
        options : dict, optional
            Any of the keyword arguments below. Keywords override it.
        reverse : PresolveLog, optional
            Undo the call that returned this log, as `log.revert()` does.

        Returns
        -------
        PresolveLog
            It prints what was done, and has `postsolve`, `revert` and `explain`. With
            `reverse`, None.

        Raises
        ------
        InfeasibleError
            If presolve proves that the model has no solution.
        UnboundedError
            If it proves that the objective is unbounded, unless the model is infeasible.
        ValueError
            If an option or a component is faulty. The message names it, and the model is
            unchanged.

        Examples
        --------
        >>> import pyomo.environ as pyo, pyomo_mcppre
        >>> from pyomo.mpec import Complementarity, complements
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var()
        >>> m.c = Complementarity(expr=complements(m.x >= 0, 2 * m.x >= 6))
        >>> log = pyo.TransformationFactory("mcp.presolve").apply_to(m)
        >>> log.before.pairs, log.after.pairs
        (1, 0)
        >>> log.postsolve()
        >>> m.x.value
        3.0
        """
        return super().apply_to(model, **keywords)

    def _apply_to(self, model: Any, reverse: Any = None, **keywords: Any) -> PresolveLog | None:
        if reverse is not None:
            history.revert(model, reverse, PresolveLog)
            return None
        options = self.CONFIG({**keywords.pop("options", {}), **keywords})
        # Pause garbage collection once: between steps it would traverse all that they allocate.
        with PauseGC():
            return _apply(model, options)

    def _create_using(self, model: Any, **keywords: Any) -> Any:
        if model.parent_block() is not None:
            for variable in read(model).problem.variables:
                if not history.is_within(variable.source, model):
                    raise ValueError(
                        f"A copy of the block '{model}' would share the Var '{variable.source}' "
                        "with its model. Use create_using on the whole model, or apply_to."
                    )
        return super()._create_using(model, **keywords)


def _apply(model: Any, options: Any) -> PresolveLog:
    from pyomo_mcppre.presolve.loop import presolve  # keeps the import of the package quick

    reading = read(model)
    refuse_conditional(model)
    protected = protected_variables(model, reading.problem, options.keep)
    components = [pair.source for pair in reading.problem.pairs]
    components += [row.source for row in reading.problem.rows]
    done = presolve(reading.problem, options, protected, reread=lambda: read(model).problem)
    # Protected variables get equal bounds instead: Pyomo's NL writer fails on a fixed SOS member.
    fixed = done.stack.fixed
    fixed = {j: fixed[j] for j in fixed if j not in protected} if protected else fixed
    edits = Edits(model, "presolved")
    with edits.all_or_nothing():
        variables = write_reduced(edits, reading, components, done.problem, fixed)
        log = PresolveLog(edits, reading, done, variables)
        log._remember()
    return log
