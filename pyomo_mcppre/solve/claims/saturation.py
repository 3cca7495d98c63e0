"""Far enough out, exp(-x) is 0 and tanh(x) is 1, and no slope shows that they only fade."""

import numpy as np

from pyomo_mcppre.solve.claims.branch import Point
from pyomo_mcppre.solve.numerics.matrix import Array

# A slope or a change of at most this share of a term is too faint to follow.
_FAINT = 1e-9
# So is one of this size, beside the rounding in the other variables.
_TINY = 1e-12
_HALVINGS = 100


def before_saturation(here: Point) -> Point | None:
    """The point with the variables whose slopes have vanished so much nearer to 0 that some show.

    None if there are no such variables, as at an ordinary solution.
    """
    stacked, branch = here.stacked, here.nearest
    if branch is None or not stacked.is_beyond_quadratic:
        return None
    is_open = np.isinf(np.where(here.x > 0, branch.upper, branch.lower)) & (here.x != 0)
    faint = is_open & (np.bincount(stacked.linear.columns, minlength=len(here.x)) == 0)
    if faint.any():
        slopes = here.slopes
        is_seen = np.abs(slopes.data) > np.maximum(_FAINT * here.magnitudes[slopes.rows], _TINY)
        faint[slopes.columns[is_seen]] = False
        # A plateau behind a kink or a jump is reached, and does not fade.
        faint[stacked.variables_below(stacked.breaks)] = False
    point, allowed = here, 0.1 * here.conditions.tolerance
    for _ in range(_HALVINGS):
        if not faint.any():
            break
        nearer = Point(here.conditions, np.where(faint, branch.clipped(point.x / 2), point.x))
        change, weights = np.abs(nearer.terms - here.terms), stacked.weights.transposed.row_norms()
        if (spoilers := _within(here, ~(weights * change <= allowed)) & faint).any():
            faint &= ~spoilers
            continue
        is_seen = change > np.maximum(_FAINT * np.abs(nearer.terms), _TINY)
        faint &= ~_within(here, is_seen) & (nearer.x != point.x)
        point = nearer
    return None if np.array_equal(point.x, here.x) or not point.is_defined else point


def _within(here: Point, terms: Array) -> Array:
    """The variables of a mask of terms, as a mask."""
    found = np.zeros(len(here.x), dtype=bool)
    chosen = [here.stacked.terms[k] for k in np.flatnonzero(terms).tolist()]
    found[here.stacked.variables_below(chosen)] = True
    return found
