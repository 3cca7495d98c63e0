"""The multipliers in a model's Suffixes, once presolve has been undone.

Those that a solver left belong to the presolved rows, some of which bear the original names. So
they are worked out anew, at the postsolved point, from the model as written.
"""

from collections.abc import Iterator
from typing import Any

from pyomo.core import ComponentUID, Suffix

from pyomo_mcppre.errors import logger
from pyomo_mcppre.model.read import read
from pyomo_mcppre.model.suffixes import FILLED, at_one_bound
from pyomo_mcppre.model.unread import unread_components
from pyomo_mcppre.problem.problem import Derived
from pyomo_mcppre.problem.residuals import residuals

# What other solvers report about rows and bounds. These are only cleared.
_OTHERS = ("slack", "lrc", "urc")
# How far another solver's point may be off, relative to its largest value.
_TOLERANCE = 1e-5

Entries = dict[str, list[tuple[Any, float]]]


class NoMultipliers(Exception):
    """The argument says why."""


def solver_suffixes(block: Any) -> Iterator[Any]:
    """Those of the block, and of the blocks around it, that a solver fills with multipliers."""
    while block is not None:
        for suffix in block.component_objects(Suffix, active=True, descend_into=False):
            if suffix.import_enabled() and suffix.local_name in FILLED + _OTHERS:
                yield suffix
        block = block.parent_block()


def fingerprint(block: Any) -> int:
    return hash(tuple(value for suffix in solver_suffixes(block) for value in suffix.values()))


def refill(block: Any, written: Any) -> None:
    """`written` is the top-level model as it was written: the block's own, or a clone of it."""
    found: dict[int, Entries | NoMultipliers] = {}
    for suffix in solver_suffixes(block):
        owner, name = suffix.parent_block(), suffix.local_name
        if name in _OTHERS:
            clear(suffix, "postsolve does not work it out")
            continue
        if id(owner) not in found:
            try:
                found[id(owner)] = _multipliers(_counterpart(owner, written))
            except NoMultipliers as failure:
                found[id(owner)] = failure
        suffix.clear_all_values()
        if isinstance(entries := found[id(owner)], NoMultipliers):
            logger.warning(f"The Suffix '{suffix}' is empty after postsolve: {entries}.")
        else:
            suffix.update((_counterpart(c, block.model()), value) for c, value in entries[name])


def clear(suffix: Any, reason: str) -> None:
    if len(suffix):
        suffix.clear_all_values()
        logger.warning(
            f"The Suffix '{suffix}' held values for the presolved model. It is now empty: {reason}."
        )


def _counterpart(component: Any, model: Any) -> Any:
    if component.model() is model:
        return component
    return (
        model
        if component.parent_block() is None
        else ComponentUID(component).find_component_on(model)
    )


def _multipliers(block: Any) -> Entries:
    from pyomo_mcppre.solve.claims.stationarity import assess

    if (unread := next(unread_components(block), None)) is not None:
        raise NoMultipliers(f"multipliers are not defined beside '{unread}'")
    try:
        problem = read(block).problem
    except ValueError as fault:
        raise NoMultipliers(f"the model cannot be read. {fault}".rstrip(".")) from None
    x = [variable.start for variable in problem.variables]
    measured, allowed = residuals(problem, x), _TOLERANCE * max([1.0, *map(abs, x)])
    if measured.residual > allowed:
        raise NoMultipliers(f"{measured.describe(allowed)}. Solve the model before postsolve")
    assessment = assess(problem, x, _TOLERANCE)
    if x and not assessment.variables:
        raise NoMultipliers("the point has no multipliers. Check that the solver found an optimum")

    def entries(parts: list[Any], values: Any) -> list[tuple[Any, float]]:
        both = zip(parts, values, strict=False)
        return [(part.source, float(v)) for part, v in both if not isinstance(part.source, Derived)]

    costs = entries(problem.variables, assessment.variables)
    sense = problem.objective.sense if problem.objective else 1
    at_bounds = {name: at_one_bound(name, costs, sense) for name in FILLED[2:]}
    return {"dual": entries(problem.rows, assessment.rows), "rc": costs, **at_bounds}
