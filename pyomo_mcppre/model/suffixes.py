"""The Suffixes of a model: the scales that one gives, and those that have no effect."""

import math
from collections.abc import Iterator
from typing import Any

from pyomo.core import Suffix
from pyomo.core.base.suffix import SuffixFinder

from pyomo_mcppre.problem.problem import Problem, Source, origin_of

SCALES = "scaling_factor"
FILLED = ("dual", "rc", "ipopt_zL_out", "ipopt_zU_out")
# Beyond this, scaled numbers would overflow or vanish.
_LARGEST_FACTOR = 1e100


def scaling_factors(block: Any, problem: Problem, *more: Source) -> dict[int, float]:
    """The factors by the id of each source, found as Pyomo finds them. Empty if all are 1."""
    suffixes = (block.model() or block).component_objects(Suffix, active=True)
    if not any(suffix.local_name == SCALES and len(suffix) for suffix in suffixes):
        return {}
    finder, factors = SuffixFinder(SCALES), {}
    for source in (*_sources(problem), *more):
        component = origin_of(source)
        if component.model() is not None and (factor := finder.find(component)) is not None:
            factors[id(source)] = _checked(factor, component)
    return factors if any(factor != 1 for factor in factors.values()) else {}


def idle_suffixes(block: Any, problem: Problem, factors: dict[int, float]) -> Iterator[str]:
    """A sentence for each Suffix that is meant for a solver, and that this one passes over."""
    for suffix in block.component_objects(Suffix, active=True):
        name, is_own = suffix.local_name, suffix.parent_block() is block
        if name == SCALES or (name in FILLED and is_own and suffix.import_enabled()):
            continue
        if suffix.export_enabled() and len(suffix):
            yield f"The Suffix '{suffix}' has no effect: the solver reads only '{SCALES}'."
        elif suffix.import_enabled():
            yield (
                f"The Suffix '{suffix}' stays empty: the solver fills only {', '.join(FILLED)}, "
                "on the block that is solved."
            )
    for variable in problem.variables if factors else ():
        if variable.integer and factors.get(id(variable.source), 1) != 1:
            yield f"The {SCALES} of '{variable.source}' has no effect, because it is an integer."
            return


def at_one_bound(name: str, costs: list[tuple[Any, float]], sense: int) -> list[tuple[Any, float]]:
    """Ipopt's Suffixes hold the reduced costs at one kind of bound."""
    sign = sense if name == "ipopt_zL_out" else -sense
    return [(variable, cost if sign * cost > 0 else 0.0) for variable, cost in costs]


def _sources(problem: Problem) -> list[Source]:
    parts: list[Any] = [*problem.variables, *problem.rows, *problem.pairs, problem.objective]
    return [part.source for part in parts if part is not None]


def _checked(factor: Any, component: Any) -> float:
    """A negative factor only mirrors, so its size serves."""
    try:
        size = abs(float(factor() if callable(factor) else factor))
    except (TypeError, ValueError):
        size = math.nan
    if not 1 / _LARGEST_FACTOR <= size <= _LARGEST_FACTOR:
        raise ValueError(
            f"The {SCALES} of '{component}' is {factor!s:.40}. Give a number between "
            f"{1 / _LARGEST_FACTOR:g} and {_LARGEST_FACTOR:g}, or delete the entry."
        )
    return size
