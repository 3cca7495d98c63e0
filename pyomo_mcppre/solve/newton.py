"""A projected Newton method on the smoothed Fischer-Burmeister function of a square problem."""

from __future__ import annotations

from collections import deque
from typing import NamedTuple

import numpy as np

from pyomo_mcppre.solve.matrix import Array, Matrix, largest, least_squares, solve
from pyomo_mcppre.solve.run import Run
from pyomo_mcppre.solve.square import Square

# Steps without a new least merit, after which an attempt is given up.
_PATIENCE = 12


class Attempt(NamedTuple):
    """`smoothing` is the first mu, as a share of the start's typical residual."""

    smoothing: float
    scaled: bool
    projected: bool = True


def newton(square: Square, start: Array, attempt: Attempt, run: Run, steps: int = 100) -> Array:
    """The point of least residual that one attempt meets."""
    x = square.smooth_point(start)
    system = _System(square, x, attempt)
    sides = square.sides(x)
    mu = attempt.smoothing * min(_typical(system.residuals(sides, 0.0)[0]), 1e3)
    best, least = x, square.residual(x)
    recent: deque[float] = deque(maxlen=4)
    record, idle = np.inf, 0
    for _ in range(steps):
        if (
            least <= run.goal
            or run.expired
            or idle > (1 if least <= run.tolerance / 10 else _PATIENCE)
        ):
            break
        found = system.step(x, sides, mu, recent)
        if found is None:
            break
        x, sides, length = found
        merit = _typical(system.residuals(sides, 0.0)[0])
        record, idle = (merit, 0) if merit < 0.9 * record else (record, idle + 1)
        mu = min(mu * (1 - 0.8 * length), merit * min(1.0, merit) ** 0.5 if length == 1 else mu)
        inside = square.project(x)
        if (residual := square.residual(inside)) < least:
            best, least = inside, residual
    return square.snapped(best)


def _typical(values: Array) -> float:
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


class _System:
    def __init__(self, square: Square, x: Array, attempt: Attempt) -> None:
        self.square, self.projected = square, attempt.projected
        self.size = size = len(x)
        self.weights = np.ones(size)
        if attempt.scaled:
            slopes = square.jacobian(x).largest_in_rows()[:size]
            self.weights = 1 / np.where(np.isfinite(slopes), np.maximum(slopes, 1.0), 1.0)

    def residuals(self, sides: Sides, mu: float) -> tuple[Array, Array]:
        """The smoothed min-map, and its slopes in the functions and then in the bodies."""
        body, function = sides
        inner, by_room, by_function = _smooth_min(
            self.square.upper - body, -self.weights * function, mu
        )
        value, by_gap, by_inner = _smooth_min(body - self.square.lower, -inner, mu)
        slopes = by_inner * by_function * self.weights, by_gap + by_inner * by_room
        return value, np.concatenate(slopes)

    def step(
        self, x: Array, sides: Sides, mu: float, recent: deque[float]
    ) -> tuple[Array, Sides, float] | None:
        """Along Newton's direction, or else along ever more damped ones (Levenberg-Marquardt)."""
        value, slopes = self.residuals(sides, mu)
        both = self.square.jacobian(x).scaled(slopes)
        # A slope that is infinite on a bound, as of a square root, must not stop the others.
        data = np.nan_to_num(both.data, nan=0.0, posinf=1e8, neginf=-1e8)
        matrix = Matrix(both.rows % self.size, both.columns, data, (self.size, self.size))
        merit = _typical(value)
        recent.append(merit)
        for damping, cuts in ((0.0, 8), (1e-4 * min(merit, 1.0), 6), (min(merit, 1.0), 14)):
            if damping:
                direction = least_squares(matrix, -value, max(damping, 1e-8))
            else:
                direction = solve(matrix, -value)
            if direction is None or largest(direction) > 1e10 * (1 + largest(x)):
                continue
            for length in 0.4 ** np.arange(cuts):
                trial = x + length * direction
                trial = self.square.project(trial) if self.projected else trial
                there = self.square.sides(trial)
                allowed = max(recent) if length > 0.1 else merit
                if _typical(self.residuals(there, mu)[0]) < allowed - 1e-4 * length * merit:
                    return trial, there, float(length)
        return None
