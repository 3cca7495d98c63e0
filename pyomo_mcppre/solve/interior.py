"""An interior-point method for MCPs.

It does not mind degeneracy, dependent rows or unbounded solution sets, which stall Newton's method.
Only on a monotone problem is there a path that is sure to lead to a solution.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from pyomo_mcppre.solve.central_path import CentralPath
from pyomo_mcppre.solve.matrix import (
    Array,
    Matrix,
    add_up,
    is_positive_definite,
)
from pyomo_mcppre.solve.run import Run
from pyomo_mcppre.solve.square import Affine, Square

_ROUNDING = 1e-8
# Steps without a new least residual, after which a nonlinear path is given up.
_PATIENCE = 12


def is_monotone(problem: Affine) -> bool:
    """Whether the matrix's symmetric part is positive semidefinite, up to rounding."""
    matrix = problem.without_fixed()[1].matrix
    scale = _equilibrate(matrix)
    matrix = matrix.scaled(scale, scale)
    both = (matrix + matrix.transposed).merged().without_zeros()
    size, off = both.shape[0], both.rows != both.columns
    diagonal = add_up(both.rows[~off], both.data[~off], size) + _ROUNDING
    if (diagonal >= add_up(both.rows[off], np.abs(both.data[off]), size)).all():
        return True
    return is_positive_definite(both + Matrix.diagonal(np.full(size, _ROUNDING)))


def follow_path(problem: Affine, run: Run, pivoting: bool) -> Array:
    """The best point on the central path, or at the end of an active-set step from it.

    `pivoting` is slower and more accurate. A problem that is not monotone needs it.
    """
    x = np.clip(0.0, problem.lower, problem.upper)
    loose, part = problem.without_fixed()
    scale = _equilibrate(part.matrix)
    bounds = part.lower / scale, part.upper / scale
    path = CentralPath(
        Affine(part.matrix.scaled(scale, scale), part.constants * scale, *bounds), pivoting
    )
    best, least, idle = x.copy(), problem.residual(x), 0
    with suppress(np.linalg.LinAlgError):
        for point in path.points():
            x[loose] = point * scale
            x = np.clip(x, problem.lower, problem.upper)
            idle += 1
            if (residual := problem.residual(x)) < least:
                best, least, idle = x.copy(), residual, 0
            if least <= run.goal or run.expired or (least <= run.tolerance / 10 and idle >= 2):
                break
    return best


def follow_curved_path(square: Square, run: Run) -> Array:
    """The same steps on a nonlinear problem, which is linearised anew for each."""
    room = np.minimum(np.maximum(1.0, np.abs(square.start)), (square.upper - square.lower) / 4)
    x = square.smooth_point(np.clip(square.start, square.lower + room, square.upper - room))
    loose, part = square.linearised(x).without_fixed()
    path = CentralPath(part, pivoting=False)
    path.begin_at(x[loose])
    best, least, idle = square.start, np.inf, 0
    with suppress(np.linalg.LinAlgError):
        while len(path.owner) and idle < _PATIENCE and least > run.goal and not run.expired:
            path.advance()
            x[loose] = path.x
            if (residual := square.residual(x)) == np.inf:
                break
            idle = 0 if residual < 0.9 * least else idle + 1
            if residual < least:
                best, least = x.copy(), residual
            path.switch_to(square.linearised(x).without_fixed()[1])
        if least <= run.tolerance:
            x[loose] = path.finish(path.gaps < path.forces)
            best = x if square.residual(x) <= max(least, run.goal) else best
    return best


def _equilibrate(matrix: Matrix) -> Array:
    """Ruiz's scaling, the same for a row and its column so that monotonicity is kept."""
    scale, both = np.ones(matrix.shape[0]), matrix + matrix.transposed
    for _ in range(6):
        most = both.scaled(scale, scale).largest_in_rows()
        scale /= np.sqrt(np.where(most > 0, most, 1.0))
    return 2.0 ** np.round(np.log2(scale))
