"""The transformation `mcp.presolve`."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from pyomo.common.config import document_kwargs_from_configdict
from pyomo.common.gc_manager import PauseGC
from pyomo.core import Transformation, TransformationFactory

from pyomo_mcppre.model import history
from pyomo_mcppre.model.edits import Edits
from pyomo_mcppre.model.later_edits import LaterEdits, Snapshot, range_of
from pyomo_mcppre.model.presolved_edits import Removed, refuse_relaxations, unseen
from pyomo_mcppre.model.read import Reading, read
from pyomo_mcppre.model.reduce import write_reduced
from pyomo_mcppre.model.statements import is_within
from pyomo_mcppre.model.transformed import refuse_marked, refuse_passed_over
from pyomo_mcppre.model.unread import (
    protected_variables,
    refuse_conditional,
    variables_of,
)
from pyomo_mcppre.plugins import postsolved_duals as duals
from pyomo_mcppre.presolve.options import CONFIG
from pyomo_mcppre.problem.problem import Size, clip

if TYPE_CHECKING:
    from pyomo_mcppre.presolve.loop import Presolved


class PresolveLog(history.Log):
    """What `mcp.presolve` did to a model, and the means to undo it."""

    _gone: Sequence[int] = ()  # the variables that are fixed, or left for postsolve
    _old_multipliers: int | None = None

    def __init__(
        self, edits: Edits, reading: Reading, done: Presolved, variables: list, protected: set[int]
    ) -> None:
        super().__init__(edits)
        self._summary, self._stack, self._journal = done.summary, done.stack, done.journal
        self._data = reading.data
        self._variables = variables
        self._starts = done.problem.start()
        self._originals = len(reading.problem.variables)
        self._snapshot = Snapshot(edits, reading)
        self._old_multipliers = duals.fingerprint(edits.block)
        left = {*done.problem.used_variables(), *done.stack.idle, *protected}
        self._gone = [j for j in range(self._originals) if j not in left]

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

    def _check(self, edits: LaterEdits) -> None:
        for component, value in self._data:
            freed = component.is_variable_type() and not component.fixed
            if freed or component(exception=False) != value:
                now = "is no longer fixed" if freed else f"is now {component(exception=False)}"
                raise ValueError(
                    f"'{component}' was {value:g} when the model was presolved, and {now}. "
                    "Put it back, or call revert() and presolve again."
                )
        self._edits.check_fixed()
        if self.counts:
            refuse_relaxations(edits)

    def _recover(self, values: dict[int, tuple[Any, float]], edits: LaterEdits) -> None:
        x = self._starts.copy()
        for j, variable in enumerate(self._variables):
            if id(variable) in values:
                x[j] = values[id(variable)][1]
            elif variable is not None and variable.value is not None:
                x[j] = variable.value
        # No solver has seen a variable that is left in no row, so its new bounds are met here.
        ranged = set(map(id, edits.ranged))
        idle = [j for j in self._stack.idle if id(self._variables[j]) in ranged]
        for j in idle:
            variable = self._variables[j]
            x[j] = clip(round(x[j]) if variable.is_integer() else x[j], *range_of(variable))
        x = self._stack.postsolve(x)
        found = dict(zip(map(id, self._variables), x, strict=True))
        self._edits.check_bounds(found)
        self._check_restrictions(edits, idle, {k: v for k, (_, v) in values.items()} | found)
        for variable, value in zip(self._variables[: self._originals], x, strict=False):
            if variable.fixed and not math.isclose(variable.value or 0, value, abs_tol=1e-6):
                raise ValueError(
                    f"'{variable}' was fixed at {variable.value} after presolve had removed it, "
                    f"and comes out as {value:g}. Call revert(), and presolve with it fixed or "
                    "in keep=."
                )
            values[id(variable)] = variable, value

    def _before_revert(self) -> None:
        if duals.fingerprint(self._block) != self._old_multipliers and self._is_changed():
            for suffix in duals.solver_suffixes(self._block):
                duals.clear(suffix, "call postsolve() in place of revert() to get the original's")

    def _after_postsolve(self, is_restored: bool) -> bool:
        if not self._is_changed() or next(duals.solver_suffixes(self._block), None) is None:
            return False
        written = self._block.model()
        if not is_restored:
            written = written.clone()
            history.undo_on_clone(self, written)
        duals.refill(self._block, written)
        return True

    def _is_changed(self) -> bool:
        return bool(self._summary.counts) or self.before != self.after

    def _check_restrictions(
        self, edits: LaterEdits, idle: list[int], values: dict[int, float]
    ) -> None:
        gone = {id(self._variables[j]) for j in self._gone}
        removed = Removed(gone, values, self._is_exact())
        unseen_by_solver = gone.union(id(self._variables[j]) for j in idle)
        for variable in edits.ranged:
            if id(variable) in unseen_by_solver:
                removed.check_range(variable)
        for component in (*edits.new, *edits.rewritten) if gone else ():
            removed.check_condition(component)
        for objective in edits.turned:
            removed.check_sense(objective)
        for variable in (variables_of(edits.elsewhere) or ()) if gone else ():
            if id(variable) in gone:
                raise unseen("A disjunct, an SOS or a part outside the presolved block", variable)

    def _is_exact(self) -> bool:
        from pyomo_mcppre.presolve.rules import SCHEDULE
        from pyomo_mcppre.presolve.rules.rule import Keeps

        counts = self._summary.counts
        return all(rule.keeps == Keeps.ALL_SOLUTIONS for rule in SCHEDULE if rule.name in counts)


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
                if not is_within(variable.source, model):
                    raise ValueError(
                        f"A copy of the block '{model}' would share the Var '{variable.source}' "
                        "with its model. Use create_using on the whole model, or apply_to."
                    )
        return super()._create_using(model, **keywords)


def _apply(model: Any, options: Any) -> PresolveLog:
    from pyomo_mcppre.presolve.loop import presolve  # keeps the import of the package quick

    reading = read(model)
    refuse_conditional(model)
    refuse_marked(model, "mcp.presolve")
    refuse_passed_over(model, reading.problem)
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
        log = PresolveLog(edits, reading, done, variables, protected)
        log._remember()
    return log
