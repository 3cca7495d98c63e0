"""What the user has changed in a model since it was transformed."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from pyomo.core import Constraint, Objective
from pyomo.mpec.complementarity import ComplementarityData

from pyomo_mcppre.model.edits import Edits
from pyomo_mcppre.model.read import Reading, active_pairs
from pyomo_mcppre.model.statements import is_same, is_switched_off, statement_of
from pyomo_mcppre.model.unread import components_elsewhere


@dataclass
class LaterEdits:
    """Constraints, pairs and objectives by what has happened to them, and then Vars."""

    new: list[Any] = field(default_factory=list)
    rewritten: list[Any] = field(default_factory=list)
    dropped: list[Any] = field(default_factory=list)
    # Old or new: what the transformation does not read, such as Disjuncts and other blocks.
    elsewhere: list[Any] = field(default_factory=list)
    # Objectives whose sense has been turned, and named Expressions with new contents.
    turned: list[Any] = field(default_factory=list)
    redefined: list[Any] = field(default_factory=list)
    # Vars whose bounds or domain have changed, and those of them that now allow more.
    ranged: list[Any] = field(default_factory=list)
    loosened: list[Any] = field(default_factory=list)

    def relaxations(self) -> Iterator[str]:
        """A clause for each edit after which the model may allow a point that it did not."""
        for component in self.dropped:
            if not is_objective(component):
                yield f"{name_of(component)} has been deactivated or deleted"
        for component in (*self.rewritten, *self.redefined):
            if not is_objective(component):
                yield f"{name_of(component)} has been given a new expression"
        for variable in self.loosened:
            yield f"a bound or the domain of '{variable}' has been loosened"


class Snapshot:
    """A block as a transformation left it. It is cloned and pickled with the model."""

    def __init__(self, edits: Edits, reading: Reading) -> None:
        self._edits = edits
        conditions = [*_conditions(edits.block), *edits.deactivated]
        self._statements = [(component, statement_of(component)) for component in conditions]
        self._senses = [(c, c.sense) for c in conditions if is_objective(c)]
        self._named = [(expression, expression.expr) for expression in reading.named]
        # Each Var's bounds and domain as they are stored now, then its own range in numbers.
        self._ranges = [
            (v.source, v.source._lb, v.source._ub, v.source.domain, v.lower, v.upper, v.integer)
            for v in reading.problem.variables
        ]

    def compare(self, later: Sequence[Edits] = ()) -> LaterEdits:
        """The edits of `later` transformations, newest first, are not the user's."""
        found, block = LaterEdits(), self._edits.block
        active = {id(component): component for component in _conditions(block)}
        replaced: dict[int, Any] = {}
        for edits in later:
            active |= {id(c): c for c in edits.deactivated if not is_switched_off(c, edits.block)}
            for component, before, *after in edits.replaced:
                if not after or is_same(
                    replaced.get(id(component), statement_of(component)), *after
                ):
                    replaced[id(component)] = before
        ours = set(map(id, self._edits.deactivated))
        for component, statement in self._statements:
            key = id(component)
            # Pyomo's mpec transformations turn a pair into a Block, which leaves it active.
            if active.pop(key, None) is None and (
                not (component.active or key in ours) or is_switched_off(component, block)
            ):
                found.dropped.append(component)
            elif not is_same(replaced.get(key, statement_of(component)), statement):
                found.rewritten.append(component)
        found.new = [c for c in active.values() if not _is_derived(c, later)]
        found.elsewhere = [c for c in components_elsewhere(block) if not _is_derived(c, later)]
        found.turned = [objective for objective, sense in self._senses if objective.sense != sense]
        found.redefined = [named for named, was in self._named if not is_same(named.expr, was)]
        self._compare_ranges(found)
        return found

    def _compare_ranges(self, found: LaterEdits) -> None:
        for variable, lb, ub, domain, lower, upper, integer in self._ranges:
            if (
                is_same(variable._lb, lb)
                and is_same(variable._ub, ub)
                and variable.domain is domain
            ):
                continue
            found.ranged.append(variable)
            low, high = range_of(variable)
            if low < lower or high > upper or (integer and not variable.is_integer()):
                found.loosened.append(variable)


def range_of(variable: Any) -> tuple[float, float]:
    lower, upper = variable.bounds
    return -math.inf if lower is None else lower, math.inf if upper is None else upper


def is_objective(component: Any) -> bool:
    return hasattr(type(component), "sense")  # on a pair, which is a Block, a miss is slow


def name_of(component: Any) -> str:
    """A member that has been deleted from an indexed component no longer knows its name."""
    return f"'{component}'" if component.parent_component() is not None else "a constraint or pair"


def _is_derived(component: Any, later: Sequence[Edits]) -> bool:
    """Whether a later transformation wrote it: one of ours, or one of Pyomo's inside a pair."""
    block = component.parent_block()
    while block is not None and not isinstance(block, ComplementarityData):
        block = block.parent_block()
    return block is not None or any(edits.holds(component) for edits in later)


def _conditions(block: Any) -> Iterator[Any]:
    yield from (pair for pair in active_pairs(block) if hasattr(pair, "_args"))
    yield from block.component_data_objects((Constraint, Objective), active=True)
