"""A pair whose side is decided becomes plain rows."""

from __future__ import annotations

from pyomo_mcppre.presolve.bounds import Propagation, off_ends
from pyomo_mcppre.presolve.row import WorkRow
from pyomo_mcppre.presolve.settle import EQUATION, fix_keeping_row
from pyomo_mcppre.presolve.workspace import Workspace
from pyomo_mcppre.problem.intervals import INF

_EFFORT_PER_PROBE = 200
# Probing stops after this many pairs in a row on which it has found nothing.
_PATIENCE = 20


def pair_sides(work: Workspace) -> None:
    """A variable that cannot reach an end of its box leaves its function no room on that side."""
    # In a square MCP only the user's own bounds count: the box may not turn into one.
    known = work if work.square else Propagation.of(work)
    for j in work.agenda.variables(pair_sides):
        row = work.row_of[j]
        if row is None or (work.square and not work.has_own_bounds(j)):
            continue
        low, high = work.box(j)
        above, below = off_ends(work, j, known.lower, known.upper)
        if (above and low > -INF) or (below and high < INF):
            work.begin("{1} cannot reach an end of the box of {0}", row, j)
            work.set_box(j, row, -INF if above else low, INF if below else high)


def probing(work: Workspace) -> None:
    """Try each side of a pair and propagate. A side that ends in a conflict is out."""
    if work.square or not work.agenda.take_turn(probing, 2):
        return
    facts = Propagation.of(work)
    patience = _PATIENCE
    for row in work.agenda.rows(probing):
        if patience and row.alive and work.is_pair(row) and row.length < _EFFORT_PER_PROBE:
            before = work.reductions
            _probe(work, facts, row)
            patience = _PATIENCE if work.reductions > before else patience - 1


def _probe(work: Workspace, facts: Propagation, row: WorkRow) -> None:
    j = row.variable
    low, high = work.box(j)
    sides = [((low, low), (0.0, INF)), ((low, high), EQUATION), ((high, high), (-INF, 0.0))]
    at_low, inside, at_high = (
        box[0] < INF and box[1] > -INF and not facts.refutes(row, box, demand, _EFFORT_PER_PROBE)
        for box, demand in sides
    )
    if not (at_low or inside or at_high):
        work.infeasible("each side of {} leads to a conflict with other rows", row)
    because = "the other side of {} leads to a conflict"
    if not inside and at_low != at_high:
        (value, _), demand = sides[0 if at_low else 2]
        work.begin(because, row)
        fix_keeping_row(work, j, value, demand)
    elif (low > -INF and not at_low) or (high < INF and not at_high):
        work.begin(because, row)
        work.set_box(j, row, low if at_low else -INF, high if at_high else INF)
