"""The exceptions that this package raises, and the logger that it warns through."""

import logging

from pyomo.common.errors import InfeasibleConstraintException, PyomoException

# Below "pyomo", so that it obeys whatever the user has set for Pyomo's own messages.
logger = logging.getLogger("pyomo.mcppre")


class InfeasibleError(InfeasibleConstraintException):
    """The model has no solution. The message names the components that prove it."""


class UnboundedError(PyomoException):
    """The objective is unbounded if the model is feasible at all."""


class UndefinedError(InfeasibleError):
    """The model forces its variables to a point where one of its functions is undefined."""
