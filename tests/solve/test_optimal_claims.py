"""`optimal` is earned on the model as written, and the solve goes on wherever it is not."""

import math

import pyomo.environ as pyo
import pytest
from credulous import taken_at_its_word
from pyomo.mpec import ComplementarityList
from solving import (
    ending,
    minimise,
    new_model,
    pair,
    solve,
    solved,
    two_branches,
    values,
    with_and_without_presolve,
)

import pyomo_mcppre
from pyomo_mcppre.solve.run import Run


@with_and_without_presolve
def test_a_slope_of_minus_one_is_no_optimum(presolve):
    m = new_model("x y", x=(0, 1000), y=(0, 1))
    m.c.add(m.y == 1 / (1 + pyo.exp(m.x)))
    minimise(m, m.y - m.x)
    assert ending(solve(m, presolve=presolve)) == "feasible"  # exp(1000) overflows
    assert m.x.value > 100
    m.x.ub, m.x.value, m.y.value = 500, None, None
    solved(m, presolve=presolve)
    assert values(m.x) == [500]


@with_and_without_presolve
def test_a_stationary_point_that_is_no_optimum(presolve):
    m = new_model("x y")
    m.c.add(m.x**2 + m.y**2 <= 1)
    m.f = pyo.Objective(expr=m.x**2 + m.y, sense=pyo.maximize)
    assert solved(m, presolve=presolve).nlpec.warnings == []
    assert pyo.value(m.f) == pytest.approx(1.25)


@pytest.mark.parametrize(
    ("cost", "least"),
    [
        (lambda x, y: x**2 - y**2, -1),
        (lambda x, y: x * y, -1),
        (lambda x, y: x**3 + y**2, -1),
        (lambda x, y: x**2 - abs(y), -1),
        (lambda x, y: x**2 + 1e-9 * y, -1e-9),
        (lambda x, y: 1e9 + (x - 0.5) ** 2 + y**2, 1e9),
        (lambda x, y: x**2 + 1e-8 * (y - 0.5) ** 2, 0),
        (lambda x, y: 1e-8 * (x - y), -2e-8),
    ],
)
def test_descent_from_the_origin_is_followed(cost, least):
    m = new_model("x y", x=(-1, 1), y=(-1, 1))
    minimise(m, cost(m.x, m.y))
    found = taken_at_its_word(m, x=0, y=0)
    assert str(found.ending) == "optimal"
    assert found.objective == pytest.approx(least, rel=1e-12, abs=1e-12)


@pytest.mark.parametrize("start", [0, 3.5e-5])
@pytest.mark.parametrize("flip", [1, -1])
def test_descent_on_the_other_branch_is_followed(start, flip):
    m = new_model("a b")
    minimise(m, m.a**2 + (flip * m.b - 1) ** 2)
    pair(m, flip * m.a >= 0, flip * m.b >= 0)
    assert taken_at_its_word(m, a=flip * start, b=0).objective == pytest.approx(0, abs=1e-8)


def test_negative_curvature_at_a_biactive_pair():
    m = new_model("x y", x=(0, 1), y=(0, 1))
    minimise(m, -(m.x**2) - m.y**2)
    pair(m, m.x >= 0, m.y >= 0)
    assert taken_at_its_word(m, x=0, y=0).objective == pytest.approx(-1)


def test_negative_curvature_among_many_variables():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(range(500), bounds=(-1, 1)), pyo.Var(range(500))
    m.c = pyo.Constraint(range(500), rule=lambda m, i: m.y[i] == m.x[i] + m.x[i - 1 if i else 1])
    minimise(m, sum(v**2 for v in (*m.x.values(), *m.y.values())) - 5 * m.x[250] ** 2)
    point = {variable.name: 0 for variable in m.component_data_objects(pyo.Var)}
    assert taken_at_its_word(m, **point).objective < -1


def test_descent_through_a_long_sum_that_many_terms_share():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(200), bounds=(0, 1))
    total = sum(m.x.values())
    minimise(m, sum((x - 1) * (x - 1 + total / 1000) for x in m.x.values()))
    found = taken_at_its_word(m, **{x.name: 0 for x in m.x.values()})
    assert (str(found.ending), len(found.x)) == ("optimal", 200)
    assert found.x == pytest.approx([11 / 12] * 200, abs=1e-3)


def test_a_global_claim_falls_with_a_better_point():
    m = new_model("x", x=(0, 1))
    minimise(m, -m.x)
    found = taken_at_its_word(m, is_global=True, x=0.5)
    assert (found.objective, found.is_global, found.bound) == (-1, False, None)


@with_and_without_presolve
@pytest.mark.parametrize("row", [lambda m: m.x**2 + m.y**2 <= 0, lambda m: m.y <= m.x**3])
def test_an_optimum_without_multipliers_stays_optimal(presolve, row):
    m = new_model("x y", y=(0, None))
    m.c.add(row(m))
    minimise(m, m.x)
    assert str(taken_at_its_word(m, x=0, y=0).ending) == "optimal"
    solved(m, presolve=presolve)
    assert m.x.value == pytest.approx(0, abs=2e-3)


@pytest.mark.parametrize("cost", [abs, lambda x: x**4, lambda x: pyo.sqrt(abs(x))])
def test_a_kink_or_a_flat_minimum_stays_optimal(cost):
    m = new_model("x")
    minimise(m, cost(m.x))
    found = taken_at_its_word(m, x=0)
    assert (str(found.ending), found.x) == ("optimal", [0])


def test_a_better_start_is_not_lost():
    m = two_branches()
    m.x.value, m.y.value = 0, 1.5
    assert taken_at_its_word(m, x=1, y=0).objective == pytest.approx(1)


@with_and_without_presolve
def test_a_start_in_a_narrow_well_is_not_lost(presolve):
    m = new_model("x", x=(0, 10))
    minimise(m, (m.x - 5) ** 2 / 25 - 2 * pyo.exp(-((1000 * m.x) ** 2)))
    m.x.value = 0
    solved(m, presolve=presolve)
    assert pyo.value(m.f) <= -1


def test_a_better_start_counts_if_it_is_as_feasible_but_cannot_be_made_exact():
    m = new_model("x y", x=(0, 5))
    m.c.add(m.x * (5 - m.x) + 1e-11 * (5 - m.x) <= 0)  # at x = 0 it misses by 5e-11
    m.c.add(m.y == 0)
    minimise(m, m.x)
    m.x.value = m.y.value = 0
    assert taken_at_its_word(m, x=5, y=1e-9).objective == 0


def test_a_fading_term_beside_a_large_cost_and_an_underflow():
    m = new_model("x y", x=(-2, 3), y=(1, None))
    m.c.add(pyo.exp(-400 * m.x) ** 2 <= 0)
    minimise(m, m.x**3 - 47 + 1 / (1 + m.y**2))
    assert str(taken_at_its_word(m, x=2, y=1e6).ending) == "feasible"


@with_and_without_presolve
@pytest.mark.parametrize(
    "cost", [lambda x: pyo.exp(-x), lambda x: 1 / x, lambda x: -pyo.log(x), lambda x: -pyo.atan(x)]
)
def test_a_slope_that_only_fades(presolve, cost):
    m = new_model("x y", x=(1, None))
    minimise(m, cost(m.x) + (m.y - 1) ** 2)
    results = solve(m, presolve=presolve)
    assert ending(results) in ("feasible", "unbounded")
    assert "unbounded" in results.solver.message
    m.x.ub, m.x.value = 300, None  # as the message advises
    solved(m, presolve=presolve)
    assert m.x.value == pytest.approx(300)


@with_and_without_presolve
@pytest.mark.parametrize(
    "function", [lambda x: -1 / (1 + x), lambda x: -pyo.exp(-x), lambda x: pyo.tanh(x) - 1]
)
def test_a_residual_that_only_fades(presolve, function):
    m = new_model("x")
    m.x.value = 1
    pair(m, m.x >= 0, function(m.x) >= 0)
    assert ending(solve(m, presolve=presolve)) in ("noSolution", "infeasible")


@with_and_without_presolve
def test_the_root_behind_a_fading_residual_is_found(presolve):
    m = new_model("x")
    m.x.value = 3
    m.c.add(m.x * pyo.exp(-m.x) == 0)
    solved(m, presolve=presolve)
    assert values(m.x) == [0]


@with_and_without_presolve
@pytest.mark.parametrize("function", [lambda x: x**3, lambda x: x**7, lambda x: 1e-10 * x])
def test_a_flat_root_is_a_solution(presolve, function):
    m = new_model("x")
    m.c.add(function(m.x - 2) == 0)
    assert solved(m, presolve=presolve).nlpec.warnings == []
    assert m.x.value == pytest.approx(2, abs=0.02)


def taxed_economy(start=10):
    m = pyo.ConcreteModel()
    m.y, m.p = pyo.Var([1, 2], initialize=start), pyo.Var([1, 2], initialize=start)
    m.w, m.r, m.income = (
        pyo.Var(initialize=start),
        pyo.Var(initialize=start),
        pyo.Var(initialize=200),
    )
    m.pair, share, tax = ComplementarityList(), {1: 0.3, 2: 0.7}, {1: 0.5, 2: 0}
    cost = {i: m.w**a * m.r ** (1 - a) for i, a in share.items()}
    for i in share:
        pair(m, m.y[i] >= 0, 100 * ((1 + tax[i]) * cost[i] - m.p[i]) >= 0)
        pair(m, m.p[i] >= 0, 100 * m.y[i] - m.income / (2 * m.p[i]) >= 0)
    for price, shares in ((m.w, share), (m.r, {i: 1 - a for i, a in share.items()})):
        demand = sum(a * cost[i] * m.y[i] / price for i, a in shares.items())
        pair(m, price >= 0, 100 - 100 * demand >= 0)
    m.budget = pyo.Constraint(expr=m.income == 100 * (m.w + m.r) + 50 * cost[1] * m.y[1])
    return m


@with_and_without_presolve
@pytest.mark.parametrize("start", [1, 10, 100])
def test_prices_do_not_collapse(presolve, start):
    m = taxed_economy(start)
    (warning,) = solved(m, presolve=presolve).nlpec.warnings
    assert [m.y[1].value, m.y[2].value] == pytest.approx([0.8287, 1.1659], abs=1e-4)
    assert "not isolated" in warning
    m.w.fix(1)  # as the warning advises
    assert solved(m, presolve=presolve).nlpec.warnings == []


def test_collapsed_prices_are_no_solution():
    point = {"y[1]": 0.1, "y[2]": 0.1, "p[1]": 1e-9, "p[2]": 1e-9, "w": 1e-9, "r": 1e-9}
    found = taken_at_its_word(taxed_economy(), income=-1e-9, **point)
    assert found.residual < 1e-5
    assert str(found.ending) == "noSolution"


@with_and_without_presolve
def test_a_tiny_solution_beside_a_pole_is_one(presolve):
    m = new_model("x")
    m.x.value = 1e-8
    pair(m, m.x >= 0, pyo.log(m.x) + 20 >= 0)
    assert solved(m, presolve=presolve).nlpec.warnings == []
    assert m.x.value == pytest.approx(math.exp(-20), rel=1e-4)


@with_and_without_presolve
def test_a_solution_far_out_is_remarked_on(presolve):
    m = new_model("x y")
    m.c.add(1e-11 * m.x == m.y)
    pair(m, m.y >= 0, m.y - 1 >= 0)
    (warning,) = solved(m, presolve=presolve).nlpec.warnings
    assert "far out: 'x'" in warning
    m.c[1].set_value(m.x == 1e11 * m.y)
    assert solved(m, presolve=presolve).nlpec.warnings == []


def test_manual_mode_keeps_its_point_and_warns_of_descent():
    m = new_model("x y")
    m.c.add(m.x**2 + m.y**2 <= 1)
    minimise(m, -(m.x**2) - m.y)
    (warning,) = solved(m, reftype="mult", presolve=False).nlpec.warnings
    assert values(m.x, m.y) == [0, 1]
    assert "improves the objective" in warning
    assert pyomo_mcppre.check(m)


def test_a_point_that_there_is_no_time_to_verify_is_not_optimal():
    found = taken_at_its_word(two_branches(), Run(deadline=-math.inf), x=0, y=2)
    assert str(found.ending) == "maxTimeLimit"
    assert "verify" in found.message


@pytest.mark.parametrize("is_cost", [True, False])
@pytest.mark.parametrize("function", [lambda x: pyo.exp(-x), lambda x: 1 - pyo.tanh(x)])
def test_rounding_to_zero_far_out_makes_no_solution(function, is_cost):
    m = new_model("x", x=(0, None))
    minimise(m, function(m.x)) if is_cost else m.c.add(function(m.x) <= 0)
    assert str(taken_at_its_word(m, x=2000).ending) == ("feasible" if is_cost else "noSolution")
