"""The linear system of a barrier step."""

from functools import cached_property

import numpy as np

from pyomo_mcppre.clock import check_time
from pyomo_mcppre.solve.barrier.slack_form import SlackForm
from pyomo_mcppre.solve.numerics.ldl import Ldl, SymmetricPattern
from pyomo_mcppre.solve.numerics.matrix import Array, Matrix, inf_norm

_PROXIMAL = _DUAL = 1e-9
_FIRST_SHIFT, _LARGEST_SHIFT = 1e-4, 1e20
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
        self.shift = self._last_shift = 0.0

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
        n, shift, floor, movable, signs = self._n, 0.0, 1.0, form.movable, form.slack_signs
        curvature = hessian.data if hessian else self._no_curvature
        if not np.isfinite(curvature).all():
            return None
        while shift <= _LARGEST_SHIFT:
            check_time()
            diagonal = sigma + max(shift, floor * _PROXIMAL)
            self._signs, self._give = signs, (movable[n:] / diagonal[n:]).reshape(len(signs), -1)
            rows = self._give.sum(axis=0)
            rows[rows == 0] = floor * _DUAL
            data = (curvature, jacobian.data, np.where(movable[:n], diagonal[:n], 1.0), -rows)
            if self._ldl.factor(np.concatenate(data)) == self._m:
                found, error = self._solve(*target)
                if error <= _USABLE:
                    self.shift, self._last_shift = shift, shift or self._last_shift
                    return found
                if floor < 1e4:
                    floor *= 100
                    continue
            if shift:
                shift *= 8 if self._last_shift else 100
            else:
                shift = (
                    max(self._last_shift / 3, 10 * _PROXIMAL) if self._last_shift else _FIRST_SHIFT
                )
        return None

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
        dy = found[n:]
        return (
            np.concatenate((found[:n], (self._give * (slacks + self._signs * dy)).ravel())),
            dy,
        ), error
