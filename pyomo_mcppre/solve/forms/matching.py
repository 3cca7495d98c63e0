"""Give each equation of a square problem the variable and the sign that make it monotone.

Neither changes the solutions, so a wrong guess costs only speed. Optimality conditions and market
equilibria have a matrix whose rows mirror its columns, once both are put in the right order.
"""

from dataclasses import dataclass, replace

import numpy as np

from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.matching import match_transposed
from pyomo_mcppre.problem.problem import Pair
from pyomo_mcppre.solve.numerics.matrix import Array, Matrix, scatter_add

_ROUNDS = 30


def matched(pairs: list[Pair], variables: list[int]) -> list[Pair]:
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
    column = _transposed_columns(matrix.without_zeros(), has_own)
    pairs = [pairs[row] for row in column.argsort()]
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


def _transposed_columns(matrix: Matrix, has_own: Array) -> Array:
    """For each row, the place of its variable."""
    if has_own.all():
        return np.arange(len(has_own))
    rows = [_MatchedRow({}, i if own else -1) for i, own in enumerate(has_own.tolist())]
    columns: list[dict[_MatchedRow, float]] = [{} for _ in rows]
    for i, j, c in zip(
        *(a.tolist() for a in (matrix.rows, matrix.columns, matrix.data)), strict=True
    ):
        rows[i].linear[j] = columns[j][rows[i]] = c
    free, known = np.flatnonzero(~has_own).tolist(), set(np.flatnonzero(has_own).tolist())
    left = match_transposed(
        [rows[i] for i in free], free, known, columns, lambda r, j: setattr(r, "variable", j)
    )
    for row, j in zip(left, (j for j in free if j not in known), strict=True):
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
