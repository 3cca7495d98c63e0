"""`penalty`: the products of the pairs as a cost."""

from dataclasses import dataclass, replace
from typing import Any

from pyomo_mcppre.solve.method import Incumbent, Method, Part, Run
from pyomo_mcppre.solve.methods.branch_nlp import BranchNlp


@dataclass(frozen=True)
class Penalty(Method):
    """Minimise f + weight * sum(a b) over a, b >= 0, with a weight that grows until a b = 0.

    The penalty is exact at a strongly stationary point. Leyffer, Lopez-Calva and Nocedal, SIAM J.
    Optim. 17 (2006).
    """

    name = "penalty"
    largest_first_weight: float = 1e4
    growth: float = 10.0
    solves: int = 7
    iterations: int = 500
    near_branch: float = 1e-4

    def objection(self, part: Part) -> str:
        return "it has integer variables" if part.has_integers else ""

    def solve(self, part: Part, incumbent: Incumbent, run: Run) -> None:
        nlps, nlp = part.nlps, part.nlps.built(penalty=True)
        x, warm = nlp.task.x, None
        weight = min(max(1.0, nlp.steepest_slope()), self.largest_first_weight)
        for _ in range(self.solves):
            tuning: dict[str, Any] = {"mu_init": 1e-4} if warm else {"mu_strategy": "adaptive"}
            tuning |= {"max_iter": self.iterations} | penalty_tuning(1 / weight)
            task = replace(nlp.task, x=x, parameters=(weight, 0.0), warm=warm, tuning=tuning)
            result = nlps.solve(nlp, task, run)
            point = nlps.report(self.name, 1 / weight, result, incumbent, run)
            if point.residual <= self.near_branch:
                BranchNlp().finish(result, part, incumbent, run)
            if incumbent.is_solved or run.expired or result.status == "locally infeasible":
                return
            if result.status != "diverging":
                x, warm = result.x, result
            weight *= self.growth


def penalty_tuning(mu: float) -> dict[str, Any]:
    """Ipopt lets a slack be slightly negative, which a large weight would turn into a reward."""
    return {"bound_relax_factor": min(1e-8, 1e-6 * mu), "slack_move": min(1e-12, 1e-6 * mu)}
