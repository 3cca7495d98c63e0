"""Solve a square model again from its last solution, without reading or differentiating it again.

Whether that is tried depends only on the model and its values. What is kept between solves is
what a clone would build, so it changes the time but never the answer.
"""

from __future__ import annotations

import threading
from typing import TYPE_CHECKING, Any, NamedTuple
from weakref import WeakKeyDictionary

from pyomo.core import Param, Suffix, Var

from pyomo_mcppre.model.parametric import ActiveMembers, Numbers, ParametricModel, conditions_among
from pyomo_mcppre.model.suffixes import SCALES
from pyomo_mcppre.plugins.warm_start import look_computed
from pyomo_mcppre.presolve.summary import Summary
from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.problem import Pair, Problem, Row, Variable
from pyomo_mcppre.reformulate.settings import Settings
from pyomo_mcppre.solve.claims.conclusion import SolveResult, regular_solution
from pyomo_mcppre.solve.run import Run

if TYPE_CHECKING:
    from pyomo_mcppre.solve.continuation import Continuation

# So many models keep their structure: those that were solved last.
_KEPT = 4


class _Structure(NamedTuple):
    model: ParametricModel
    method: Continuation | None


class Resolved(NamedTuple):
    """`outline` names the variables, rows and pairs, but does not have their functions."""

    outline: Problem
    conclusion: SolveResult
    summary: Summary | None


_structures: WeakKeyDictionary[Any, _Structure] = WeakKeyDictionary()
_lock = threading.Lock()


def resolved(model: Any, settings: Settings, run: Run) -> Resolved | None:
    """None if the model, its values or the options call for the whole strategy."""
    if not _are_automatic(settings, run) or (conditions := _conditions_of_sweep(model)) is None:
        return None
    with _lock:  # taken out while in use, since compiled functions serve one thread at a time
        kept = _structures.pop(model, None)
    numbers = kept and kept.model.numbers(conditions)
    if not (kept and numbers):
        kept = _structure_of(conditions)
        numbers = kept.model.numbers(conditions)
    found = kept.method.solve(numbers, run) if kept.method and numbers else None
    if kept.model.is_whole:
        with _lock:
            _structures[model] = kept
            for oldest in list(_structures)[:-_KEPT]:
                del _structures[oldest]
    if not (found and kept.method and numbers):
        return None
    size = kept.method.size(len(conditions.rows))
    return Resolved(
        _outline(conditions, kept.model, numbers),
        regular_solution(found[0].tolist(), found[1]),
        None if settings.extra["presolve"] is None else Summary(size, size, {}, {}),
    )


def _are_automatic(settings: Settings, run: Run) -> bool:
    is_tuned = isinstance(settings.given.get("presolve"), dict) or settings.extra["keep_nlp"]
    is_ours = run.method == "auto" and run.subsolver.is_default and not settings.is_manual
    return is_ours and not is_tuned


def _conditions_of_sweep(model: Any) -> ActiveMembers | None:
    """Of a model that has data to sweep, values from a solver, and no scales of the user's."""
    components = list(model.component_objects(active=True))
    variables = [v for part in components if part.ctype is Var for v in part.values()]
    values = [variable.value for variable in variables if not variable.fixed]
    has_data = len(values) < len(variables) or any(
        part.ctype is Param and part.mutable for part in components
    )
    if not (has_data and look_computed(values)):
        return None
    domains = {id(v.domain): v for v in variables if not v.fixed}
    if not all(variable.is_continuous() for variable in domains.values()):
        return None
    root = model.model() or model
    around = components if root is model else root.component_objects(Suffix, active=True)
    if any(part.ctype is Suffix and part.local_name == SCALES for part in around):
        return None
    return conditions_among(components)


def _structure_of(conditions: ActiveMembers) -> _Structure:
    from pyomo_mcppre.solve.continuation import Continuation

    read = ParametricModel(conditions)
    if not read.is_whole:
        return _Structure(read, None)
    method = Continuation(read.graph, read.pairs, len(read.variables), len(read.data))
    return _Structure(read, method if method.is_square else None)


def _outline(conditions: ActiveMembers, read: ParametricModel, numbers: Numbers) -> Problem:
    nothing = Function()
    return Problem(
        variables=list(map(Variable, read.variables, numbers.floor, numbers.ceiling, numbers.x)),
        rows=[Row(row, nothing, 0.0, 0.0) for row in conditions.rows],
        pairs=[Pair(pair, nothing, 0.0, 0.0, nothing) for pair in conditions.pairs],
    )
