"""The NLPs that methods solve over one `Mpcc`: relaxations, penalty problems and branches."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_mcppre.problem.intervals import Ranges
from pyomo_mcppre.solve.backends.choice import backend_for, barrier_for
from pyomo_mcppre.solve.evidence import Evidence
from pyomo_mcppre.solve.forms.mpcc import Mpcc
from pyomo_mcppre.solve.forms.nlp import Backend, Nlp, NlpResult, Task
from pyomo_mcppre.solve.forms.scales import Scales, natural_scales
from pyomo_mcppre.solve.incumbent import Candidate, Incumbent
from pyomo_mcppre.solve.numerics.matrix import Array, inf_norm
from pyomo_mcppre.solve.run import Run

# A cost below this share of its terms' natural size counts as zero.
_NEAR_ZERO = 1e-5


class NlpSubproblems:
    """The products of slacks are rows in `nlp`, and a penalty in the other NLP.

    With its products switched off, `nlp` is the task `unlinked`, from which branches are made.
    `tried` holds the branches that have been solved.
    """

    def __init__(self, mpcc: Mpcc) -> None:
        self.mpcc, self.rng = mpcc, np.random.default_rng(0)
        self._built: dict[bool, Nlp] = {}
        self._backends: dict[tuple[Nlp, bool], Backend] = {}
        self._barriers: dict[Nlp, Backend | None] = {}
        self._evidence: Evidence | None = None
        self.nlp = self.built(penalty=False)
        self.unlinked = self.relaxed(self.nlp, math.inf)
        self.tried: set[bytes] = set()

    def built(self, penalty: bool) -> Nlp:
        if penalty not in self._built:
            self._built[penalty] = Nlp(self.mpcc.with_products(penalty), self.mpcc.variables)
        return self._built[penalty]

    def scales(self, run: Run) -> Scales:
        """Those of `nlp`: the user's, if a Suffix gave any, and else the natural ones."""
        return self.unlinked.scales if run.has_user_scales else self._natural_scales

    @cached_property
    def _natural_scales(self) -> Scales:
        own = natural_scales(self.mpcc.problem, self.mpcc.variables)
        products = own.variables[self.mpcc.columns].prod(axis=1)
        return replace(own, rows=np.concatenate((own.rows, products)))

    def evidence(self, run: Run) -> Evidence:
        if self._evidence is None:
            problem, typical = self.mpcc.problem, self.scales(run).cost * len(self.mpcc.variables)
            self._evidence = Evidence(_NEAR_ZERO * typical)
            if goal := problem.objective:
                ends = [v.lower for v in problem.variables], [v.upper for v in problem.variables]
                costs = Ranges(problem.graph, *ends).of(goal.function.scaled(goal.sense))
                self._evidence.relaxed = costs[0] if costs else -math.inf
        return self._evidence

    def relaxed(self, nlp: Nlp, mu: float, scales: Scales | None = None) -> Task:
        """The task with slack * slack <= mu, in the units of `scales`."""
        row_upper, plain = nlp.task.row_upper.copy(), len(self.mpcc.problem.rows)
        scales = scales or nlp.task.scales
        row_upper[plain:] = mu * scales.rows[plain:]
        return replace(nlp.task, row_upper=row_upper, scales=scales)

    @staticmethod
    def until_barrier(mu: float) -> dict[str, Any]:
        """The tuning of a solve that ends with the barrier problem for `mu`."""
        unscaled = dict.fromkeys(("constr_viol_tol", "dual_inf_tol", "compl_inf_tol"), 1e20)
        return {"mu_target": mu, "tol": 10 * mu} | unscaled

    def scaled_slacks(self, x: Array, scales: Scales) -> Array:
        return self.mpcc.slacks(x) / scales.variables[self.mpcc.columns]

    def solve(self, nlp: Nlp, task: Task, run: Run, integers: bool = False) -> NlpResult:
        """By the subsolver."""
        if (nlp, integers) not in self._backends:
            self._backends[nlp, integers] = backend_for(nlp, run, integers)
        return self._backends[nlp, integers].solve(task)

    def has_barrier(self, nlp: Nlp, run: Run) -> bool:
        if nlp not in self._barriers:
            self._barriers[nlp] = barrier_for(nlp, run)
        return self._barriers[nlp] is not None

    def solve_quickly(self, nlp: Nlp, task: Task, run: Run) -> NlpResult:
        """By our own barrier method, where that may stand in for the subsolver."""
        barrier = self._barriers[nlp] if self.has_barrier(nlp, run) else None
        return barrier.solve(task) if barrier else self.solve(nlp, task, run)

    def candidate(self, result: NlpResult, on_branch: bool = False) -> Candidate:
        x = result.x
        cost, violation = self.nlp.measure(x, self.unlinked)
        # A function may differ from its slack, and the slack from zero.
        residual = violation + inf_norm(self.mpcc.errors(x))
        residual = max(residual, inf_norm((x - np.round(x))[self.nlp.integer]))
        stage = int(on_branch and result.converged)
        return Candidate(x, residual, cost, result.converged, stage, result=result)

    def report(
        self, name: str, mu: float, result: NlpResult, incumbent: Incumbent, run: Run
    ) -> Candidate:
        """Log and offer the end of a solve."""
        point = self.candidate(result, on_branch=name == "branch")
        objective = self.nlp.sense * point.cost if self.mpcc.problem.objective else None
        run.record(name, mu, result.status, objective, point.residual)
        incumbent.offer(point)
        return point
