"""Branch and bound on pairs and integers, over whatever relaxation the caller can solve."""

import heapq
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pyomo_mcppre.solve.forms.mpcc import Mpcc
from pyomo_mcppre.solve.incumbent import Incumbent
from pyomo_mcppre.solve.numerics.matrix import Array
from pyomo_mcppre.solve.run import Run

# What counts as whole in a relaxation's point. `Relaxation.offer` then makes it exact.
_NEAR = 1e-6


@dataclass(frozen=True, slots=True)
class Subproblem:
    lower: Array
    upper: Array
    start: Array


class Relaxation(Protocol):
    # The work done so far, in the relaxation's own unit.
    effort: float
    incumbent: Incumbent

    def relax(self, node: Subproblem) -> tuple[float, Array | None]:
        """A lower bound of the node's cost, which is infinite if it is empty, and a point."""

    def nearly_holds(self, x: Array) -> bool:
        """Whether the pairs do."""

    def offer(self, node: Subproblem, x: Array) -> None:
        """Make a feasible point out of one that nearly is."""


def cutoff(cost: float, gap: float) -> float:
    return cost - gap * max(1.0, abs(cost)) if math.isfinite(cost) else cost


class BranchAndBound:
    """`below` gives what a node must promise, from the cost of the best point."""

    def __init__(
        self, mpcc: Mpcc, integer: Array, relaxation: Relaxation, below: Callable[[float], float]
    ) -> None:
        self._mpcc, self._integer, self._relaxation, self._below = mpcc, integer, relaxation, below

    def search(self, root: Subproblem, run: Run, budget: float = math.inf) -> float:
        """Dive from the most promising node. Returns the least cost that is not ruled out."""
        relaxation, best, order = self._relaxation, self._relaxation.incumbent, itertools.count()
        waiting: list[tuple[float, int, Subproblem]] = []
        # The least bound of the nodes that were dropped without being proved empty.
        dropped, bound = math.inf, -math.inf
        node: Subproblem | None = root
        while node or waiting:
            if node is None:
                bound, _, node = heapq.heappop(waiting)
            if run.expired or relaxation.effort >= budget:
                return min(dropped, bound, *(entry[0] for entry in waiting), best.cost)
            children: list[Subproblem] = []
            if bound < self._below(best.cost):
                found, x = relaxation.relax(node)
                bound = max(bound, found)
                if x is not None and self._is_near(x) and bound < best.cost:
                    relaxation.offer(node, x)
                if x is not None and bound < self._below(best.cost):
                    children, bound = self._branch(node, x, bound)
            if not children:
                dropped = min(dropped, bound)
            node = children[0] if children else None
            for child in children[1:]:
                heapq.heappush(waiting, (bound, -next(order), child))
        return min(dropped, best.cost)

    def _fractions(self, x: Array) -> Array:
        return np.where(self._integer, np.abs(x - np.round(x)), 0.0)

    def _is_near(self, x: Array) -> bool:
        return self._fractions(x).max() <= _NEAR and self._relaxation.nearly_holds(x)

    def _branch(self, node: Subproblem, x: Array, bound: float) -> tuple[list[Subproblem], float]:
        """The children, the likelier first, and their bound. A leaf keeps its own."""
        mpcc, fractions = self._mpcc, self._fractions(np.clip(x, node.lower, node.upper))
        slacks = np.maximum(mpcc.slacks(x), 0.0)
        scores = np.where(mpcc.undecided(node.lower, node.upper), slacks.prod(axis=1), -1.0)
        # Even a tiny fraction matters once nothing else is left: it may be leaking through a big-M.
        if fractions.max() > (_NEAR if scores.max(initial=-1.0) >= 0 else 0.0):
            boxes = _rounded(node, int(fractions.argmax()), x)
        elif scores.max(initial=-1.0) >= 0:
            boxes = self._sides(node, int(scores.argmax()), slacks)
        else:
            return [], bound
        children = [Subproblem(lower, upper, x) for lower, upper in boxes if (lower <= upper).all()]
        return children, bound if children else math.inf

    def _sides(self, node: Subproblem, pair: int, slacks: Array) -> Iterator[tuple[Array, Array]]:
        for side in np.argsort(slacks[pair], kind="stable"):
            chosen = np.zeros(slacks.shape, dtype=bool)
            chosen[pair, side] = True
            yield self._mpcc.closed(node.lower, node.upper, chosen)


def _rounded(node: Subproblem, column: int, x: Array) -> Iterator[tuple[Array, Array]]:
    lower, upper = node.lower.copy(), node.upper.copy()
    lower[column], upper[column] = np.ceil(x[column]), np.floor(x[column])
    boxes = [(node.lower, upper), (lower, node.upper)]
    yield from boxes if x[column] % 1 < 0.5 else boxes[::-1]
