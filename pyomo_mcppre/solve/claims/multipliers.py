"""First-order conditions on one branch: multipliers that show them, or a step that descends."""

from dataclasses import dataclass

import numpy as np

from pyomo_mcppre.solve.backends.highs import LinearProgram
from pyomo_mcppre.solve.claims.branch import BranchBounds, Point
from pyomo_mcppre.solve.claims.face import Face
from pyomo_mcppre.solve.claims.line_search import RADIUS
from pyomo_mcppre.solve.numerics.matrix import Array, inf_norm
from pyomo_mcppre.solve.run import Run

# A bound at most this far away, in the variables' sizes, is active.
ACTIVE = 1e-6
# One this near may still have a multiplier, as at the end of an interior-point method.
_NEAR = 1e-3
_RELEASES = 3


@dataclass(frozen=True, slots=True)
class Fit:
    """gradient = slopes' rows + variables + rest. A multiplier of a lower bound is positive.

    To first order, no step of at most `RADIUS` gains more than `gain`. `step` gains that much.
    """

    rows: Array
    variables: Array
    rest: Array
    gain: float
    step: Array | None = None


def fit(here: Point, branch: BranchBounds, gradient: Array, enough: float, run: Run) -> Fit:
    """By least squares if that shows a gain below `enough`, and else by a linear programme."""
    room = here.room(branch)
    at_low, at_high, at_lower, at_upper = (distance <= ACTIVE for distance in room)
    held, pinned = at_low | at_high, at_lower | at_upper
    for _ in range(_RELEASES):
        rows = Face(here.slopes, held, ~pinned).multipliers(gradient)
        is_wrong = np.where(rows > 0, ~at_low, ~at_high) & (rows != 0)
        found = _completed(here, room, gradient, np.where(is_wrong, 0.0, rows))
        if found.gain <= enough:
            return found
        pull = gradient - here.slopes.transposed @ rows
        is_loose = pinned & np.where(pull > 0, ~at_lower, ~at_upper) & (pull != 0)
        if not (is_wrong.any() or is_loose.any()):
            break
        held, pinned = held & ~is_wrong, pinned & ~is_loose
    return _programme(here, room, gradient, enough, run) or found


def _completed(here: Point, room: tuple[Array, ...], gradient: Array, rows: Array) -> Fit:
    """With the bounds' multipliers, and the limit on the gain that weak duality gives."""
    pull = gradient - here.slopes.transposed @ rows
    distance = np.abs(np.where(pull > 0, room[2], room[3]))
    used = rows != 0
    slack = np.abs(np.where(rows > 0, room[0], room[1]))[used]
    gain = np.abs(pull) @ np.minimum(distance, RADIUS) + np.abs(rows * here.norms)[used] @ slack
    variables = np.where(distance <= _NEAR, pull, 0.0)
    return Fit(rows, variables, pull - variables, float(gain))


def _programme(
    here: Point, room: tuple[Array, ...], gradient: Array, enough: float, run: Run
) -> Fit | None:
    """Minimise gradient' d over the linearised branch, with |d| <= RADIUS."""
    # The point's own violations may stay or go: mending them could hide a gain, or allow one.
    own = here.room(here.nearest) if here.nearest else room
    low = (np.minimum(own[0], 0.0) - room[0]) / RADIUS
    high = (room[1] - np.minimum(own[1], 0.0)) / RADIUS
    lower, upper = (np.clip(end / RADIUS, -1.0, 1.0) for end in (-room[2], room[3]))
    slopes = here.slopes.scaled(1 / here.norms).without_zeros()
    reach = np.bincount(slopes.rows, np.abs(slopes.data), len(low))
    kept = (reach > 0) & ((low > -reach) | (high < reach))
    shape = int(kept.sum()), len(gradient)
    matrix = slopes.moved(np.where(kept, np.cumsum(kept) - 1, -1), np.arange(shape[1]), shape)
    low, high = (np.clip(end, -2 * reach, 2 * reach)[kept] for end in (low, high))
    program = LinearProgram(matrix, low, high, np.zeros(shape[1], dtype=bool))
    unit = max(inf_norm(gradient), 1e-300)
    found = program.minimise(gradient / unit, lower, upper, run)
    rows = np.zeros(len(kept))
    if found.status == "infeasible":
        return Fit(rows, 0 * gradient, 0 * gradient, 0.0)
    if found.x is None or found.duals is None:
        return None
    rows[kept] = unit * found.duals / here.norms[kept]
    rows = np.where(np.where(rows > 0, room[0], room[1]) <= RADIUS, rows, 0.0)
    dual = _completed(here, room, gradient, rows)
    # A vertex also moves the variables that gain nothing, and only curvature can come of that.
    step = RADIUS * found.x
    idle = np.abs(dual.rest + dual.variables) * RADIUS <= 1e-3 * enough / len(step)
    is_tied = np.bincount(matrix.columns, minlength=shape[1]) > 0
    step = np.where(idle & ~is_tied, np.clip(0.0, RADIUS * lower, RADIUS * upper), step)
    return Fit(rows, dual.variables, dual.rest, float(-gradient @ step), step)
