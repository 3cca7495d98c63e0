"""How the time and memory of presolve grow from 20,000 to 200,000 pairs.

    python benchmarks/presolve_scaling.py

Each model gets a process of its own. Memory is the growth of its peak resident size.
"""

import math
import multiprocessing
import resource
import sys
import time

import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

import pyomo_mcppre  # noqa: F401


def chain(m, n):
    """Each pair is decided only once the one before it is."""
    m.x = pyo.Var(range(n))
    m.pair = Complementarity(
        range(n),
        rule=lambda m, i: complements(m.x[i] >= 0, m.x[i] - (0.5 * m.x[i - 1] if i else 0) >= 1),
    )


def storage_chain(m, n):
    """The optimality conditions of an inventory LP: stock, purchases and prices by period."""
    periods = range(n // 3)
    m.stock, m.buy, m.price = (pyo.Var(periods) for _ in range(3))

    def balance(m, t):
        inflow = m.buy[t] + (m.stock[t - 1] if t else 0)
        return complements(m.price[t], inflow - m.stock[t] == 1 + t % 3)

    def holding(m, t):
        later = m.price[t + 1] if t + 1 in periods else 0
        return complements(m.stock[t] >= 0, 0.1 + m.price[t] - later >= 0)

    m.balance = Complementarity(periods, rule=balance)
    m.holding = Complementarity(periods, rule=holding)
    m.buying = Complementarity(
        periods, rule=lambda m, t: complements(m.buy[t] >= 0, 2 + math.sin(t) - m.price[t] >= 0)
    )


def dense_row(m, n):
    """Many suppliers in one market. Those dearer than an unlimited one drop out."""
    m.x, m.price = pyo.Var(range(n)), pyo.Var()

    def supply(m, i):
        margin = 2 + math.sin(i) - m.price
        if i % 2:
            return complements(pyo.inequality(0, m.x[i], 1), margin + (i % 3) * m.x[i])
        return complements(m.x[i] >= 0, margin + 1.5 >= 0)

    m.supply = Complementarity(range(n), rule=supply)
    m.market = Complementarity(expr=complements(m.price >= 0, sum(m.x.values()) >= n / 10))


def chain_with_dense_row(m, n):
    chain(m, n)
    m.y = pyo.Var()
    m.total = Complementarity(expr=complements(m.y >= 0, m.y - sum(m.x.values()) >= 0))


def grid(m, n):
    """An obstacle problem, with its boundary held by pairs of its own."""
    side = math.isqrt(n)
    m.u = pyo.Var(range(side), range(side))

    def contact(m, i, j):
        if {i, j} & {0, side - 1}:
            return complements(m.u[i, j], m.u[i, j] == 0)
        around = m.u[i - 1, j] + m.u[i + 1, j] + m.u[i, j - 1] + m.u[i, j + 1]
        floor = math.sin(9 * i / side) * math.sin(9 * j / side) - 0.5
        return complements(m.u[i, j] >= floor, 4 * m.u[i, j] - around >= 0)

    m.contact = Complementarity(range(side), range(side), rule=contact)


def peak():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def measure(build, n):
    empty, model = peak(), pyo.ConcreteModel()
    build(model, n)
    built, began = peak(), time.process_time()
    log = pyo.TransformationFactory("mcp.presolve").apply_to(model)
    return time.process_time() - began, (peak() - built) / (built - empty), log.after.pairs


def main():
    print("model seconds_20000 seconds_200000 ratio added_memory/model pairs_left")
    for build in (chain, storage_chain, dense_row, chain_with_dense_row, grid):
        if build.__name__ in sys.argv[1:] or not sys.argv[1:]:
            with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
                small, large = (pool.apply(measure, (build, n)) for n in (20_000, 200_000))
            figures = small[0], large[0], large[0] / small[0], large[1]
            print(build.__name__, *(f"{figure:.2f}" for figure in figures), large[2], flush=True)


if __name__ == "__main__":
    main()
