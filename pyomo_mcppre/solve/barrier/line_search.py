"""The filter line search of Waechter and Biegler, Math. Program. 106 (2006), section 2.3."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from pyomo_mcppre.solve.barrier.slack_form import SlackForm
from pyomo_mcppre.solve.numerics.matrix import Array

# The paper's constants, under its names.
_GAMMA_THETA, _GAMMA_PHI, _ETA_PHI, _S_THETA, _S_PHI = 1e-5, 1e-8, 1e-8, 1.1, 2.3
_KAPPA_SOC, _P_MAX = 0.99, 4
KAPPA_D = 1e-5
_HALVINGS = 12
_ROUNDING = 10 * float(np.finfo(float).eps)


class Iterate:
    """A primal point. `theta` is its infeasibility, infinite where a function is undefined."""

    def __init__(self, form: SlackForm, w: Array) -> None:
        self.w, self.gaps = w, form.gaps(w)
        self.f, self.c = form.values(w)
        # The linear term keeps a variable with one bound from drifting away from it.
        self.barrier = float(KAPPA_D * (self.gaps @ form.one_sided) - np.log(self.gaps).sum())
        self.theta = float(np.abs(self.c).sum())
        if not math.isfinite(self.f + self.barrier + self.theta):
            self.theta = math.inf

    def phi(self, mu: float) -> float:
        return self.f + mu * self.barrier


def longest_step(values: Array, change: Array, tau: float) -> float:
    """The fraction-to-the-boundary rule."""
    return tau / max(float((-change / values).max(initial=0.0)), tau)


@dataclass
class Filter:
    """Pairs (theta, phi), one of which a trial point must improve on."""

    theta_min: float
    theta_max: float
    entries: list[tuple[float, float]] = field(default_factory=list)

    def admits(self, point: Iterate, mu: float) -> bool:
        theta, phi = point.theta, point.phi(mu)
        return theta <= self.theta_max and all(theta <= t or phi <= p for t, p in self.entries)

    def add(self, point: Iterate, mu: float) -> None:
        theta = point.theta
        self.entries.append(((1 - _GAMMA_THETA) * theta, point.phi(mu) - _GAMMA_PHI * theta))

    def search(
        self,
        form: SlackForm,
        here: Iterate,
        step: tuple[Array, Array],
        slope: float,
        mu: float,
        corrected: Callable[[Array], tuple[Array, Array]],
    ) -> tuple[Iterate, tuple[Array, Array], float] | None:
        """The next point, with its direction and length. `corrected` solves for other c."""
        tau = max(0.99, 1 - mu)

        def reach(dw: Array) -> float:
            return longest_step(here.gaps, form.signs * dw[form.bounded], tau)

        length = reach(step[0])
        for halving in range(_HALVINGS):
            trial = Iterate(form, here.w + length * step[0])
            if self._accepts(here, trial, length, slope, mu):
                return trial, step, length
            if not halving and here.theta <= trial.theta < math.inf:
                # Second-order corrections, against the Maratos effect.
                c, part = here.c, length
                for _ in range(_P_MAX):
                    c, before = part * c + trial.c, trial.theta
                    other = corrected(c)
                    part = reach(other[0])
                    trial = Iterate(form, here.w + part * other[0])
                    if self._accepts(here, trial, length, slope, mu):
                        return trial, other, part
                    if not trial.theta <= _KAPPA_SOC * before:
                        break
            length /= 2
        return None

    def _accepts(
        self, here: Iterate, trial: Iterate, length: float, slope: float, mu: float
    ) -> bool:
        if not self.admits(trial, mu):
            return False
        rise = trial.phi(mu) - here.phi(mu) - _ROUNDING * abs(here.phi(mu))
        # A power of a Python float raises where it overflows.
        fall, theta = min(-slope, 1e100), min(here.theta, 1e250)
        switches = fall > 0 and length * fall**_S_PHI > theta**_S_THETA
        is_armijo = switches and rise <= _ETA_PHI * length * slope
        if switches and here.theta <= self.theta_min:
            return is_armijo
        if trial.theta > (1 - _GAMMA_THETA) * here.theta and rise > -_GAMMA_PHI * here.theta:
            return False
        if not is_armijo:
            self.add(here, mu)
        return True
