"""When a step of the strategy runs. Each condition's text is its wording in docs/solver.md."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyomo_mcppre.problem.sets import has_sets
from pyomo_mcppre.solve.method import Incumbent, Part, Run
from pyomo_mcppre.solve.methods.neighbour_search import NeighbourSearch


class When(NamedTuple):
    text: str
    holds: Callable[[Part, Incumbent, Run], object]

    def __and__(self, other: When) -> When:
        return When(f"{self.text}, {other.text}", lambda *a: self.holds(*a) and other.holds(*a))

    def __or__(self, other: When) -> When:
        return When(f"({self.text} or {other.text})", lambda *a: self.holds(*a) or other.holds(*a))

    def __invert__(self) -> When:
        return When(f"not {self.text}", lambda *a: not self.holds(*a))


def _is_accurate(part: Part, incumbent: Incumbent, run: Run) -> bool:
    """With room for what postsolve may add. The start must be as exact as a method would be."""
    return incumbent.best.residual <= (run.tolerance / 10 if incumbent.best.stage else run.goal)


def _is_settled(part: Part, incumbent: Incumbent, run: Run) -> bool:
    return incumbent.is_solved if incumbent.best.stage else _is_accurate(part, incumbent, run)


def _has_moved(part: Part, incumbent: Incumbent, run: Run) -> bool:
    return not np.allclose(incumbent.best.x, part.nlps.unlinked.x, rtol=0, atol=1e-9)


def _is_trusted(part: Part, incumbent: Incumbent, run: Run) -> bool:
    if not (incumbent.is_solved and incumbent.has_objective):
        return incumbent.is_solved
    evidence = part.nlps.evidence(run)
    return not evidence.ends or evidence.supports(incumbent.best.cost)


def _is_bounded(part: Part, incumbent: Incumbent, run: Run) -> bool:
    if not (incumbent.is_solved and incumbent.has_objective):
        return incumbent.is_solved
    return part.nlps.evidence(run).is_bounded(incumbent.best.cost)


def gap_over(share: float) -> When:
    def holds(part: Part, incumbent: Incumbent, run: Run) -> bool:
        return part.nlps.evidence(run).is_far(incumbent.cost, share)

    return When(f"gap over {share:.0%}", holds)


SQUARE = When("square", lambda part, *_: part.mcp)
AFFINE = When("affine", lambda part, *_: part.square.lcp)
MONOTONE = When("monotone", lambda part, *_: (lcp := part.square.lcp) and lcp.is_monotone)
MIRRORED = When("mirrored", lambda part, *_: (lcp := part.square.lcp) and lcp.is_mirrored)
DOMINANT = When("dominant", lambda part, *_: (lcp := part.square.lcp) and lcp.is_dominant)
LINEAR = When("linear", lambda part, *_: part.problem.is_linear())
INTEGERS = When("integers", lambda part, *_: part.has_integers)
SETS = When("SOS", lambda part, *_: has_sets(part.problem))
OBJECTIVE = When("objective", lambda part, *_: part.problem.objective)
PAIRS = When("pairs", lambda part, *_: part.mpcc.pairs)
COLD = When("cold", lambda part, *_: part.square.starts_on_bounds)
SMALL_TREE = When("small tree", lambda part, incumbent, run: NeighbourSearch().can_dive(part, run))
TRUSTED = When("trusted", _is_trusted)
BOUNDED = When("bounded", _is_bounded)
BUILT_IN = When("built-in subsolver", lambda part, *_: part.subsolver.is_built_in)
DEFAULT = When("default subsolver", lambda part, *_: part.subsolver.is_default)
RESUMED = When("resumed", lambda part, incumbent, run: run.resumed)
SOLVED = When("solved", lambda part, incumbent, run: incumbent.is_solved)
DIVERGED = When("diverged", lambda part, incumbent, run: incumbent.diverged)
ACCURATE = When("accurate", _is_accurate)
SETTLED = When("settled", _is_settled)
MOVED = When("moved", _has_moved)
