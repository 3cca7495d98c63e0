"""`branch`: the ordinary NLP in which one side of each pair is held at zero."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyomo_mcppre.solve.forms.nlp import NlpResult
from pyomo_mcppre.solve.forms.scales import Scales
from pyomo_mcppre.solve.method import Candidate, Incumbent, Method, Part, Run
from pyomo_mcppre.solve.numerics.matrix import Array
from pyomo_mcppre.solve.numerics.starts import scattered


@dataclass(frozen=True)
class BranchNlp(Method):
    """Fix the smaller slack of each pair at zero, and solve. Every pair then holds exactly.

    Where both slacks are zero and the fixed one's multiplier is negative, the cost falls on the
    neighbouring branch, so the two are swapped. Luo, Pang and Ralph, Mathematical Programs with
    Equilibrium Constraints (1996), section 6.4.
    """

    name = "branch"
    reach: float = 0.0  # of a random move of the start
    quick: bool = True  # in natural units, and by our own barrier method where it may run
    swaps: int = 8
    biactive: float = 1e-6  # a slack up to this counts as zero
    # A warm solve that takes long is on the wrong branch.
    warm_iterations: int = 100
    cold_iterations: int = 500
    iterations_without_pairs: int = 3000

    def objection(self, part: Part) -> str:
        return "it has integer variables" if part.has_integers else ""

    def solve(self, part: Part, incumbent: Incumbent, run: Run) -> None:
        task = part.nlps.unlinked
        x = scattered(task.x, (task.lower, task.upper), part.nlps.rng, self.reach)
        self.finish(NlpResult(x, "solved", True), part, incumbent, run, again=True)

    def finish(
        self, near: NlpResult, part: Part, incumbent: Incumbent, run: Run, again: bool = False
    ) -> bool:
        """Solve on the branch nearest to a point. False if that has been done before."""
        nlps, box = part.nlps, (part.nlps.unlinked.lower, part.nlps.unlinked.upper)
        if again:
            nlps.tried.clear()  # a branch that is not convex may have a better point elsewhere
        scales = nlps.scales(run) if self.quick else nlps.unlinked.scales
        closed = part.mpcc.nearest_branch(near.x, *box, scales.variables)
        key = closed.tobytes() + np.round(near.x[nlps.nlp.integer]).astype(int).tobytes()
        if key in nlps.tried:
            return False
        cost = math.inf
        for _ in range(self.swaps):
            limit = self.cold_iterations if near.row_multipliers is None else self.warm_iterations
            if not (part.mpcc.pairs or (self.quick and nlps.has_barrier(nlps.nlp, run))):
                limit = self.iterations_without_pairs
            point = solve_within(
                part.mpcc.closed(*box, closed), near, limit, part, incumbent, run, self.quick
            )
            if point is None or not point.cost < nlps.evidence(run).below(cost, 1e-7):
                break
            nlps.tried.add(key)
            near, cost = point.result, point.cost
            if not (swapped := self._descents(near, closed, part, scales)).any():
                break
            closed = closed ^ swapped[:, None]
        return True

    def _descents(self, result: NlpResult, closed: Array, part: Part, scales: Scales) -> Array:
        """The pairs with both slacks zero in which the cost falls as the fixed one rises."""
        mpcc, nlp, x = part.mpcc, part.nlps.nlp, result.x
        biactive = mpcc.can_close(nlp.task.lower, nlp.task.upper).all(axis=1)
        biactive &= part.nlps.scaled_slacks(x, scales).max(axis=1, initial=0.0) <= self.biactive
        if result.row_multipliers is None or not mpcc.problem.objective or not biactive.any():
            return np.zeros_like(biactive)
        slopes = nlp.cost.jacobian(x).dense()[0]
        slopes += nlp.rows.jacobian(x).transposed @ result.row_multipliers
        slopes *= scales.variables / scales.cost
        return biactive & ((mpcc.signs * slopes[mpcc.columns])[closed] < -1e-7)


def solve_within(
    box: tuple[Array, Array],
    near: NlpResult,
    limit: int,
    part: Part,
    best: Incumbent,
    run: Run,
    quick: bool = True,
) -> Candidate | None:
    """The solution within bounds that settle every pair, if `limit` iterations reach one."""
    nlps, (lower, upper) = part.nlps, part.nlps.nlp.with_integers_fixed(near.x, *box)
    if (lower > upper).any() or run.expired:
        return None
    tuning: dict[str, Any] = {"bound_relax_factor": 1e-10, "tol": 1e-9, "max_iter": limit}
    warm = None
    if near.row_multipliers is not None:
        rows, plain = np.zeros(len(nlps.unlinked.row_lower)), len(part.mpcc.problem.rows)
        rows[:plain] = near.row_multipliers[:plain]
        warm, tuning["mu_init"] = replace(near, row_multipliers=rows), 1e-6
    task = replace(nlps.unlinked, x=near.x, lower=lower, upper=upper, warm=warm, tuning=tuning)
    if quick:
        task = replace(task, scales=nlps.scales(run).at_solution(near.x, nlps.candidate(near).cost))
    result = (nlps.solve_quickly if quick else nlps.solve)(nlps.nlp, task, run)
    point = nlps.report(BranchNlp.name, 0.0, result, best, run)
    best.diverged |= result.status == "diverging" and result.iterations > 0 and point.cost < -1e9
    return point if point.converged and point.residual <= run.tolerance else None
