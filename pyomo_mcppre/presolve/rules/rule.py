"""What a rule declares about itself."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum, IntFlag
from functools import partial

from pyomo_mcppre.presolve.workspace import Workspace


class Cost(IntEnum):
    FAST = 1  # reads a changed row or variable
    MEDIUM = 2  # also reads the rows and columns that cross it
    SLOW = 3  # needs implied or propagated bounds, or compares rows
    EXHAUSTIVE = 4  # pivots or probes all over the problem


class Keeps(IntEnum):
    ALL_SOLUTIONS = 1
    SOME_SOLUTION = 2  # it chooses values, for variables that are `is_free_for_postsolve`
    AN_OPTIMUM = 3  # a dual reduction, which the loop does not run on a square MCP


class Phase(IntFlag):
    SQUARING = 1  # once, unless the model is already a square MCP
    OPENING = 2  # once
    SPELLING = 4  # to a fixed point, before equations are matched with their multipliers
    MAIN = 8  # to a fixed point
    LATE = 16  # each once, and then the main phase again: these trade nonzeros for rows
    CLOSING = 32  # once


@dataclass(frozen=True, eq=False)
class Rule:
    """Users select and count rules by `name`. The variants of one reduction share theirs."""

    name: str
    cost: Cost
    keeps: Keeps
    phase: Phase
    apply: Callable[[Workspace], None]


def rule(name: str, cost: Cost, keeps: Keeps, phase: Phase = Phase.MAIN) -> Callable[..., Rule]:
    """Declare a function of the workspace as a rule."""
    return partial(Rule, name, cost, keeps, phase)
