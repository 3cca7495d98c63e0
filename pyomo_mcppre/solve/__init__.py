"""Solving a `Problem`. `driver` presolves and postsolves, and `strategy` orders the `methods`."""

import sys

from pyomo_mcppre.solve.claims import moved

sys.modules.update({f"{__name__}.conclusion": moved, f"{__name__}.stationarity": moved})
