"""Changes to a Pyomo model, each noted before it is made, so that all of them can be undone."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import pyomo.core as pyomo
from pyomo.common.gc_manager import PauseGC
from pyomo.common.modeling import unique_component_name
from pyomo.mpec import Complementarity

from pyomo_mcppre.errors import listed, logger
from pyomo_mcppre.model.statements import is_same, is_within, statement_of
from pyomo_mcppre.problem.problem import Derived, Source


class Edits:
    def __init__(self, block: Any, name: str) -> None:
        self.block = block
        self._name = name
        self._added: Any = None
        self._deactivated: list[Any] = []
        # The component, its statement before, and after. A released log has no "after".
        self._replaced: list[tuple[Any, ...]] = []
        # The variable, "_lb" or "_ub", and that bound before and after.
        self._bounded: list[tuple[Any, str, Any, Any]] = []
        # The variable, and its value before and (except in a released log) after.
        self._fixed: list[tuple[Any, ...]] = []

    @contextmanager
    def all_or_nothing(self) -> Iterator[None]:
        try:
            with PauseGC():
                yield
        except BaseException:
            self.undo()
            raise

    @property
    def added(self) -> Any:
        """The block that holds every new component. It is made when first needed."""
        if self._added is None:
            self._added = pyomo.Block(concrete=True)
            self.block.add_component(unique_component_name(self.block, self._name), self._added)
        return self._added

    @property
    def deactivated(self) -> Sequence[Any]:
        return self._deactivated

    @property
    def replaced(self) -> Sequence[tuple[Any, ...]]:
        return self._replaced

    def holds(self, component: Any) -> bool:
        """Whether it is in the added block."""
        return self._added is not None and is_within(component, self._added)

    def deactivate(self, component: Any) -> None:
        self._deactivated.append(component)
        component.deactivate()

    def replace(self, component: Any, expression: Any) -> None:
        """Give a constraint, an objective or a pair a new expression."""
        before = statement_of(component)
        self._replaced.append((component, before))
        component.set_value(expression)
        self._replaced[-1] = component, before, statement_of(component)

    def bound(self, variable: Any, lower: Any, upper: Any) -> None:
        """Set the bounds that are not None."""
        # The public `lower` and `upper` mix in the domain, so they cannot be put back.
        for name, bound, setter in (("_lb", lower, variable.setlb), ("_ub", upper, variable.setub)):
            if bound is not None:
                self._bounded.append((variable, name, getattr(variable, name), bound))
                setter(bound)

    def bounded_variables(self) -> list[Any]:
        return [entry[0] for entry in self._bounded]

    def check_bounds(self, values: Mapping[int, float], author: str = "presolve") -> None:
        """Raise if a value, by id, breaks a bound of ours that someone has since replaced."""
        for variable, name, _, ours in self._bounded:
            value = values.get(id(variable), variable.value)
            if value is None or is_same(getattr(variable, name), ours):
                continue
            if (value - (bound := pyomo.value(ours))) * (1 if name == "_ub" else -1) > 1e-5:
                raise ValueError(
                    f"The bound {bound:g} that {author} gave '{variable}' stood for a constraint, "
                    f"and has been loosened. Put it back, or call revert() and {author} again."
                )

    def check_fixed(self) -> None:
        """Raise if a variable that we fixed has been freed, and has moved."""
        for variable, _, *after in self._fixed:
            if not (variable.fixed or _is_still_at(variable, after)):
                raise ValueError(
                    f"Presolve had fixed '{variable}' at {after[0]:g}, and it has been freed and "
                    "moved since. Call revert() and presolve again."
                )

    def fix(self, variable: Any, value: float) -> None:
        self._fixed.append((variable, variable.value, value))
        variable.fix(value, skip_validation=True)

    def undo(self) -> None:
        """Each step may be repeated, so an interrupted undo is finished before it raises."""
        try:
            self._undo()
        except KeyboardInterrupt:
            self._undo()
            raise

    def _undo(self) -> None:
        """Whatever the user has changed since stays."""
        self._unfix()
        for variable, name, before, after in reversed(self._bounded):
            if is_same(getattr(variable, name), after):
                setattr(variable, name, before)
        for component, before, *after in reversed(self._replaced):
            is_there = component.parent_component() is not None
            if is_there and (not after or is_same(statement_of(component), *after)):
                component.set_value(before)
        if self._added is not None and self._added.parent_block() is self.block:
            self.block.del_component(self._added)
        self._added = None
        self._activate()
        _restore_pairs([*(entry[0] for entry in self._replaced), *self._deactivated])
        for journal in (self._fixed, self._bounded, self._replaced, self._deactivated):
            journal.clear()

    def _unfix(self) -> None:
        changed = []
        for variable, before, *after in self._fixed:
            if _is_still_at(variable, after):
                variable.unfix()
                variable.set_value(before, skip_validation=True)
            elif variable.fixed:
                changed.append(variable)
        if changed:
            logger.warning(
                f"{listed(changed)} had been fixed by presolve, and has been given another value "
                "since. It stays fixed there. If you meant only a start, call unfix() on it."
            )

    def _activate(self) -> None:
        for component in self._deactivated:
            whole = component.parent_component()
            # Activating a member would activate the whole, which the user has deactivated.
            if whole is not None and (whole is component or whole.active):
                component.activate()


def _is_still_at(variable: Any, ours: list[float]) -> bool:
    value = variable.value
    return not ours or value is None or math.isclose(value, ours[0], abs_tol=1e-12)


def _restore_pairs(components: list[Any]) -> None:
    """Undo one of Pyomo's mpec transformations where it has rewritten the pairs that we left.

    Its rows would go on stating those, and a pair that we had removed would have none.
    """
    pairs = (part.parent_component() for part in components if hasattr(part, "_args"))
    wholes = {id(w): w for w in pairs if w is not None and w.ctype is pyomo.Block}
    retyped = [whole for whole in wholes.values() if whole.parent_block() is not None]
    for whole in retyped:
        for pair in whole.values():
            for name in list(pair.component_map()):
                pair.del_component(name)
        whole.parent_block().reclassify_component_type(whole, Complementarity)
    if retyped:
        logger.warning(
            f"{listed(retyped)} is a Complementarity again: one of Pyomo's mpec transformations "
            "had rewritten its reduced form. Apply that again if you still need it."
        )


class Additions:
    """Adds components to a block, named and indexed after their source: `pair_slack[3]`."""

    def __init__(self, block: Any) -> None:
        self.block = block
        self._containers: dict[tuple[int, str, type], Any] = {}

    def variable(self, source: Source, lower: Any, upper: Any, start: float) -> Any:
        container, index = self._place(source, pyomo.Var)
        variable = container[index]
        variable.bounds = lower, upper
        variable.set_value(start, skip_validation=True)
        return variable

    def add(self, source: Source, kind: type, expression: Any) -> Any:
        """A Constraint, Expression, Objective or Complementarity."""
        container, index = self._place(source, kind)
        if kind is Complementarity:
            return container.add(index, expression)
        container[index] = expression
        return container[index]

    def _place(self, source: Source, kind: type) -> tuple[Any, Any]:
        roles: list[str] = []
        while isinstance(source, Derived):
            roles.insert(0, source.role)
            source = source.origin
        named = isinstance(source, str)
        parent, index = (source, None) if named else (source.parent_component(), source.index())
        key = 0 if named else id(parent), "_".join([source, *roles] if named else roles), kind
        container = self._containers.get(key)
        if container is None or index in container:
            stem = re.sub(r"\W+", "_", "_".join([str(parent), *roles])).strip("_")
            name, copies = stem, 1
            while hasattr(self.block, name):
                copies += 1
                name = f"{stem}_{copies}"
            sets = () if index is None else (pyomo.Any,)
            container = kind(*sets, dense=False) if sets and kind is pyomo.Var else kind(*sets)
            self.block.add_component(name, container)
            if sets:
                self._containers[key] = container
        return container, index
