"""The linear system of a barrier step."""

from functools import cached_property

import numpy as np

from pyomo_mcppre.clock import check_time
from pyomo_mcppre.solve.barrier.slack_form import SlackForm
from pyomo_mcppre.solve.numerics.ldl import Ldl, SymmetricPattern
from pyomo_mcppre.solve.numerics.matrix import Array, Matrix, inf_norm

# The least shift and damping, and how far they may grow while the solution is inaccurate.
_REGULARISATION, _GROWTH = 1e-9, 1e4
_FIRST_SHIFT, _LARGEST_SHIFT = 1e-4, 1e20
# Once a shift has been too small, so many steps do not try without one.
_SHIFTED_STEPS = 2
# Relative residuals of a solution.
_ACCURATE, _USABLE, _REFINEMENTS = 1e-10, 1e-5, 4


class NewtonSystem:
    """[H + Sigma + shift, A'; A, -damping] (dw, dy) = (top, bottom), where A = [J, -I].

    The slacks are eliminated. The shift grows until the matrix has the inertia of a minimum, as in
    Algorithm IC of Waechter and Biegler. Neither it nor the damping is ever zero, so no pivoting is
    needed, and rows that depend on each other do no harm.
    """

    def __init__(self, hessian: Matrix, jacobian: Matrix) -> None:
        self._m, self._n = jacobian.shape
        diagonal = np.arange(self._n + self._m)
        self.pattern = SymmetricPattern(
            np.concatenate((hessian.rows, jacobian.columns, diagonal)),
            np.concatenate((hessian.columns, jacobian.rows + self._n, diagonal)),
            len(diagonal),
        )
        self._no_curvature = np.zeros(len(hessian.data))
        self.forget()

    def forget(self) -> None:
        """The shifts of another solve say nothing of the next."""
        self._last_shift, self._shifted_steps = 0.0, 0

    @cached_property
    def _ldl(self) -> Ldl:
        return self.pattern.ldl()

    def step(
        self,
        form: SlackForm,
        hessian: Matrix | None,
        jacobian: Matrix,
        sigma: Array,
        target: tuple[Array, Array],
    ) -> tuple[Array, Array] | None:
        """Factor and solve. None if no shift gives a solution."""
        n, movable, signs = self._n, form.movable, form.slack_signs
        shift = self._next_shift(0.0) if self._shifted_steps and hessian else 0.0
        least, self._shifted_steps = _REGULARISATION, max(self._shifted_steps - 1, 0)
        curvature = hessian.data if hessian else self._no_curvature
        if not np.isfinite(curvature).all():
            return None
        while shift <= _LARGEST_SHIFT:
            check_time()
            diagonal = sigma + max(shift, least)
            # A slack's step is its give times the force on it.
            self._signs, self._give = signs, (movable[n:] / diagonal[n:]).reshape(len(signs), -1)
            rows = self._give.sum(axis=0)
            rows[rows == 0] = least
            data = (curvature, jacobian.data, np.where(movable[:n], diagonal[:n], 1.0), -rows)
            if self._ldl.factor(np.concatenate(data)) == self._m:
                found, error = self._solve(*target)
                if error <= _USABLE:
                    self._last_shift = shift or self._last_shift
                    return found
                if 2 * least < _GROWTH * _REGULARISATION:
                    least *= 100
                    continue
            self._shifted_steps = _SHIFTED_STEPS if shift else self._shifted_steps
            shift = self._next_shift(shift)
        return None

    def _next_shift(self, shift: float) -> float:
        if not self._last_shift:
            return 100 * shift or _FIRST_SHIFT
        return 8 * shift or max(self._last_shift / 3, 10 * _REGULARISATION)

    def solve(self, top: Array, bottom: Array) -> tuple[Array, Array]:
        """With the factors of the last step."""
        return self._solve(top, bottom)[0]

    def _solve(self, top: Array, bottom: Array) -> tuple[tuple[Array, Array], float]:
        n, ldl = self._n, self._ldl
        slacks = top[n:].reshape(self._give.shape)
        target = np.concatenate((top[:n], bottom + (self._signs * self._give * slacks).sum(axis=0)))
        size, found = inf_norm(target) + 1e-300, ldl.solve(target)
        error = inf_norm(left := target - ldl.times(found)) / size
        for _ in range(_REFINEMENTS):
            if not error > _ACCURATE:
                break
            better = found + ldl.solve(left)
            before, error = error, inf_norm(left := target - ldl.times(better)) / size
            if error > before:
                error = before
                break
            found = better
        ds = self._give * (slacks + self._signs * found[n:])
        return (np.concatenate((found[:n], ds.ravel())), found[n:]), error
