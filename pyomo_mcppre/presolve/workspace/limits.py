"""The limits on presolve's work: counted ones, which keep it linear, and the clock."""

import math
import time
from collections import Counter

from pyomo_mcppre import clock

# Work on up to this many entries does not count against the limit.
SHORT = 64
_EFFORT_PER_ENTRY = 30
# Interval arithmetic on a node is slow and seldom decides anything, so its limit is apart.
_FIRST_EVALUATIONS = 2000
EVALUATIONS_PER_REDUCTION = 20


class LimitReached(Exception):
    """Raised only between reductions, so the workspace is consistent."""


class WorkLimit:
    """Keeps the time linear in the nonzeros: repeated work on long rows would be quadratic."""

    def __init__(self, seconds: float | None) -> None:
        # How many more nodes may be evaluated on intervals.
        self.evaluations = _FIRST_EVALUATIONS
        self._effort = 100_000
        self._runs: Counter[str] = Counter()
        seconds = min(math.inf if seconds is None else seconds, clock.seconds_left())
        self._deadline = time.perf_counter() + seconds

    def allow_for(self, entries: int, rows: int) -> None:
        self._effort += _EFFORT_PER_ENTRY * (entries + rows)
        self.evaluations += 2 * rows

    def spend(self, cost: int) -> bool:
        """Charge for work on `cost` entries. If that exceeds a limit, the work is skipped."""
        if cost <= SHORT:
            return True
        if cost > self._effort or time.perf_counter() >= self._deadline:
            return False
        self._effort -= cost
        return True

    def check_time(self) -> None:
        if time.perf_counter() >= self._deadline:
            raise LimitReached

    def may_run(self, rule: str, times: int) -> bool:
        """For a rule that looks at the whole problem, and so may run only a few times."""
        self._runs[rule] += 1
        return self._runs[rule] <= times
