"""The sizes of numbers that HiGHS and SCIP can tell from zero and from infinity."""

import math

import numpy as np

from pyomo_mcppre.solve.numerics.matrix import Array

INFINITE = 1e20
# Both take a reduced cost of 1e-7 for zero. A cost has to stand clear of that.
UNSEEN_COST = 1e-6
# Above this, the rounding in a reduced cost comes near that tolerance.
_LARGEST_COST = 1e7
_SMALLEST_COST = 1e-2


def cost_scale(costs: Array) -> float:
    """The power of two nearest to 1 that brings costs into the range that the solvers like.

    If they span more than that range, the largest decides.
    """
    sizes = np.abs(costs[costs != 0])
    if not len(sizes):
        return 1.0
    smallest, largest = math.log2(sizes.min()), math.log2(sizes.max())
    wanted = max(0.0, math.log2(_SMALLEST_COST) - smallest, -largest)
    return 2.0 ** round(min(wanted, math.log2(_LARGEST_COST) - largest, 1000))
