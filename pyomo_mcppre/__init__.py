"""Presolve, reformulate and solve complementarity models in Pyomo. Importing registers them all."""

from pyomo_mcppre.diagnosis.checks import diagnose
from pyomo_mcppre.errors import InfeasibleError, UnboundedError
from pyomo_mcppre.model.agent import Agent
from pyomo_mcppre.model.history import postsolve
from pyomo_mcppre.model.perp import perp
from pyomo_mcppre.plugins import agents as _agents  # noqa: F401
from pyomo_mcppre.plugins import presolve as _presolve  # noqa: F401
from pyomo_mcppre.plugins import reformulate as _reformulate  # noqa: F401
from pyomo_mcppre.plugins import solver as _solver  # noqa: F401
from pyomo_mcppre.report.check import check
from pyomo_mcppre.report.compare import compare
from pyomo_mcppre.report.plots import plot_jacobian, plot_profile, plot_solves
from pyomo_mcppre.version import __version__

__all__ = [
    "Agent",
    "InfeasibleError",
    "UnboundedError",
    "__version__",
    "check",
    "compare",
    "diagnose",
    "perp",
    "plot_jacobian",
    "plot_profile",
    "plot_solves",
    "postsolve",
]
