"""The local methods for MPECs: units, evidence, the LPEC step and the barrier method."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from solving import ending, methods, minimise, new_model, pair, solve, solved, values

from pyomo_mcppre import clock
from pyomo_mcppre.model.read import read
from pyomo_mcppre.solve.forms.nlp import Nlp
from pyomo_mcppre.solve.forms.scales import natural_scales

RIVALS = [(20, 300), (35, 200), (60, 250), (90, 400)]  # cost and capacity


def bidder(loads, money=1.0, energy=1.0, profit=1.0):
    """A firm with 350 units at a cost of 10 offers them into a merit order."""
    m = new_model("")
    hours, plants = range(len(loads)), range(len(RIVALS) + 1)
    m.offer = pyo.Var(hours, bounds=(0, 200 * money))
    m.price, m.q, m.rent = pyo.Var(hours), pyo.Var(hours, plants), pyo.Var(hours, plants)
    for t, load in enumerate(loads):
        offers = [(m.offer[t], 350), *((cost * money, size) for cost, size in RIVALS)]
        for g, (offer, size) in enumerate(offers):
            pair(m, m.q[t, g] >= 0, offer + m.rent[t, g] - m.price[t] >= 0)
            pair(m, m.rent[t, g] >= 0, size * energy - m.q[t, g] >= 0)
        m.c.add(sum(m.q[t, g] for g in plants) == load * energy)
    m.profit = sum((m.price[t] - 10 * money) * m.q[t, 0] for t in hours) / (money * energy)
    minimise(m, -profit * m.profit)
    return m


def best_profit(load):
    """The firm sets the price at some rival's cost, and serves what the cheaper ones leave."""
    cheaper = itertools.accumulate((size for _, size in RIVALS), initial=0)
    return max(
        (cost - 10) * min(load - below, 350)
        for (cost, size), below in zip(RIVALS, cheaper, strict=False)
    )


@pytest.mark.parametrize(
    "units", [(1, 1, 1), (100, 1e3, 1), (1e-3, 1, 1e-6), (1, 1e-2, 1e6), (1e4, 1e-2, 1e-3)]
)
def test_units_do_not_change_the_answer(units):
    m = bidder([1000], *units)
    solved(m, presolve=False)
    assert pyo.value(m.profit) == pytest.approx(best_profit(1000), rel=1e-6)


def test_many_pairs_do_not_end_at_the_first_feasible_point():
    loads = np.linspace(600, 1100, 24).tolist()
    m = bidder(loads)
    m.c.add(sum(m.offer.values()) <= 150 * len(loads))  # never binds, but joins the hours
    solved(m, presolve=False)
    assert pyo.value(m.profit) >= 0.9 * sum(map(best_profit, loads))


def test_natural_units_follow_a_change_of_units():
    def units(*scales):
        problem = read(bidder([900], *scales)).problem
        found = natural_scales(problem, problem.used_variables())
        names = [problem.variables[j].source.name for j in problem.used_variables()]
        return dict(zip(names, found.variables, strict=True)), found.cost

    (plain, cost), (scaled, scaled_cost) = units(), units(1e3, 1e-2, 1e5)
    assert scaled["price[0]"] / plain["price[0]"] == pytest.approx(1e3, rel=0.1)
    assert scaled["q[0,0]"] / plain["q[0,0]"] == pytest.approx(1e-2, rel=0.1)
    assert scaled_cost / cost == pytest.approx(1e5, rel=0.1)


@pytest.mark.parametrize("given", [{"bounds": (0, 1e9)}, {"initialize": 1e-6}])
def test_a_wide_box_or_a_tiny_start_does_not_set_the_unit(given):
    m = new_model("")
    m.x = pyo.Var(range(3), **given)
    m.c.add(sum(m.x.values()) == 50)
    problem = read(m).problem
    assert natural_scales(problem, problem.used_variables()).variables == pytest.approx(50, rel=0.5)


def test_the_relaxation_is_evidence_enough_when_it_is_tight():
    m = new_model("x y")
    minimise(m, (m.x - 2) ** 2 + (m.y + 1) ** 2)
    pair(m, m.x >= 0, m.y >= 0)
    log = solved(m, presolve=False).nlpec.solves
    assert {entry.method for entry in log} == {"relaxation", "branch"}
    assert values(m.x, m.y) == [2, 0]


def test_the_lpec_step_changes_many_pairs_that_are_not_biactive():
    m = new_model("")
    m.x, m.y = (pyo.Var(range(40), initialize=start) for start in (0.2, 0.0))
    for i in m.x:
        pair(m, m.x[i] >= 0, m.y[i] >= 0)
        m.c.add(5 * m.x[i] + m.y[i] <= 1)
    minimise(m, -sum(m.x.values()) - 3 * sum(m.y.values()))
    stuck = m.clone()
    solve(stuck, presolve=False, method="branch")
    assert pyo.value(stuck.f) == pytest.approx(-8)
    results = solved(m, presolve=False, method="lpec")
    assert pyo.value(m.f) == pytest.approx(-120)
    assert len(methods(results)) <= 4


def hock_schittkowski_71():
    m = new_model("")
    m.x = pyo.Var(range(4), bounds=(1, 5), initialize=dict(enumerate((1, 5, 5, 1))))
    m.c.add(pyo.prod(m.x.values()) >= 25)
    m.c.add(sum(x**2 for x in m.x.values()) == 40)
    minimise(m, m.x[0] * m.x[3] * (m.x[0] + m.x[1] + m.x[2]) + m.x[2])
    return m, 17.0140173


def with_no_step_at_the_start():
    """At the origin, the linearised row says 0 = 2."""
    m = new_model("x y", x=(-3, 3), y=(-3, 3))
    m.c.add(m.x**2 + m.y**2 == 2)
    minimise(m, m.x + m.y)
    return m, -2.0


def with_a_repeated_row():
    m = new_model("x y")
    for factor in (1, 2, -3):
        m.c.add(factor * (m.x**2 + m.y**2) == factor * 2)
    m.x.value = 0.5
    minimise(m, m.x + m.y)
    return m, -2.0


@pytest.mark.parametrize(
    "case", [hock_schittkowski_71, with_no_step_at_the_start, with_a_repeated_row]
)
def test_the_barrier_method_needs_no_help(case, monkeypatch):
    monkeypatch.delattr("pyomo_mcppre.solve.backends.ipopt.Ipopt.solve")
    m, least = case()
    solved(m, presolve=False)
    assert pyo.value(m.f) == pytest.approx(least, abs=1e-6)


def long_product(size):
    m = new_model("")
    m.x = pyo.Var(range(size), bounds=(0.5, 2), initialize=1)
    m.c.add(pyo.prod(m.x.values()) >= 2)
    minimise(m, sum((x - 1) ** 2 for x in m.x.values()))
    return m


def test_derivatives_in_pieces_are_the_true_ones(monkeypatch):
    monkeypatch.setattr("pyomo_mcppre.solve.numerics.symbolic._PIECE", 10)
    monkeypatch.setattr("pyomo_mcppre.solve.numerics.symbolic._LONG_TERM", 15)
    monkeypatch.setattr("pyomo_mcppre.solve.numerics.pieces._WORK", 100)
    m = long_product(12)
    for i in range(11):
        m.c.add(pyo.sin(m.x[i] * m.x[i + 1]) + pyo.exp(m.x[0] + 2 * m.x[i]) * m.x[5] <= 9)
    problem = read(m).problem
    rows, rng = Nlp(problem, problem.used_variables()).rows, np.random.default_rng(0)
    x, y, steps = rng.uniform(0.8, 1.2, 12), rng.normal(size=12), 1e-6 * np.eye(12)

    def differences(function):
        return np.array([function(x + step) - function(x - step) for step in steps]).T / 2e-6

    assert rows.jacobian(x).dense() == pytest.approx(differences(rows.values), abs=1e-6)
    second = differences(lambda at: y @ rows.jacobian(at).dense())
    assert rows.hessian(x, (0, 0), y).dense() == pytest.approx(np.triu(second), abs=1e-5)


def test_the_clock_is_read_within_the_hessian_of_one_long_term(monkeypatch):
    import casadi

    jacobian, widths = casadi.jacobian, []

    def run_out_of_time(expression, arguments):
        if expression.numel() > 1:
            widths.append(arguments.numel())
            clock._DEADLINE.set(0.0)
        return jacobian(expression, arguments)

    monkeypatch.setattr(casadi, "jacobian", run_out_of_time)
    assert ending(solve(long_product(500), presolve=False, timelimit=100)) != "optimal"
    assert 0 < max(widths) < 500
