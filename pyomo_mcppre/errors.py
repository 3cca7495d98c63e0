"""The exceptions that this package raises, and the logger that it warns through."""

import difflib
import logging
from collections.abc import Iterable, Sequence
from typing import Any

from pyomo.common.errors import InfeasibleConstraintException, PyomoException

# Below "pyomo", so that it obeys whatever the user has set for Pyomo's own messages.
logger = logging.getLogger("pyomo.mcppre")

_BRIEF = 80


class InfeasibleError(InfeasibleConstraintException):
    """The model has no solution. The message names the components that prove it."""


class UnboundedError(PyomoException):
    """The objective is unbounded if the model is feasible at all."""


def suggestion(word: Any, choices: Iterable[str]) -> str:
    """A sentence to add to an error about a misspelt word, if any choice is near."""
    spelling = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(word)[:_BRIEF].lower(), spelling, n=1, cutoff=0.5)
    return f" Did you mean '{spelling[nearest[0]]}'?" if nearest else ""


def listed(components: Sequence[Any]) -> str:
    """The first by its name, and the others by their number."""
    more = len(components) - 1
    return f"'{components[0]}'{f' (and {more} more)' if more else ''}"


def brief(value: Any) -> str:
    """The `repr` of something that the user gave, cut short enough for a message."""
    text = repr(value[:_BRIEF] if isinstance(value, str) else value)
    return text if len(text) <= _BRIEF else f"{text[: _BRIEF - 3]}..."
