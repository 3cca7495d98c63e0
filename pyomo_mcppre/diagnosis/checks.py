"""Run every check of `diagnose` on a model."""

import math
from typing import Any

from pyomo.common.gc_manager import PauseGC

from pyomo_mcppre.agents.game import Game, read_game
from pyomo_mcppre.diagnosis.bounds import fighting_bounds
from pyomo_mcppre.diagnosis.findings import Diagnosis, Subject
from pyomo_mcppre.diagnosis.numeraire import missing_numeraire, scalings
from pyomo_mcppre.diagnosis.scales import far_scales
from pyomo_mcppre.diagnosis.signs import reversed_signs
from pyomo_mcppre.diagnosis.singular import singular_directions
from pyomo_mcppre.diagnosis.structure import is_held_inside, paired_twice, unmatched, unshared
from pyomo_mcppre.diagnosis.undefined import undefined_at_start
from pyomo_mcppre.model.history import is_transformed
from pyomo_mcppre.model.read import Reading
from pyomo_mcppre.model.sides import Side, to_pair
from pyomo_mcppre.model.unfixed import unfixed
from pyomo_mcppre.model.unread import unread_components
from pyomo_mcppre.problem.problem import Derived
from pyomo_mcppre.problem.scaling import Scaling

# A fixed value this near to a bound is on it, as for the solver's default testtol.
_TOLERANCE = 1e-5


def diagnose(model: Any) -> Diagnosis:
    """Look for the common reasons why an equilibrium model does not solve.

    These are rows or variables that are left unmatched, a missing numeraire or another singular
    direction, a pair whose sign looks reversed, a Var bound that fights its box, a function that
    is undefined at the start, and scales that are far apart. Nothing is solved.

    Parameters
    ----------
    model : Block
        A constructed model, or a block of one, with or without agents. It is not changed.

    Returns
    -------
    Diagnosis
        True if nothing was found. Each of its `findings` has a `kind`, the model's
        `components`, and a `message` with the mend. `notes` say what was not looked at.

    Raises
    ------
    ValueError
        If a component is so faulty that it cannot be read. The message names it.
    InfeasibleError
        If Python has turned a side of a pair into False.

    Examples
    --------
    >>> import pyomo.environ as pyo, pyomo_mcppre
    >>> from pyomo.mpec import Complementarity, complements
    >>> m = pyo.ConcreteModel()
    >>> m.x = pyo.Var(bounds=(0, 5))
    >>> m.c = Complementarity(expr=complements(m.x >= 0, m.x >= 8))
    >>> report = pyomo_mcppre.diagnose(m)
    >>> bool(report), report.findings[0].kind
    (False, 'bound')
    >>> [component.name for component in report.findings[0].components]
    ['x', 'c']
    """
    # The problem is freed before the collector resumes, and would have to walk it.
    with PauseGC():
        return _diagnosis(model)


def _diagnosis(model: Any) -> Diagnosis:
    reading, game = read_game(model, with_sides=True)
    _put_fixed_variables_first(reading)
    subject = scaled = Subject(reading.problem)
    if factors := game.scaling_factors(model, reading.problem):
        scaled = Subject(Scaling(reading.problem, factors).scaled())
    for each in (subject, scaled):
        _name_multipliers(game, each)
    numeraires = _numeraires(model, subject, reading.sides)
    agent_of = {id(v): player.agent for player in game.players for v in player.variables}
    findings = [*paired_twice(subject), *unshared(subject, agent_of)]
    if unread := next(unread_components(model), None):
        subject.notes.append(f"Rows and variables were not counted: '{unread}' is not read.")
    else:
        findings += unmatched(subject, numeraires, _TOLERANCE)
        findings += missing_numeraire(subject)
        loose = (f.components for f in findings if f.kind in ("underdetermined", "numeraire"))
        findings += singular_directions(subject, {id(c) for some in loose for c in some})
    findings += reversed_signs(subject, agent_of)
    findings += fighting_bounds(subject, reading.sides, numeraires, _TOLERANCE)
    findings += undefined_at_start(subject)
    findings += far_scales(scaled)
    if is_transformed(model):
        subject.notes.append("This is the transformed model: revert it to diagnose the original.")
    return Diagnosis(findings, subject.notes)


def _put_fixed_variables_first(reading: Reading) -> None:
    """In x >= 0 _|_ price <= 40 with x fixed, the reader takes the price for the own variable."""
    pairs = reading.problem.pairs
    for k, (box, other) in enumerate(reading.sides):
        is_fixed = other.function.is_constant and other.is_variable and not other.is_equality
        if is_fixed and other.finite_bounds and not box.function.is_constant:
            pairs[k], reading.sides[k] = to_pair(pairs[k].source, other, box), (other, box)


def _name_multipliers(game: Game, subject: Subject) -> None:
    rows = {id(row.multiplier): row.constraint for p in game.players for row in p.rows}
    for variable in subject.problem.variables if game else ():
        variable.source = game.origin(variable.source)
        if id(variable.source) in rows:
            variable.source = Derived(rows[id(variable.source)], "multiplier")


def _numeraires(model: Any, subject: Subject, sides: list[tuple[Side, Side]]) -> set[int]:
    """The ids of pairs whose price is held as a numeraire. Walras's law makes them redundant."""
    problem, held = subject.problem, {}
    pinned = {j for j, variable in enumerate(problem.variables) if variable.lower == variable.upper}
    for pair, j, (box, _) in zip(problem.pairs, subject.own, sides, strict=True):
        if (j in pinned or (j is None and is_held_inside(pair, _TOLERANCE))) and box.is_variable:
            held[id(box.written[1])] = box.written[1], pair
    if not held:
        return set()
    try:
        with unfixed([variable for variable, _ in held.values() if variable.fixed]):
            freed = Subject(read_game(model)[0].problem)
    except ValueError:  # it is also the bound of a range
        return set()
    for variable in freed.problem.variables:
        if id(variable.source) in held:
            variable.lower, variable.upper = 0.0, math.inf
    prices = ([id(v) for v in freed.variables(some) if id(v) in held] for some in scalings(freed))
    return {id(held[some[0]][1]) for some in prices if some}
