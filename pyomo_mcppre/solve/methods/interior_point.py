"""`interior`: a primal-dual interior-point method for square problems."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from pyomo_mcppre.clock import OutOfTime
from pyomo_mcppre.solve.forms.best_point import BestPoint
from pyomo_mcppre.solve.forms.scaled_mcp import ScaledMcp
from pyomo_mcppre.solve.method import Incumbent, Method, Part, Run, report
from pyomo_mcppre.solve.numerics.central_path import CentralPath


@dataclass(frozen=True)
class InteriorPoint(Method):
    """Follow F(x) = z, (x - lower) z = mu as mu falls to 0, by predictor-corrector steps.

    Degeneracy, dependent rows and unbounded solution sets stall Newton's method, but not this one.
    The path is sure to lead to a solution only if F is monotone. Wright, Primal-Dual
    Interior-Point Methods (1997), chapters 8 and 10.
    """

    name = "interior"
    fitted: bool = True  # or else the units as written are only balanced
    proximal: float = 0.0  # the least proximal term after a short step
    exact: bool = False  # slower: hardly shift the diagonal, and exchange rows where that helps

    def objection(self, part: Part) -> str:
        is_standard = part.mcp and part.mcp.is_standard
        return part.why_not_square or ("" if is_standard else "a pair's box is not on its own Var")

    def solve(self, part: Part, incumbent: Incumbent, run: Run) -> None:
        mcp = part.square
        start = mcp.smooth_start
        problem = ScaledMcp(mcp, mcp.units(run, self.fitted))
        path, best = CentralPath(problem, self.proximal, self.exact), BestPoint(mcp, run, start)
        with suppress(np.linalg.LinAlgError, OutOfTime):
            for y in path.points(problem.scaled(start)):
                best.see(problem.restored(y), problem.residual(y))
                if best.is_final or run.expired:
                    break
        report(self.name, mcp.candidate(best.x), incumbent, run)
