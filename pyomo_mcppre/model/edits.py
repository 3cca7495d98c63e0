"""Changes to a Pyomo model, each noted before it is made, so that all of them can be undone."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import pyomo.core as pyomo
from pyomo.common.gc_manager import PauseGC
from pyomo.common.modeling import unique_component_name
from pyomo.mpec import Complementarity

from pyomo_mcppre.problem.problem import Derived, Source


class Edits:
    def __init__(self, block: Any, name: str) -> None:
        self.block = block
        self._name = name
        self._added: Any = None
        self._deactivated: list[Any] = []
        self._replaced: list[tuple[Any, Any]] = []
        # The variable, "_lb" or "_ub", and that bound before and after.
        self._bounded: list[tuple[Any, str, Any, Any]] = []
        self._fixed: list[tuple[Any, float | None]] = []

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

    def deactivate(self, component: Any) -> None:
        self._deactivated.append(component)
        component.deactivate()

    def replace(self, component: Any, expression: Any) -> None:
        """Give a constraint, an objective or a pair a new expression."""
        is_pair = component.ctype is Complementarity or hasattr(component, "_args")
        self._replaced.append((component, component._args if is_pair else component.expr))
        component.set_value(expression)

    def bound(self, variable: Any, lower: Any, upper: Any) -> None:
        """Set the bounds that are not None."""
        # The public `lower` and `upper` mix in the domain, so they cannot be put back.
        for name, bound, setter in (("_lb", lower, variable.setlb), ("_ub", upper, variable.setub)):
            if bound is not None:
                self._bounded.append((variable, name, getattr(variable, name), bound))
                setter(bound)

    def bounded_variables(self) -> list[Any]:
        return [entry[0] for entry in self._bounded]

    def check_bounds(self, values: Mapping[int, float]) -> None:
        """Raise if a value, by id, breaks a bound of ours that someone has since replaced."""
        for variable, name, _, bound in self._bounded:
            excess = (values[id(variable)] - bound) * (1 if name == "_ub" else -1)
            if excess > 1e-5 and not _is_same(getattr(variable, name), bound):
                raise ValueError(
                    f"The bound {bound:g} that presolve gave '{variable}' stood for a constraint, "
                    "and has been loosened. Put it back, or call revert() and presolve again."
                )

    def fix(self, variable: Any, value: float) -> None:
        self._fixed.append((variable, variable.value))
        variable.fix(value, skip_validation=True)

    def undo(self) -> None:
        """Each step may be repeated, so an interrupted undo is finished before it raises."""
        try:
            self._undo()
        except KeyboardInterrupt:
            self._undo()
            raise

    def _undo(self) -> None:
        for variable, value in self._fixed:
            variable.unfix()
            variable.set_value(value, skip_validation=True)
        for variable, name, before, after in reversed(self._bounded):
            if _is_same(getattr(variable, name), after):  # else someone has set a bound since
                setattr(variable, name, before)
        for component, expression in reversed(self._replaced):
            component.set_value(expression)
        for component in self._deactivated:
            component.activate()
        if self._added is not None and self._added.parent_block() is self.block:
            self.block.del_component(self._added)
        self._added = None
        for journal in (self._fixed, self._bounded, self._replaced, self._deactivated):
            journal.clear()


def _is_same(bound: Any, other: Any) -> bool:
    """Comparing expressions would build a relation."""
    return bound is other or (
        isinstance(other, float | int) and isinstance(bound, float | int) and bound == other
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
