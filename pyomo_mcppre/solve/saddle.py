"""Affine MCPs that are the optimality conditions of a linear programme, which HiGHS can solve."""

from __future__ import annotations

import numpy as np

from pyomo_mcppre.solve.backends.highs import primal_and_dual
from pyomo_mcppre.solve.matrix import Array, Matrix
from pyomo_mcppre.solve.run import Run
from pyomo_mcppre.solve.square import Affine


def solve_saddle(problem: Affine, run: Run) -> Array | None:
    """A solution, if the matrix is [[0, -A'], [A, 0]] in some order and the LP has an optimum.

    The conditions then describe a saddle point of c'x - y'(Ax + b) over two boxes. Maximising over
    l <= y <= u leaves the cost -l s + u t for Ax + b = s - t, with s, t >= 0.
    """
    loose, part = problem.without_fixed()
    matrix, constants, lower, upper = part.matrix, part.constants, part.lower, part.upper
    mirrored = (matrix + matrix.transposed).merged()
    if (np.abs(mirrored.data) > 1e-12 * matrix.largest_in_rows()[mirrored.rows]).any():
        return None
    dual = _smaller_side(matrix)
    if dual is None or dual.all() or not dual.any():
        return None
    low, high = (np.flatnonzero(np.isfinite(side[dual])) for side in (lower, upper))
    width, slacks = int((~dual).sum()), len(low) + len(high)
    shape = int(dual.sum()), width + slacks
    numbers = (np.where(side, np.cumsum(side) - 1, -1) for side in (dual, ~dual))
    signs = np.repeat((-1.0, 1.0), (len(low), len(high)))
    found = primal_and_dual(
        np.concatenate((constants[~dual], -lower[dual][low], upper[dual][high])),
        matrix.moved(next(numbers), next(numbers), shape)
        + Matrix(np.concatenate((low, high)), width + np.arange(slacks), signs, shape),
        -constants[dual],
        np.concatenate((lower[~dual], np.zeros(slacks))),
        np.concatenate((upper[~dual], np.full(slacks, np.inf))),
        run,
    )
    if found is None:
        return None
    point, both = problem.lower.copy(), np.empty(len(dual))
    both[~dual], both[dual] = found[0][:width], found[1]
    point[loose] = np.clip(both, lower, upper)
    return point


def _smaller_side(matrix: Matrix) -> Array | None:
    """In each connected part of a bipartite pattern, the side with fewer members."""
    from scipy.sparse.csgraph import connected_components

    size = matrix.shape[0]
    # In the double cover, a vertex meets its own copy exactly if it is on a cycle of odd length.
    rows = np.concatenate((matrix.rows, matrix.rows + size))
    columns = np.concatenate((matrix.columns + size, matrix.columns))
    cover = Matrix(rows, columns, np.ones(len(rows)), (2 * size, 2 * size))
    count, labels = connected_components(cover.scipy(), directed=False)
    own, other = labels[:size], labels[size:]
    if (own == other).any():
        return None
    members = np.bincount(own, minlength=count)
    ahead = members[own] - members[other]
    return (members[other] > 0) & ((ahead < 0) | ((ahead == 0) & (own < other)))
