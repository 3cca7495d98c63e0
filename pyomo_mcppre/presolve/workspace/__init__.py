"""The problem while presolve works on it, and the only operations that change it."""

from pyomo_mcppre.presolve.workspace.row import NO_VAR, WorkRow
from pyomo_mcppre.presolve.workspace.tolerances import CANCELLED, FAR, HUGE, NEARLY_CANCELLED
from pyomo_mcppre.presolve.workspace.workspace import Workspace

__all__ = ["CANCELLED", "FAR", "HUGE", "NEARLY_CANCELLED", "NO_VAR", "WorkRow", "Workspace"]
