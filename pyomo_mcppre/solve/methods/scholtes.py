"""`relaxation`: Scholtes's homotopy."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyomo_mcppre.solve.evidence import NEAR
from pyomo_mcppre.solve.forms.nlp import NlpResult, Task
from pyomo_mcppre.solve.forms.subproblems import NlpSubproblems
from pyomo_mcppre.solve.method import Candidate, Incumbent, Method, Part, Run
from pyomo_mcppre.solve.methods.branch_nlp import BranchNlp
from pyomo_mcppre.solve.numerics.matrix import inf_norm
from pyomo_mcppre.solve.numerics.starts import scattered

# In natural units. A first relaxation that goes so far is too loose to have a solution.
_FAR_OUT = 1e6


@dataclass(frozen=True)
class Scholtes(Method):
    """Solve with a >= 0, b >= 0, a b <= mu for falling mu, each solve warm from the last.

    Scholtes, SIAM J. Optim. 11 (2001). A solve ends when its barrier parameter reaches
    barrier * mu, so that the two fall together, as in CCOpt (arXiv 2604.18726). With no `barrier`,
    the subsolver finishes each solve. Once the pairs nearly hold, their branch is solved.
    """

    name = "relaxation"
    first_mu: float = 1.0
    barrier: float = 0.0
    natural_units: bool = False
    last_mu: float = 1e-14
    reach: float = 0.0  # of a random move of the start
    iterations: int = 500
    easy: int = 15  # after a solve of no more iterations, mu falls by 100 and not by 10
    near_branch: float = 1e-3
    misses: int = 2  # branches without a solution, after which a second opinion gives up

    def objection(self, part: Part) -> str:
        return "it has integer variables" if part.has_integers else ""

    def solve(self, part: Part, incumbent: Incumbent, run: Run) -> None:
        # Its own point tells when to stop, not one that another method has found.
        own = Incumbent(Candidate(incumbent.best.x), incumbent.tolerance, incumbent.has_objective)
        deadline = run.deadline
        if incumbent.is_solved and deadline < math.inf:
            run.deadline -= run.left / 3  # a second opinion must leave time to verify the first
        try:
            end = self._follow(part, own, incumbent.cost, run)
        finally:
            run.deadline = deadline
            incumbent.merge(own)
        part.nlps.evidence(run).ends.append(own.best.cost if own.is_solved else end)

    def _follow(self, part: Part, own: Incumbent, to_beat: float, run: Run) -> float:
        """Returns the cost at which it gave up, if it could no longer beat the best."""
        nlps, nlp, mu, evidence = part.nlps, part.nlps.nlp, self.first_mu, part.nlps.evidence(run)
        scales = nlps.scales(run) if self.natural_units else nlp.task.scales
        x = scattered(nlp.task.x, (nlp.task.lower, nlp.task.upper), nlps.rng, self.reach)
        branch, warm, first, failures = BranchNlp(quick=bool(self.barrier)), None, None, 0
        tuning, misses = self._tuning(mu, None), 0
        nlps.tried.clear()
        while mu > self.last_mu and failures < 2 and not run.expired:
            task = replace(nlps.relaxed(nlp, mu, scales), x=x, warm=warm, tuning=tuning)
            result, cost = self._stage(task, mu, part, own, run)
            slacks = nlps.scaled_slacks(result.x, scales)
            errors, barrier = slacks.min(axis=1, initial=math.inf), tuning.get("mu_target", 0.0)
            # A barrier adds about its parameter to the cost for each bound that is active.
            floor = cost - barrier * scales.cost * len(x)
            if result.converged and not first:
                first = replace(task, x=result.x, warm=result), mu, cost
                evidence.loosest = min(evidence.loosest, cost)
                evidence.broken = min(evidence.broken, (errors > 0.1).sum())
            if result.converged and evidence.below(to_beat) <= floor:
                return floor
            if result.converged and inf_norm(errors) <= self.near_branch:
                is_new = branch.finish(result, part, own, run)
                limit = floor + _loss_to_come(task, result, part)
                if own.cost < math.inf and (evidence.below(own.cost) <= limit or not is_new):
                    break
                misses += own.cost == math.inf
                if misses >= self.misses and to_beat < math.inf:
                    return floor
                if own.is_solved and max(inf_norm(errors), mu) <= 1e-6:
                    break
            has_left = self.natural_units and inf_norm(result.x / scales.variables) > _FAR_OUT
            if not warm and (has_left or result.status == "locally infeasible"):
                break
            x, warm, failures = result.x, result, 0 if result.converged else failures + 1
            if result.converged:
                # A mu above the largest product would change nothing.
                mu = min(mu, max(inf_norm(slacks.prod(axis=1)), 1e-3 * mu))
            is_easy = result.iterations <= self.easy and (mu < 1e-3 or not self.barrier)
            mu *= 0.01 if is_easy else 0.1
            tuning = self._tuning(mu, barrier)
        else:
            if warm:
                branch.finish(warm, part, own, run)
        if first and own.has_objective and evidence.below(own.cost, NEAR) <= first[2]:
            self._weigh(*first[:2], part, own, run)
        return math.inf

    def _stage(
        self, task: Task, mu: float, part: Part, own: Incumbent, run: Run
    ) -> tuple[NlpResult, float]:
        nlps = part.nlps
        result = (nlps.solve_quickly if self.barrier else nlps.solve)(nlps.nlp, task, run)
        is_final = result.converged and "mu_target" not in task.tuning
        return result, nlps.report(
            self.name, mu, replace(result, converged=is_final), own, run
        ).cost

    def _weigh(self, first: Task, mu: float, part: Part, own: Incumbent, run: Run) -> None:
        """The first relaxation was hardly better than the solution. Is it so without a barrier?"""
        evidence = part.nlps.evidence(run)
        if evidence.is_bounded(own.cost) or run.expired:
            return
        weight, last = first.scales.cost * len(first.x), first.tuning.get("mu_target", 0.0)
        barrier = min(last, max((own.cost - evidence.below(own.cost, NEAR)) / (4 * weight), 1e-10))
        result = first.warm
        if barrier < last:
            tuning = NlpSubproblems.until_barrier(barrier) | {"mu_init": last, "max_iter": 50}
            result = self._stage(replace(first, tuning=first.tuning | tuning), mu, part, own, run)[
                0
            ]
        if result and result.converged:
            floor = part.nlps.candidate(result).cost - barrier * weight
            evidence.relaxed = max(evidence.relaxed, floor)

    def _tuning(self, mu: float, last_barrier: float | None) -> dict[str, Any]:
        # Ipopt's own tolerances must stay well below mu, or a product could exceed it.
        tuning = {"tol": min(1e-6, max(1e-3 * mu, 1e-10)), "max_iter": self.iterations}
        tuning["bound_relax_factor"] = min(1e-8, 0.1 * mu)
        if last_barrier is None and self.natural_units:
            tuning["diverging_iterates_tol"] = _FAR_OUT
        if last_barrier is not None:
            tuning["mu_init"] = last_barrier or min(0.1 * mu, 1e-4)
        if (target := self.barrier * min(mu, 1 / 3)) > 1e-10:
            tuning |= NlpSubproblems.until_barrier(target)
        return tuning


def _loss_to_come(task: Task, result: NlpResult, part: Part) -> float:
    """How much the cost rises on this path as mu goes to 0, if it does so like sqrt(mu)."""
    if result.row_multipliers is None:
        return 0.0
    plain = len(part.mpcc.problem.rows)
    return 2 * float(np.maximum(result.row_multipliers[plain:], 0.0) @ task.row_upper[plain:])
