"""When a computed number counts as zero, as positive, or as proof of infeasibility.

`scale` is the size of the largest number that went into it. Between the verdicts lies a gap in
which no rule acts, so that rounding never decides anything.
"""

from __future__ import annotations

from dataclasses import dataclass

# A sum that is this small beside its terms has cancelled.
CANCELLED = 1e-12
# Beyond this, a computed bound or value has too few correct digits to build on.
HUGE = 1e9


@dataclass(frozen=True, slots=True)
class Margins:
    tolerance: float

    def is_zero(self, value: float, scale: float) -> bool:
        return abs(value) <= CANCELLED * scale and abs(value) <= self.tolerance

    def is_nonnegative(self, value: float, scale: float) -> bool:
        return value >= 0 or self.is_zero(value, scale)

    def is_positive(self, value: float, scale: float) -> bool:
        return value > self.tolerance * (1 + scale)

    def is_violation(self, value: float, scale: float) -> bool:
        return value > self.tolerance * (1000 + scale)
