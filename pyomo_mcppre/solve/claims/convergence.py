"""Whether a point that passes the test is near a solution, and whether that one is isolated."""

import math
from dataclasses import dataclass

import numpy as np

from pyomo_mcppre.solve.claims.branch import AT_LOWER, AT_UPPER, BETWEEN, BranchBounds, Point
from pyomo_mcppre.solve.claims.face import Face
from pyomo_mcppre.solve.claims.multipliers import ACTIVE
from pyomo_mcppre.solve.numerics.matrix import Array, inf_norm

# A Newton step of at most this share of the variables' sizes is small.
_SMALL = 1e-3
_NEWTON_STEPS = 60
# So many steps in one direction show a run-away, if an overflow or underflow then ends them.
_RUNAWAY_STEPS = 5
# A variable this near to a pole has lost the protection of an absolute test.
_NEAR_POLE = 1e-4
# Isolation is worth a warning only, and so no large factorisation.
_LARGEST_FACE = 2000


@dataclass(frozen=True, slots=True)
class NewtonPath:
    """Newton's method ends at the solution `x`, or else `runs_off` in these variables."""

    x: Array | None = None
    runs_off: Array | None = None


@dataclass(frozen=True, slots=True)
class Pole:
    """The model is undefined where `variables` reach their `ends`, as they nearly have.

    Those that cause the pole come first.
    `holds` says that the functions of those variables hold beside the sizes of their own terms.
    """

    variables: Array
    ends: Array
    holds: bool


def newton_path(here: Point) -> NewtonPath:
    """Empty if the Newton step is small, or leads nowhere."""
    if here.nearest is None or _is_plainly_near(here, here.nearest):
        return NewtonPath()
    point, last, is_steady = here, np.zeros(len(here.x)), True
    for count in range(_NEWTON_STEPS):
        x = point.newton_point(point.nearest) if point.is_defined and point.nearest else None
        if x is None or not np.isfinite(x).all():
            is_steady &= count >= _RUNAWAY_STEPS
            break
        step = (x - point.x) / point.sizes
        if inf_norm(step) <= (_SMALL if count == 0 else _SMALL**2):
            if is_steady := count >= _RUNAWAY_STEPS and _has_faded(here, point):
                break
            return NewtonPath(x if count else None)
        is_steady &= count < 3 or step @ last > 0
        if not is_steady and count >= _RUNAWAY_STEPS:
            is_steady = _has_faded(here, point)
            break
        point, last = Point(here.conditions, x), step
    else:
        # Towards a multiple root the steps shrink steadily, and beside the way gone they vanish.
        if inf_norm(last * point.sizes) < 1e-3 * inf_norm(point.x - here.x):
            return NewtonPath(point.x)
    outwards = (np.abs(point.x) - np.abs(here.x)) / here.sizes
    if not is_steady or outwards.max() < 10 * _SMALL:
        return NewtonPath()
    far = np.flatnonzero(outwards >= 0.1 * min(outwards.max(), 1.0))
    return NewtonPath(runs_off=far[np.argsort(-outwards[far])])


def _is_plainly_near(here: Point, branch: BranchBounds) -> bool:
    """Without a factorisation: the errors are tiny beside the weakest slope of any variable."""
    errors = here.errors(branch)
    if inf_norm((branch.clipped(here.x) - here.x) / here.sizes) > _SMALL:
        return False
    if not errors.any():
        return True
    held = (branch.low == branch.high) | (errors != 0)
    face = Face(here.slopes, held, branch.lower < branch.upper)
    weakest = face.strengths[face.strengths > 0].min(initial=1.0)
    return inf_norm(face.normalised(errors)) <= 0.1 * _SMALL * weakest


def _has_faded(here: Point, end: Point) -> bool:
    """Whether a long way outwards has ended only because rounding hides what is left."""
    has_grown = np.abs(end.x) - np.abs(here.x) > 0.1 * here.sizes
    if end.nearest is None or not has_grown.any():
        return False
    beyond = Point(end.conditions, np.where(has_grown, 2 * end.x, end.x))
    if (end.nearest.clipped(beyond.x) != beyond.x)[has_grown].any():
        return False
    return bool((np.abs(beyond.errors(end.nearest)) <= np.abs(end.errors(end.nearest))).all())


def nearby_pole(here: Point) -> Pole | None:
    """Prices that all fall to zero pass any absolute test, whatever their ratios are."""
    conditions, stacked = here.conditions, here.stacked
    if here.nearest is None or stacked.graph.is_total(stacked.all_terms):
        return None
    bounds = [np.zeros(len(here.x)), here.nearest.lower, here.nearest.upper]
    ends = np.choose(np.abs(np.array(bounds) - here.x).argmin(axis=0), bounds)
    gaps = np.abs(here.x - ends)
    is_near = (gaps > 0) & (gaps <= _NEAR_POLE) & ~conditions.integer
    if not is_near.any():
        return None
    limit = Point(conditions, np.where(is_near, ends, here.x))
    undefined = np.flatnonzero(~np.isfinite(limit.values[:-1])).tolist()
    involved = np.zeros(len(here.x), dtype=bool)
    for row in undefined:
        involved[list(stacked.graph.variables(stacked.functions[row]))] = True
    if not (involved := involved & is_near).any():
        return None
    # Measured by their own tiny distances, those variables may be far from their bounds.
    own = Point(conditions, here.x)
    own.sizes = np.where(involved, gaps, here.sizes)
    states = _states_by_distance(own)
    if (branch := conditions.branch(states, here.x)) is None:
        return None
    touched = np.bincount(own.slopes.rows, involved[own.slopes.columns], len(own.values)) > 0
    errors = np.abs(branch.errors(own.values))
    holds = bool((errors <= _SMALL * np.maximum(own.magnitudes, own.norms))[touched].all())
    if holds and not (np.abs(branch.clipped(here.x) - here.x) > _SMALL * gaps)[involved].any():
        return None
    variables = np.flatnonzero(involved)
    variables = variables[np.argsort(~np.isin(variables, _at_poles(limit)), kind="stable")]
    return Pole(variables, ends[variables], holds)


def _at_poles(here: Point) -> list[int]:
    """The variables of the denominators, and other arguments, that are outside their domain."""
    values, found = here.node_values, []
    for number in here.stacked.nodes:
        op, args, _ = here.stacked.graph.nodes[number]
        if args and math.isnan(values[number]) and not any(math.isnan(values[a]) for a in args):
            found.append(args[op == "div"])
    return here.stacked.variables_below(found)


def off_the_edge(here: Point) -> Array:
    """With the variables that are on a bound, and make a function undefined there, just inside."""
    conditions = here.conditions
    x, chosen = here.x.copy(), _at_poles(here)
    if bounds := here.nearest:
        inwards = (x == bounds.lower).astype(float) - (x == bounds.upper)
        x[chosen] += 1e-6 * conditions.tolerance * (inwards * here.sizes)[chosen]
    return x


def _states_by_distance(here: Point) -> Array:
    conditions = here.conditions
    (lower, upper), bodies = conditions.boxes, here.values[conditions.bodies]
    sides = here.values[conditions.sides] / here.norms[conditions.sides]
    sides = np.clip(sides * here.norms[conditions.bodies], -1e300, 1e300)
    at_upper = np.where(bodies - upper >= sides, AT_UPPER, BETWEEN)
    return np.where(bodies - lower <= sides, AT_LOWER, at_upper)


def undetermined(here: Point) -> Array | None:
    """The variables that move most along a curve of solutions through the point, if there is one.

    Every active bound stays active, so the end of a segment of solutions does not count.
    """
    if (branch := here.nearest) is None:
        return None
    room = here.room(branch)
    held, free = np.minimum(*room[:2]) <= ACTIVE, np.minimum(*room[2:]) > ACTIVE
    # The variable that is paired with an equation may occur nowhere.
    is_bounded = np.isfinite(np.minimum(*room[2:]))
    free &= is_bounded | _occurring(here)
    if not 0 < free.sum() <= _LARGEST_FACE:
        return None
    face = Face(here.slopes, held, free, balanced=True)
    step = face.projected(np.random.default_rng(0).standard_normal(len(free)))
    length = inf_norm(step)
    if not length > _SMALL or inf_norm(face.normalised(here.slopes @ step)) > 1e-7 * length:
        return None
    there = here.restored(branch, here.moved(branch, step * (_SMALL / length)))
    if there is None:
        return None
    moved = np.abs(there.x - here.x) / here.sizes
    order = np.argsort(-moved, kind="stable")
    return order[moved[order] > 0.01 * _SMALL] if moved.max() > 0.3 * _SMALL else None


def _occurring(here: Point) -> Array:
    bodies, rows = here.conditions.bodies, here.slopes.rows
    elsewhere = (rows < bodies.start) | (rows >= bodies.stop)
    return np.bincount(here.slopes.columns[elsewhere], minlength=len(here.x)) > 0
