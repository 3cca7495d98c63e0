"""Make a Pyomo model say what a reduced `Problem` says, with as few edits as possible."""

from collections.abc import Iterator
from typing import Any

from pyomo.core import Constraint, Integers
from pyomo.mpec.complementarity import Complementarity, ComplementarityData

from pyomo_mcppre.model.edits import Additions, Edits
from pyomo_mcppre.model.read import Reading
from pyomo_mcppre.model.unread import sos_members
from pyomo_mcppre.model.write import ExpressionWriter, finite, relation
from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.problem import Derived, Objective, Pair, Problem, Row

Part = Row | Pair | Objective


def write_reduced(
    edits: Edits, reading: Reading, components: list[Any], reduced: Problem, fixed: dict[int, float]
) -> list[Any]:
    """`components` are the model's constraints and pairs.

    Returns the Var of each variable, or None for one that presolve added and removed again.
    """
    original, used = reading.problem, set(reduced.used_variables())
    symbols = _write_variables(edits, original, reduced, used, fixed)
    # A row such as 0 * x + y >= 1 must not go on naming a variable that is gone.
    stale = {id(part) for part, numbers in reading.cancelled if not numbers <= used}
    edited = [part for part in _parts(reduced) if part.edited or id(part.source) in stale]
    writer = ExpressionWriter(reduced.graph, symbols)
    shared = writer.shared_parts(f for part in edited for f in _functions(part))
    if shared:
        writer.name(shared, Additions(edits.added))

    kept = {id(part.source) for part in _parts(reduced)}
    additions = None
    for part in edited:
        expression = _expression(writer, part)
        if _is_same_kind(part):
            edits.replace(part.source, expression)
        else:
            additions = additions or Additions(edits.added)
            additions.add(
                part.source, Constraint if type(part) is Row else Complementarity, expression
            )
            kept.discard(id(part.source))
    for component in components:
        if id(component) not in kept:
            edits.deactivate(component)
    _hold_sos_members(edits, reduced, used)
    return symbols


def _hold_sos_members(edits: Edits, reduced: Problem, used: set[int]) -> None:
    """Pyomo's writers leave a variable out of its SOS if it is in no row."""
    members, additions = sos_members(edits.block), None
    for j, variable in enumerate(reduced.variables if members else ()):
        if j not in used and variable.source in members:
            row = relation(variable.lower, variable.source, variable.upper)
            additions = additions or Additions(edits.added)
            additions.add(Derived(variable.source, "bounds"), Constraint, row)


def _write_variables(
    edits: Edits, original: Problem, reduced: Problem, used: set[int], fixed: dict[int, float]
) -> list[Any]:
    symbols: list[Any] = []
    additions = None
    for j, variable in enumerate(reduced.variables):
        bounds = finite(variable.lower), finite(variable.upper)
        if not isinstance(variable.source, Derived):
            symbols.append(variable.source)
            old = original.variables[j]
            if j in fixed:
                edits.fix(variable.source, fixed[j])
            elif variable.lower > old.lower or variable.upper < old.upper:
                lower = variable.lower if variable.lower > old.lower else None
                edits.bound(
                    variable.source, lower, variable.upper if variable.upper < old.upper else None
                )
        elif j in used:
            additions = additions or Additions(edits.added)
            symbols.append(additions.variable(variable.source, *bounds, variable.start))
            if variable.integer:
                symbols[j].domain = Integers
        else:
            symbols.append(None)
    return symbols


def _is_same_kind(part: Part) -> bool:
    is_pair = isinstance(part.source, ComplementarityData)
    return not isinstance(part.source, Derived) and is_pair == isinstance(part, Pair)


def _parts(problem: Problem) -> Iterator[Part]:
    yield from problem.pairs
    yield from problem.rows
    if problem.objective:
        yield problem.objective


def _functions(part: Part) -> tuple[Function, ...]:
    return (part.body, part.function) if isinstance(part, Pair) else (part.function,)


def _expression(writer: ExpressionWriter, part: Part) -> Any:
    if isinstance(part, Pair):
        return writer.pair(part)
    return writer.row(part) if isinstance(part, Row) else writer.function(part.function)
