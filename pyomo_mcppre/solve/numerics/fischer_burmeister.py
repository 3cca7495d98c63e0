"""The smoothed Fischer-Burmeister function of a box, with its slopes."""

import numpy as np

from pyomo_mcppre.solve.numerics.matrix import Array


def smooth_min_map(
    above: Array, below: Array, function: Array, mu: float
) -> tuple[Array, Array, Array]:
    """phi(above, -phi(below, -function)), and its slopes in the function and in the body.

    `above` is body - lower and `below` is upper - body.
    """
    inner, by_below, by_function = _phi(below, -function, mu)
    value, by_above, by_inner = _phi(above, -inner, mu)
    return value, by_inner * by_function, by_above + by_inner * by_below


def _phi(a: Array, b: Array, mu: float) -> tuple[Array, Array, Array]:
    """a + b - sqrt(a^2 + b^2 + 2 mu^2) and its two slopes. Where a is infinite it is b."""
    absent = np.isinf(a)
    if absent.all():
        return b, np.zeros(len(b)), np.ones(len(b))
    a = np.where(absent, 0.0, a)
    root = np.maximum(np.hypot(np.hypot(a, b), np.sqrt(2) * mu), 1e-300)
    value = np.where(a + b > 0, 2 * (a * b - mu * mu) / (a + b + root), a + b - root)
    return (
        np.where(absent, b, value),
        np.where(absent, 0.0, 1 - a / root),
        np.where(absent, 1.0, 1 - b / root),
    )
