"""A `Problem` as a workspace, in which every pair belongs to a variable of its own."""

from collections.abc import Iterable, Iterator
from typing import TypeVar

from pyomo_mcppre.clock import check_time
from pyomo_mcppre.presolve.workspace import NO_VAR, WorkRow, Workspace
from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.intervals import INF
from pyomo_mcppre.problem.problem import Derived, Pair, Problem, Source, Variable

T = TypeVar("T")


def load(work: Workspace, problem: Problem, protected: Iterable[int] = ()) -> None:
    """Takes the rows and pairs out of `problem` one by one, so that they need not exist twice."""
    work.add_variables(problem.variables)
    work.protected.update(protected)
    partners = [pair.body.plain_variable() for pair in problem.pairs]
    owners = _choose_owners(problem.pairs, partners)
    work.original_pairs = len(partners) - partners.count(None)
    equations = []
    for pair, owner, partner in zip(_drained(problem.pairs), owners, partners, strict=True):
        if owner is not None and owner == partner and pair.lower <= pair.upper:
            row = _add(work, pair.source, pair.function, -INF, INF, owner)
            row.written_with = owner
            work.pair_up(owner, row, pair.lower, pair.upper)
            continue
        row = _add_pair(work, pair, owner)
        row.written_with = NO_VAR if partner is None else partner
        if pair.is_equation and partner is not None:
            equations.append((row, partner))
    for given in _drained(problem.rows):
        _add(work, given.source, given.function, given.lower, given.upper)
    if objective := problem.objective:
        work.objective = _add(work, objective.source, objective.function, -INF, INF)
        work.sense = objective.sense
    for row, partner in equations:
        if work.row_of[partner] is None:
            work.pair_up(partner, row, -INF, INF)
    work.original_nonzeros = work.nonzeros
    work.limit.allow_for(work.nonzeros, len(work.rows))
    work.square = is_square(work)


def _drained(parts: list[T]) -> Iterator[T]:
    parts.reverse()
    while parts:
        if not len(parts) % 32:
            check_time()
        yield parts.pop()


def _add(
    work: Workspace,
    source: Source,
    function: Function,
    lower: float,
    upper: float,
    owner: int = NO_VAR,
) -> WorkRow:
    row = work.add_row(source, function, lower, upper)
    row.edited = False
    work.original_entries.append((source, owner, *row.linear, *row.nonlinear))
    return row


def is_square(work: Workspace) -> bool:
    if not all(row.variable != NO_VAR or row.lower == row.upper for row in work.rows):
        return False
    unpaired = [j for j, row in enumerate(work.row_of) if row is None and j not in work.removed]
    used = (
        len(work.row_of) - work.row_of.count(None) + sum(bool(work.rows_with(j)) for j in unpaired)
    )
    return len(work.rows) == used


def _choose_owners(pairs: list[Pair], partners: list[int | None]) -> list[int | None]:
    """A different variable for each pair, from its body or else from its function, if possible."""
    owners: list[int | None] = [None] * len(pairs)
    owned: dict[int, int] = {}
    stuck: set[int] = set()

    def choices(pair: Pair) -> list[int]:
        sides = (pair.body,) if pair.is_box else (pair.body, pair.function)
        return [entry[0] for side in sides if (entry := side.single())]

    def augment(j: int) -> bool:
        """Free variable j along an augmenting path: each pair on it takes its other variable."""
        path = {j: None}
        while j in owned:
            others = [k for k in choices(pairs[owned[j]]) if k not in path]
            if not others or j in stuck:
                stuck.update(path)
                return False
            j = others[0]
            path[j] = None
        for k in list(path)[-2::-1]:
            owned[j] = owned.pop(k)
            owners[owned[j]], j = j, k
        return True

    for number, pair in enumerate(pairs):
        if pair.is_equation:
            continue
        owner = partners[number]
        if owner is None or owner in owned:
            wanted = sorted(choices(pair), key=owned.__contains__)
            owner = next((j for j in wanted if j not in owned or augment(j)), None)
        if owner is not None:
            owners[number], owned[owner] = owner, number
    return owners


def _add_pair(work: Workspace, pair: Pair, owner: int | None) -> WorkRow:
    if pair.is_equation:
        return _add(work, pair.source, pair.function, 0.0, 0.0)
    body, lower, upper, function = pair.body, pair.lower, pair.upper, pair.function
    if owner is None:
        owner = _add_auxiliary(work, pair)
        body = Function.of_variable(owner)
    elif body.terms or len(body.linear) != 1 or owner not in body.linear:
        # One-sided pairs are symmetric in their two sides.
        end, lower, upper = (lower, 0.0, INF) if upper == INF else (upper, -INF, 0.0)
        body, function = function, body.scaled(1.0, -end)
    slope, bound_scale = body.linear[owner], 0.0
    if slope != 1 or body.constant:
        lower, upper = sorted([(lower - body.constant) / slope, (upper - body.constant) / slope])
        function = function.scaled(-1.0) if slope < 0 else function
        bound_scale = abs(body.constant / slope)
    if pair.lower > pair.upper:
        lower, upper = max(lower, upper), min(lower, upper)
    row = _add(work, pair.source, function, -INF, INF, owner)
    work.pair_up(owner, row, lower, upper, bound_scale)
    return row


def _add_auxiliary(work: Workspace, pair: Pair) -> int:
    """A variable for a pair that has none of its own. Export takes it out again."""
    j = work.add_variable(Variable(Derived(pair.source, "side")))
    definition = pair.body.copy().add(Function.of_variable(j), -1.0)
    row = work.definitions[j] = _add(work, Derived(pair.source, "definition"), definition, 0.0, 0.0)
    row.defines = j
    return j
