"""Feasible points of a linear problem with pairs, by linear programmes that start warm."""

import numpy as np

from pyomo_mcppre.errors import UnboundedError
from pyomo_mcppre.solve.backends.highs import LinearProgram, LpResult
from pyomo_mcppre.solve.forms.mpcc import Mpcc
from pyomo_mcppre.solve.forms.nlp import Nlp
from pyomo_mcppre.solve.numerics.branch_and_bound import cutoff
from pyomo_mcppre.solve.numerics.matrix import Array, inf_norm, scatter_add
from pyomo_mcppre.solve.run import Run

_ZERO = 1e-7
_SWAPS, _ROUNDS = 20, 60
# The penalty's first slopes as a share of the costs, and its growth after a step that gains less
# than a share of it. Faster growth ends more often at a point that is not complementary.
_FIRST_SLOPES, _GROWTH, _STALL = 0.5, 1.5, 0.3


class BranchLp:
    def __init__(self, mpcc: Mpcc, nlp: Nlp, run: Run) -> None:
        self._mpcc, self._nlp, self._run = mpcc, nlp, run
        self._matrix, *ends = nlp.linear_rows()
        self._lp = LinearProgram(self._matrix, ends[0], ends[1], np.zeros_like(nlp.integer))
        self._costs, self._box = nlp.cost.linear.dense()[0], (nlp.task.lower, nlp.task.upper)

    def is_relaxation_bounded(self) -> bool:
        return self._lp.minimise(self._costs, *self._box, self._run).status in (
            "solved",
            "infeasible",
        )

    def polished(self, x: Array) -> Array | None:
        """The optimum on the branch of x, and on from there while a biactive pair shows descent."""
        mpcc, box = self._mpcc, self._nlp.with_integers_fixed(x, *self._box)
        closed, best = mpcc.nearest_branch(x, *box), None
        for _ in range(_SWAPS):
            found = self._on_branch(closed, box)
            if found.x is None or found.duals is None:
                break
            if best is not None and self._costs @ found.x >= cutoff(self._costs @ best, 1e-9):
                break
            best, slopes = found.x, self._costs - self._matrix.transposed @ found.duals
            swapped = mpcc.can_close(*box).all(axis=1) & (mpcc.slacks(best) <= _ZERO).all(axis=1)
            swapped &= (mpcc.signs * slopes[mpcc.columns])[closed] < 0
            if not swapped.any():
                break
            closed = closed ^ swapped[:, None]
        return best

    def look_for_ray(self, x: Array) -> None:
        """Raise if the branch of a feasible x has one. A rational ray meets whole points again."""
        self._on_branch(self._mpcc.nearest_branch(x, *self._box), self._box)

    def near(self, x: Array) -> Array | None:
        """Minimise cost + weight * sum(a b) from x by Frank and Wolfe's method, for rising weights.

        Each step solves the LP of the gradient, and takes the best point on the way to its vertex.
        """
        mpcc, box = self._mpcc, self._nlp.with_integers_fixed(x, *self._box)
        if (box[0] > box[1]).any():
            return None
        slopes = np.abs(self._product_slopes(x)).sum()
        weight = _FIRST_SLOPES * (np.abs(self._costs).sum() or 1.0) / (slopes or 1.0)
        for _ in range(_ROUNDS):
            gradient = self._costs + weight * self._product_slopes(x)
            found = self._lp.minimise(gradient, *box, self._run)
            if found.status == "unbounded":
                weight *= _GROWTH
                continue
            if found.status != "solved" or found.x is None:
                break
            if inf_norm(mpcc.errors(found.x)) <= _ZERO:
                return self.polished(found.x)
            step, penalty = found.x - x, weight * mpcc.slacks(x).prod(axis=1).sum()
            slope = gradient @ step
            curvature = weight * (mpcc.signs * step[mpcc.columns]).prod(axis=1).sum()
            length = min(max(-slope / (2 * curvature), 0.0), 1.0) if curvature > 0 else 1.0
            x = x + length * step
            if -length * (slope + length * curvature) < _STALL * penalty:
                weight *= _GROWTH
        return self.polished(x)

    def _product_slopes(self, x: Array) -> Array:
        slopes = self._mpcc.signs * self._mpcc.slacks(x)[:, ::-1]
        return scatter_add(self._mpcc.columns.ravel(), slopes.ravel(), len(x))

    def _on_branch(self, closed: Array, box: tuple[Array, Array]) -> LpResult:
        lower, upper = self._mpcc.closed(*box, closed)
        if (lower > upper).any():
            return LpResult("infeasible")
        found = self._lp.minimise(self._costs, lower, upper, self._run)
        if found.status == "unbounded":
            raise UnboundedError("On one branch, a ray improves the objective without limit.")
        return found
