"""The move from an interior point to the bounds that are active at it."""

import math
from dataclasses import dataclass

import numpy as np

from pyomo_mcppre.solve.method import Incumbent, Method, Part, Run
from pyomo_mcppre.solve.methods.branch_nlp import BranchNlp, solve_within
from pyomo_mcppre.solve.numerics.branch_and_bound import cutoff


@dataclass(frozen=True)
class Crossover(Method):
    """Fix the variables that are nearly on a bound, solve, and keep that if it is no worse.

    Where a bound is active with a zero multiplier, x z = mu leaves x at sqrt(mu), not at mu.
    Nocedal and Wright, Numerical Optimization (2006), chapter 19.
    """

    name = BranchNlp.name
    on_bound: float = 1e-6
    near_bound: float = 1e-4
    iterations: int = 10

    def objection(self, part: Part) -> str:
        return "" if part.problem.objective else "it has no objective"

    def solve(self, part: Part, incumbent: Incumbent, run: Run) -> None:
        task, near = part.nlps.unlinked, incumbent.best.result
        if near is None or incumbent.cost == math.inf:
            return
        nearest = np.where(near.x - task.lower <= task.upper - near.x, task.lower, task.upper)
        distance = np.abs(near.x - nearest)
        if ((held := distance < self.near_bound) & (distance > self.on_bound)).any():
            bounds = np.where(held, nearest, task.lower), np.where(held, nearest, task.upper)
            box = part.mpcc.closed(
                *bounds, part.mpcc.nearest_branch(near.x, task.lower, task.upper)
            )
            if point := solve_within(box, near, self.iterations, part, incumbent, run):
                incumbent.offer(point, slack=point.cost - cutoff(point.cost, 1e-10))
