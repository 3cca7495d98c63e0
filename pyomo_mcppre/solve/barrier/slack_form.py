"""A task as the barrier method sees it: scaled, with a slack for each row."""

import numpy as np

from pyomo_mcppre.solve.forms.nlp import Nlp, NlpResult, Task
from pyomo_mcppre.solve.numerics.matrix import Array, Matrix, scatter_add

# Ipopt's bound_push and nlp_scaling_max_gradient.
_PUSH, _STEEPEST = 1e-2, 100.0


class SlackForm:
    """Minimise f(w) subject to c(w) = rows(x) - s = 0 and gaps(w) >= 0, where w = (x, s).

    Each finite bound of a variable that can move has a gap, signs * (w[bounded] - bounds). A fixed
    variable and a row without bounds keep their places with zeros, so one pattern serves all tasks.
    Once the rows are elastic, w = (x, s, over, under), c = rows(x) - s - over + under, and f has
    penalty * sum(over + under) added.
    """

    def __init__(self, nlp: Nlp, task: Task, x: Array, relaxation: float) -> None:
        self._nlp, self._task, self.n = nlp, task, len(task.x)
        self.m, self.penalty, self.slack_signs = len(task.row_lower), 0.0, np.ones((1, 1))
        scales, is_row = task.scales, np.isfinite(task.row_lower) | np.isfinite(task.row_upper)
        self._units, self._cost = scales.variables, 1 / scales.cost
        self._rows = is_row / scales.rows
        self._columns = self._units * (task.lower < task.upper)
        self._is_amount = np.zeros(self.n + self.m)
        gradient, jacobian = self.derivatives(x / self._units)
        self._cost /= max(np.abs(np.nan_to_num(gradient)).max(initial=0.0) / _STEEPEST, 1.0)
        self._rows /= np.maximum(jacobian.row_norms() / _STEEPEST, 1.0)
        self.lower, self.upper = (
            np.concatenate((variables / self._units, np.where(is_row, rows, 0.0) * self._rows))
            for variables, rows in ((task.lower, task.row_lower), (task.upper, task.row_upper))
        )
        self.movable = self.lower < self.upper
        below = np.flatnonzero(self.movable & np.isfinite(self.lower))
        above = np.flatnonzero(self.movable & np.isfinite(self.upper))
        self.bounded = np.concatenate((below, above))
        self.signs = np.repeat((1.0, -1.0), (len(below), len(above)))
        # As in Ipopt, bounds give way a little, so that a feasible set has an interior.
        unit = np.concatenate((self._units, 1 / np.where(is_row, self._rows, 1.0)))[self.bounded]
        self.bounds = np.concatenate((self.lower[below], self.upper[above]))
        self.bounds -= self.signs * relaxation / np.maximum(unit, 1.0)
        self.row_units = np.where(is_row, 1 / np.where(is_row, self._rows, 1.0), 0.0)
        self.one_sided = np.bincount(self.bounded, minlength=len(self.lower))[self.bounded] == 1

    def gaps(self, w: Array) -> Array:
        return self.signs * (w[self.bounded] - self.bounds)

    def spread(self, of_gaps: Array) -> Array:
        """Sums over the gaps of each entry of w."""
        return scatter_add(self.bounded, of_gaps, len(self.movable))

    def values(self, w: Array) -> tuple[float, Array]:
        x, p = w[: self.n] * self._units, self._task.parameters
        f, c = self._nlp.cost.values(x, p)[0] * self._cost, self._nlp.rows.values(x, p) * self._rows
        if not self.penalty:
            return f, c - w[self.n :]
        s, over, under = w[self.n :].reshape(3, self.m)
        return f + self.penalty * (over.sum() + under.sum()), c - s - over + under

    def make_elastic(self, w: Array, mu: float, penalty: float) -> Array:
        """Let each row be broken at a price. Returns w, with the best amounts for the barrier."""
        c, is_row = self.values(w)[1], np.tile(self.row_units > 0, 2)
        added = len(w) + np.flatnonzero(is_row)
        self.penalty, self.movable = penalty, np.concatenate((self.movable, is_row))
        self._is_amount = np.concatenate((self._is_amount, is_row))
        self.slack_signs = np.array([[1.0], [1.0], [-1.0]])
        self.bounded = np.concatenate((self.bounded, added))
        self.signs, self.bounds, self.one_sided = (
            np.concatenate((old, np.full(len(added), new)))
            for old, new in ((self.signs, 1.0), (self.bounds, 0.0), (self.one_sided, True))
        )
        width = mu / penalty
        least = (width + width**2 / (np.hypot(c, width) + np.abs(c))) / 2
        amounts = np.concatenate((least + np.maximum(c, 0.0), least + np.maximum(-c, 0.0)))
        return np.concatenate((w, amounts * is_row))

    def broken(self, w: Array) -> Array:
        """The amounts by which elastic rows are broken."""
        over, under = w[self.n + self.m :].reshape(2, -1)
        return over - under if self.penalty else np.zeros(self.m)

    def derivatives(self, w: Array) -> tuple[Array, Matrix]:
        """Of f in w, and of the rows in x."""
        x, p = w[: self.n] * self._units, self._task.parameters
        gradient, slopes = self.penalty * self._is_amount, self._nlp.cost.jacobian(x, p)
        gradient[: self.n] = scatter_add(slopes.columns, slopes.data, self.n)
        gradient[: self.n] *= self._cost * self._columns
        return gradient, self._nlp.rows.jacobian(x, p).scaled(self._rows, self._columns)

    def pull(self, jacobian: Matrix, y: Array) -> Array:
        """The gradient of y' c."""
        slacks = -(self.slack_signs * y).ravel() * self.movable[self.n :]
        return np.concatenate((jacobian.transposed @ y, slacks))

    def hessian(self, w: Array, y: Array) -> Matrix:
        """The upper triangle of that of f + y' c."""
        x, p = w[: self.n] * self._units, self._task.parameters
        cost, rows = self._nlp.cost, self._nlp.rows
        both = cost.hessian(x, p, np.array([self._cost])) + rows.hessian(x, p, y * self._rows)
        return both.scaled(self._columns, self._columns)

    def cold_start(self, x: Array) -> Array:
        """Well within the bounds."""
        push = _PUSH * np.maximum(np.abs(self.bounds), 1.0)
        return self._inside(x, push)

    def warm_start(self, x: Array, warm: NlpResult, mu: float) -> tuple[Array, Array, Array]:
        """w, y and z. A gap that has closed is opened towards gap * z = mu."""
        assert warm.row_multipliers is not None and warm.bound_multipliers is not None
        y = warm.row_multipliers * self._cost * self.row_units
        pull = np.concatenate((warm.bound_multipliers * self._cost * self._units, y))
        z = np.maximum(-self.signs * pull[self.bounded], 0.0)
        w = self._inside(x, mu / np.maximum(z, mu**0.5))
        return w, y, np.maximum(z, np.minimum(mu / self.gaps(w), mu**0.5))

    def _inside(self, x: Array, least_gaps: Array) -> Array:
        width = (self.upper - self.lower)[self.bounded]
        lower, upper = self.lower.copy(), self.upper.copy()
        inner = self.bounds + self.signs * np.minimum(least_gaps, _PUSH * width)
        lower[self.bounded[self.signs > 0]] = inner[self.signs > 0]
        upper[self.bounded[self.signs < 0]] = inner[self.signs < 0]
        w = np.clip(np.concatenate((x / self._units, np.zeros(len(self._rows)))), lower, upper)
        w[self.n :] += self.values(w)[1]
        return np.clip(w, lower, upper)

    def result(self, w: Array, y: Array, z: Array, status: str, iterations: int) -> NlpResult:
        task, nlp = self._task, self._nlp
        x = np.clip(w[: self.n] * self._units, task.lower, task.upper)
        rows = y * self._rows / self._cost
        bounds = -self.spread(self.signs * z)[: self.n] / (self._units * self._cost)
        if not (movable := self.movable[: self.n]).all():
            slopes = nlp.cost.jacobian(x, task.parameters).dense()[0]
            slopes += nlp.rows.jacobian(x, task.parameters).transposed @ rows
            bounds = np.where(movable, bounds, -np.nan_to_num(slopes))
        return NlpResult(x, status, status.startswith("solved"), rows, bounds, iterations)
