"""`interior`: a primal-dual interior-point method for square problems."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from pyomo_mcppre.solve.forms.mcp import Mcp
from pyomo_mcppre.solve.method import Incumbent, Method, Part, Run, report
from pyomo_mcppre.solve.numerics.central_path import CentralPath
from pyomo_mcppre.solve.numerics.lcp import Lcp, equilibrate
from pyomo_mcppre.solve.numerics.matrix import Array


@dataclass(frozen=True)
class InteriorPoint(Method):
    """Follow F(x) = z, (x - lower) z = mu as mu falls to 0, by predictor-corrector steps.

    Degeneracy, dependent rows and unbounded solution sets stall Newton's method, but not this one.
    The path is sure to lead to a solution only if F is monotone. Wright, Primal-Dual
    Interior-Point Methods (1997), chapters 8 and 10.
    """

    name = "interior"
    pivoting: bool = True  # slower and more accurate; a monotone matrix can do without
    patience: int = 12  # steps without progress before a nonlinear path is given up

    def objection(self, part: Part) -> str:
        is_standard = part.mcp and part.mcp.is_standard
        return part.why_not_square or ("" if is_standard else "a pair's box is not on its own Var")

    def solve(self, part: Part, incumbent: Incumbent, run: Run) -> None:
        mcp = part.square
        x = self._linear(mcp.lcp, run) if mcp.lcp else self._nonlinear(mcp, run)
        report(self.name, mcp.candidate(x), incumbent, run)

    def _linear(self, problem: Lcp, run: Run) -> Array:
        """The best point on the central path, or at the end of an active-set step from it."""
        x = np.clip(0.0, problem.lower, problem.upper)
        loose, part = problem.without_fixed()
        scale = equilibrate(part.matrix)
        bounds = part.lower / scale, part.upper / scale
        path = CentralPath(
            Lcp(part.matrix.scaled(scale, scale), part.constants * scale, *bounds), self.pivoting
        )
        best, least, idle = x.copy(), problem.residual(x), 0
        with suppress(np.linalg.LinAlgError):
            for point in path.points():
                x[loose] = point * scale
                x = np.clip(x, problem.lower, problem.upper)
                idle += 1
                if (residual := problem.residual(x)) < least:
                    best, least, idle = x.copy(), residual, 0
                if least <= run.goal or run.expired or (least <= run.tolerance / 10 and idle >= 2):
                    break
        return best

    def _nonlinear(self, mcp: Mcp, run: Run) -> Array:
        """The same steps on a nonlinear problem, which is linearised anew for each."""
        room = np.minimum(np.maximum(1.0, np.abs(mcp.start)), (mcp.upper - mcp.lower) / 4)
        x = mcp.smooth_point(np.clip(mcp.start, mcp.lower + room, mcp.upper - room))
        loose, part = mcp.linearised(x).without_fixed()
        path = CentralPath(part, pivoting=False)
        path.begin_at(x[loose])
        best, least, idle = mcp.start, np.inf, 0
        with suppress(np.linalg.LinAlgError):
            while len(path.owner) and idle < self.patience and least > run.goal:
                if run.expired:
                    break
                path.advance()
                x[loose] = path.x
                if (residual := mcp.residual(x)) == np.inf:
                    break
                idle = 0 if residual < 0.9 * least else idle + 1
                if residual < least:
                    best, least = x.copy(), residual
                path.switch_to(mcp.linearised(x).without_fixed()[1])
            if least <= run.tolerance:
                x[loose] = path.finish(path.slacks < path.duals)
                best = x if mcp.residual(x) <= max(least, run.goal) else best
        return best
