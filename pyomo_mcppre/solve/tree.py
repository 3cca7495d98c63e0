"""Branch and bound on pairs and integers, over whatever relaxation the caller can solve."""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pyomo_mcppre.solve.lifted import Lifted
from pyomo_mcppre.solve.matrix import Array
from pyomo_mcppre.solve.run import Run

# What counts as closed or whole in a relaxation's point. `Relaxation.offer` then makes it exact.
_NEAR = 1e-6


@dataclass(frozen=True, slots=True)
class Node:
    lower: Array
    upper: Array
    start: Array


class Relaxation(Protocol):
    # The work done so far, in the relaxation's own unit.
    effort: float

    @property
    def cost(self) -> float:
        """Of the best feasible point so far; infinite without one."""

    def relax(self, node: Node) -> tuple[float, Array | None]:
        """A lower limit of the node's cost, which is infinite if it is empty, and a point."""

    def offer(self, node: Node, x: Array) -> None:
        """Make a feasible point out of one that nearly is."""


def cutoff(cost: float, gap: float) -> float:
    return cost - gap * max(1.0, abs(cost)) if math.isfinite(cost) else cost


class Tree:
    """`gap` is the share by which a node must promise to be better than the best point."""

    def __init__(self, lifted: Lifted, integer: Array, relaxation: Relaxation, gap: float) -> None:
        self._lifted, self._integer, self._relaxation, self._gap = lifted, integer, relaxation, gap

    def search(self, root: Node, run: Run, budget: float = math.inf) -> float:
        """Dive from the most promising node. Returns the least cost that is not ruled out."""
        relaxation, order = self._relaxation, itertools.count()
        waiting: list[tuple[float, int, Node]] = []
        # The least limit of the nodes that were dropped without being proved empty.
        dropped, limit = math.inf, -math.inf
        node: Node | None = root
        while node or waiting:
            if node is None:
                limit, _, node = heapq.heappop(waiting)
            if run.expired or relaxation.effort >= budget:
                return min(dropped, limit, *(entry[0] for entry in waiting), relaxation.cost)
            children: list[Node] = []
            if limit < cutoff(relaxation.cost, self._gap):
                found, x = relaxation.relax(node)
                limit = max(limit, found)
                if x is not None and self._is_near(x) and limit < relaxation.cost:
                    relaxation.offer(node, x)
                if x is not None and limit < cutoff(relaxation.cost, self._gap):
                    children, limit = self._branch(node, x, limit)
            if not children:
                dropped = min(dropped, limit)
            node = children[0] if children else None
            for child in children[1:]:
                heapq.heappush(waiting, (limit, -next(order), child))
        return min(dropped, relaxation.cost)

    def _fractions(self, x: Array) -> Array:
        return np.where(self._integer, np.abs(x - np.round(x)), 0.0)

    def _is_near(self, x: Array) -> bool:
        return max(self._lifted.errors(x).max(initial=0.0), self._fractions(x).max()) <= _NEAR

    def _branch(self, node: Node, x: Array, limit: float) -> tuple[list[Node], float]:
        """The children, the likelier first, and their limit. A leaf keeps its own."""
        lifted, fractions = self._lifted, self._fractions(np.clip(x, node.lower, node.upper))
        gaps = np.maximum(lifted.gaps(x), 0.0)
        scores = np.where(lifted.undecided(node.lower, node.upper), gaps.prod(axis=1), -1.0)
        # Even a tiny fraction matters once nothing else is left: it may be leaking through a big-M.
        if fractions.max() > (_NEAR if scores.max(initial=-1.0) >= 0 else 0.0):
            boxes = _rounded(node, int(fractions.argmax()), x)
        elif scores.max(initial=-1.0) >= 0:
            boxes = self._sides(node, int(scores.argmax()), gaps)
        else:
            return [], limit
        children = [Node(lower, upper, x) for lower, upper in boxes if (lower <= upper).all()]
        return children, limit if children else math.inf

    def _sides(self, node: Node, couple: int, gaps: Array) -> Iterator[tuple[Array, Array]]:
        for side in np.argsort(gaps[couple], kind="stable"):
            chosen = np.zeros(gaps.shape, dtype=bool)
            chosen[couple, side] = True
            yield self._lifted.closed(node.lower, node.upper, chosen)


def _rounded(node: Node, column: int, x: Array) -> Iterator[tuple[Array, Array]]:
    lower, upper = node.lower.copy(), node.upper.copy()
    lower[column], upper[column] = np.ceil(x[column]), np.floor(x[column])
    boxes = [(node.lower, upper), (lower, node.upper)]
    yield from boxes if x[column] % 1 < 0.5 else boxes[::-1]
