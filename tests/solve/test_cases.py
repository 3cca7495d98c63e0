"""Kinds of model that have broken other solvers, each with presolve on and off."""

import math

import pyomo.environ as pyo
import pytest
from solving import (
    ending,
    minimise,
    new_model,
    pair,
    solve,
    solved,
    values,
    with_and_without_presolve,
)

pytestmark = with_and_without_presolve


def test_box_pair_in_a_market(presolve):
    m = new_model("q d p")
    pair(m, pyo.inequality(0, m.q, 30), 10 - m.p)
    pair(m, m.d >= 0, m.p + m.d - 50 >= 0)
    pair(m, m.p, m.q - m.d == 0)
    solved(m, presolve=presolve)
    assert values(m.q, m.d, m.p) == [30, 30, 20]


@pytest.mark.parametrize("start", [None, 7])
def test_variable_that_nothing_uses(presolve, start):
    m = new_model("x u")
    m.u.value = start
    pair(m, m.x >= 0, m.x**2 + 2 * m.x - 1 >= 0)
    solved(m, presolve=presolve)
    assert values(m.x) == [math.sqrt(2) - 1]
    assert m.u.value == start


@pytest.mark.parametrize("as_param", [True, False])
@pytest.mark.parametrize("constant", [0, 2, -2])
def test_constant_side(presolve, as_param, constant):
    m = new_model("u")
    m.u.value = 5
    m.k = (
        pyo.Param(initialize=constant, mutable=True) if as_param else pyo.Expression(expr=constant)
    )
    pair(m, m.u >= 0, m.k >= 0)
    results = solve(m, presolve=presolve)
    assert ending(results) == ("infeasible" if constant < 0 else "optimal")
    if constant < 0:
        assert "pair[1]" in results.solver.message
    else:
        assert m.u.value == 0 if constant else m.u.value >= 0


@pytest.mark.parametrize(("lower", "target", "answer"), [(0, -1, [0, 1]), (1, 3, [3, 0])])
def test_only_bound_is_in_the_pair(presolve, lower, target, answer):
    m = new_model("x y")
    minimise(m, (m.x - target) ** 2 + (m.y - 1) ** 2)
    pair(m, m.x >= lower, m.y >= 0)
    solved(m, presolve=presolve)
    assert values(m.x, m.y) == answer


@pytest.mark.parametrize("with_objective", [True, False])
def test_var_bounds_that_contradict_the_pair(presolve, with_objective):
    m = new_model("x y", x=(1, None), y=(1, None))
    pair(m, m.x >= 0, m.y >= 0)
    if with_objective:
        minimise(m, m.x**2 + m.y**2)
    results = solve(m, presolve=presolve)
    assert ending(results) == "infeasible"
    assert "pair[1]" in results.solver.message
    assert m.x.value is None


def test_both_sides_zero_at_the_optimum(presolve):
    m = new_model("x y")
    minimise(m, m.x**2 + m.y**2)
    pair(m, m.x >= 0, m.y >= 0)
    solved(m, presolve=presolve)
    assert values(m.x, m.y) == [0, 0]


def test_small_product_is_not_complementarity(presolve):
    m = new_model("x y z")
    minimise(m, m.x + m.y - m.z)
    m.c.add(m.z <= 4 * m.x)
    m.c.add(m.z <= 4 * m.y)
    pair(m, m.x >= 0, m.y >= 0)
    solved(m, presolve=presolve)
    assert pyo.value(m.f) == pytest.approx(0, abs=1e-8)


def test_presolve_leaves_nothing(presolve):
    m = new_model("x y")
    m.c.add(m.y == m.x + 2)
    m.c.add(m.y == 1 - m.x)
    results = solved(m, presolve=presolve)
    assert values(m.x, m.y) == [-0.5, 1.5]
    assert bool(results.nlpec.solves) != presolve


def test_coefficient_cancels_during_substitution(presolve):
    m = new_model("x y z")
    minimise(m, m.x**2 + m.y**2 + m.z**2)
    m.c.add(m.x == m.y + m.z + 1.5)
    m.c.add(m.z == -m.y)
    solved(m, presolve=presolve)
    assert values(m.x, m.y, m.z) == [1.5, 0, 0]


def test_eliminated_variable_inside_a_named_expression(presolve):
    m = new_model("a b d", a=(0, 10), b=(0, 10), d=(0, 10))
    m.e = pyo.Expression(expr=0.1 * (m.a + m.b) * m.b)
    minimise(m, m.a**2 + m.b**2 + m.d**3)
    m.c.add(m.a == 7)
    m.c.add(m.d == m.e)
    solved(m, presolve=presolve)
    assert values(m.a, m.b, m.d) == [7, 0, 0]


def test_rounding_looks_like_infeasibility(presolve):
    m = new_model("x y z")
    m.c.add(m.x + m.y + m.z == 1)
    for variable in (m.x, m.y, m.z):
        m.c.add(variable == 1 / 3)
    solved(m, presolve=presolve)
    assert values(m.x, m.y, m.z) == [1 / 3] * 3


def test_dual_signs_when_maximising(presolve):
    m = new_model("x y", x=(0, None), y=(0, 2))
    m.f = pyo.Objective(expr=m.x + 2 * m.y, sense=pyo.maximize)
    m.c.add(m.x + m.y <= 3)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solved(m, presolve=presolve)
    assert values(m.x, m.y) == [1, 2]
    assert m.dual[m.c[1]] == pytest.approx(1)


def test_multiplier_that_the_objective_uses(presolve):
    m = new_model("x l")
    minimise(m, (m.l - 3) ** 2)
    pair(m, m.x >= 0, 5 - m.l >= 0)
    pair(m, m.l >= 0, m.x >= 0)
    solved(m, presolve=presolve)
    assert values(m.l, m.x) == [3, 0]


def test_side_that_is_false(presolve):
    m = new_model("x")
    pair(m, m.x >= 0, sum([]) >= 1)
    assert ending(solve(m, presolve=presolve)) == "infeasible"


def test_equality_side_is_the_equation_alone(presolve, caplog):
    m = new_model("x")
    pair(m, m.x + 2 == 0, m.x >= 0)
    solved(m, presolve=presolve)
    assert values(m.x) == [-2]
    assert "ignored" in caplog.text
