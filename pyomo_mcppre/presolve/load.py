"""A `Problem` as a workspace, in which every pair belongs to a variable of its own."""

from __future__ import annotations

from collections.abc import Iterable

from pyomo_mcppre.presolve.row import WorkRow
from pyomo_mcppre.presolve.workspace import Workspace
from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.intervals import INF
from pyomo_mcppre.problem.problem import Derived, Pair, Problem, Variable


def load(work: Workspace, problem: Problem, protected: Iterable[int] = ()) -> None:
    for variable in problem.variables:
        work.add_variable(variable)
    work.protected.update(protected)
    owners = _choose_owners(problem.pairs)
    for pair, owner in zip(problem.pairs, owners, strict=True):
        _add_pair(work, pair, owner).origin = pair
    for given in problem.rows:
        work.add_row(given.source, given.function, given.lower, given.upper).origin = given
    if objective := problem.objective:
        work.objective = work.add_row(objective.source, objective.function, -INF, INF)
        work.objective.origin, work.sense = objective, objective.sense
    for row in work.rows:
        if isinstance(row.origin, Pair) and row.origin.is_equation:
            j = row.origin.body.plain_variable()
            if j is not None and work.row_of[j] is None:
                work.pair_up(j, row, -INF, INF)
    work.first_nonzeros = work.nonzeros
    work.agenda.allow_for(work.nonzeros + len(work.rows))
    work.square = is_square(work)


def is_square(work: Workspace) -> bool:
    rows = [row for row in work.rows if row.alive]
    if not all(row.is_equation or work.is_pair(row) for row in rows):
        return False
    present = (j for j in range(len(work.variables)) if j not in work.gone)
    return len(rows) == len([j for j in present if work.rows_with(j) or work.row_of[j] is not None])


def _choose_owners(pairs: list[Pair]) -> list[int | None]:
    """A different variable for each pair, from its body or else from its function, if possible."""
    owners: list[int | None] = [None] * len(pairs)
    owned: dict[int, int] = {}

    def choices(pair: Pair) -> list[int]:
        sides = (pair.body,) if pair.is_box else (pair.body, pair.function)
        return [entry[0] for side in sides if (entry := side.single())]

    def make_room(j: int) -> bool:
        """Move the pair that holds j on to its other variable, and so on down the line."""
        path = {j: None}
        while j in owned:
            others = [k for k in choices(pairs[owned[j]]) if k not in path]
            if not others:
                return False
            j = others[0]
            path[j] = None
        for k in list(path)[-2::-1]:
            owned[j] = owned.pop(k)
            owners[owned[j]], j = j, k
        return True

    for number, pair in enumerate(pairs):
        if not pair.is_equation:
            wanted = sorted(choices(pair), key=owned.__contains__)
            owner = next((j for j in wanted if j not in owned or make_room(j)), None)
            if owner is not None:
                owners[number], owned[owner] = owner, number
    return owners


def _add_pair(work: Workspace, pair: Pair, owner: int | None) -> WorkRow:
    if pair.is_equation:
        return work.add_row(pair.source, pair.function, 0.0, 0.0)
    body, lower, upper, function = pair.body, pair.lower, pair.upper, pair.function
    if owner is None:
        owner = _stand_in(work, pair)
        body = Function.of_variable(owner)
    elif body.terms or len(body.linear) != 1 or owner not in body.linear:
        # One-sided pairs are symmetric in their two sides.
        end, lower, upper = (lower, 0.0, INF) if upper == INF else (upper, -INF, 0.0)
        body, function = function, body.scaled(1.0, -end)
    slope, blur = body.linear[owner], 0.0
    if slope != 1 or body.constant:
        lower, upper = sorted([(lower - body.constant) / slope, (upper - body.constant) / slope])
        function = function.scaled(-1.0) if slope < 0 else function
        blur = abs(body.constant / slope)
    if pair.lower > pair.upper:
        lower, upper = max(lower, upper), min(lower, upper)
    row = work.add_row(pair.source, function, -INF, INF)
    work.pair_up(owner, row, lower, upper, blur)
    return row


def _stand_in(work: Workspace, pair: Pair) -> int:
    """A variable for a pair that has none of its own. Export takes it out again."""
    j = work.add_variable(Variable(Derived(pair.source, "side")))
    definition = pair.body.copy().add(Function.of_variable(j), -1.0)
    work.add_row(Derived(pair.source, "definition"), definition, 0.0, 0.0).defines = j
    return j
