"""The active parts of a model that `read` passes over."""

from collections.abc import Iterable, Iterator
from typing import Any

from pyomo.common.collections import ComponentSet
from pyomo.core import Block, Constraint, LogicalConstraint, Objective, SOSConstraint, Suffix, Var
from pyomo.core.base.component import ActiveComponent
from pyomo.core.expr import identify_variables
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec.complementarity import Complementarity, ComplementarityData

from pyomo_mcppre.model.transformed import is_marked
from pyomo_mcppre.problem.problem import Problem

_READ = (Block, Constraint, Objective, Complementarity, Suffix)
_HOW_TO_MEND = {
    **dict.fromkeys(
        ("Disjunct", "Disjunction"),
        "Transform it first, for example with gdp.bigm. If a Disjunct holds a pair, apply "
        "mpec.simple_disjunction before that.",
    ),
    "LogicalConstraint": "Transform it first, with contrib.logical_to_disjunctive.",
    "Arc": "Expand it first, with network.expand_arcs.",
    "DerivativeVar": "Discretise it first, for example with dae.collocation. Declare the pairs "
    "that are indexed by a ContinuousSet only after that: pyomo.dae cannot expand them.",
    "Constraint": "It is marked as a pair for the NL writer. Write it as a Complementarity.",
}


def unread_components(block: Any) -> Iterator[Any]:
    for component in block.component_objects(active=True):
        kind = component.ctype
        if kind is Constraint:
            if is_marked(component) and not isinstance(
                component.parent_block(), ComplementarityData
            ):
                yield component
        elif kind.__name__ == "DerivativeVar":
            yield component
        elif issubclass(kind, ActiveComponent) and kind not in _READ:
            members = component.values() if component.is_indexed() else [component]
            yield from (member for member in members if member.active)


def unsolved_components(block: Any) -> Iterator[Any]:
    """Those that the solver and `check`, which read SOS constraints too, pass over."""
    return (part for part in unread_components(block) if part.ctype is not SOSConstraint)


def refuse_unread(block: Any) -> None:
    if not block.active:
        raise ValueError(f"The block '{block}' is deactivated. Call activate() on it first.")
    for component in unsolved_components(block):
        kind = component.ctype.__name__
        mend = _HOW_TO_MEND.get(kind, "Write it as constraints, or deactivate it.")
        raise ValueError(f"The solver nlpec cannot take the {kind} '{component}'. {mend}")


def undiscretised_integrals(block: Any) -> Iterator[str]:
    """A sentence for each."""
    for kind in block.collect_ctypes(active=True):
        for integral in block.component_objects(kind) if kind.__name__ == "Integral" else ():
            yield (
                f"The Integral '{integral}' was taken over only the points that its ContinuousSet "
                "was given. Discretise the model first, for example with dae.finite_difference."
            )


def enclosing_disjunct(block: Any) -> Any:
    while block is not None and block.ctype is not Disjunct:
        block = block.parent_block()
    return block


def refuse_conditional(block: Any) -> None:
    """Refuse the inside of a Disjunct: presolve would draw bounds from rows that may not hold."""
    if (parent := enclosing_disjunct(block)) is not None:
        raise ValueError(
            f"The rows of '{block}' hold only if the Disjunct '{parent}' is chosen, so they cannot "
            "be presolved alone. Presolve the whole model."
        )


def components_elsewhere(block: Any) -> list[Any]:
    """The unread components of `block`, and the model outside it."""
    model = block.model() or block
    components = list(unread_components(block))
    if model is not block:
        inside = ComponentSet(block.block_data_objects(descend_into=True))
        for other in model.block_data_objects(active=True):
            if other not in inside:
                components += _conditions(other)
        components += unread_components(model)
    return components


def variables_of(components: list[Any]) -> ComponentSet | None:
    """None if they are unknown."""
    found, components = ComponentSet(), components.copy()
    while components:
        component = components.pop()
        kind = component.ctype
        if kind in (Disjunct, Block):
            components += _conditions(component)
            components += unread_components(component)
            components += component.component_data_objects(Block, active=True, descend_into=False)
            found.update(component.component_data_objects(Var, descend_into=False))
        elif kind is SOSConstraint:
            found.update(component.get_variables())
        elif kind is Complementarity:
            for side in component._args:
                found.update(identify_variables(side))
        elif kind in (Constraint, Objective, LogicalConstraint):
            for variable in identify_variables(component.expr):
                found.add(
                    variable if variable.is_numeric_type() else variable.get_associated_binary()
                )
            if hasattr(component, "_vid") or hasattr(component, "_complementarity_type"):
                return None
        elif kind is not Disjunction:
            return None
    return found


def sos_members(block: Any) -> ComponentSet:
    sets = (block.model() or block).component_data_objects(SOSConstraint, active=True)
    return ComponentSet(variable for members in sets for variable in members.get_variables())


def _conditions(block: Any) -> list[Any]:
    kinds = (Constraint, Objective, Complementarity)
    return list(block.component_data_objects(kinds, active=True, descend_into=False))


def protected_variables(block: Any, problem: Problem, keep: Iterable[Any] = ()) -> set[int]:
    """The variables that presolve must treat as used somewhere that it cannot see."""
    found = variables_of(components_elsewhere(block))
    for entry in keep:
        component = block.find_component(entry) if isinstance(entry, str) else entry
        if getattr(component, "ctype", None) is not Var:
            raise ValueError(
                f"keep= takes Vars or their names, but '{entry}' is none in this model."
            )
        if component.model() is not block.model():
            raise ValueError(f"keep= names '{entry}' of another model. Give this model's own Var.")
        if found is not None:
            found.update(component.values() if component.is_indexed() else [component])
    if found is not None and not found:
        return set()
    return {j for j, v in enumerate(problem.variables) if found is None or v.source in found}
