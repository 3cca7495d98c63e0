"""0 * log(y) is undefined where log(y) is, however the 0 comes about."""

import math

import pyomo.environ as pyo
import pytest
from pyomo.environ import exp, log, sqrt
from pyomo.mpec import Complementarity, complements
from pyomo.repn import generate_standard_repn

import pyomo_mcppre
from pyomo_mcppre.model.read import read

TERMS = {
    "fixed": lambda m: m.x * log(m.y),
    "param": lambda m: sqrt(m.y) * m.p,
    "number": lambda m: 0 * m.y**1.5,
    "cancelled": lambda m: sqrt(m.y) - sqrt(m.y),
    "nested": lambda m: exp(m.x * log(m.y)) - 1,
    "factor": lambda m: m.x * log(m.y) * m.z,
}


def model_with(term):
    m = pyo.ConcreteModel()
    m.x, m.p = pyo.Var(bounds=(0, 0), initialize=0), pyo.Param(mutable=True, initialize=0)
    m.y, m.z = pyo.Var(bounds=(-5, 5), initialize=1), pyo.Var(bounds=(0, 4), initialize=2)
    m.cost = pyo.Objective(expr=(m.y + 1) ** 2 + m.y * m.z + m.z**2)
    m.row = pyo.Constraint(expr=TERMS[term](m) + m.z >= 1)
    return m


@pytest.mark.parametrize("term", TERMS)
def test_a_point_outside_the_domain_is_neither_returned_nor_accepted(term):
    m = model_with(term)
    m.x.fix()
    pyo.SolverFactory("nlpec").solve(m)
    assert pyo.value(m.row.body) >= 1 - 1e-6
    m.y.value = -1
    assert pyomo_mcppre.check(m).residual == math.inf


@pytest.mark.parametrize("term", ["fixed", "nested", "factor"])
def test_the_domain_stays_in_the_presolved_model_when_presolve_fixes_the_factor(term):
    m = model_with(term)
    pyo.TransformationFactory("mcp.presolve").apply_to(m, rules=["fixed_variables"])
    assert m.x.fixed
    assert any(v is m.y for v in generate_standard_repn(m.row.body).nonlinear_vars)
    m.y.value = -1
    assert pyomo_mcppre.check(m).residual == math.inf


def test_a_term_goes_if_a_bound_or_a_box_keeps_it_defined():
    m = model_with("param")
    assert read(m).problem.rows[0].function.terms
    m.pair = Complementarity(expr=complements(m.y >= 0, m.z >= 1))
    assert not read(m).problem.rows[0].function.terms
    m.pair.deactivate()
    m.y.setlb(0)
    assert not read(m).problem.rows[0].function.terms


@pytest.mark.parametrize("mutable", [True, False])
@pytest.mark.parametrize("root", [sqrt, lambda x: x**0.3])
def test_an_agent_buys_none_of_a_good_whose_share_is_zero(root, mutable):
    m = pyo.ConcreteModel()
    m.share = pyo.Param(range(3), initialize={0: 0.5, 1: 0.5, 2: 0}, mutable=mutable)
    m.buyer = pyomo_mcppre.Agent()
    x = m.buyer.x = pyo.Var(range(3), bounds=(0, None), initialize=1)
    m.buyer.utility = pyo.Objective(expr=sum(m.share[i] * root(x[i]) for i in x), sense=-1)
    m.buyer.budget = pyo.Constraint(expr=sum(x.values()) <= 4)
    pyo.assert_optimal_termination(pyo.SolverFactory("nlpec").solve(m))
    assert [v.value for v in x.values()] == pytest.approx([2, 2, 0], abs=1e-6)
