"""Models on which a subsolver's word, taken as it stands, would be a wrong answer."""

import pyomo.environ as pyo
import pytest
from solving import ending, minimise, new_model, pair, solve, solved, with_and_without_presolve


def nonnegative(names):
    m = new_model(names)
    for variable in m.component_objects(pyo.Var):
        variable.lb = 0
    return m


@pytest.mark.parametrize("method", [None, "global"])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_coefficient_that_highs_drops_proves_nothing(method, sign):
    m = nonnegative("x y z")
    m.y.ub = m.z.ub = 0.2
    m.row = pyo.Constraint(expr=sign * (1e-10 * m.x + m.y + m.z - 1) >= 0)
    pair(m, m.y >= 0, m.z >= 0)
    minimise(m, sign * (m.x + m.y + m.z))
    results = solve(m, **({"method": method} if method else {}))
    assert ending(results) not in ("infeasible", "unbounded")
    assert not results.nlpec.is_global


@pytest.mark.parametrize("big", [1e6, 1e7])
def test_a_binary_that_leaks_through_a_big_m_is_branched_on(big):
    m = nonnegative("x z")
    m.y = pyo.Var(domain=pyo.Binary)
    m.link = pyo.Constraint(expr=m.x <= big * m.y)
    m.need = pyo.Constraint(expr=m.x + m.z >= 1)
    minimise(m, m.x + 100 * m.y + 1000 * m.z)
    assert solved(m, presolve=False).nlpec.is_global
    assert [m.x.value, m.y.value] == pytest.approx([1, 1])


@with_and_without_presolve
def test_a_stationary_start_is_not_taken_for_an_optimum(presolve):
    m = new_model("x y")
    m.disc = pyo.Constraint(expr=m.x**2 + m.y**2 <= 1)
    minimise(m, -(m.x**2) - m.y**2)
    solved(m, presolve=presolve)
    assert m.x.value**2 + m.y.value**2 == pytest.approx(1)


def test_a_cost_that_falls_ever_more_slowly_has_no_optimum():
    m = new_model("x")
    m.x.lb = 1
    minimise(m, -pyo.sqrt(m.x))
    assert ending(solve(m)) != "optimal"


def test_the_duals_of_an_earlier_solve_do_not_outlive_a_failed_one():
    m = new_model("x")
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.cap = pyo.Constraint(expr=m.x <= 1)
    minimise(m, -m.x)
    solved(m)
    assert m.dual[m.cap] == pytest.approx(-1)
    m.floor = pyo.Constraint(expr=m.x >= 2)
    assert ending(solve(m)) == "infeasible"
    assert not m.dual
