"""`lemke`: complementary pivoting for affine square problems."""

import time
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from pyomo_mcppre.clock import OutOfTime, until
from pyomo_mcppre.solve.forms.best_point import BestPoint
from pyomo_mcppre.solve.forms.scaled_mcp import ScaledMcp
from pyomo_mcppre.solve.method import Incumbent, Method, Part, Run, report
from pyomo_mcppre.solve.numerics.lcp import Lcp
from pyomo_mcppre.solve.numerics.matrix import Array, inf_norm
from pyomo_mcppre.solve.numerics.pivoting import PivotPath


@dataclass(frozen=True)
class Lemke(Method):
    """Follow the solutions of M x + q + t d, one pivot for each linear piece, until t = 0.

    The first path starts with every variable on a bound, which is Lemke's method. On a bimatrix
    game that ends on a ray at once, so the later paths start with two random variables inside their
    boxes. A random d leaves no ties to break.
    """

    name = "lemke"
    paths: int = 30
    pivots: int = 20  # for each variable, in all
    share: float = 1 / 3  # of the time that is left

    def objection(self, part: Part) -> str:
        return part.why_not_lcp

    def solve(self, part: Part, incumbent: Incumbent, run: Run) -> None:
        mcp = part.square
        problem = ScaledMcp(mcp, mcp.units(run))
        lcp, best = problem.linearised(problem.scaled(mcp.start)), BestPoint(mcp, run, mcp.start)
        if not len(lcp.constants):  # every variable is pinned
            return
        left = self.pivots * len(lcp.constants) + 100
        with suppress(OutOfTime), until(time.perf_counter() + self.share * run.left):
            for attempt in range(self.paths):
                path = PivotPath(lcp, *_start(lcp, mcp.rng, inside=2 if attempt else 0))
                with suppress(np.linalg.LinAlgError):
                    path.follow(left)
                best.see(problem.restored(path.x), problem.residual(path.x))
                if (
                    best.residual <= run.tolerance
                    or (left := left - path.pivots) <= 0
                    or run.expired
                ):
                    break
        report(self.name, mcp.candidate(best.x), incumbent, run)


def _start(lcp: Lcp, rng: np.random.Generator, inside: int) -> tuple[Array, Array]:
    """A point, and values of the functions that hold all but `inside` variables on their bounds."""
    size = len(lcp.constants)
    sign = np.where(np.isfinite(lcp.lower), 1.0, np.where(np.isfinite(lcp.upper), -1.0, 0.0))
    x = np.where(sign > 0, lcp.lower, np.where(sign < 0, lcp.upper, 0.0))
    moved = rng.permutation(np.flatnonzero(sign))[:inside]
    x[moved] += (0.1 * sign * rng.random(size) * np.minimum(lcp.upper - lcp.lower, 1.0))[moved]
    sign[moved] = 0.0
    values = lcp.function(x)
    push = (1 + 2 * inf_norm(values)) * (1 + rng.random(size))
    return x, np.where(sign == 0, 0.0, values + sign * push)
