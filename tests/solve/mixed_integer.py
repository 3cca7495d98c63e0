"""Random mixed-integer linear MPECs, and their optima by enumeration.

Every value of the integers and every branch is one LP. For a long run: python mixed_integer.py 200
"""

import itertools
import logging
import math
import sys
from collections import Counter

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import linprog
from solving import ending, new_model, pair, solve

INF = math.inf


class Case:
    """x holds integers, then a free variable, then the variable of each pair."""

    def __init__(self, seed, integers=2):
        rng = np.random.default_rng(seed)
        self.is_bounded, self.sense = seed % 2 == 0, rng.choice((1, -1)).item()
        self.integers, pairs = integers, rng.integers(1, 4)
        size, far = integers + 1 + pairs, 8 if self.is_bounded else INF
        self.bounds = [(0, rng.integers(1, 3).item()) for _ in range(integers)]
        self.bounds += [(-far, far)] * (1 + pairs)
        self.boxes = [((0, INF), (-INF, 2), (-1, 3))[k] for k in rng.choice((0, 0, 1, 2), pairs)]
        # The last column holds constants. Each row is >= 0.
        self.functions = rng.integers(-3, 4, (pairs, size + 1))
        self.rows = rng.integers(-3, 4, (2, size + 1)) + np.eye(1, size + 1, size, dtype=int)
        self.costs = rng.integers(-4, 5, size)

    def model(self):
        m = new_model("")
        m.x = pyo.Var(range(len(self.bounds)), bounds=lambda _, j: self.bounds[j])
        for j in range(self.integers):
            m.x[j].domain = pyo.Integers

        def affine(row):
            return sum(a * m.x[j] for j, a in enumerate(row[:-1].tolist())) + row[-1].item()

        for row in self.rows:
            m.c.add(affine(row) >= 0)
        for j, (row, (low, high)) in enumerate(zip(self.functions, self.boxes, strict=True)):
            x = m.x[self.integers + 1 + j]
            if high == INF:
                pair(m, x >= low, affine(row) >= 0)
            elif low == -INF:
                pair(m, x <= high, affine(row) <= 0)
            else:
                pair(m, pyo.inequality(low, x, high), affine(row))
        m.f = pyo.Objective(expr=affine(np.append(self.costs, 0)), sense=self.sense)
        return m

    def least_cost(self):
        """Of sense * objective: inf if infeasible, -inf if unbounded."""
        least, first = INF, self.integers + 1
        wholes = itertools.product(*(range(high + 1) for _, high in self.bounds[: self.integers]))
        sides = [
            [(box, signs) for box, signs in branches if box[0] < INF and box[1] > -INF]
            for low, high in self.boxes
            for branches in [[((low, low), [1]), ((low, high), [1, -1]), ((high, high), [-1])]]
        ]
        for whole, branch in itertools.product(wholes, itertools.product(*sides)):
            bounds = [(value, value) for value in whole] + [self.bounds[first - 1]]
            rows = list(self.rows)
            for j, ((low, high), signs) in enumerate(branch):
                bounds.append((max(low, self.bounds[-1][0]), min(high, self.bounds[-1][1])))
                rows += [sign * self.functions[j] for sign in signs]
            system = {"A_ub": -np.array(rows)[:, :-1], "b_ub": np.array(rows)[:, -1]}
            if linprog(0 * self.costs, bounds=bounds, **system).status == 0:
                found = linprog(self.sense * self.costs, bounds=bounds, **system)
                least = min(least, found.fun if found.status == 0 else -INF)
        return least


def agree(case, **options):
    """Solve with presolve on and off. Each must prove what enumeration finds, which is returned."""
    least = case.least_cost()
    wanted = {INF: "infeasible", -INF: "unbounded"}.get(least, "optimal")
    for presolve in (True, False):
        m = case.model()
        results = solve(m, presolve=presolve, **options)
        assert ending(results) == wanted, results.solver.message
        if wanted == "optimal":
            assert results.nlpec.is_global
            cost = sum(c * (x.value or 0) for c, x in zip(case.costs, m.x.values(), strict=True))
            assert abs(case.sense * cost - least) <= 1e-6 * (1 + abs(least))
            assert all((m.x[j].value or 0) % 1 == 0 for j in range(case.integers))
    return wanted


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    counts = Counter()
    for case in map(Case, range(int(sys.argv[1]))):
        counts["bounded" if case.is_bounded else "without bounds", agree(case)] += 1
    print(*(f"{kind}, {end}: {count}" for (kind, end), count in sorted(counts.items())), sep="\n")
