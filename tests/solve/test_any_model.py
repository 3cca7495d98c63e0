"""Whatever Pyomo lets a user write, the solver solves."""

import math

import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements
from solving import (
    ending,
    minimise,
    new_model,
    pair,
    printed,
    solve,
    solved,
    two_branches,
    values,
    with_and_without_presolve,
)

SMOOTH = ("exp", "log", "log10", "sqrt", "sin", "cos", "tan", "asin", "acos", "atan")
SMOOTH += ("sinh", "cosh", "tanh", "asinh", "acosh", "atanh")


@with_and_without_presolve
@pytest.mark.parametrize("as_objective", [True, False])
@pytest.mark.parametrize("name", SMOOTH)
def test_every_smooth_intrinsic(name, as_objective, presolve):
    shift = name == "acosh"
    m = new_model("x y", x=(0.1 + shift, 0.9 + shift))
    error = getattr(pyo, name)(m.x) - getattr(math, name)(0.6 + shift)
    if as_objective:
        minimise(m, error**2 + (m.y + 1) ** 2)
    else:
        m.c.add(error == 0)
    pair(m, m.y >= 0, m.y + m.x >= 0)
    solved(m, presolve=presolve)
    assert values(m.x, m.y) == [0.6 + shift, 0]


@with_and_without_presolve
@pytest.mark.parametrize(
    ("function", "root"),
    [
        (lambda x: abs(x - 1) + 2 * x - 5, 2),
        (lambda x: x + pyo.floor(x) - 2.5, 1.5),
        (lambda x: x + pyo.ceil(x) - 3.5, 1.5),
        (lambda x: 2**x - 8, 3),
        (lambda x: (x + 1) ** (x + 1) - 27, 2),
        (lambda x: pyo.Expr_if(x <= 1, x - 4, 3 * x - 6), 2),
        (lambda x: pyo.Expr_if(x >= 5, pyo.sqrt(x - 4) * x, x - 2), 2),
        (lambda x: pyo.Expr_if(pyo.inequality(1, x, 3), x**2 - 4, x - 2), 2),
    ],
)
def test_other_functions(function, root, presolve):
    m = new_model("x")
    pair(m, m.x >= 0, function(m.x) >= 0)
    solved(m, presolve=presolve)
    assert values(m.x) == [root]


def test_undefined_branch_that_is_not_taken_leaves_derivatives_alone():
    m = new_model("x y")
    minimise(
        m, pyo.Expr_if(m.x >= 5, m.y * pyo.sqrt(m.x - 4) ** 3, (m.x - 2) ** 2 + (m.y - 1) ** 2)
    )
    results = solved(m, presolve=False)
    assert values(m.x, m.y) == [2, 1]
    assert len(results.nlpec.solves) == 1


@with_and_without_presolve
@pytest.mark.parametrize("options", [{}, {"reftype": "mult"}, {"subsolver": "cyipopt"}])
@pytest.mark.parametrize(
    ("function", "root"),
    [
        (lambda x: pyo.log(x), 1),
        (lambda x: pyo.log(x - 1000) - 1, 1000 + math.e),
        (lambda x: pyo.sqrt(-x - 5) - 2, -9),
        (lambda x: 1 / x - 4, 0.25),
        (lambda x: pyo.asin(x - 50), 50),
        (lambda x: pyo.log(x**3 - 7), 2),
    ],
)
def test_start_where_a_function_is_undefined(function, root, options, presolve):
    if options.get("subsolver"):
        pytest.importorskip("cyipopt")
    m = new_model("x y")
    m.c.add(function(m.x) == 0)
    pair(m, m.y >= 0, m.y + m.x - root - 1 >= 0)
    solved(m, presolve=presolve, **options)
    assert values(m.x, m.y) == [root, 1]


def test_function_that_is_nowhere_defined_is_named():
    m = new_model("x")
    m.c.add(pyo.log(-1 - m.x**2) == 0)
    results = solve(m)
    assert ending(results) in ("noSolution", "infeasible")
    assert "c[1]" in results.solver.message


def test_sum_of_100000_terms():
    m = new_model("y")
    m.x = pyo.Var(range(10))
    total = sum((m.x[i % 10] - i % 10) ** 2 for i in range(100_000))
    minimise(m, total / 10_000 + (m.y + 1) ** 2)
    pair(m, m.y >= 0, m.x[3] >= 0)
    solved(m)
    assert values(*m.x.values()) == list(range(10))


@with_and_without_presolve
def test_nest_10000_deep(presolve):
    m = new_model("x")
    nest, number = m.x, 2.0
    for _ in range(5_000):
        nest, number = pyo.sin(nest) * 1e-3 + m.x, math.sin(number) * 1e-3 + 2
    pair(m, m.x >= 0, nest - number >= 0)
    solved(m, presolve=presolve)
    assert values(m.x) == [2]


@with_and_without_presolve
def test_models_with_next_to_nothing(presolve):
    solved(pyo.ConcreteModel(), presolve=presolve)
    m = new_model("x", x=(1, 2))
    minimise(m, 5)
    assert solved(m, presolve=presolve).problem.upper_bound == 5
    m.x.fix(1)
    m.c.add(m.x >= 1.5)
    results = solve(m, presolve=presolve)
    assert ending(results) == "infeasible"
    assert "c[1]" in results.solver.message


@with_and_without_presolve
@pytest.mark.parametrize("options", [{}, {"reftype": "mult"}])
@pytest.mark.parametrize("copies", [2, 3])
def test_repeated_equations_do_not_hide_the_objective(presolve, options, copies):
    m = new_model("x y")
    minimise(m, (m.x - 3) ** 2 + m.y**2)
    for k in range(1, copies + 1):
        m.c.add(k * m.x + k * m.y == k)
    solved(m, presolve=presolve, **options)
    assert values(m.x, m.y) == [2, -1]


@with_and_without_presolve
def test_upper_bounds_expression_sides_and_a_shared_variable(presolve):
    m = new_model("x y z")
    m.f = pyo.Objective(expr=-((m.x - 3) ** 2) - m.y**2 - (m.z - 5) ** 2, sense=pyo.maximize)
    pair(m, 2 * m.x + m.y <= 4, m.z <= 1)
    pair(m, m.x - m.y, pyo.inequality(-1, 2 * m.z, 2))
    pair(m, m.y - m.x >= 0, m.z >= -3)
    solved(m, presolve=presolve)
    assert values(m.x, m.y, m.z) == [4 / 3, 4 / 3, 1]


@with_and_without_presolve
def test_abstract_model_with_units_blocks_and_inactive_parts(presolve):
    pytest.importorskip("pint")
    kg, abstract = pyo.units.kg, pyo.AbstractModel()
    abstract.size = pyo.Param(mutable=True, units=kg)
    abstract.x = pyo.Var([1, 2], units=kg)
    m = abstract.create_instance({None: {"size": {None: 3}}})
    m.inner = pyo.Block()
    m.inner.pair = Complementarity(
        [1, 2], rule=lambda _, i: complements(m.x[i] >= m.size, m.x[i] - 2 * i * kg >= 0)
    )
    m.off = pyo.Constraint(expr=m.x[1] == 0)
    m.off.deactivate()
    solved(m, presolve=presolve)
    assert values(*m.x.values()) == [3, 4]
    m.size = 5
    solved(m.inner, presolve=presolve)
    assert values(*m.x.values()) == [5, 5]


@with_and_without_presolve
@pytest.mark.parametrize("options", [{}, {"reftype": "FB", "initmu": 1e-12}])
def test_only_values_change(presolve, options):
    m = two_branches()
    m.x.value = m.y.value = 1
    before = printed(m)
    solved(m, presolve=presolve, **options)
    m.x.value = m.y.value = 1
    assert printed(m) == before
