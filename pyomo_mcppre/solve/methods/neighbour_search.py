"""`neighbour`: a short search of other branches for a better local optimum."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pyomo_mcppre.solve.forms.nlp import NlpResult
from pyomo_mcppre.solve.method import Incumbent, Method, Part, Run
from pyomo_mcppre.solve.methods.branch_nlp import BranchNlp
from pyomo_mcppre.solve.numerics.branch_and_bound import BranchAndBound, Subproblem
from pyomo_mcppre.solve.numerics.matrix import Array, inf_norm

_ITERATIONS, _UNSOLVED_ITERATIONS = 30, 200


@dataclass(frozen=True)
class NeighbourSearch(Method):
    """Branch on a = 0 or b = 0, and on integers, over NLP relaxations without the products.

    Bard and Moore, SIAM J. Sci. Stat. Comput. 11 (1990). The bounds are only local unless the
    relaxation is convex, so it proves nothing. Its budgets are in iterations.
    """

    name = "neighbour"
    linear_budget: int = 150  # over linear rows its bounds are more reliable
    nonlinear_budget: int = 80
    unsolved_budget: int = 3000
    node_iterations: int = 10

    def can_dive(self, part: Part, run: Run) -> bool:
        """Whether the budget reaches a leaf: each pair that the relaxation breaks is a level."""
        if not part.mpcc.pairs or (evidence := part.nlps.evidence(run)).has_branched:
            return False
        depth = min(evidence.broken, len(part.mpcc.pairs))
        return depth * self.node_iterations <= self._budget(part)

    def solve(self, part: Part, incumbent: Incumbent, run: Run) -> None:
        nlp, evidence = part.nlps.nlp, part.nlps.evidence(run)
        relaxation = _NlpRelaxation(part, incumbent, run)
        tree = BranchAndBound(part.mpcc, nlp.integer, relaxation, evidence.below)
        root = Subproblem(nlp.task.lower, nlp.task.upper, nlp.task.x)
        budget = self._budget(part) if incumbent.is_solved else self.unsolved_budget
        evidence.has_branched = True
        if (bound := tree.search(root, run, budget)) > -math.inf:
            evidence.relaxed, evidence.tree_bound = max(evidence.relaxed, bound), bound

    def _budget(self, part: Part) -> int:
        return self.linear_budget if part.mpcc.has_linear_rows else self.nonlinear_budget


@dataclass
class _NlpRelaxation:
    part: Part
    incumbent: Incumbent
    run: Run
    effort: float = 0.0

    def relax(self, node: Subproblem) -> tuple[float, Array | None]:
        nlps, incumbent, run = self.part.nlps, self.incumbent, self.run
        task = replace(nlps.unlinked, x=node.start, lower=node.lower, upper=node.upper)
        task, bias = replace(task, scales=nlps.scales(run)), 0.0
        if incumbent.cost < math.inf:
            # A node need be no more exact than the gain that is looked for.
            bias = incumbent.cost - nlps.evidence(run).below(incumbent.cost)
            barrier = min(max(bias / (task.scales.cost * len(task.x)), 1e-9), 1e-4)
            tuning = nlps.until_barrier(barrier) | {"max_iter": _ITERATIONS, "mu_init": 0.01}
            tuning["diverging_iterates_tol"] = 1e6
            result = nlps.solve_quickly(nlps.nlp, replace(task, tuning=tuning), run)
        else:
            tuning = {"max_iter": _UNSOLVED_ITERATIONS, "tol": 1e-7}
            result = nlps.solve(nlps.nlp, replace(task, tuning=tuning), run)
        seen = replace(result, converged=False) if bias else result
        point = nlps.report(NeighbourSearch.name, math.inf, seen, incumbent, run)
        self.effort += result.iterations + 3
        if result.converged:
            return point.cost - bias / 2, result.x
        if result.status == "locally infeasible":
            return math.inf, None
        if result.status == "diverging":
            return -math.inf, np.clip(result.x, node.start - 1e3, node.start + 1e3)
        return -math.inf, None if incumbent.is_solved else result.x

    def nearly_holds(self, x: Array) -> bool:
        nlps = self.part.nlps
        return (
            inf_norm(nlps.scaled_slacks(x, nlps.scales(self.run)).min(axis=1, initial=math.inf))
            <= 1e-3
        )

    def offer(self, node: Subproblem, x: Array) -> None:
        near = NlpResult(x, "solved", True)
        BranchNlp().finish(near, self.part, self.incumbent, self.run, again=True)
