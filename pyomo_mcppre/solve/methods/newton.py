"""`newton`: a smoothing Newton method for square problems."""

from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from copy import copy
from dataclasses import dataclass

import numpy as np

from pyomo_mcppre.clock import OutOfTime
from pyomo_mcppre.solve.forms.best_point import ROUNDING, BestPoint
from pyomo_mcppre.solve.forms.mcp import Mcp, Units
from pyomo_mcppre.solve.method import Incumbent, Method, Part, Run, report
from pyomo_mcppre.solve.numerics.fischer_burmeister import smooth_min_map
from pyomo_mcppre.solve.numerics.linear_solvers import LinearSystem
from pyomo_mcppre.solve.numerics.matrix import Array, Matrix, inf_norm
from pyomo_mcppre.solve.numerics.starts import scattered

Sides = tuple[Array, Array]

# A step moves outwards if a variable grows by this share. If the last so many did, within the
# tolerance, the residual may only be fading.
_OUTWARDS, _RUNAWAY = 1e-3, 2
# Variables have collapsed if they have shrunk by this, and slopes have grown by its inverse root.
_COLLAPSE = 1e-4


@dataclass(frozen=True)
class Newton(Method):
    """Solve a + b - sqrt(a^2 + b^2 + 2 mu^2) = 0 for each pair (a, b), as mu falls to 0.

    The smoothed Fischer-Burmeister function is Kanzow's (SIAM J. Matrix Anal. Appl. 17, 1996), and
    is nested for a box. The non-monotone line search is that of Grippo, Lampariello and Lucidi
    (SIAM J. Numer. Anal. 23, 1986).
    """

    name = "newton"
    smoothing: float = 0.1  # the first mu, as a share of the start's residual
    fitted: bool = True  # or else the units as written are only balanced
    projected: bool = True  # keep the iterates within the bounds
    from_best: bool = False  # start at the incumbent
    reach: float = 0.0  # of a random move of the start
    iterations: int = 100
    patience: int = 7  # steps without progress before it is given up
    progress: float = 0.8  # the share to which the residual has to fall
    memory: int = 4  # a step must improve on the worst of this many merits
    backtracking: float = 0.4
    armijo: float = 1e-4

    def objection(self, part: Part) -> str:
        return part.why_not_square

    def solve(self, part: Part, incumbent: Incumbent, run: Run) -> None:
        mcp = part.square
        # The point of a method for MPECs also has slacks.
        is_known = self.from_best and incumbent.best.residual < np.inf
        x = incumbent.best.x[: len(mcp.start)] if is_known else mcp.start
        units = mcp.units(run, self.fitted)
        if self.reach:
            size = units.variables
            x = size * scattered(
                x / size, (mcp.floor / size, mcp.ceiling / size), mcp.rng, self.reach
            )
        x = mcp.smooth_point(x)
        best = self._best(_FischerBurmeister(mcp, units, self), x, run)
        if (numeraire := _numeraire(mcp, units, x, best.x)) is not None:
            again = self._best(_FischerBurmeister(mcp, units, self, numeraire), x, run)
            best = again if again.residual <= run.tolerance else best
        report(self.name, mcp.candidate(mcp.snapped(best.x)), incumbent, run)

    def _best(self, system: "_FischerBurmeister", start: Array, run: Run) -> BestPoint:
        """If the iterates run off, the best of them that does not pass for a solution."""
        best = BestPoint(system.mcp, run, start)
        before, last, outwards = copy(best), start, 0
        with suppress(OutOfTime):
            for x, merit in self._iterates(system, start):
                best.see(x, merit)
                if best.residual > run.tolerance:
                    before = copy(best)
                growth = (np.abs(x) - np.abs(last)) / (system.units.variables + np.abs(last))
                is_fading = (
                    best.has_improved or merit <= ROUNDING
                ) and best.residual <= run.tolerance
                is_fading &= not system.mcp.is_affine and growth.max() > _OUTWARDS
                last, outwards = x, outwards + 1 if is_fading else 0
                if (best.is_final and outwards < _RUNAWAY) or run.expired:
                    break
        return before if outwards >= _RUNAWAY else best

    def _iterates(self, system: "_FischerBurmeister", x: Array) -> Iterator[tuple[Array, float]]:
        """Each with its scaled residual, while they make progress."""
        sides = system.mcp.sides(x)
        merit = _rms(system.residuals(sides, 0.0)[0])
        yield x, merit
        mu = self.smoothing * min(merit, 1e3)
        recent: deque[float] = deque(maxlen=self.memory)
        record, idle = np.inf, 0
        for _ in range(self.iterations):
            if idle > self.patience or (found := system.step(x, sides, mu, recent)) is None:
                return
            x, sides, length = found
            merit = _rms(system.residuals(sides, 0.0)[0])
            yield x, merit
            record, idle = (merit, 0) if merit < self.progress * record else (record, idle + 1)
            mu = min(mu * (1 - 0.8 * length), merit * min(1.0, merit) ** 0.5 if length == 1 else mu)


def _rms(values: Array) -> float:
    size = float(np.sqrt(values @ values / len(values)))
    return size if size < np.inf else np.inf


def _numeraire(mcp: Mcp, units: Units, start: Array, x: Array) -> int | None:
    """A price to hold, if prices have collapsed together.

    Where only their ratios matter, shrinking them all shrinks the residual too, and Newton's
    method does just that. The slopes of the demands then grow without bound.
    """
    shrunk = (start > 0) & (x > 0) & (x < _COLLAPSE * start)
    if mcp.is_affine or shrunk.sum() < 2:
        return None
    slopes = mcp.slopes(x).scaled(1 / units.functions, units.variables)
    steep = np.zeros(len(x), dtype=bool)
    steep[slopes.columns[np.abs(slopes.data) > _COLLAPSE**-0.5]] = True
    if not (prices := np.flatnonzero(shrunk & steep)).size:
        return None
    # A free good's price falls further than the others. An income has no bound, and no market.
    return max(prices.tolist(), key=lambda j: (mcp.floor[j] > -np.inf, x[j] / start[j]))


class _FischerBurmeister:
    """The equations in scaled units. That of the variable `held` says that it does not move."""

    def __init__(self, mcp: Mcp, units: Units, method: Newton, held: int | None = None) -> None:
        self.mcp, self.units, self.method = mcp, units, method
        self.system, self.damped = LinearSystem(), LinearSystem()
        self.size = len(units.variables)
        self.is_kept = np.arange(self.size) != held
        place = np.flatnonzero(~self.is_kept)
        self.holding = Matrix(place, place, np.ones(len(place)), (self.size, self.size))

    def residuals(self, sides: Sides, mu: float) -> tuple[Array, Array]:
        """The smoothed min-map, and its slopes in the functions and then in the bodies."""
        (body, function), (_, of_function, of_body) = sides, self.units
        above, below = (body - self.mcp.lower) / of_body, (self.mcp.upper - body) / of_body
        value, by_function, by_body = smooth_min_map(above, below, function / of_function, mu)
        slopes = self.is_kept * by_function / of_function, self.is_kept * by_body / of_body
        return self.is_kept * value, np.concatenate(slopes)

    def step(
        self, x: Array, sides: Sides, mu: float, recent: deque[float]
    ) -> tuple[Array, Sides, float] | None:
        """Along Newton's direction, or else along ever more damped ones (Levenberg-Marquardt)."""
        value, slopes = self.residuals(sides, mu)
        both = self.mcp.jacobian(x).scaled(slopes, self.units.variables)
        # A slope that is infinite on a bound, as of a square root, must not stop the others.
        data = np.nan_to_num(both.data, nan=0.0, posinf=1e8, neginf=-1e8)
        matrix = self.holding + Matrix(
            both.rows % self.size, both.columns, data, self.holding.shape
        )
        merit = _rms(value)
        recent.append(merit)
        for damping, cuts in ((0.0, 8), (1e-4 * min(merit, 1.0), 6), (min(merit, 1.0), 14)):
            if damping:
                direction = self.damped.least_squares(matrix, -value, max(damping, 1e-8))
            else:
                direction = self.system.solve(matrix, -value)
            if direction is None or inf_norm(direction) > 1e10 * (
                1 + inf_norm(x / self.units.variables)
            ):
                continue
            direction = direction * self.units.variables
            for length in self.method.backtracking ** np.arange(cuts):
                trial = x + length * direction
                trial = self.mcp.project(trial) if self.method.projected else trial
                there = self.mcp.sides(trial)
                allowed = max(recent) if length > 0.1 else merit
                allowed -= self.method.armijo * length * merit
                if _rms(self.residuals(there, mu)[0]) < max(allowed, ROUNDING):
                    return trial, there, float(length)
        return None
