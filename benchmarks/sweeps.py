"""Sweep a tax through two generated equilibria, and compare each further solve with the first.

python benchmarks/sweeps.py [--steps 50]
"""

import argparse
import gc
import os
import random
import statistics
import time

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import pyomo.environ as pyo
from pyomo.mpec import ComplementarityList, complements

import pyomo_mcppre


def oligopoly(firms):
    """Firms with capacities face an isoelastic demand, and pay a tax on their emissions."""
    m, rng = pyo.ConcreteModel(), random.Random(0)
    m.tax, m.pairs = pyo.Param(initialize=0, mutable=True), ComplementarityList()
    m.output = pyo.Var(range(firms), initialize=1)
    supply = sum(m.output.values())
    price = 5 * (supply / firms) ** -0.8
    for output in m.output.values():
        cost = rng.uniform(1, 5) + 0.3 * output + 5 * rng.random() * m.tax
        revenue = price * (1 - 0.8 * output / supply)
        m.pairs.add(complements(pyo.inequality(0, output, rng.uniform(1, 4)), cost - revenue))
    return m


def economy(goods):
    """CES sectors buy labour and eight goods each. The wage is the numeraire; a third are taxed."""
    m, rng, sectors = pyo.ConcreteModel(), random.Random(0), range(goods)
    m.tax, m.pairs = pyo.Param(initialize=0, mutable=True), ComplementarityList()
    m.level, m.price = (pyo.Var(sectors, initialize=1) for _ in range(2))
    m.wage, m.income = pyo.Var(), pyo.Var(initialize=goods)
    m.wage.fix(1)
    demand, jobs, revenue = [m.income / goods / p for p in m.price.values()], [], []
    for j in sectors:
        shares = {i: rng.uniform(0.02, 0.1) for i in rng.sample(sectors, 8)}
        labour, rate = 1 - sum(shares.values()), (0.1 + m.tax) * int(j % 3 == 0)
        cost = (labour * m.wage**0.4 + sum(s * m.price[i] ** 0.4 for i, s in shares.items())) ** 2.5
        m.pairs.add(complements(m.level[j] >= 0, (1 + rate) * cost >= m.price[j]))
        for i, share in shares.items():
            demand[i] += share * m.level[j] * (cost / m.price[i]) ** 0.6
        jobs.append(labour * m.level[j] * (cost / m.wage) ** 0.6)
        revenue.append(rate * cost * m.level[j])
    for i in sectors:
        m.pairs.add(complements(m.price[i] >= 1e-4, m.level[i] >= demand[i]))
    m.pairs.add(complements(m.wage >= 0, goods >= sum(jobs)))
    m.budget = pyo.Constraint(expr=m.income == goods * m.wage + sum(revenue))
    return m


def sweep(m, steps):
    """The CPU time of each solve, in milliseconds."""
    solver, times = pyo.SolverFactory("nlpec"), []
    gc.collect()
    for step in range(steps + 1):
        m.tax = step / steps
        began = time.process_time()
        results = solver.solve(m)
        times.append(1e3 * (time.process_time() - began))
        pyo.assert_optimal_termination(results)
    assert pyomo_mcppre.check(m)
    return times


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--steps", type=int, default=50, help="solves after the first, from 2")
    steps = max(parser.parse_args().steps, 2)
    models = [(oligopoly, 10), (oligopoly, 50), (oligopoly, 200), (economy, 30), (economy, 300)]
    print("| model | first, ms | second, ms | later: median, ms | later: most, ms | mean / first |")
    print("| --- | --- | --- | --- | --- | --- |")
    for build, size in models:
        sweep(build(size), 2)  # so that no import counts towards the first solve
        first, second, *later = sweep(build(size), steps)
        print(
            f"| `{build.__name__}({size})` | {first:.0f} | {second:.0f} | "
            f"{statistics.median(later):.1f} | {max(later):.1f} | "
            f"{statistics.mean([second, *later]) / first:.2f} |"
        )


if __name__ == "__main__":
    main()
