"""The best of a method's iterates on a square problem, and whether it is good enough."""

import numpy as np

from pyomo_mcppre.solve.forms.mcp import Mcp
from pyomo_mcppre.solve.numerics.matrix import Array
from pyomo_mcppre.solve.run import Run

# In small units every point passes an absolute test, so the scaled residual must be small too.
_CLOSE = 1e-6
# A scaled residual that only rounding keeps from zero.
ROUNDING = 1e-13


class BestPoint:
    def __init__(self, mcp: Mcp, run: Run, x: Array) -> None:
        self._mcp, self._run = mcp, run
        self.x, self.residual, self.scaled_residual = x, np.inf, np.inf
        self._idle = 0

    def see(self, x: Array, scaled_residual: float) -> None:
        x = self._mcp.project(x)
        residual = self._mcp.residual(x)
        self._idle = 0 if residual < 0.9 * self.residual else self._idle + 1
        if residual < self.residual:
            self.x, self.residual, self.scaled_residual = x, residual, scaled_residual

    @property
    def has_improved(self) -> bool:
        return not self._idle

    @property
    def is_final(self) -> bool:
        """At the goal, or well within the tolerance and no longer improving."""
        is_stuck = self._idle >= 2 and self.residual <= self._run.tolerance / 10
        is_close = self.scaled_residual <= _CLOSE or self._idle >= 10
        return is_close and (self.residual <= self._run.goal or is_stuck)
