"""Solve an equation for a variable, and put the result in everywhere else.

Where the equation has a multiplier, that goes too, through the variable's own row: a principal
pivot, which keeps the remaining rows skew. No pivot takes the nonzeros above their first number.
"""

from itertools import islice

from pyomo_mcppre.presolve.analysis import pivot
from pyomo_mcppre.presolve.analysis.activity import ImpliedBounds
from pyomo_mcppre.presolve.analysis.sieve import Sieve
from pyomo_mcppre.presolve.rules.rule import Cost, Keeps, Phase, rule
from pyomo_mcppre.presolve.workspace import NO_VAR, WorkRow, Workspace
from pyomo_mcppre.presolve.workspace.limits import SHORT
from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.intervals import INF
from pyomo_mcppre.problem.problem import Derived, Variable, clip

_CANDIDATES = 3
# The nonzeros that one pivot may add: at first, and once nothing else is left to do. In that order
# the cheap pivots get the nonzeros that other rules have saved.
_MAX_FILL, _MAX_LATE_FILL = 20, 50
# The least size of a pivot relative to its row's largest entry, unless it is a column singleton.
_PREFERRED_PIVOT = 1e-2


@rule("aggregation", Cost.EXHAUSTIVE, Keeps.SOME_SOLUTION)
def aggregation(work: Workspace) -> None:
    """Substitute x_j = -(c + sum of a_k x_k over k != j) / a_j, if x_j is free or implied free."""
    _pivot_rows(work, False, _MAX_FILL)


@rule("exchange_pivots", Cost.EXHAUSTIVE, Keeps.SOME_SOLUTION)
def exchange_pivots(work: Workspace) -> None:
    """Solve an equation for the x of x >= l _|_ F, and s = F for the equation's multiplier.

    That leaves s >= 0 _|_ x - l, with one variable and one equation fewer.
    """
    _pivot_rows(work, True, _MAX_FILL)


@rule("aggregation", Cost.EXHAUSTIVE, Keeps.SOME_SOLUTION, Phase.LATE)
def late_aggregation(work: Workspace) -> None:
    """`aggregation` with more fill."""
    _pivot_rows(work, False, _MAX_LATE_FILL)


@rule("exchange_pivots", Cost.EXHAUSTIVE, Keeps.SOME_SOLUTION, Phase.LATE)
def late_exchange_pivots(work: Workspace) -> None:
    """`exchange_pivots` with more fill."""
    _pivot_rows(work, True, _MAX_LATE_FILL)


@Sieve
def _possible_equations(work: Workspace, rows: list[WorkRow]) -> list[WorkRow]:
    """Equations, and pairs whose variable has an implied bound on the side of its box."""
    lowers, uppers = (work.cache[ImpliedBounds].best[side] for side in (1, -1))
    return [r for r in rows if r.lower == r.upper or r.variable in (lowers if r.upper else uppers)]


def _pivot_rows(work: Workspace, exchange: bool, max_fill: int) -> None:
    implied = ImpliedBounds.of(work)
    rows = _possible_equations(work, (_pivot_rows, exchange, max_fill))
    for row in sorted(rows, key=lambda row: len(row.linear)):
        if not row.alive or not row.linear or row.defines != NO_VAR:
            continue
        y = row.variable
        if row.lower != row.upper and (
            y == NO_VAR or not work.is_removable(y) or pivot.rows_freeing(work, implied, y) is None
        ):
            continue
        work.limit.check_time()
        room = min(max_fill, work.spare_nonzeros())
        found = _candidates(work, implied, row, exchange, max_fill)
        eligible = (j for j in found if _can_leave(work, implied, j, row, exchange))
        for j in islice(eligible, _CANDIDATES):
            if _fits(work, j, row, exchange, room):
                (_exchange if exchange else _aggregate)(work, j, row)
                break


def _candidates(
    work: Workspace, implied: ImpliedBounds, row: WorkRow, exchange: bool, max_fill: int
) -> list[int]:
    """The variables of the row whose bounds and entries allow a pivot, shortest column first."""
    length, column, lower, upper = len(row.linear), work.column, work.lower, work.upper
    # Entries that the rows share lower the fill, so the count without them may be well above it.
    longest = 4 + (_MAX_FILL + max_fill) // (length - 1) if length > 2 else INF
    if exchange:
        free = [j for j in row.linear if len(column[j]) <= longest]
        free = [j for j in free if (lower[j] == -INF) != (upper[j] == INF)]
    else:
        lowers, uppers = implied.best[1], implied.best[-1]
        free = [j for j in row.linear if j in lowers or lower[j] == -INF]
        free = [j for j in free if (j in uppers or upper[j] == INF) and len(column[j]) <= longest]
    if not free:
        return []
    found = sorted([(len(column[j]), -abs(row.linear[j]), j) for j in free])
    smallest = _PREFERRED_PIVOT * max(map(abs, row.linear.values()))
    return [j for count, size, j in found[:SHORT] if -size >= smallest or count == 1]


def _can_leave(
    work: Workspace, implied: ImpliedBounds, j: int, row: WorkRow, exchange: bool
) -> bool:
    if exchange:
        transposed = pivot.transposed_entry(work, j, row) if work.has_box(j) else None
        if transposed is None or not work.is_free_for_postsolve(j) or transposed[0] in row.linear:
            return False
        return not row.is_equation or work.is_free(transposed[0])
    if j in work.protected or work.nonlinear_column.get(j):
        return False
    if work.variables[j].integer and (row.terms or not pivot.keeps_integers(work, row, j)):
        return False
    sources = pivot.rows_freeing(work, implied, j)
    if sources is None:
        return False
    # The row's own variable is freed first, so the bounds of j may not rest on it.
    y = row.variable
    return row.is_equation or j == y or not any(y in s.linear or y in s.nonlinear for s in sources)


def _fits(work: Workspace, j: int, row: WorkRow, exchange: bool, room: int) -> bool:
    transposed = pivot.transposed_entry(work, j, row)
    if exchange:  # the equation's entries stay, in the new pair, and the slack gets a column
        room -= len(row.linear) + len(work.column[row.variable])
    if transposed and j in transposed[1].linear:  # the first pivot lengthens the second's row
        room -= len(row.linear) * len(work.column[transposed[0]])
    # The two pivots of a skew system cost the same.
    fill = pivot.fill_of(work, j, row, room if transposed is None else room // 2)
    if fill is None or transposed is None:
        return fill is not None and fill <= room
    if 2 * fill > room and len(row.linear) == len(work.column[transposed[0]]):
        return False
    more = pivot.fill_of(work, *transposed, room - fill)
    return more is not None and fill + more <= room


def _aggregate(work: Workspace, j: int, row: WorkRow) -> None:
    work.begin("{} can be solved for {}, whose bounds the other rows imply", row, j)
    if not row.is_equation:
        work.set_free(row.variable)
    if not work.is_free(j):
        work.set_free(j)
    pivot.substitute_both(work, j, row)


def _exchange(work: Workspace, j: int, row: WorkRow) -> None:
    pair = work.row_of[j]
    assert pair is not None
    work.begin("{} can be solved for {}, whose box passes to a slack of {}", row, j, pair)
    y = row.variable
    if not row.is_equation:
        work.set_free(y)
    end, box = (work.lower[j], (0.0, INF)) if work.upper[j] == INF else (work.upper[j], (-INF, 0.0))
    start = work.start_of(pair)
    slack = work.add_variable(Variable(Derived(pair.source, "slack"), start=clip(start, *box)))
    turned = work.add_row(pair.source, Function(-end, {j: 1.0}), -INF, INF)
    turned.written_with = pair.written_with
    turned.scale = max(turned.scale, work.bound_scale[j])
    work.set_free(j)
    work.set_entry(pair, slack, -1.0)
    work.substitute(j, row)
    pivot.substitute_transposed(work, y, pair, row)
    work.set_reason("{} gave way to a slack of {}", j, pair)
    work.set_box(slack, turned, *box)
