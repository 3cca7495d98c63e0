"""Give each equation of a square problem the variable and the sign that make it monotone.

Neither changes the solutions, so a wrong guess costs only speed. Optimality conditions and market
equilibria have a matrix whose rows mirror its columns, once both are put in the right order.
"""

from collections.abc import Callable, Container
from dataclasses import dataclass, replace

import numpy as np

from pyomo_mcppre.clock import check_time
from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.graph import Graph
from pyomo_mcppre.problem.matching import match_transposed
from pyomo_mcppre.problem.problem import Pair
from pyomo_mcppre.solve.numerics.matrix import Array, Matrix, scatter_add

_ROUNDS = 30


def without_spare_equations(
    graph: Graph, pairs: list[Pair], variables: list[int]
) -> tuple[list[Pair], list[Pair]]:
    """One pair for each variable, and the equations that the free variables can best do without."""
    if not (surplus := len(pairs) - len(variables)):
        return pairs, []
    equations = [k for k, pair in enumerate(pairs) if pair.is_equation]
    equations.sort(key=lambda k: (pairs[k].body.is_constant, not pairs[k].function.linear))
    free = set(variables) - {p.body.plain_variable() for p in pairs if not p.is_equation}
    needed = set(_transversal({k: _among(graph, pairs[k], free) for k in equations}).values())
    spare = set([k for k in equations if k not in needed][-surplus:])
    return [p for k, p in enumerate(pairs) if k not in spare], [pairs[k] for k in sorted(spare)]


def _among(graph: Graph, pair: Pair, wanted: Container[int]) -> list[int]:
    """Those variables of the pair that are wanted, the linear ones first."""
    sides = (*pair.function.linear, *graph.variables(pair.function), *graph.variables(pair.body))
    return [j for j in dict.fromkeys(sides) if j in wanted]


def _transversal(choices: dict[int, list[int]]) -> dict[int, int]:
    """The row of each column, for as many as can have one. Earlier rows are served first."""
    row_of: dict[int, int] = {}
    column_of: dict[int, int] = {}
    hopeless: set[int] = set()
    for first in choices:
        check_time()
        # Breadth first, along alternating paths, to a column that is free.
        reached_from: dict[int, int] = {}
        rows, end = [first], None
        for row in rows:
            fresh = [j for j in choices[row] if j not in reached_from and j not in hopeless]
            reached_from.update(dict.fromkeys(fresh, row))
            if (end := next((j for j in fresh if j not in row_of), None)) is not None:
                break
            rows += [row_of[j] for j in fresh]
        else:
            hopeless.update(reached_from)
        while end is not None:
            row = row_of[end] = reached_from[end]
            column_of[row], end = end, column_of.get(row)
    return row_of


def matched(graph: Graph, pairs: list[Pair], variables: list[int]) -> list[Pair]:
    """The same conditions, in the order of their own variables."""
    pairs, has_own = _by_name(pairs, variables)
    is_equation = np.array([pair.is_equation for pair in pairs])
    if not is_equation.any():
        return pairs
    column_of = {j: column for column, j in enumerate(variables)}
    size, loose = len(pairs), np.array([pair.lower < pair.upper for pair in pairs])
    places = np.where(loose, np.arange(size), -1)
    matrix = Matrix.of_rows([pair.function.linear for pair in pairs], column_of, size)
    matrix = matrix.moved(places, places, matrix.shape)

    def places_in(row: int, wanted: set[int]) -> list[int]:
        return [k for j in _among(graph, pairs[row], column_of) if (k := column_of[j]) in wanted]

    column = _transposed_columns(matrix.without_zeros(), has_own, places_in)
    pairs = [pairs[row] for row in column.argsort()]
    check_time()
    signs = _signs(
        matrix.moved(column, np.arange(size), matrix.shape), is_equation[column.argsort()]
    )
    return [
        replace(pair, function=pair.function.scaled(-1.0)) if sign < 0 else pair
        for pair, sign in zip(pairs, signs.tolist(), strict=True)
    ]


def _by_name(pairs: list[Pair], variables: list[int]) -> tuple[list[Pair], Array]:
    """Each pair whose body is a variable in that variable's place, and a mask of those places."""
    named = {pair.body.plain_variable() for pair in pairs}
    owned: dict[int, Pair] = {}
    others = []
    for pair in sorted(pairs, key=lambda pair: pair.is_equation):
        j = pair.body.plain_variable()
        if pair.is_equation and (entry := pair.function.single()) and entry[0] not in named:
            # It fixes a variable that is nobody's own, which is a box of no width.
            j, value = entry[0], -pair.function.constant / entry[1]
            named.add(j)
            pair = Pair(pair.source, Function.of_variable(j), value, value, Function())
        if j is None or j in owned:
            others.append(pair)
        else:
            owned[j] = pair
    has_own = np.array([j in owned for j in variables])
    return [owned.get(j) or others.pop() for j in variables], has_own


@dataclass(eq=False, slots=True)
class _MatchedRow:
    linear: dict[int, float]
    variable: int


def _transposed_columns(
    matrix: Matrix, has_own: Array, places_in: Callable[[int, set[int]], list[int]]
) -> Array:
    """For each row, the place of its variable: its mirror image, or else one that it holds."""
    if has_own.all():
        return np.arange(len(has_own))
    rows = [_MatchedRow({}, i if own else -1) for i, own in enumerate(has_own.tolist())]
    columns: list[dict[_MatchedRow, float]] = [{} for _ in rows]
    for i, j, c in zip(
        *(a.tolist() for a in (matrix.rows, matrix.columns, matrix.data)), strict=True
    ):
        rows[i].linear[j] = columns[j][rows[i]] = c
    free, known = np.flatnonzero(~has_own).tolist(), set(np.flatnonzero(has_own).tolist())
    check_time()
    match_transposed(
        [rows[i] for i in free], free, known, columns, lambda r, j: setattr(r, "variable", j)
    )
    open_places = set(free) - known
    left = {i: places_in(i, open_places) for i in free if rows[i].variable < 0}
    for j, i in _transversal(left).items():
        rows[i].variable = j
        open_places.remove(j)
    for row, j in zip((row for row in rows if row.variable < 0), sorted(open_places), strict=True):
        row.variable = j
    return np.array([row.variable for row in rows])


def _signs(matrix: Matrix, is_equation: Array) -> Array:
    """In a monotone matrix the diagonal is positive, and where it is zero the row is skew."""
    size, on = len(is_equation), matrix.rows == matrix.columns
    signs = np.where(is_equation, np.sign(scatter_add(matrix.rows[on], matrix.data[on], size)), 1.0)
    _, here, there = np.intersect1d(
        matrix.rows * size + matrix.columns,
        matrix.columns * size + matrix.rows,
        return_indices=True,
    )
    rows, columns = matrix.rows[here], matrix.columns[here]
    agreement = np.sign(matrix.data[here] * matrix.data[there])
    for _ in range(_ROUNDS):
        if signs.all():
            break
        votes = np.sign(scatter_add(rows, agreement * signs[columns], size))
        if not votes[signs == 0].any():
            votes[np.abs(signs).argmin()] = -1.0
        signs = np.where(signs == 0, -votes, signs)
    return signs
