"""`splitting`: Douglas-Rachford iteration for affine square problems without any structure."""

import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from pyomo_mcppre.clock import OutOfTime, check_time, until
from pyomo_mcppre.solve.forms.best_point import BestPoint
from pyomo_mcppre.solve.forms.scaled_mcp import ScaledMcp
from pyomo_mcppre.solve.method import Incumbent, Method, Part, Run, report
from pyomo_mcppre.solve.numerics.lcp import Lcp
from pyomo_mcppre.solve.numerics.linear_solvers import LinearSystem
from pyomo_mcppre.solve.numerics.matrix import Array, Matrix


@dataclass(frozen=True)
class DouglasRachford(Method):
    """z <- z + P(2 C(z) - z) - C(z) for z = (x, w), where C and P are projections.

    C makes x and w complementary, and P makes w = M x + q. Where the two sets come near without
    meeting, which traps a method that descends, this iteration drifts on.
    """

    name = "splitting"
    starts: int = 10
    steps: int = 80  # of each start, for each variable
    most_steps: int = 4000
    share: float = 0.25  # of the time that is left

    def objection(self, part: Part) -> str:
        return part.why_not_lcp

    def solve(self, part: Part, incumbent: Incumbent, run: Run) -> None:
        mcp = part.square
        problem = ScaledMcp(mcp, mcp.units(run))
        lcp, best = problem.linearised(problem.scaled(mcp.start)), BestPoint(mcp, run, mcp.start)
        deadline = time.perf_counter() + self.share * run.left
        with suppress(OutOfTime, np.linalg.LinAlgError), until(deadline):
            for x in self._points(lcp, mcp.rng) if len(lcp.constants) else ():
                best.see(problem.restored(x), problem.residual(x))
                if best.residual <= run.tolerance or run.expired:
                    break
        report(self.name, mcp.candidate(best.x), incumbent, run)

    def _points(self, lcp: Lcp, rng: np.random.Generator) -> Iterator[Array]:
        """Whenever the choice of bounds has lasted a while, the exact point of that choice."""
        size = len(lcp.constants)
        # With rows of length about 1, x and w weigh the same in a distance.
        weight = np.sqrt(size / max(lcp.matrix.data @ lcp.matrix.data, 1.0))
        matrix, constants = lcp.matrix.scaled(np.full(size, weight)), weight * lcp.constants
        corner = Matrix(matrix.rows + size, matrix.columns, matrix.data, (2 * size, 2 * size))
        signs = Matrix.diagonal(np.repeat((1.0, -1.0), size))
        nearest = LinearSystem(pivoting=False).factor(signs + corner + corner.transposed)
        branches = LinearSystem()
        for _ in range(self.starts):
            (x, w), last, age = rng.normal(size=(2, size)), np.zeros(size, dtype=bool), 0
            for _ in range(min(self.steps * size, self.most_steps)):
                check_time()
                near_x, near_w = _complementary(lcp, x, w)
                reflected = 2 * near_w - w
                both = nearest(np.concatenate((2 * near_x - x, reflected - constants)))
                x, w = x + both[:size] - near_x, near_w + both[size:]
                is_held = near_w != 0
                last, age = is_held, age + 1 if (is_held == last).all() else 0
                if age == 5:
                    yield _on_branch(lcp, near_x, is_held, branches)


def _complementary(lcp: Lcp, x: Array, w: Array) -> tuple[Array, Array]:
    """The nearest point with x on its lower bound and w >= 0, on its upper and w <= 0, or w = 0."""
    inside, end = np.clip(x, lcp.lower, lcp.upper), np.where(w > 0, lcp.lower, lcp.upper)
    is_held = (x - end) ** 2 < (x - inside) ** 2 + w**2
    return np.where(is_held, end, inside), w * is_held


def _on_branch(lcp: Lcp, x: Array, is_held: Array, system: LinearSystem) -> Array:
    matrix = lcp.matrix.scaled(1.0 * ~is_held) + Matrix.diagonal(1.0 * is_held)
    step = system.solve(matrix, lcp.function(x) * ~is_held)
    return x if step is None else x - step
