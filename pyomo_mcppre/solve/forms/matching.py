"""Give each equation of a square problem the variable and the sign that make it monotone.

Neither changes the solutions, so a wrong guess costs only speed. Optimality conditions and market
equilibria have a matrix whose rows mirror its columns, once both are put in the right order.
"""

from dataclasses import replace

import numpy as np

from pyomo_mcppre.problem.function import Function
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
    column = _mirroring_columns(matrix, has_own)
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


def _mirroring_columns(matrix: Matrix, has_own: Array) -> Array:
    """For each row, the column with the same entries at the places that are matched so far."""
    size = len(has_own)
    column, open_rows, open_columns = np.arange(size), ~has_own, ~has_own
    sizes = np.abs(matrix.data).astype(np.float32).view(np.uint32).astype(np.uint64)
    for entries in (sizes, 0 * sizes):
        # Rows that cannot be told apart are mostly interchangeable, but they go last.
        for ties in (False, True):
            for _ in range(_ROUNDS):
                if not open_rows.any():
                    return column
                of_column = np.where(open_columns, 0, np.arange(size) + 1)
                of_row = np.where(open_rows, 0, column + 1)
                row_keys = _hashes(matrix.rows, entries, of_column[matrix.columns], size)
                column_keys = _hashes(matrix.columns, entries, of_row[matrix.rows], size)
                rows, columns = np.flatnonzero(open_rows), np.flatnonzero(open_columns)
                i, j = _equal(row_keys[rows], column_keys[columns], ties)
                if not len(i):
                    break
                column[rows[i]] = columns[j]
                open_rows[rows[i]] = open_columns[columns[j]] = False
    column[open_rows] = np.flatnonzero(open_columns)
    return column


def _hashes(lines: Array, entries: Array, places: Array, size: int) -> Array:
    """A number for each line, which does not depend on the order of its entries."""
    mixed = (entries << np.uint64(32)) + places.astype(np.uint64) + np.uint64(1)
    for _ in range(2):
        mixed *= np.uint64(0x9E3779B97F4A7C15)
        mixed ^= mixed >> np.uint64(29)
    total = np.zeros(size, dtype=np.uint64)
    np.add.at(total, lines, mixed)
    return total


def _equal(first: Array, second: Array, ties: bool) -> tuple[Array, Array]:
    """Places with the same key in both. Without `ties`, only of keys that occur once."""
    i, j = np.argsort(first, kind="stable"), np.argsort(second, kind="stable")
    keys, others = first[i], second[j]
    begin, end = (np.searchsorted(keys, keys, side) for side in ("left", "right"))
    low, high = (np.searchsorted(others, keys, side) for side in ("left", "right"))
    place = low + np.arange(len(keys)) - begin
    found = place < high if ties else (end - begin == 1) & (high - low == 1)
    return i[found], j[place[found]]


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
