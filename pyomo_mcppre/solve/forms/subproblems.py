"""The NLPs that methods solve over one `Mpcc`: relaxations, penalty problems and branches."""

import math
from dataclasses import replace

import numpy as np

from pyomo_mcppre.solve.backends.choice import backend_for
from pyomo_mcppre.solve.forms.mpcc import Mpcc
from pyomo_mcppre.solve.forms.nlp import Backend, Nlp, NlpResult, Task
from pyomo_mcppre.solve.incumbent import Candidate, Incumbent
from pyomo_mcppre.solve.numerics.matrix import inf_norm
from pyomo_mcppre.solve.run import Run

# With more one-sided pairs than this the penalty goes first. It takes fewer and smaller solves,
# but the relaxation more often ends at the better optimum.
MANY_PAIRS = 200


class NlpSubproblems:
    """The products of slacks are rows in one NLP, and a penalty in the other.

    The one that is needed first is `nlp`. With its products switched off, it is the task
    `unlinked`, from which branches are made. `tried` holds the branches that have been solved.
    """

    def __init__(self, mpcc: Mpcc) -> None:
        self.mpcc, self.rng = mpcc, np.random.default_rng(0)
        self._built: dict[bool, Nlp] = {}
        self._backends: dict[tuple[Nlp, bool], Backend] = {}
        self.nlp = self.built(penalty=len(mpcc.pairs) > MANY_PAIRS)
        self.unlinked = self.relaxed(self.nlp, math.inf)
        self.tried: set[bytes] = set()

    def built(self, penalty: bool) -> Nlp:
        if penalty not in self._built:
            self._built[penalty] = Nlp(self.mpcc.with_products(penalty), self.mpcc.variables)
        return self._built[penalty]

    def relaxed(self, nlp: Nlp, mu: float) -> Task:
        """The task with slack * slack <= mu."""
        row_upper = nlp.task.row_upper.copy()
        row_upper[len(self.mpcc.problem.rows) :] = mu
        return replace(nlp.task, row_upper=row_upper)

    def solve(self, nlp: Nlp, task: Task, run: Run, integers: bool = False) -> NlpResult:
        if (nlp, integers) not in self._backends:
            self._backends[nlp, integers] = backend_for(nlp, run, integers)
        return self._backends[nlp, integers].solve(task)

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
