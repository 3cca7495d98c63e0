"""Solving a `Problem`. `driver` presolves and postsolves, and `strategy` orders the `methods`."""

import sys

from pyomo_mcppre.solve.claims import conclusion

# Released pickles name these two modules.
sys.modules.update({f"{__name__}.conclusion": conclusion, f"{__name__}.stationarity": conclusion})
