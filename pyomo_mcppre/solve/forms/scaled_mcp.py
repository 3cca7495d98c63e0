"""A square problem with each box on its own variable, in sizes of about 1."""

import numpy as np

from pyomo_mcppre.solve.forms.mcp import Mcp, Units
from pyomo_mcppre.solve.numerics.lcp import Lcp, min_map
from pyomo_mcppre.solve.numerics.matrix import Array, inf_norm


class ScaledMcp:
    """lower <= y <= upper complements F(c y) / r, in the variables that have room to move."""

    def __init__(self, mcp: Mcp, units: Units) -> None:
        self._mcp, self._loose = mcp, mcp.lower < mcp.upper
        # Powers of two add no rounding errors, so a bound is still met exactly.
        self._columns, self._rows = (2.0 ** np.round(np.log2(s[self._loose])) for s in units[:2])
        self.lower, self.upper = self.scaled(mcp.lower), self.scaled(mcp.upper)
        self.is_affine = mcp.is_affine
        self._affine: Lcp | None = None
        if mcp.is_affine:
            self._affine = self.linearised(np.zeros(len(self.lower)))

    def scaled(self, x: Array) -> Array:
        return x[self._loose] / self._columns

    def restored(self, y: Array) -> Array:
        x = self._mcp.lower.copy()
        x[self._loose] = y * self._columns
        return x

    def function(self, y: Array) -> Array:
        if self._affine:
            return self._affine.function(y)
        return self._mcp.sides(self.restored(y))[1][self._loose] / self._rows

    def residual(self, y: Array) -> float:
        return inf_norm(min_map(y, self.lower, self.upper, self.function(y)))

    def linearised(self, y: Array) -> Lcp:
        if self._affine:
            return self._affine
        slopes = self._mcp.slopes(self.restored(y)).principal(self._loose)
        matrix = slopes.scaled(1 / self._rows, self._columns)
        return Lcp(matrix, self.function(y) - matrix @ y, self.lower, self.upper)
