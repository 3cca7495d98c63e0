"""`relaxation`: Scholtes's homotopy."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from pyomo_mcppre.solve.evidence import NEAR
from pyomo_mcppre.solve.forms.nlp import NlpResult, Task
from pyomo_mcppre.solve.forms.subproblems import NlpSubproblems
from pyomo_mcppre.solve.method import Candidate, Incumbent, Method, Part, Run
from pyomo_mcppre.solve.methods.branch_nlp import BranchNlp
from pyomo_mcppre.solve.numerics.matrix import Array, inf_norm
from pyomo_mcppre.solve.numerics.starts import scattered

# In natural units. A first relaxation that goes so far is too loose to have a solution.
_FAR_OUT = 1e6
# A pair with both slacks above this is broken.
_BROKEN = 0.1
_BOUNDING_ITERATIONS = 50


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
        homotopy, deadline = _Homotopy(self, part, incumbent, run), run.deadline
        if incumbent.is_solved and deadline < math.inf:
            run.deadline -= run.left / 3  # a second opinion must leave time to verify the first
        try:
            end = homotopy.follow()
        finally:
            run.deadline = deadline
            incumbent.merge(homotopy.own)
        part.nlps.evidence(run).ends.append(end)

    def tuning(self, mu: float, last_barrier: float | None) -> dict[str, Any]:
        """`last_barrier` is where the solve before ended, if there was one."""
        # Ipopt's own tolerances must stay well below mu, or a product could exceed it.
        tuning = {"tol": min(1e-6, max(1e-3 * mu, 1e-10)), "max_iter": self.iterations}
        tuning["bound_relax_factor"] = min(1e-8, 0.1 * mu)
        if last_barrier is not None:
            tuning["mu_init"] = last_barrier or min(0.1 * mu, 1e-4)
        elif self.natural_units:
            tuning["diverging_iterates_tol"] = _FAR_OUT
        if (target := self.barrier * min(mu, 1 / 3)) > 1e-10:
            tuning |= NlpSubproblems.until_barrier(target)
        return tuning

    def next_mu(self, stage: _Stage) -> float:
        mu = stage.mu
        if stage.result.converged:
            # A mu above the largest product would change nothing.
            mu = min(mu, max(inf_norm(stage.slacks.prod(axis=1)), 1e-3 * mu))
        is_easy = stage.result.iterations <= self.easy and (mu < 1e-3 or not self.barrier)
        return mu * (0.01 if is_easy else 0.1)


class _Stage(NamedTuple):
    """One relaxation, solved. `slacks` are in the task's scales."""

    mu: float
    task: Task
    result: NlpResult
    cost: float
    slacks: Array

    @property
    def errors(self) -> Array:
        return self.slacks.min(axis=1, initial=math.inf)

    @property
    def barrier(self) -> float:
        return self.task.tuning.get("mu_target", 0.0)

    @property
    def weight(self) -> float:
        """What a barrier parameter of 1 would add to the cost: about 1 for each active bound."""
        return self.task.scales.cost * len(self.task.x)

    @property
    def floor(self) -> float:
        """The cost without the barrier."""
        return self.cost - self.barrier * self.weight

    @property
    def limit(self) -> float:
        """The cost at mu = 0 on this path, if it rises like sqrt(mu)."""
        if (multipliers := self.result.row_multipliers) is None:
            return self.floor
        products = slice(len(multipliers) - len(self.slacks), None)
        return self.floor + 2 * float(multipliers[products].clip(0) @ self.task.row_upper[products])


class _Homotopy:
    """One run. Its `own` best point tells when to stop, not one that another method has found."""

    def __init__(self, method: Scholtes, part: Part, incumbent: Incumbent, run: Run) -> None:
        self._method, self._part, self._nlps, self._run = method, part, part.nlps, run
        self._scales = part.nlps.scales(run) if method.natural_units else part.nlps.unlinked.scales
        self._evidence, self._to_beat = part.nlps.evidence(run), incumbent.cost
        self._branch = BranchNlp(quick=bool(method.barrier))
        self.own = Incumbent(Candidate(incumbent.best.x), run.tolerance, incumbent.has_objective)

    def follow(self) -> float:
        """The cost at which it ended, or gave up. Infinite if it failed."""
        self._nlps.tried.clear()
        first, stage, misses, end = None, None, 0, math.inf
        for stage in self._stages():
            if not stage.result.converged:
                continue
            if first is None:
                first = stage
                self._evidence.saw_relaxation(stage.cost, int((stage.errors > _BROKEN).sum()))
            is_beaten = self._evidence.below(self._to_beat) <= stage.floor
            if not is_beaten and inf_norm(stage.errors) <= self._method.near_branch:
                if self._finishes(stage):
                    break
                misses += self.own.cost == math.inf
            if is_beaten or (misses >= self._method.misses and self._to_beat < math.inf):
                first, end = None, stage.floor
                break
        else:
            if stage and not self._is_hopeless(stage):
                self._branch.finish(stage.result, self._part, self.own, self._run)
        if first and self.own.has_objective:
            self._bound_by(first)
        return self.own.best.cost if self.own.is_solved else end

    def _stages(self) -> Iterator[_Stage]:
        """Until mu is spent, or the solves keep failing. A shorter step earns one more try."""
        method, start, mu = self._method, self._nlps.unlinked, self._method.first_mu
        x = scattered(start.x, (start.lower, start.upper), self._nlps.rng, method.reach)
        last: _Stage | None = None
        failures, patience = 0, 3 if method.barrier else 2
        while mu > method.last_mu and failures < patience and not self._run.expired:
            task = self._nlps.relaxed(self._nlps.nlp, mu, self._scales)
            task = replace(task, x=x, tuning=method.tuning(mu, last.barrier if last else None))
            stage = self._solve(
                mu, replace(task, x=last.result.x, warm=last.result) if last else task
            )
            yield stage
            if self._is_hopeless(stage):
                return
            failures = 0 if stage.result.converged else failures + 1
            is_slow = stage.result.status == "iteration limit"
            if failures and not is_slow and method.barrier and last and last.result.converged:
                mu = math.sqrt(mu * last.mu)  # the step was too long, and its end is a poor start
            else:
                last, mu = stage, method.next_mu(stage)

    def _solve(self, mu: float, task: Task) -> _Stage:
        nlps, run = self._nlps, self._run
        result = (nlps.solve_quickly if self._method.barrier else nlps.solve)(nlps.nlp, task, run)
        seen = replace(result, converged=False) if "mu_target" in task.tuning else result
        cost = nlps.report(Scholtes.name, mu, seen, self.own, run).cost
        return _Stage(mu, task, result, cost, nlps.scaled_slacks(result.x, self._scales))

    def _is_hopeless(self, stage: _Stage) -> bool:
        """The first relaxation has no solution, so no later one can start from it."""
        size = inf_norm(stage.result.x / self._scales.variables)
        has_left = self._method.natural_units and size > _FAR_OUT
        return not stage.task.warm and (has_left or stage.result.status == "locally infeasible")

    def _finishes(self, stage: _Stage) -> bool:
        """Solve the nearest branch. True if a smaller mu would lead to no better one."""
        own = self.own
        is_new = self._branch.finish(stage.result, self._part, own, self._run)
        below = self._evidence.below
        is_near = below(own.cost) <= stage.limit or below(own.cost, NEAR) <= stage.floor
        if own.cost < math.inf and (is_near or not is_new):
            return True
        return own.is_solved and max(inf_norm(stage.errors), stage.mu) <= 1e-6

    def _bound_by(self, first: _Stage) -> None:
        """If the first relaxation was hardly better than the solution, lower its barrier."""
        evidence, cost = self._evidence, self.own.cost
        near = evidence.below(cost, NEAR)
        if near > first.cost or evidence.is_bounded(cost) or self._run.expired:
            return
        if (barrier := max((cost - near) / (4 * first.weight), 1e-10)) < first.barrier:
            tuning = first.task.tuning | NlpSubproblems.until_barrier(barrier)
            tuning |= {"mu_init": first.barrier, "max_iter": _BOUNDING_ITERATIONS}
            task = replace(first.task, x=first.result.x, warm=first.result, tuning=tuning)
            first = self._solve(first.mu, task)
        if first.result.converged:
            evidence.relaxed = max(evidence.relaxed, first.floor)
