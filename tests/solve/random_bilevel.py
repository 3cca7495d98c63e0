"""Random problems in the form of optimality conditions, searched without the quick attempt.

So the duality cut and the linear objective are in play. Each optimum is checked against a dense
sample of the leader's one variable. For a long run: python random_bilevel.py 300
"""

import logging
import sys

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import linprog
from solving import minimise, new_model, pair, solved

from pyomo_mcppre.solve.methods import global_part


def agree(seed):
    """The follower minimises (d + e t)'y over A y <= b + g t, sum(y) = 3 and 0 <= y <= 2."""
    rng, size, m = np.random.default_rng(seed), 4, new_model("t price", t=(0, 2))
    a, (d, e, c) = rng.integers(-3, 4, (2, size)), rng.integers(-5, 6, (3, size))
    b, g = a.sum(axis=1) * 0.75 + rng.integers(0, 3, 2), rng.integers(0, 3, 2) * (seed % 2)
    m.y, m.u = pyo.Var(range(size)), pyo.Var(range(2))

    def dot(numbers, variables):
        return sum(n * v for n, v in zip(numbers.tolist(), variables.values(), strict=True))

    for i in m.u:
        pair(m, m.u[i] >= 0, dot(a[i], m.y) <= b[i].item() + g[i].item() * m.t)
    for j in m.y:
        slope = d[j].item() + e[j].item() * m.t + dot(a[:, j], m.u) - m.price
        pair(m, pyo.inequality(0, m.y[j], 2), slope)
    m.c.add(sum(m.y.values()) == 3)
    toll = int(seed % 3 > 0)
    minimise(m, dot(c, m.y) + m.t - toll * m.t * dot(e, m.y))
    least = np.inf
    for t in np.linspace(0, 2, 21):
        y = linprog(d + e * t, a, b + g * t, np.ones((1, size)), [3], (0, 2)).x
        least = min(least, c @ y + t - toll * t * (e @ y))
    results = solved(m, method="global", presolve=seed % 4 < 2, timelimit=20)
    assert results.nlpec.is_global, results.nlpec.warnings
    assert results.problem.lower_bound <= least + 1e-6
    assert pyo.value(m.f) <= least + 2e-4 * (1 + abs(least))


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    global_part._SMALL, sys.frozen = 0, True
    for seed in range(int(sys.argv[1])):
        try:
            agree(seed)
        except AssertionError as error:
            print(seed, error)
