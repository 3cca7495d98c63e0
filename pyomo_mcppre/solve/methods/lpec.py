"""`lpec`: from a stationary branch to a better one, many pairs at a time."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pyomo_mcppre.solve.backends.highs import LinearProgram
from pyomo_mcppre.solve.forms.nlp import NlpResult
from pyomo_mcppre.solve.method import Incumbent, Method, Part, Run
from pyomo_mcppre.solve.methods.branch_nlp import BranchNlp
from pyomo_mcppre.solve.numerics.matrix import Array, Matrix


@dataclass(frozen=True)
class Lpec(Method):
    """Minimise f' d over the linearised rows, exact pairs and |d| <= radius; solve d's branch.

    Nurkanovic and Leyffer's MPECopt. Any descent will do, so the LPEC is solved
    by diving on its LP relaxation. Only a pair with both slacks within the radius, which is in
    natural units, can change sides.
    """

    name = "lpec"
    radius: float = 0.01
    linear_radius: float = 1.0  # linear rows are their own linearisation
    shrink: float = 0.1  # after a step that the branch did not bear out
    least_radius: float = 0.005
    steps: int = 10
    dives: int = 4

    def objection(self, part: Part) -> str:
        if part.has_integers or not part.problem.objective:
            return "it has integer variables" if part.has_integers else "it has no objective"
        return ""

    def solve(self, part: Part, incumbent: Incumbent, run: Run) -> None:
        if incumbent.cost == math.inf:
            BranchNlp().solve(part, incumbent, run)
        radius = self.linear_radius if part.mpcc.has_linear_rows else self.radius
        evidence = part.nlps.evidence(run)
        for _ in range(self.steps):
            here, goal = incumbent.best.result, evidence.below(incumbent.cost)
            if goal == math.inf or here is None or radius < self.least_radius or run.expired:
                return
            step, gain = self._step(here, radius, incumbent.cost - goal, part, run)
            if step is None:
                return
            run.record(self.name, 0.0, "solved", part.nlps.nlp.sense * (incumbent.cost - gain), 0.0)
            BranchNlp(swaps=1).finish(replace(here, x=here.x + step), part, incumbent, run)
            radius *= 1.0 if incumbent.cost < goal else self.shrink

    def _step(
        self, here: NlpResult, radius: float, enough: float, part: Part, run: Run
    ) -> tuple[Array | None, float]:
        mpcc, nlp, task, scales = (
            part.mpcc,
            part.nlps.nlp,
            part.nlps.unlinked,
            part.nlps.scales(run),
        )
        x, units, box = here.x, scales.variables * radius, (task.lower, task.upper)
        slacks, closed = mpcc.slacks(x) / units[mpcc.columns], mpcc.nearest_branch(x, *box, units)
        is_open = mpcc.can_close(*box).all(axis=1) & (slacks.max(axis=1, initial=0.0) < 1)
        costs, jacobian = nlp.cost.jacobian(x).dense()[0], nlp.rows.jacobian(x)
        if here.row_multipliers is not None:
            # By duality, no step gains more than the closed slacks' multipliers allow.
            slopes = (costs + jacobian.transposed @ here.row_multipliers) * units
            falls = np.minimum(mpcc.signs * slopes[mpcc.columns], 0.0)
            if -falls[closed & is_open[:, None]].sum() <= enough:
                return None, 0.0
        values = np.clip(nlp.rows.values(x), task.row_lower, task.row_upper)
        weights, ends = 1 / (scales.rows * radius), slacks[is_open] + 1
        # The convex hull of a pair within the radius: a / (its most) + b / (its most) <= 1.
        shape = len(values) + len(ends), len(x)
        places = np.repeat(np.arange(len(values), shape[0]), 2)
        slopes = (mpcc.signs[is_open] / ends).ravel()
        hulls = Matrix(places, mpcc.columns[is_open].ravel(), slopes, shape)
        room = 1 - (slacks[is_open] / ends).sum(axis=1)
        program = LinearProgram(
            hulls + jacobian.scaled(weights, units),
            np.concatenate(((task.row_lower - values) * weights, np.full(len(ends), -np.inf))),
            np.concatenate(((task.row_upper - values) * weights, room)),
            np.zeros(len(x), dtype=bool),
        )

        def descend(held: Array) -> Array | None:
            low, high = (np.clip((end - x) / units, -1.0, 1.0) for end in mpcc.closed(*box, held))
            found = program.minimise(costs * units, low, high, run)
            step = found.x * units if found.status == "solved" and found.x is not None else None
            return step if step is not None and costs @ step < -enough else None

        for _ in range(self.dives):
            if (relaxed := descend(closed & ~is_open[:, None])) is None:
                break
            if (step := descend(mpcc.nearest_branch(x + relaxed, *box, units))) is not None:
                return step, -float(costs @ step)
            # The pairs that the relaxation breaks keep their sides.
            is_open &= (mpcc.slacks(x + relaxed) / units[mpcc.columns]).min(axis=1) < 1e-6
        return None, 0.0
