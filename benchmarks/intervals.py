"""Time our ranges and slopes against Pyomo's, which could do the same work on its own trees.

python benchmarks/intervals.py
"""

import time

import pyomo.environ as pyo
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core.expr.calculus.derivatives import Modes, differentiate

from pyomo_mcppre.model.read import read
from pyomo_mcppre.problem.intervals import Ranges
from pyomo_mcppre.problem.slopes import slope_of


def separate_rows(m):
    x = m.x
    return [x[i] * x[i + 1] + pyo.exp(x[i] / (1 + x[i + 2] ** 2)) for i in range(len(x) - 2)]


def nested_expressions(m):
    """A recurrence, in which each named Expression uses the last one twice."""
    m.e = pyo.Expression(range(10))
    for k in m.e:
        last = m.e[k - 1] if k else m.x[0]
        m.e[k] = pyo.sin(last) + 0.5 * last
    return [m.e[9]]


def compare(rows):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(500), bounds=(0.5, 2))
    bodies = rows(m)
    m.c = pyo.Constraint(range(len(bodies)), rule=lambda _, i: bodies[i] <= 9)
    problem = read(m).problem
    graph, functions = problem.graph, [row.function for row in problem.rows]
    box = [v.lower for v in problem.variables], [v.upper for v in problem.variables]
    firsts = [min(graph.variables(function)) for function in functions]

    def derivative(body, j):
        return differentiate(body, wrt=problem.variables[j].source, mode=Modes.reverse_symbolic)

    tasks = {
        "range": (
            lambda i: Ranges(graph, *box).of(functions[i]),
            lambda i: compute_bounds_on_expr(bodies[i]),
        ),
        "slope": (
            lambda i: slope_of(graph, functions[i].terms, firsts[i], *box),
            lambda i: compute_bounds_on_expr(derivative(bodies[i], firsts[i])),
        ),
    }
    for name, both in tasks.items():
        ours, theirs = (min(seconds(task, len(bodies)) for _ in range(3)) for task in both)
        print(f"{rows.__name__}, {name}: {1e6 * ours:.0f} us a row, Pyomo {1e6 * theirs:.0f} us")


def seconds(task, count):
    began = time.process_time()
    for i in range(count):
        task(i)
    return (time.process_time() - began) / count


if __name__ == "__main__":
    compare(separate_rows)
    compare(nested_expressions)
