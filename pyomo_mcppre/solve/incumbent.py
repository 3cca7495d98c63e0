"""The only ranking of points."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pyomo_mcppre.solve.numerics.matrix import Array


@dataclass(frozen=True, slots=True)
class Candidate:
    """A point that a method offers. `x` has the problem's variables, and then any slacks.

    `cost` is the objective turned so that it is minimised, and `converged` says that the method's
    own test of optimality held. A later `stage` supersedes an earlier one: a solve on a branch
    supersedes a relaxation, whose cost owes something to mu. `result` is the subsolver's.
    """

    x: Array
    residual: float = math.inf
    cost: float = 0.0
    converged: bool = False
    stage: int = 0
    is_global: bool = False
    result: Any = None


@dataclass(slots=True)
class Incumbent:
    """The best point so far. `bound` is a proved lower limit of the cost, `note` a hint.

    `cheapest` is the feasible point of least cost, which need not have converged.
    """

    best: Candidate
    tolerance: float
    has_objective: bool
    bound: float = -math.inf
    diverged: bool = False
    note: str = ""
    cheapest: Candidate | None = None

    def offer(self, candidate: Candidate, slack: float = 0.0) -> None:
        """Keep the candidate if it ranks first, once `slack` is taken off its cost."""
        if self.best.residual == math.inf or self._rank(candidate, slack) < self._rank(self.best):
            self.best = candidate
        if self.has_objective and candidate.residual <= self.tolerance:
            self.cheapest = min(self.cheapest or candidate, candidate, key=_exact_cost)

    def merge(self, other: Incumbent) -> None:
        for candidate in filter(None, (other.best, other.cheapest)):
            self.offer(candidate)
        self.diverged |= other.diverged

    @property
    def overlooked(self) -> Candidate | None:
        """A feasible point that costs less than the best, by more than its residual explains."""
        cheapest, cost = self.cheapest, self.best.cost
        return cheapest if cheapest and _exact_cost(cheapest) < cost - 1e-7 * abs(cost) else None

    @property
    def is_solved(self) -> bool:
        return self._rank(self.best)[0] <= 1

    @property
    def cost(self) -> float:
        """Of the best point at which the pairs hold exactly; infinite without one."""
        return self.best.cost if self.is_solved and self.best.stage else math.inf

    def _rank(self, point: Candidate, slack: float = 0.0) -> tuple[int, int, float]:
        """Global optima, solutions, other feasible points, and then the least infeasible."""
        if not point.residual <= self.tolerance:
            return 3, 0, point.residual
        if not self.has_objective:
            return 1, -point.stage, point.residual
        return 2 - point.converged - point.is_global, -point.stage, point.cost - slack


def _exact_cost(point: Candidate) -> float:
    """A guess at the cost once the residual is gone."""
    return point.cost + 10 * point.residual * (1 + abs(point.cost))
