"""When a computed number counts as zero, as positive, or as proof of infeasibility.

`scale` is the size of the largest number that went into it. Between the three lies a gap in
which no rule acts, so that rounding never decides anything.
"""

import math
from dataclasses import dataclass

# A sum that is this small relative to its terms has cancelled.
CANCELLED = 1e-12
# One this small has lost too many digits to keep, and too few to drop.
NEARLY_CANCELLED = 1e-5
# Beyond this, a computed bound or value has too few correct digits to build on.
HUGE = 1e9
# A bound beyond this stands for infinity. Fixing a variable there would round its rows away.
FAR = 1e8


@dataclass(frozen=True, slots=True)
class Tolerances:
    epsilon: float

    def is_zero(self, value: float, scale: float) -> bool:
        return abs(value) <= CANCELLED * scale and abs(value) <= self.epsilon

    def is_nonnegative(self, value: float, scale: float) -> bool:
        return value >= 0 or self.is_zero(value, scale)

    def is_positive(self, value: float, scale: float) -> bool:
        return value > self.epsilon * (1 + scale)

    def is_violation(self, value: float, scale: float) -> bool:
        return value > self.epsilon * (1000 + scale)


def next_integer(bound: float, scale: float) -> float:
    """The bound rounded up, unless only rounding has lifted it above a whole number.

    The margin is relative: x <= 1e8 * y with x >= 1 must give y >= 1.
    """
    if math.isinf(bound):
        return bound
    scale = max(scale, abs(bound))
    return float(math.ceil(bound - min(max(1e-14 * scale, min(1e-10 * scale, 1e-9)), 0.5)))
