"""The search along a direction for a feasible point that is really better."""

from dataclasses import dataclass

import numpy as np

from pyomo_mcppre.solve.claims.branch import ROUNDING, BranchBounds, Point
from pyomo_mcppre.solve.claims.expansion import times_sizes
from pyomo_mcppre.solve.numerics.matrix import Array, inf_norm

# A step of this share of the variables' sizes counts, however little it gains.
RADIUS = 1e-2
# So does a gain of this share of the cost's size, however short the step.
GAIN = 1e-6
_GROWTH = 4.0
_SHORTEST, _LONGEST = 1e-14, 1e15


@dataclass(frozen=True, slots=True)
class Descent:
    """`x` is feasible, and costs `gain` less.

    `runs_off` is a variable along which the cost went on falling as far as it was followed.
    `is_blocked` says that the slope descends, but that the model is undefined right beside x.
    """

    x: Array
    gain: float
    runs_off: int | None = None
    is_blocked: bool = False


class LineSearch:
    """From `here`. `scale` is the size of the cost, and `prices` are multipliers of the rows."""

    def __init__(self, here: Point) -> None:
        self._here, cost = here, here.conditions.cost
        self._linear = np.zeros(len(here.x))
        self._linear[list(cost.linear)] = list(cost.linear.values())
        last = np.zeros(len(here.values))
        last[-1] = 1.0
        self._weights = here.stacked.weights.transposed @ last
        self.gradient = here.slopes.transposed @ last
        # Neither a constant in the cost nor its unit may decide what counts.
        unit = max(inf_norm(self._linear), inf_norm(self._weights))
        size = min(abs(float(here.values[-1])), float(np.abs(self.gradient).sum()))
        self.scale = max(min(unit, 1.0), size)
        self.prices = np.zeros(len(here.values))
        # Whether they tell, before the rows are restored, that a step gains nothing.
        self.trusts_prices = True
        self.is_blocked = False

    def gain(self, there: Point, is_restored: bool = True) -> float:
        """Term by term, so that a large one hides no other, and less what rounding explains.

        What the rows' errors add to it does not count. Until the rows are restored, what they
        take off does not count either: the Lagrangian then tells what the gain will be.
        """
        here, gain, noise = self._here, 0.0, 0.0
        for weights, old, new in (
            (self._linear, here.x, there.x),
            (self._weights, here.terms, there.terms),
        ):
            moved = (weights != 0) & (np.abs(old - new) > ROUNDING * np.abs(old))
            gains = np.nan_to_num(weights * (old - new))
            gain += np.where(moved, gains, np.minimum(gains, 0.0)).sum()
            noise += np.abs(weights[moved]) @ (np.abs(old) + np.abs(new))[moved]
        drift = float(self.prices @ (there.values - here.values))
        touched = times_sizes(here.jacobian, there.x - here.x) + np.abs(there.values - here.values)
        noise += np.abs(self.prices) @ np.where(touched > 0, there.magnitudes, 0.0)
        return float(gain + (min(drift, 0.0) if is_restored else drift) - 2 * ROUNDING * noise)

    def along(
        self, branch: BranchBounds, step: Array, slope: float, bend: float = 0.0
    ) -> Descent | None:
        """`step` is in the variables' sizes, and t * step should gain t * slope + t^2 * bend."""
        here, length, t = self._here, inf_norm(step), 1.0
        if not 0 < length < np.inf:
            return None
        is_undefined = True
        while True:
            trial = here.moved(branch, t * step)
            is_undefined &= not trial.is_defined
            if trial.is_defined and (not self.trusts_prices or self._counts(trial, False)):
                there = here.restored(branch, trial)
                if there and self._counts(there):
                    break
            t /= 10
            if t * slope + t * t * bend <= GAIN * self.scale or t * length < _SHORTEST:
                self.is_blocked |= is_undefined and t < 0.1 and not here.steep
                return None
        return self._further(branch, step, there) if t == 1 else Descent(there.x, self.gain(there))

    def _distance(self, there: Point) -> Array:
        return np.abs(there.x - self._here.x) / self._here.sizes

    def _counts(self, there: Point, is_restored: bool = True) -> bool:
        is_long = inf_norm(self._distance(there)) >= RADIUS / 2
        return self.gain(there, is_restored) > (0.0 if is_long else GAIN * self.scale)

    def _further(self, branch: BranchBounds, step: Array, best: Point) -> Descent:
        """Lengthen the step until the cost rises, or the bounds stop it."""
        first = most = self.gain(best)
        last, is_open = best, True
        # Beyond this, rounding in the rows would decide the test.
        largest = max(1e14 * self._here.conditions.tolerance, 2 * inf_norm(best.magnitudes[:-1]))
        while is_open and inf_norm(step) < _LONGEST:
            step = _GROWTH * step
            there = self._here.restored(branch, self._here.moved(branch, step))
            if there is None:
                # Far out, an overflow or rounding ends a cost that has long since flattened.
                is_open = inf_norm(step) > _GROWTH and most <= GAIN * self.scale
                break
            if inf_norm(there.magnitudes[:-1]) > largest:
                break
            gain = self.gain(there)
            has_moved = inf_norm(self._distance(there)) > 1.01 * inf_norm(self._distance(last))
            is_open, last = has_moved and gain >= most * (1 - 1e-3), there
            if gain > most:
                best, most = there, gain
        # A cost that reaches its least value at once, and keeps it, does not fall for ever.
        if is_open and most > first * (1 + 1e-6):
            distance = self._distance(last)
            ends = np.where(last.x > self._here.x, branch.upper, branch.lower)
            if np.isinf(ends[j := int(distance.argmax())]):
                return Descent(best.x, most, runs_off=j)
        return Descent(best.x, most)
