"""Orders of elimination for a sparse pattern, and what a factorisation in such an order costs.

A factorisation cannot be interrupted, so its cost is counted first, in time nearly linear in the
pattern.
"""

from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from pyomo_mcppre.clock import check_time, seconds_left
from pyomo_mcppre.solve.numerics.matrix import Array, Matrix, scatter_add

# Each diagonal block costs a call from Python in every solve, so small neighbours are joined.
_BLOCK = 1000
# Beyond so many operations for each entry, a few factorisations take as long as a dissection.
_DISSECTED = 1000
_DISSECTION_SPEED = 2e5  # entries a second, at the least


class Ordering(NamedTuple):
    """Column j is eliminated as number place[j]. `operations` are those of one LU."""

    place: Array
    operations: float


def for_diagonal_pivots(matrix: Matrix) -> Ordering:
    """An order for A + A', whose Cholesky factor holds the patterns of L and U."""
    pattern = _ones(matrix)
    return _cheapest(pattern + pattern.T)


def for_row_pivots(matrix: Matrix) -> Ordering:
    """The same on A'A, whose factor holds them under any exchange of rows. Without dense rows."""
    from scipy.sparse import identity

    pattern = _ones(matrix).tocsr()[~dense_rows(matrix)]
    return _cheapest(pattern.T @ pattern + identity(matrix.shape[1]))


def dense_rows(matrix: Matrix) -> Array:
    return np.bincount(matrix.rows, minlength=matrix.shape[0]) > 5 * np.sqrt(matrix.shape[1])


def triangular_blocks(matrix: Matrix) -> Array:
    """A block's number for each variable, such that no row has an entry in a later block."""
    from scipy.sparse.csgraph import connected_components

    component = connected_components(_ones(matrix), connection="strong")[1]
    # SciPy numbers the components as its search completes them, but does not promise to.
    if (component[matrix.rows] < component[matrix.columns]).any():
        return np.zeros(len(component), dtype=int)
    sizes = np.bincount(component)
    return np.unique((np.cumsum(sizes) - sizes) // _BLOCK, return_inverse=True)[1][component]


def _ones(matrix: Matrix) -> Any:
    return Matrix(matrix.rows, matrix.columns, np.ones(len(matrix.rows)), matrix.shape).scipy()


def _cheapest(symmetric: Any) -> Ordering:
    """Approximate minimum degree, or METIS's nested dissection where that is worth its time."""
    symmetric = symmetric.tocsc()
    symmetric.sort_indices()
    sparsity = ca.Sparsity(*symmetric.shape, symmetric.indptr.tolist(), symmetric.indices.tolist())
    entries = symmetric.tocoo()
    found = _counted(entries, sparsity.amd())
    is_costly = found.operations > _DISSECTED * entries.nnz
    if not is_costly or entries.nnz > _DISSECTION_SPEED * seconds_left():
        return found
    try:
        import pymetis
    except ImportError:  # it has no wheels for some platforms
        return found
    off = entries.row != entries.col
    starts = np.searchsorted(entries.col[off], np.arange(symmetric.shape[0] + 1))
    order = pymetis.nested_dissection(pymetis.CSRAdjacency(starts, entries.row[off]))[0]
    return min(found, _counted(entries, order), key=lambda ordering: ordering.operations)


def _counted(entries: Any, order: Any) -> Ordering:
    check_time()
    place = np.argsort(order)
    rows, columns = place[entries.row], place[entries.col]
    above = rows < columns
    counts = column_counts(Matrix(rows[above], columns[above], entries.data[above], entries.shape))
    return Ordering(place, 2 * float(counts @ counts))


def column_counts(upper: Matrix) -> Array:
    """The entries in each column of the Cholesky factor, from the strict upper triangle.

    Row k of the factor is the union of the paths in the elimination tree from the entries of
    column k up to k. So each entry adds 1 to all its ancestors, and two entries that are neighbours
    in postorder take 1 from their common ones.
    """
    size, packed = upper.shape[0], upper.scipy()
    tree = ca.Sparsity(size, size, packed.indptr.tolist(), packed.indices.tolist()).etree()
    parent = [size if above < 0 else above for above in tree]
    number, subtree = _postorder(parent)
    up = np.full(size + 1, size)
    up[number[:size]] = number[parent]

    keys = np.sort(number[upper.columns] * size + number[upper.rows])
    column, entry = np.divmod(keys, size)
    # An entry's neighbour is the next in its column, or after the last the diagonal.
    is_last = np.diff(column, append=size) > 0
    neighbour = np.where(is_last, column, np.roll(entry, -1))
    change = 1 + np.bincount(entry, minlength=size + 1) - np.bincount(up[:size], minlength=size + 1)
    change = change - scatter_add(
        _first_ancestor(up, entry, neighbour), np.ones(len(keys)), size + 1
    )
    total = np.concatenate(([0.0], np.cumsum(change)))
    return (total[number + 1] - total[number + 1 - subtree])[:size]


def _postorder(parent: list[int]) -> tuple[Array, Array]:
    """Each node's number and the size of its subtree. Parents follow children, and one root all."""
    size = len(parent)
    subtree = [1] * (size + 1)
    for node, above in enumerate(parent):
        subtree[above] += subtree[node]
    number, free = [size] * (size + 1), [size - 1] * (size + 1)
    for node in reversed(range(size)):
        number[node] = free[parent[node]]
        free[parent[node]] -= subtree[node]
        free[node] = number[node] - 1
    return np.array(number), np.array(subtree)


def _first_ancestor(up: Array, nodes: Array, least: Array) -> Array:
    """Of each node, the first ancestor with a number of at least `least`, by halving the jumps."""
    jumps = [up]
    while (jumps[-1] < len(up) - 1).any():
        jumps.append(jumps[-1][jumps[-1]])
    for jump in reversed(jumps):
        higher = jump[nodes]
        nodes = np.where(higher < least, higher, nodes)
    return up[nodes]
