"""Solve a generated obstacle problem, and compare the time with what Pyomo takes to build it.

python benchmarks/obstacle.py [--side 317] [--no-presolve]
"""

import argparse
import math
import os
import resource
import sys
import time

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

import pyomo_mcppre


def membrane(side):
    """A loaded membrane over the unit square, held at the edge and resting on a row of hills."""
    m, step = pyo.ConcreteModel(), 1 / (side + 1)
    m.points = pyo.RangeSet(side) * pyo.RangeSet(side)
    m.height = pyo.Var(m.points, initialize=0)

    def contact(m, i, j):
        around = ((i - 1, j), (i + 1, j), (i, j - 1), (i, j + 1))
        pull = 4 * m.height[i, j] - sum(m.height[k] for k in around if k in m.height)
        ground = (math.sin(9.2 * i * step) * math.sin(9.3 * j * step)) ** 3
        return complements(m.height[i, j] >= ground, pull + step**2 >= 0)

    m.contact = Complementarity(m.points, rule=contact)
    return m


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--side", type=int, default=317, help="grid points in each direction")
    parser.add_argument("--no-presolve", action="store_true")
    args = parser.parse_args()
    began = time.perf_counter()
    model = membrane(args.side)
    built = time.perf_counter()
    results = pyo.SolverFactory("nlpec").solve(model, tee=True, presolve=not args.no_presolve)
    building, solving = built - began, time.perf_counter() - built
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(f"{len(model.contact)} pairs, residual {pyomo_mcppre.check(model).residual:.1e}")
    print(f"built in {building:.1f} s, solved in {solving:.1f} s: {solving / building:.1f} times")
    print(f"of which presolve: {results.nlpec.presolve_seconds:.1f} s")
    print(f"peak memory {peak / (1e9 if sys.platform == 'darwin' else 1e6):.2f} GB")


if __name__ == "__main__":
    main()
