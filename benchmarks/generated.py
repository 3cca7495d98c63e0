"""Solve generated models, which need no collection, in two sets of units where they have any.

python benchmarks/generated.py [--seed 0] [--seconds 20]

`pyomo_mcppre.check` judges each point. The objective is given in the first set of units.
"""

import argparse
import math
import os
import random
import time

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import pyomo.environ as pyo
from obstacle import membrane
from pyomo.mpec import ComplementarityList, complements
from sweeps import economy, oligopoly

import pyomo_mcppre


def hydro_bidder(hours, seed, money=1.0):
    """A reservoir's owner offers its water into a merit order of eight other plants."""
    m, rng = pyo.ConcreteModel(), random.Random(seed)
    rivals = [(rng.uniform(15, 150) * money, rng.uniform(200, 400)) for _ in range(8)]
    total, plants = sum(size for _, size in rivals), range(len(rivals) + 1)
    m.offer = pyo.Var(range(hours), bounds=(0, 300 * money))
    m.price = pyo.Var(range(hours))
    m.output, m.rent = (pyo.Var(range(hours), plants) for _ in range(2))
    m.pairs, m.rows = ComplementarityList(), pyo.ConstraintList()
    for t in range(hours):
        for g, (offer, size) in enumerate([(m.offer[t], 600), *rivals]):
            m.pairs.add(complements(m.output[t, g] >= 0, offer + m.rent[t, g] >= m.price[t]))
            m.pairs.add(complements(m.rent[t, g] >= 0, m.output[t, g] <= size))
        load = total * (0.65 - 0.25 * math.cos(t * math.pi / 12) + rng.uniform(-0.05, 0.05))
        m.rows.add(sum(m.output[t, :]) == load)
    m.rows.add(sum(m.output[:, 0]) <= 250 * hours)
    m.income = sum(m.price[t] * m.output[t, 0] for t in range(hours))
    m.goal, m.unit = pyo.Objective(expr=m.income, sense=pyo.maximize), money
    return m


def winch(steps, seed, metre=1.0):
    """A winch with a limited pull lifts a load off the floor, and sets it down, along a track."""
    m, rng, h = pyo.ConcreteModel(), random.Random(seed), 6 / steps
    mass, top = rng.uniform(50, 100), rng.uniform(1, 3)
    m.height, m.speed, m.floor = (pyo.Var(range(steps + 1), initialize=0) for _ in range(3))
    m.pull = pyo.Var(range(steps + 1), bounds=(0, 12 * mass * metre))
    m.height[0].fix(0)
    m.speed[0].fix(0)
    m.pairs, m.rows, miss = ComplementarityList(), pyo.ConstraintList(), []
    for k in range(1, steps + 1):
        force = m.pull[k] + m.floor[k] - 9.81 * mass * metre
        m.rows.add(mass * (m.speed[k] - m.speed[k - 1]) == h * force)
        m.rows.add(m.height[k] == m.height[k - 1] + h * m.speed[k])
        m.pairs.add(complements(m.height[k] >= 0, m.floor[k] >= 0))
        track = top * metre * max(math.sin(math.pi * (k * h - 1) / 3), 0) * (k * h < 4)
        miss.append(1e3 * (m.height[k] - track) ** 2 + (m.pull[k] / mass) ** 2)
    m.goal, m.unit = pyo.Objective(expr=h * sum(miss)), metre**2
    return m


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--seconds", type=float, default=20.0, help="time limit of each model")
    args, solver = parser.parse_args(), pyo.SolverFactory("nlpec")
    models = [
        *((hydro_bidder, (24, args.seed, money)) for money in (1, 1e-3)),
        *((winch, (200, args.seed, metre)) for metre in (1, 1e3)),
        *((oligopoly, (200,)), (economy, (100,)), (membrane, (100,))),
    ]
    solver.solve(winch(100, 0))  # so that no import is timed
    print("| model | ending | passes check | objective | CPU, s |\n" + "| --- " * 5 + "|")
    for build, arguments in models:
        m, began = build(*arguments), time.process_time()
        ending = solver.solve(m, timelimit=args.seconds).solver.termination_condition
        seconds = time.process_time() - began
        objective = f"{pyo.value(m.goal) / m.unit:.7g}" if hasattr(m, "goal") else ""
        name = f"`{build.__name__}({', '.join(f'{a:g}' for a in arguments)})`"
        print(
            f"| {name} | {ending} | {bool(pyomo_mcppre.check(m))} | {objective} | {seconds:.2f} |"
        )


if __name__ == "__main__":
    main()
