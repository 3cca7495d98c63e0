"""The time of `diagnose` beside the time to build the model, on generated models.

python benchmarks/diagnose.py [PAIRS] [MODEL ...]
"""

import gc
import math
import sys
import time

import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

import pyomo_mcppre


def chain(pairs):
    """The cheapest pairs to build: three linear terms each."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(pairs))

    @m.Complementarity(range(pairs))
    def c(m, i):
        return complements(m.x[i] >= 0, 4 * m.x[i] - m.x[i - 1 if i else pairs - 1] >= i % 7 - 3)

    return m


def membrane(pairs):
    n = math.isqrt(pairs) + 1
    m = pyo.ConcreteModel()
    u = m.u = pyo.Var(range(n + 1), range(n + 1), initialize=0)
    for (i, j), height in u.items():
        if {i, j} & {0, n}:
            height.fix(0)

    @m.Complementarity(range(1, n), range(1, n))
    def contact(m, i, j):
        pull = u[i - 1, j] + u[i + 1, j] + u[i, j - 1] + u[i, j + 1] - 4 * u[i, j]
        return complements(u[i, j] >= -0.1, 1 / n - pull >= 0)

    return m


def markets(pairs):
    """Nonlinear: each hour has nine plants with rising costs, and an isoelastic demand."""
    hours, plants = range(pairs // 10), range(9)
    m = pyo.ConcreteModel()
    m.q, m.price = pyo.Var(hours, plants, initialize=1), pyo.Var(hours, initialize=1)

    @m.Complementarity(hours, plants)
    def dispatch(m, t, k):
        loss = 5 * k + 0.1 * m.q[t, k] ** 2 - m.price[t]
        return complements(pyo.inequality(0, m.q[t, k], 20), loss)

    @m.Complementarity(hours)
    def clearing(m, t):
        demand = (300 + t % 24) * m.price[t] ** -0.5
        return complements(m.price[t] >= 0.01, sum(m.q[t, k] for k in plants) >= demand)

    return m


def faulty(pairs):
    """The chain with one pair missing and one reversed, so that every check has work to do."""
    m = chain(pairs)
    m.c[1].deactivate()
    m.c[5].deactivate()
    m.reversed = Complementarity(expr=complements(m.x[5] >= 0, m.x[4] - 4 * m.x[5] >= 1))
    return m


def timed(function, argument):
    gc.collect()
    began = time.process_time()
    return function(argument), time.process_time() - began


def main(pairs="100000", *names):
    models = {build.__name__: build for build in (chain, membrane, markets, faulty)}
    pyomo_mcppre.diagnose(faulty(10))  # loads SciPy
    print("model      build s  diagnose s  ratio  findings")
    for name in names or models:
        model, building = timed(models[name], int(pairs))
        report, seconds = timed(pyomo_mcppre.diagnose, model)
        kinds = ", ".join(finding.kind for finding in report.findings) or "none"
        print(f"{name:<10} {building:7.2f} {seconds:11.2f} {seconds / building:6.1f}  {kinds}")
        del model, report


if __name__ == "__main__":
    main(*sys.argv[1:])
