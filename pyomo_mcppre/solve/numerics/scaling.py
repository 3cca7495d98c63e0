"""Sizes for the variables and functions of a square system, which change with their units.

If x_j has the size c_j and F_i the size r_i, the entry J_ij c_j / r_i has no unit. The sizes are
fitted so that the logarithms of those entries are least, after Curtis and Reid, and then balanced
so that the largest in each row and column is 1, after Ruiz.
"""

import numpy as np

from pyomo_mcppre.clock import check_time
from pyomo_mcppre.solve.numerics.matrix import Array, Matrix, scatter_add

# The most that a row may add up to, in multiples of its diagonal, if that is to dominate it.
_DOMINANT = 2.1
_FITS = 3
_CG_STEPS = 12
_BALANCINGS = 6
# A number this much smaller than those beside it is taken for the rounding error of a zero.
_NOISE = 1e-13
# Weights in the fit, beside 1 for an entry or a constant. An entry J_ij without a J_ji can be given
# any value by sizes that grow from one time step to the next, so it counts for less than the wish
# that all variables have one size.
_START, _ALIKE, _ONE_WAY = 4.0, 0.1, 0.02


def fitted_sizes(jacobian: Matrix, x: Array, values: Array) -> tuple[Array, Array]:
    """Of the variables and of the functions, from the Jacobian and the values at x."""
    matrix, size = _significant(jacobian), len(x)
    magnitudes = matrix.magnitudes()
    on = matrix.rows == matrix.columns
    diagonal = scatter_add(matrix.rows[on], magnitudes.data[on], size)
    if (diagonal > 0).all() and (magnitudes @ np.ones(size) <= _DOMINANT * diagonal).all():
        # The variables share a unit, as on a grid, and a fit would only add its noise.
        common = float(np.linalg.norm(np.hypot(x, values / diagonal)) / np.sqrt(size))
        if 0 < common < np.inf:
            return np.full(size, common), common * diagonal
    constants = np.abs(values - matrix @ x)
    offset = np.flatnonzero((constants > 1e-8 * (magnitudes @ np.abs(x))) & (constants < np.inf))
    started = np.flatnonzero(x)

    # The unknowns are the logarithms of c, of r, of the number 1, and of a typical c.
    one, typical = 2 * size, 2 * size + 1
    wishes = (  # head, tail, the ratio of their sizes, weight
        (
            size + matrix.rows,
            matrix.columns,
            magnitudes.data,
            np.where(matrix.has_mirror(), 1.0, _ONE_WAY),
        ),
        (started, one, np.abs(x[started]), _START),
        (size + offset, one, constants[offset], 1.0),
        (np.arange(size), typical, 1.0, _ALIKE),
    )
    heads, tails, ratios, trust = map(
        np.concatenate, zip(*(np.broadcast_arrays(*wish) for wish in wishes), strict=True)
    )
    logs, fitted, weights = np.log(ratios), np.zeros(typical + 1), trust
    for _ in range(_FITS):
        check_time()
        fitted = _least_squares(heads, tails, logs, weights, fitted)
        # A number that stays tiny in any units says little about them.
        weights = trust / (1 + np.minimum(logs - fitted[heads] + fitted[tails], 0.0) ** 2 / 4)
    both = np.exp(np.clip(fitted[:one] - fitted[one], -200, 200))
    return _balanced(magnitudes, both[:size], both[size:])


def balanced_sizes(jacobian: Matrix) -> tuple[Array, Array]:
    """The units as written, balanced but not fitted."""
    return _balanced(_significant(jacobian).magnitudes(), *np.ones((2, jacobian.shape[0])))


def _significant(jacobian: Matrix) -> Matrix:
    matrix = jacobian.merged()
    matrix.data[~np.isfinite(matrix.data)] = 0.0
    across, down = matrix.row_norms(), matrix.transposed.row_norms()
    beside = np.minimum(across[matrix.rows], down[matrix.columns])
    matrix.data[np.abs(matrix.data) <= _NOISE * beside] = 0.0
    return matrix.without_zeros()


def _least_squares(heads: Array, tails: Array, wanted: Array, weights: Array, u: Array) -> Array:
    """Towards the least sum of weights (u[heads] - u[tails] - wanted)^2, by conjugate gradients."""

    def gathered(on_edges: Array) -> Array:
        return scatter_add(heads, on_edges, len(u)) - scatter_add(tails, on_edges, len(u))

    degrees = scatter_add(heads, weights, len(u)) + scatter_add(tails, weights, len(u)) + 1e-9
    residual = gathered(weights * (wanted - u[heads] + u[tails]))
    direction, before = np.zeros(len(u)), 1.0
    for _ in range(_CG_STEPS):
        pull = residual / degrees
        if np.abs(pull).max() < 0.01:
            break
        norm = residual @ pull
        direction, before = pull + norm / before * direction, norm
        change = gathered(weights * (direction[heads] - direction[tails]))
        length = norm / (direction @ change)
        u, residual = u + length * direction, residual - length * change
    return u


def _balanced(matrix: Matrix, columns: Array, rows: Array) -> tuple[Array, Array]:
    for _ in range(_BALANCINGS):
        scaled = matrix.scaled(1 / rows, columns)
        across, down = scaled.row_norms(), scaled.transposed.row_norms()
        rows = rows * np.sqrt(np.where(across > 0, across, 1.0))
        columns = columns / np.sqrt(np.where(down > 0, down, 1.0))
    return columns, rows
