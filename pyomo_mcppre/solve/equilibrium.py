"""The methods for square problems, in the order in which they are tried."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pyomo_mcppre.solve.interior import follow_curved_path, follow_path, is_monotone
from pyomo_mcppre.solve.matrix import Array
from pyomo_mcppre.solve.newton import Attempt, newton
from pyomo_mcppre.solve.run import Answer, Run
from pyomo_mcppre.solve.saddle import solve_saddle
from pyomo_mcppre.solve.square import Square
from pyomo_mcppre.solve.starts import scattered

_ATTEMPTS = (
    Attempt(0.1, scaled=True),
    Attempt(1.0, scaled=True, projected=False),
    Attempt(0.01, scaled=True),
    Attempt(1.0, scaled=False, projected=False),
)
_RESTARTS = 12
# Up to this size, dense methods end sooner than SciPy is imported.
_SMALL = 120
_LARGE = 1000

Trials = Iterator[tuple[str, Array]]


class Equilibrium:
    """Keeps the best point over all attempts."""

    def __init__(self, square: Square, run: Run) -> None:
        self._square, self._run = square, run
        self._affine = (
            square.linearised(0 * square.start) if square.is_standard and square.is_affine else None
        )
        self.is_monotone = self._affine is not None and is_monotone(self._affine)
        self._best, self._least = square.start, square.residual(square.start)

    @property
    def answer(self) -> Answer:
        values = dict(zip(self._square.variables, self._best.tolist(), strict=True))
        return Answer(values, self._least, converged=self._least <= self._run.tolerance)

    def solve(self) -> bool:
        """Try the methods that suit the problem best."""
        return self._least <= self._run.goal or self._try(self._first_choices())

    def restart(self) -> bool:
        """If there is no solution yet, try other methods and other starts."""
        return self._least <= self._run.tolerance or self._try(self._second_choices())

    def _try(self, trials: Trials) -> bool:
        run = self._run
        for method, x in () if run.expired else trials:
            residual = self._square.residual(x)
            status = "solved" if residual <= run.tolerance else "stopped"
            run.record(method, 0.0, status, None, residual)
            if residual < self._least:
                self._best, self._least = x, residual
            if self._least <= run.tolerance / 10 or run.expired:
                break
        return self._least <= run.tolerance

    def _first_choices(self) -> Trials:
        square, affine, run = self._square, self._affine, self._run
        if run.resumed:
            yield "newton", newton(square, square.start, Attempt(0.0, scaled=True), run, 10)
        if affine and self.is_monotone:
            if len(square.start) > _SMALL and (x := solve_saddle(affine, run)) is not None:
                yield "simplex", x
            if not run.expired:
                yield "interior", follow_path(affine, run, pivoting=False)
            return
        # Newton's method is the quicker on small problems, and the more often slow on large ones.
        is_large = len(square.start) > (_SMALL if affine else _LARGE)
        if is_large:
            yield from self._interior()
        for attempt in _ATTEMPTS:
            yield "newton", newton(square, square.start, attempt, run)
        if not is_large:
            yield from self._interior()

    def _interior(self) -> Trials:
        if self._affine:
            yield "interior", follow_path(self._affine, self._run, pivoting=True)
        elif self._square.is_standard:
            yield "interior", follow_curved_path(self._square, self._run)

    def _second_choices(self) -> Trials:
        square, run = self._square, self._run
        if self._affine and self.is_monotone:
            yield "interior", follow_path(self._affine, run, pivoting=True)
        for attempt in _ATTEMPTS[:2]:
            yield "newton", newton(square, self._best, attempt, run)
        rng = np.random.default_rng(0)
        for k in range(_RESTARTS if len(square.start) <= _LARGE else 2):
            start = scattered(square.start, (square.floor, square.ceiling), rng, 10.0 ** (k % 3))
            yield "newton", newton(square, start, _ATTEMPTS[k % len(_ATTEMPTS)], run)
