"""The search for a feasible direction of descent, to first order and then to second.

Derivatives only propose. Descent counts once a feasible point with a lower cost has been found, so
an optimum without multipliers, at a cusp or a kink, is left alone.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from pyomo_mcppre.solve.claims.branch import (
    AT_LOWER,
    AT_UPPER,
    BETWEEN,
    NEAR_LOWER,
    NEAR_UPPER,
    BranchBounds,
    Point,
)
from pyomo_mcppre.solve.claims.expansion import times_sizes
from pyomo_mcppre.solve.claims.face import Face
from pyomo_mcppre.solve.claims.line_search import GAIN, RADIUS, Descent, LineSearch
from pyomo_mcppre.solve.claims.multipliers import ACTIVE, Fit, fit
from pyomo_mcppre.solve.numerics.matrix import Array, inf_norm
from pyomo_mcppre.solve.run import Run

# A pair is biactive if both sides are at most this far from zero, in the variables' sizes.
BIACTIVE = 1e-3
# The branches that are tried have at most so many nonzeros together, and are at most so many.
_BRANCH_NONZEROS, _BRANCHES = 10_000, 16
_LANCZOS_STEPS = 20
_SINGLE_VARIABLES = 4

Hessian = Callable[[Array], Array]
# A step in the variables' sizes, with the slope and the bend of its gain.
Direction = tuple[Array, float, float]


class DescentSearch:
    """At a feasible point. Afterwards, `is_stationary` says that multipliers were found."""

    def __init__(self, here: Point, run: Run) -> None:
        self._here, self._run, self._line = here, run, LineSearch(here)
        self._enough = GAIN * self._line.scale
        self.is_stationary = True
        conditions = here.conditions
        (lower, upper), bodies = conditions.boxes, here.values[conditions.bodies]
        self._is_low = bodies - lower <= upper - bodies
        self._end = np.where(self._is_low, AT_LOWER, AT_UPPER)
        gaps = np.minimum(bodies - lower, upper - bodies) / here.norms[conditions.bodies]
        sides = np.abs(here.values[conditions.sides]) / here.norms[conditions.sides]
        self._biactive = (np.maximum(gaps, sides) <= BIACTIVE) & (lower < upper)

    def find(self) -> Descent | None:
        here, line = self._here, self._line
        near = np.where(self._is_low, NEAR_LOWER, NEAR_UPPER)
        relaxed = self._branch(np.where(self._biactive, near, here.states))
        if relaxed is None:
            return None
        found: Fit | None = self._fit(relaxed)
        if found and found.gain > self._enough:
            self.is_stationary = False
            if self._biactive.any():
                descent, found = self._on_branches(found)
            else:
                descent = self._follow(relaxed, found)
            if descent:
                return descent
        if found and (descent := self._beyond_first_order(relaxed, found)):
            return descent
        if line.is_blocked:
            return Descent(here.x, 0.0, is_blocked=True)
        return self._at_breaks()

    def _branch(self, states: Array) -> BranchBounds | None:
        return self._here.conditions.branch(states, self._here.x, is_forgiving=True)

    def _at_breaks(self) -> Descent | None:
        """At a kink, a jump or a root one side says nothing of the other, so both are tried."""
        here, line = self._here, self._line
        line.prices, line.trusts_prices = np.zeros(len(here.values)), False
        for j in here.stacked.variables_below(_at_their_break(here))[:_SINGLE_VARIABLES]:
            for sign in (1, -1):
                step = sign * RADIUS * (np.arange(len(here.x)) == j)
                branch = self._branch(Point(here.conditions, here.x + step * here.sizes).states)
                if branch and (descent := line.along(branch, step, 100 * self._enough)):
                    return descent
        return None

    def _fit(self, branch: BranchBounds) -> Fit:
        return fit(self._here, branch, self._line.gradient, self._enough, self._run)

    def _follow(self, branch: BranchBounds, found: Fit) -> Descent | None:
        """Along the programme's step."""
        if found.step is None:
            return None
        self._line.prices = np.zeros(len(found.rows))
        return self._line.along(branch, found.step, found.gain)

    def _on_branches(self, relaxed: Fit) -> tuple[Descent | None, Fit | None]:
        """Multipliers of one branch serve all that differ only where they have the strong sign.

        Scheel and Scholtes, Math. Oper. Res. 25 (2000), on B-stationarity. Also returns the
        multipliers of the first branch that has any.
        """
        here, first, self.is_stationary = self._here, None, True
        todo = [here.states] if relaxed.step is None else [here.states, self._states(relaxed.step)]
        seen: set[bytes] = set()
        most = np.clip(_BRANCH_NONZEROS // (len(here.slopes.data) + 1), 2, _BRANCHES)
        while todo and len(seen) < most:
            states = todo.pop()
            if states.tobytes() in seen:
                continue
            seen.add(states.tobytes())
            if (branch := self._branch(states)) is None:
                continue
            found = self._fit(branch)
            if found.gain > self._enough:
                self.is_stationary = False
                if descent := self._follow(branch, found):
                    return descent, None
            first = first or found
            wrong = np.flatnonzero(self._closed_multipliers(states, found) < -self._enough)
            for swapped in [*wrong[:most, None], wrong]:
                todo.append(states.copy())
                todo[-1][swapped] = np.where(states == BETWEEN, self._end, BETWEEN)[swapped]
        return None, first

    def _closed_multipliers(self, states: Array, found: Fit) -> Array:
        """Of the side that is held at zero in each biactive pair, as slopes over the radius."""
        here, conditions, singles = self._here, self._here.conditions, self._here.conditions.singles
        slopes = found.rows * here.norms
        slopes[singles.rows] = found.variables[singles.columns] * np.sign(singles.data)
        closed = np.where(states == BETWEEN, slopes[conditions.sides], slopes[conditions.bodies])
        return RADIUS * np.where(self._is_low, closed, -closed) * self._biactive

    def _states(self, step: Array) -> Array:
        """Of the branch that a step leads to: a biactive pair keeps the side that opens less."""
        here, conditions = self._here, self._here.conditions
        values = here.values + here.slopes @ step
        ends = np.where(self._is_low, *conditions.boxes)
        gaps = (values[conditions.bodies] - ends) / here.norms[conditions.bodies]
        sides = values[conditions.sides] / here.norms[conditions.sides]
        stays = np.where(self._is_low, gaps <= sides, gaps >= sides)
        return np.where(self._biactive, np.where(stays, self._end, BETWEEN), here.states)

    def _beyond_first_order(self, relaxed: BranchBounds, found: Fit) -> Descent | None:
        """On the face of the conditions with a multiplier, and then of all the active ones."""
        here, line = self._here, self._line
        line.prices = found.rows
        own = np.abs(line.gradient) + times_sizes(here.slopes.transposed, found.rows)
        least = 1e-2 * self._enough
        rows, variables = np.abs(found.rows * here.norms) > least, np.abs(found.variables) > least
        weights = -found.rows
        weights[-1] = 1.0
        product = here.hessian(weights) if here.stacked.terms else lambda v: 0 * v

        def hessian(v: Array) -> Array:
            return here.sizes * product(here.sizes * v)

        held = (relaxed.low == relaxed.high) | rows
        pinned = (relaxed.lower == relaxed.upper) | variables
        room = here.room(relaxed)
        active = np.minimum(*room[:2]) <= ACTIVE, np.minimum(*room[2:]) <= ACTIVE
        faces = [(held, pinned)]
        if (active[0] & ~held).any() or (active[1] & ~pinned).any():
            faces.append((held | active[0], pinned | active[1]))
        for held, pinned in faces:
            face, has_tried = Face(here.slopes, held, ~pinned), False
            rest = found.rest * ~pinned
            for directions in (
                _own_slopes(face, hessian, rest, own),
                self._curved(face, hessian, rest) if here.stacked.terms else (),
            ):
                for step, slope, bend in directions:
                    has_tried = True
                    if slope * min(1.0, RADIUS / inf_norm(step)) > 10 * max(
                        found.gain, self._enough
                    ):
                        continue  # more than the first order allows, so an active bound blocks it
                    branch = self._branch(self._states(step))
                    if branch and (
                        descent := line.along(
                            branch.holding(here, rows, variables), step, slope, bend
                        )
                    ):
                        return descent
            if not has_tried:
                break
        return None

    def _curved(self, face: Face, hessian: Hessian, rest: Array) -> Iterator[Direction]:
        """Newton's step, and the direction of least curvature, in a Krylov space of the face."""
        basis, products = _krylov_space(face, hessian, rest)
        if not len(basis):
            return
        reduced = basis @ products.T
        curvatures, vectors = np.linalg.eigh((reduced + reduced.T) / 2)
        flat = 1e-8 * inf_norm(products)
        least = vectors[:, 0] @ basis
        least *= RADIUS / inf_norm(least)
        bend = float(-curvatures[0] * (least @ least) / 2)
        # Where the curvature vanishes, only a higher power can descend, as x^3 does.
        is_flat = (
            curvatures[0] <= max(flat, self._enough / RADIUS**2)
            and self._here.stacked.is_beyond_quadratic
        )
        if curvatures[0] < -flat or is_flat:
            for step in (least, -least) if rest @ least <= 0 else (-least, least):
                yield step, 0.0, max(bend, 0.0)
        slopes, is_curved = vectors.T @ (basis @ rest), curvatures > flat
        lengths = -slopes[is_curved] / curvatures[is_curved]
        step, gain = (
            (vectors[:, is_curved] @ lengths) @ basis,
            float(-slopes[is_curved] @ lengths / 2),
        )
        if gain > self._enough or inf_norm(step) > RADIUS:
            yield step, 2 * gain, 0.0
        elif RADIUS * np.abs(slopes[~is_curved]).sum() <= self._enough:
            self.is_stationary = True  # what is left of the slope is spent within a tiny step


def _at_their_break(here: Point) -> Iterator[int]:
    nodes = here.stacked.graph.nodes
    yield from here.steep
    for number in here.stacked.breaks:
        op, args, _ = nodes[number]
        first, *others = (here.node_values[argument] for argument in args)
        is_step = op in ("floor", "ceil") and math.isfinite(first)
        nearest = round(first) if is_step else others[0] if others else 0.0
        if abs(first - nearest) <= ACTIVE * max(1.0, abs(first)):
            yield number


def _own_slopes(face: Face, hessian: Hessian, rest: Array, own: Array) -> Iterator[Direction]:
    """Of the variables whose slope is large beside their own terms, and lasts over the radius."""
    signs = np.where(np.abs(rest) > 1e-4 * own, -np.sign(rest), 0.0)
    if not signs.any():
        return
    lasting = np.flatnonzero(signs * (rest + RADIUS * hessian(signs)) < 0)
    steepest = lasting[np.argsort(-np.abs(rest[lasting]))][:_SINGLE_VARIABLES, None]
    for chosen in [lasting, *steepest] if len(lasting) > 1 else steepest:
        step = np.zeros(len(signs))
        step[chosen] = signs[chosen]
        step = face.projected(step)
        if (length := inf_norm(step)) > 1e-6:
            step = np.where(np.abs(step) > 1e-12, step * (RADIUS / length), 0.0)
            slope, bend = float(-rest @ step), float(-step @ hessian(step) / 2)
            if slope + bend > 1e-12 * (own @ np.abs(step)):
                yield step, slope, bend


def _krylov_space(face: Face, hessian: Hessian, rest: Array) -> tuple[Array, Array]:
    """Lanczos's orthonormal rows from the slope and a random vector, and the Hessian times each."""
    size, rng = len(rest), np.random.default_rng(0)
    basis, products = np.zeros((2, _LANCZOS_STEPS, size))
    count, todo = 0, [rng.standard_normal(size), rest]
    while todo and count < _LANCZOS_STEPS:
        vector = todo.pop(0)
        if not 0 < (length := inf_norm(vector)) < np.inf:
            continue
        vector = face.projected(vector / length)
        for _ in range(2):
            vector = vector - (basis[:count] @ vector) @ basis[:count]
        if (length := float(np.linalg.norm(vector))) > 1e-6:
            basis[count] = vector / length
            products[count] = hessian(basis[count])
            todo.append(products[count])
            count += 1
    return basis[:count], products[:count]
