"""`relaxation`: Scholtes's homotopy."""

import math
from dataclasses import dataclass, replace

from pyomo_mcppre.solve.method import Incumbent, Method, Part, Run
from pyomo_mcppre.solve.methods.branch_nlp import GAP, BranchNlp
from pyomo_mcppre.solve.numerics.branch_and_bound import cutoff
from pyomo_mcppre.solve.numerics.matrix import inf_norm
from pyomo_mcppre.solve.numerics.starts import scattered


@dataclass(frozen=True)
class Scholtes(Method):
    """Solve with a >= 0, b >= 0, a b <= mu for falling mu, each solve warm from the last.

    Scholtes, SIAM J. Optim. 11 (2001). Once the pairs nearly hold, their branch is solved.
    """

    name = "relaxation"
    first_mu: float = 1.0
    last_mu: float = 1e-14
    reach: float = 0.0  # of a random move of the start
    iterations: int = 500
    easy: int = 15  # after a solve of no more iterations, mu falls by 100 and not by 10
    near_branch: float = 1e-3

    def objection(self, part: Part) -> str:
        return "it has integer variables" if part.has_integers else ""

    def solve(self, part: Part, incumbent: Incumbent, run: Run) -> None:
        nlps, nlp, mu = part.nlps, part.nlps.built(penalty=False), self.first_mu
        x = scattered(nlp.task.x, (nlp.task.lower, nlp.task.upper), nlps.rng, self.reach)
        warm, failures = None, 0
        while mu > self.last_mu and failures < 2 and not run.expired:
            # Ipopt's own tolerances must stay well below mu, or a product could exceed it.
            tuning = {"tol": min(1e-6, max(1e-3 * mu, 1e-10)), "max_iter": self.iterations}
            tuning["bound_relax_factor"] = min(1e-8, 0.1 * mu)
            if warm:
                tuning["mu_init"] = min(0.1 * mu, 1e-4)
            task = replace(nlps.relaxed(nlp, mu), x=x, warm=warm, tuning=tuning)
            result = nlps.solve(nlp, task, run)
            point = nlps.report(self.name, mu, result, incumbent, run)
            if result.converged and point.residual <= self.near_branch:
                is_new = BranchNlp().finish(result, part, incumbent, run)
                # No branch nearby can be better than the relaxation.
                is_best = cutoff(incumbent.cost, GAP) <= point.cost
                if is_best or (incumbent.cost < math.inf and not is_new):
                    return
                if incumbent.is_solved and max(point.residual, mu) <= 1e-6:
                    return
            if result.status == "locally infeasible" and not warm:
                return
            x, warm, failures = result.x, result, 0 if result.converged else failures + 1
            if result.converged:
                # A mu above the largest product would change nothing.
                mu = min(mu, max(inf_norm(part.mpcc.slacks(x).prod(axis=1)), 1e-3 * mu))
            mu *= 0.01 if result.iterations <= self.easy else 0.1
        if warm:
            BranchNlp().finish(warm, part, incumbent, run)
