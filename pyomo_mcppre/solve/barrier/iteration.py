"""One solve by the barrier method: Waechter and Biegler, Math. Program. 106 (2006), Algorithm A.

Two things differ. Short steps raise mu, which moves the point away from the bounds that block it.
And in place of a restoration phase the rows become elastic, so that the cost stays in view.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyomo_mcppre.solve.barrier.line_search import KAPPA_D, Filter, Iterate, longest_step
from pyomo_mcppre.solve.barrier.newton_system import NewtonSystem
from pyomo_mcppre.solve.barrier.slack_form import SlackForm
from pyomo_mcppre.solve.numerics.matrix import Array, inf_norm

# The paper's constants, under its names.
_KAPPA_EPSILON, _KAPPA_MU, _THETA_MU, _KAPPA_SIGMA = 10.0, 0.2, 1.5, 1e10
_S_MAX, _LAMBDA_MAX = 100.0, 1e3
# After _RUN steps shorter than _SHORT, a mu below _HIGH rises, at most _RAISES times in a solve.
_SHORT, _RUN, _HIGH, _RAISES = 0.1, 3, 0.1, 6
# A barrier above _MODEST hides the cost, and what the start knew of it is lost. So it waits longer.
_MODEST, _LONG_RUN = 0.003, 12
# Short steps while the multipliers grow by this factor mean that the linearised rows conflict.
_BLOW_UP = 1e3
_FIRST_PENALTY, _LAST_PENALTY = 1e3, 1e10
# If so many penalties in a row leave the rows about as broken, a higher one will too.
_VAIN = 3
# A barrier of mu leaves points about sqrt(mu) from a cusp. A row may be broken by so many of those.
_CUSP_WIDTHS = 30
# Its square is still a float.
_LARGEST_MU = 1e150
_ACCEPTABLE_ITERATIONS = 8
# Where multipliers or solutions are not unique, the dual residual may never become small. So many
# long steps that gain next to nothing show that a barrier problem is solved all the same.
_IDLE = 3
# The share of the cost that is next to nothing, in a solve that stops short of mu = 0 anyway.
_CRAWL = 3e-6
# A cost is steady if it has fallen by no more than this share in so many steps.
_STEADY, _WINDOW = 1e-4, 30


@dataclass(frozen=True)
class Targets:
    """Ipopt's options of these names."""

    tol: float = 1e-8
    constr_viol_tol: float = 1e-7
    mu_init: float = 0.1
    mu_target: float = 0.0
    max_iter: int = 3000
    bound_relax_factor: float = 1e-8
    diverging_iterates_tol: float = 1e10  # the regularisation keeps steps below 1e9


class BarrierIteration:
    """y are the multipliers of the rows, and z of the gaps. Without `duals` it starts cold."""

    def __init__(
        self, form: SlackForm, system: NewtonSystem, targets: Targets, w: Array, *duals: Array
    ) -> None:
        self._form, self._system, self._targets = form, system, targets
        self.y: Array = duals[0] if duals else np.zeros(form.m)
        self.z: Array = duals[1] if duals else np.ones(len(form.bounded))
        self._is_cold, self._usual_y = not duals, max(inf_norm(self.y), 10.0)
        self._move_to(Iterate(form, w))
        system.forget()
        theta = max(self.point.theta, 1.0)
        self._filter = Filter(1e-4 * theta, 1e4 * theta)
        self._mu, self._most_broken = targets.mu_init, 0.0
        self._costs: deque[float] = deque(maxlen=_WINDOW)
        self._left_broken: list[float] = []  # by each penalty that was too low
        self.iterations = self._short_steps = self._idle_steps = self._raises = 0

    def run(self, is_over: Callable[[], bool]) -> str:
        """Iterate to the end, and return the status."""
        form, targets, acceptable = self._form, self._targets, 0
        if self.point.theta == math.inf:
            return "undefined"
        if self._is_cold:
            self._estimate_multipliers()
        while True:
            error = self._update_parameters()
            violation = self._violation() if error <= 100 * targets.tol else math.inf
            if error <= targets.tol and violation <= 1:
                return "solved"
            is_acceptable = violation <= 10
            acceptable = acceptable + 1 if is_acceptable else 0
            if acceptable > _ACCEPTABLE_ITERATIONS:
                return "solved roughly"
            if status := "time limit" if is_over() else self._failure():
                return status
            has_moved = self._newton_step()
            if not has_moved and (is_acceptable or form.penalty):
                return "solved roughly" if is_acceptable else "stalled"
            is_blocked = self._short_steps and inf_norm(self.y) > _BLOW_UP * self._usual_y
            if not has_moved or (is_blocked and not form.penalty):
                self._make_elastic()

    def _violation(self) -> float:
        """In the user's units, as a multiple of its tolerance."""
        broken = self.point.c + self._form.broken(self.point.w)
        return inf_norm(broken * self._form.row_units) / self._targets.constr_viol_tol

    def _failure(self) -> str:
        if self.iterations >= self._targets.max_iter:
            return "solved roughly" if self._has_settled() else "iteration limit"
        if not math.isfinite(self._slopes.sum()):
            return "undefined"
        if inf_norm(self.point.w[: self._form.n]) > self._targets.diverging_iterates_tol:
            return "running away" if self._form.penalty else "diverging"
        last = self._left_broken[-_VAIN:]
        is_vain = len(last) == _VAIN and max(last) < 2 * min(last)
        return "locally infeasible" if is_vain or self._form.penalty > _LAST_PENALTY else ""

    def _has_settled(self) -> bool:
        """The rows hold and the cost stays, as near a solution that has no multipliers."""
        costs = self._costs
        is_steady = len(costs) == _WINDOW and costs[0] - costs[-1] <= _STEADY * abs(costs[-1])
        return is_steady and not self._targets.mu_target and self._violation() <= 10

    def _move_to(self, point: Iterate) -> None:
        self.point = point
        self._gradient, self._jacobian = self._form.derivatives(point.w)

    def _set_mu(self, mu: float) -> None:
        self._mu, self._idle_steps = min(mu, _LARGEST_MU), 0
        self._filter.entries.clear()

    def _update_parameters(self) -> float:
        """Tighten the barrier problem while it is solved. Returns the error at the target."""
        form, targets, y, z = self._form, self._targets, self.y, self.z
        self._slopes = self._gradient + form.pull(self._jacobian, y)
        total, products = z.sum(), z * self.point.gaps
        s_d = max((total + np.abs(y).sum()) / (_S_MAX * max(len(z) + len(y), 1)), 1.0)
        s_c = max(total / (_S_MAX * max(len(z), 1)), 1.0)
        dual = inf_norm(self._slopes - form.spread(form.signs * z)) / s_d
        rest = max(dual, inf_norm(self.point.c))
        if self._idle_steps >= _IDLE:
            rest = min(rest, self._mu)
        high, low = (products.max(), products.min()) if len(z) else (0.0, math.inf)

        def error(mu: float) -> float:
            return max(rest, (high - mu) / s_c, (mu - low) / s_c)

        if form.penalty and self._penalty_is_low(error(self._mu) <= _KAPPA_EPSILON * self._mu):
            self._raise_penalty()
            return math.inf
        least = targets.mu_target or targets.tol / (_KAPPA_EPSILON + 1)
        while self._mu > least and error(self._mu) <= _KAPPA_EPSILON * self._mu:
            self._set_mu(max(least, min(_KAPPA_MU * self._mu, self._mu**_THETA_MU)))
        return math.inf if 0 < targets.mu_target < self._mu else error(targets.mu_target)

    def _penalty_is_low(self, is_solved: bool) -> bool:
        """A row stays broken at the barrier problem's solution, or is broken more and more."""
        broken = inf_norm(self._form.broken(self.point.w))
        if broken > 10 * self._most_broken:
            self._most_broken = broken
            return True
        # Without multipliers, as at a cusp, no penalty is exact. But a row need only nearly hold.
        allowed = max(_CUSP_WIDTHS * math.sqrt(self._targets.mu_target), 1e-7)
        is_broken = self._violation() > 1 or broken > allowed
        return is_solved and is_broken and inf_norm(self.y) > 0.9 * self._form.penalty

    def _raise_penalty(self) -> None:
        form = self._form
        self._left_broken.append(float(np.abs(form.broken(self.point.w)).sum()))
        self.z[form.bounded >= form.n + form.m] += 9 * form.penalty
        form.penalty *= 10
        self._set_mu(10 * self._mu)
        self._move_to(Iterate(form, self.point.w))
        self._slopes = self._gradient + form.pull(self._jacobian, self.y)

    def _make_elastic(self) -> None:
        form, penalty = self._form, max(_FIRST_PENALTY, 10 * self._usual_y)
        self._most_broken = max(inf_norm(self.point.c), 1.0)
        self._set_mu(max(self._mu, inf_norm(self.point.c)))
        self._move_to(Iterate(form, form.make_elastic(self.point.w, self._mu, penalty)))
        self.y, self.z = 0 * self.y, np.minimum(self._mu / self.point.gaps, 2 * penalty)

    def _estimate_multipliers(self) -> None:
        """By least squares, unless they come out large."""
        form, system = self._form, self._system
        target = form.spread(form.signs * self.z) - self._gradient, np.zeros(form.m)
        step = system.step(form, None, self._jacobian, np.ones(len(self._gradient)), target)
        if step and inf_norm(step[1]) <= _LAMBDA_MAX:
            self.y = step[1]

    def _newton_step(self) -> bool:
        form, system, here, mu, z = self._form, self._system, self.point, self._mu, self.z
        self.iterations += 1
        barrier = form.spread(mu * form.signs * (KAPPA_D * form.one_sided - 1 / here.gaps))
        top, sigma = -self._slopes - barrier, form.spread(z / here.gaps)
        step = system.step(
            form, form.hessian(here.w, self.y), self._jacobian, sigma, (top, -here.c)
        )
        if step is None:
            return False
        slope = float((self._gradient + barrier) @ step[0])
        found = self._filter.search(form, here, step, slope, mu, lambda c: system.solve(top, -c))
        if found is None:
            return False
        point, (dw, dy), length = found
        dz = (mu - z * form.signs * dw[form.bounded]) / here.gaps - z
        z, central = z + longest_step(z, dz, max(0.99, 1 - mu)) * dz, mu / point.gaps
        self.y = self.y + length * dy
        self.z = np.minimum(np.maximum(z, central / _KAPPA_SIGMA), central * _KAPPA_SIGMA)
        self._move_to(point)
        self._watch(here, length)
        return True

    def _watch(self, before: Iterate, length: float) -> None:
        """Count the idle and the short steps."""
        point, mu = self.point, self._mu
        self._costs.append(point.f)
        noise = (_CRAWL if self._targets.mu_target else 1e-13) * abs(point.f)
        gain = before.phi(mu) - point.phi(mu) - noise
        error = inf_norm(point.c)
        is_long = length > (0.5 if error > 1e-6 else _SHORT)
        is_idle = is_long and gain <= mu * (1 + len(self.z) / 100)
        is_idle = is_idle and error <= max(_KAPPA_EPSILON * mu, 1e-7)
        self._idle_steps = self._idle_steps + 1 if is_idle else 0
        self._short_steps = self._short_steps + 1 if length < _SHORT else 0
        run = _RUN if mu < _MODEST else _LONG_RUN
        if self._short_steps >= run and self._raises < _RAISES and mu < _HIGH:
            self._short_steps, self._raises = 0, self._raises + 1
            self._set_mu(mu / _KAPPA_MU)
