"""`neighbour`: a short search of other branches for a better local optimum."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pyomo_mcppre.solve.forms.nlp import NlpResult
from pyomo_mcppre.solve.method import Incumbent, Method, Part, Run
from pyomo_mcppre.solve.methods.branch_nlp import GAP, BranchNlp
from pyomo_mcppre.solve.numerics.branch_and_bound import BranchAndBound, Subproblem
from pyomo_mcppre.solve.numerics.matrix import Array


@dataclass(frozen=True)
class NeighbourSearch(Method):
    """Branch on a = 0 or b = 0, and on integers, over NLP relaxations without the products.

    Bard and Moore, SIAM J. Sci. Stat. Comput. 11 (1990). The bounds are only local unless the
    relaxation is convex, so it proves nothing. Its budgets are in Ipopt's iterations.
    """

    name = "neighbour"
    linear_budget: int = 300  # over linear rows its bounds are more reliable
    nonlinear_budget: int = 100
    unsolved_budget: int = 3000

    def solve(self, part: Part, incumbent: Incumbent, run: Run) -> None:
        nlp, is_nonlinear = part.nlps.nlp, any(row.function.terms for row in part.mpcc.problem.rows)
        budget = self.nonlinear_budget if is_nonlinear else self.linear_budget
        tree = BranchAndBound(part.mpcc, nlp.integer, _NlpRelaxation(part, incumbent, run), GAP)
        root = Subproblem(nlp.task.lower, nlp.task.upper, nlp.task.x)
        tree.search(root, run, budget if incumbent.is_solved else self.unsolved_budget)


@dataclass
class _NlpRelaxation:
    part: Part
    incumbent: Incumbent
    run: Run
    effort: float = 0.0

    def relax(self, node: Subproblem) -> tuple[float, Array | None]:
        nlps, incumbent = self.part.nlps, self.incumbent
        tuning = {"max_iter": 60 if incumbent.is_solved else 200, "tol": 1e-7}
        task = replace(nlps.unlinked, x=node.start, lower=node.lower, upper=node.upper)
        result = nlps.solve(nlps.nlp, replace(task, tuning=tuning), self.run)
        point = nlps.report(NeighbourSearch.name, math.inf, result, incumbent, self.run)
        self.effort += result.iterations + 5
        if result.converged:
            return point.cost, result.x
        if result.status == "locally infeasible":
            return math.inf, None
        if result.status == "diverging":
            return -math.inf, np.clip(result.x, node.start - 1e3, node.start + 1e3)
        return -math.inf, None if incumbent.is_solved else result.x

    def offer(self, node: Subproblem, x: Array) -> None:
        near = NlpResult(x, "solved", True)
        BranchNlp().finish(near, self.part, self.incumbent, self.run, again=True)
