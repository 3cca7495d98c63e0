"""Short ways to write and solve the small models of these tests."""

import io

import pyomo.environ as pyo
import pytest
from pyomo.mpec import ComplementarityList, complements

import pyomo_mcppre  # noqa: F401

with_and_without_presolve = pytest.mark.parametrize("presolve", [True, False])


def new_model(names, **bounds):
    """Scalar Vars, with empty lists `c` of constraints and `pair` of pairs."""
    m = pyo.ConcreteModel()
    for name in names.split():
        m.add_component(name, pyo.Var(bounds=bounds.get(name)))
    m.c, m.pair = pyo.ConstraintList(), ComplementarityList()
    return m


def pair(m, first, second):
    m.pair.add(complements(first, second))


def minimise(m, expression):
    m.f = pyo.Objective(expr=expression)


def solve(m, **options):
    return pyo.SolverFactory("nlpec").solve(m, **options)


def solved(m, **options):
    results = solve(m, **options)
    assert ending(results) == "optimal", results.solver.message
    return results


def ending(results):
    return str(results.solver.termination_condition)


def methods(results):
    return [solve.method for solve in results.nlpec.solves]


def values(*variables):
    return pytest.approx([variable.value for variable in variables], abs=1e-5)


def printed(m):
    stream = io.StringIO()
    m.pprint(ostream=stream)
    return stream.getvalue()


def two_branches():
    """The optimum is (0, 2) with cost 1. The other branch has a local one at (1, 0) with cost 4."""
    m = new_model("x y")
    m.target = pyo.Param(initialize=2, mutable=True)
    minimise(m, (m.x - 1) ** 2 + (m.y - m.target) ** 2)
    pair(m, m.x >= 0, m.y >= 0)
    return m


def chain(size):
    """A nonconvex MPEC in one piece, which takes many seconds to solve when it is large."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(size), initialize=lambda _, i: i % 7)
    m.y = pyo.Var(range(size), initialize=1)
    m.pair = ComplementarityList()
    for i in range(size):
        pair(m, m.y[i] >= 0, m.x[i] + m.y[i - 1 if i else 0] >= 0)
    valley = (100 * (m.x[i + 1] - m.x[i] ** 2) ** 2 + (1 - m.x[i]) ** 2 for i in range(size - 1))
    minimise(m, sum(valley) + sum((y - 1) ** 2 for y in m.y.values()))
    return m
