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
_SWAPS, _ROUNDS = 20, 40
# The penalty's first weight, as a share of the largest cost, and its growth.
_FIRST_WEIGHT, _GROWTH = 0.01, 3.0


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
        """Minimise cost + sum(min(u a, v b)) from x, and raise each weight whose slack stays open.

        The penalty alternating direction method, with the choice of sides as one block.
        """
        mpcc, box = self._mpcc, self._nlp.with_integers_fixed(x, *self._box)
        if (box[0] > box[1]).any():
            return None
        weights = np.full(mpcc.signs.shape, _FIRST_WEIGHT * (inf_norm(self._costs) or 1.0))
        can_close = mpcc.can_close(*box)
        for _ in range(_ROUNDS):
            penalties = np.where(can_close, weights * mpcc.slacks(x), np.inf)
            closed = np.arange(2) == penalties.argmin(axis=1, keepdims=True)
            slopes = scatter_add(mpcc.columns[closed], (weights * mpcc.signs)[closed], len(x))
            found = self._lp.minimise(self._costs + slopes, *box, self._run)
            if found.status not in ("solved", "unbounded") or found.x is None:
                break
            if found.status == "unbounded":
                weights *= _GROWTH
                continue
            x, is_open = found.x, mpcc.errors(found.x) > _ZERO
            if not is_open.any():
                return self.polished(x)
            weights[closed & is_open[:, None]] *= _GROWTH
        return None

    def _on_branch(self, closed: Array, box: tuple[Array, Array]) -> LpResult:
        lower, upper = self._mpcc.closed(*box, closed)
        if (lower > upper).any():
            return LpResult("infeasible")
        found = self._lp.minimise(self._costs, lower, upper, self._run)
        if found.status == "unbounded":
            raise UnboundedError("On one branch, a ray improves the objective without limit.")
        return found
