"""`newton`: a smoothing Newton method for square problems."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from pyomo_mcppre.solve.forms.mcp import Mcp
from pyomo_mcppre.solve.method import Incumbent, Method, Part, Run, report
from pyomo_mcppre.solve.numerics.linear_solvers import LinearSystem
from pyomo_mcppre.solve.numerics.matrix import Array, Matrix, inf_norm
from pyomo_mcppre.solve.numerics.starts import scattered


@dataclass(frozen=True)
class Newton(Method):
    """Solve a + b - sqrt(a^2 + b^2 + 2 mu^2) = 0 for each pair (a, b), as mu falls to 0.

    The smoothed Fischer-Burmeister function is Kanzow's (SIAM J. Matrix Anal. Appl. 17, 1996), and
    is nested for a box. The non-monotone line search is that of Grippo, Lampariello and Lucidi
    (SIAM J. Numer. Anal. 23, 1986).
    """

    name = "newton"
    smoothing: float = 0.1  # the first mu, as a share of the start's residual
    scaled: bool = True  # divide each function by its steepest slope
    projected: bool = True  # keep the iterates within the bounds
    from_best: bool = False  # start at the incumbent
    reach: float = 0.0  # of a random move of the start
    iterations: int = 100
    patience: int = 12  # steps without progress before it is given up
    memory: int = 4  # a step must improve on the worst of this many merits
    backtracking: float = 0.4
    armijo: float = 1e-4

    def objection(self, part: Part) -> str:
        return part.why_not_square

    def solve(self, part: Part, incumbent: Incumbent, run: Run) -> None:
        mcp = part.square
        x = incumbent.best.x if self.from_best else mcp.start
        x = mcp.smooth_point(scattered(x, (mcp.floor, mcp.ceiling), mcp.rng, self.reach))
        system, sides = _FischerBurmeister(mcp, x, self), mcp.sides(x)
        mu = self.smoothing * min(_rms(system.residuals(sides, 0.0)[0]), 1e3)
        best, least = x, mcp.residual(x)
        recent: deque[float] = deque(maxlen=self.memory)
        record, idle = np.inf, 0
        for _ in range(self.iterations):
            patience = 1 if least <= run.tolerance / 10 else self.patience
            if least <= run.goal or run.expired or idle > patience:
                break
            if (found := system.step(x, sides, mu, recent)) is None:
                break
            x, sides, length = found
            merit = _rms(system.residuals(sides, 0.0)[0])
            record, idle = (merit, 0) if merit < 0.9 * record else (record, idle + 1)
            mu = min(mu * (1 - 0.8 * length), merit * min(1.0, merit) ** 0.5 if length == 1 else mu)
            inside = mcp.project(x)
            if (residual := mcp.residual(inside)) < least:
                best, least = inside, residual
        report(self.name, mcp.candidate(mcp.snapped(best)), incumbent, run)


def _rms(values: Array) -> float:
    size = float(np.sqrt(values @ values / len(values)))
    return size if size < np.inf else np.inf


def _smooth_min(a: Array, b: Array, mu: float) -> tuple[Array, Array, Array]:
    """a + b - sqrt(a^2 + b^2 + 2 mu^2) and its two slopes. Where a is infinite it is b."""
    absent = np.isinf(a)
    a = np.where(absent, 0.0, a)
    root = np.maximum(np.hypot(np.hypot(a, b), np.sqrt(2) * mu), 1e-300)
    value = np.where(a + b > 0, 2 * (a * b - mu * mu) / (a + b + root), a + b - root)
    return (
        np.where(absent, b, value),
        np.where(absent, 0.0, 1 - a / root),
        np.where(absent, 1.0, 1 - b / root),
    )


Sides = tuple[Array, Array]


class _FischerBurmeister:
    def __init__(self, mcp: Mcp, x: Array, method: Newton) -> None:
        self.mcp, self.method = mcp, method
        self.system, self.damped = LinearSystem(), LinearSystem()
        self.size = size = len(x)
        self.weights = np.ones(size)
        if method.scaled:
            slopes = mcp.jacobian(x).row_norms()[:size]
            self.weights = 1 / np.where(np.isfinite(slopes), np.maximum(slopes, 1.0), 1.0)

    def residuals(self, sides: Sides, mu: float) -> tuple[Array, Array]:
        """The smoothed min-map, and its slopes in the functions and then in the bodies."""
        body, function = sides
        inner, by_upper, by_function = _smooth_min(
            self.mcp.upper - body, -self.weights * function, mu
        )
        value, by_lower, by_inner = _smooth_min(body - self.mcp.lower, -inner, mu)
        slopes = by_inner * by_function * self.weights, by_lower + by_inner * by_upper
        return value, np.concatenate(slopes)

    def step(
        self, x: Array, sides: Sides, mu: float, recent: deque[float]
    ) -> tuple[Array, Sides, float] | None:
        """Along Newton's direction, or else along ever more damped ones (Levenberg-Marquardt)."""
        value, slopes = self.residuals(sides, mu)
        both = self.mcp.jacobian(x).scaled(slopes)
        # A slope that is infinite on a bound, as of a square root, must not stop the others.
        data = np.nan_to_num(both.data, nan=0.0, posinf=1e8, neginf=-1e8)
        matrix = Matrix(both.rows % self.size, both.columns, data, (self.size, self.size))
        merit = _rms(value)
        recent.append(merit)
        for damping, cuts in ((0.0, 8), (1e-4 * min(merit, 1.0), 6), (min(merit, 1.0), 14)):
            if damping:
                direction = self.damped.least_squares(matrix, -value, max(damping, 1e-8))
            else:
                direction = self.system.solve(matrix, -value)
            if direction is None or inf_norm(direction) > 1e10 * (1 + inf_norm(x)):
                continue
            for length in self.method.backtracking ** np.arange(cuts):
                trial = x + length * direction
                trial = self.mcp.project(trial) if self.method.projected else trial
                there = self.mcp.sides(trial)
                allowed = max(recent) if length > 0.1 else merit
                allowed -= self.method.armijo * length * merit
                if _rms(self.residuals(there, mu)[0]) < allowed:
                    return trial, there, float(length)
        return None
