"""Square problems of the kinds that people write, in any units."""

import numpy as np
import pyomo.environ as pyo
import pytest
from solving import methods, new_model, pair, solve, solved, with_and_without_presolve


def lcp(matrix, constants):
    m = new_model("")
    m.x = pyo.Var(range(len(constants)))
    for x, row, constant in zip(m.x.values(), matrix.tolist(), constants.tolist(), strict=True):
        pair(m, x >= 0, constant + sum(a * m.x[j] for j, a in enumerate(row) if a) >= 0)
    return m


def economy(unit=100.0, start=1.0):
    """Two goods are made of labour and capital, and the first is taxed by a half."""
    m = new_model("w r income")
    m.y, m.p = pyo.Var([0, 1], initialize=1), pyo.Var([0, 1], initialize=start)
    m.w.value, m.r.value, m.income.value = start, start, 2 * unit
    shares = 0.3, 0.7
    costs = [m.w**a * m.r ** (1 - a) for a in shares]
    for i, tax in enumerate((0.5, 0)):
        pair(m, m.y[i] >= 0, unit * ((1 + tax) * costs[i] - m.p[i]) >= 0)
        pair(m, m.p[i] >= 0, unit * m.y[i] - m.income / (2 * m.p[i]) >= 0)
    for price, own in ((m.w, shares), (m.r, shares[::-1])):
        pair(m, price >= 0, unit - unit * sum(own[i] * costs[i] * m.y[i] for i in m.y) / price >= 0)
    m.c.add(m.income == unit * (m.w + m.r + 0.5 * costs[0] * m.y[0]))
    return m


OUTPUTS = pytest.approx([0.8287, 1.1659], abs=1e-4)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e8])
def test_the_unit_of_money_changes_neither_the_answer_nor_the_method(unit):
    m = economy(unit)
    m.w.fix(1)
    assert set(methods(solved(m, presolve=False))) == {"newton"}
    assert [y.value for y in m.y.values()] == OUTPUTS


@with_and_without_presolve
@pytest.mark.parametrize("hold", [lambda w: w.fix(2), lambda w: setattr(w, "bounds", (2, 2))])
def test_the_market_of_the_numeraire_may_stay(hold, presolve):
    m = economy()
    hold(m.w)
    assert methods(solved(m, presolve=presolve)) == ["newton"]
    assert [y.value for y in m.y.values()] == OUTPUTS


def test_a_spare_equation_that_does_not_follow_is_still_met():
    m = new_model("x")
    m.x.value = 1
    m.c.add(m.x**2 == 4)
    m.c.add(m.x**3 + m.x**2 == -4)
    solved(m, presolve=False)
    assert m.x.value == pytest.approx(-2)


@with_and_without_presolve
@pytest.mark.parametrize("start", [0.1, 1, 10, 1000])
def test_prices_without_a_numeraire_do_not_collapse(start, presolve):
    m = economy(start=start)
    solved(m, presolve=presolve)
    assert [y.value for y in m.y.values()] == OUTPUTS
    assert m.w.value > 1e-3


def test_a_residual_that_only_fades_does_not_end_the_search():
    m = new_model("x")
    m.x.value = 4
    m.c.add((m.x - 1) * pyo.exp(-m.x) == 0)
    results = solved(m, method="newton", presolve=False)
    assert results.nlpec.solves[0].status == "stopped"
    assert m.x.value == pytest.approx(1)


@pytest.mark.parametrize("seed", range(3))
def test_a_quadratic_programme_with_a_unit_for_each_row_and_variable(seed):
    rng = np.random.default_rng(seed)
    a = rng.normal(size=(10, 20))
    matrix = np.block([[np.diag(rng.uniform(1, 2, 20)), -a.T], [a, np.zeros((10, 10))]])
    x = rng.uniform(1, 2, 30) * (rng.random(30) < np.repeat((0.8, 0.5), (20, 10)))
    rows, columns = 10 ** rng.uniform(-4, 3, (2, 30))
    m = lcp(rows[:, None] * matrix * columns, rows * ((x == 0) - matrix @ x))
    assert methods(solved(m, presolve=False)) == ["interior"]
    assert columns * [v.value for v in m.x.values()] == pytest.approx(x, abs=1e-6)


def test_traffic_whose_flows_by_destination_are_not_unique():
    size, rng = 12, np.random.default_rng(0)
    nodes = range(size)
    arcs = [(i, (i + step) % size) for i in nodes for step in (1, -1, 4)]
    m = new_model("")
    m.x, m.time = pyo.Var(arcs, nodes, initialize=0), pyo.Var(nodes, nodes, initialize=0)
    m.flow = pyo.Var(arcs, initialize=0)
    for i, j in arcs:
        m.c.add(m.flow[i, j] == sum(m.x[i, j, d] for d in nodes))
        delay = rng.uniform(2, 8) * (1 + 0.15 * (m.flow[i, j] / 9000) ** 4)
        for d in nodes:
            pair(m, m.x[i, j, d] >= 0, delay + m.time[j, d] - m.time[i, d] >= 0)
    for (i, d), time in m.time.items():
        leaving = sum(((u == i) - (v == i)) * m.x[u, v, d] for u, v in arcs if i in (u, v))
        time.fix(0) if i == d else pair(m, time >= 0, leaving >= rng.uniform(500, 3000))
    results = solved(m, presolve=False)
    assert methods(results) == ["interior"]
    assert results.nlpec.residual < 1e-8


@pytest.mark.parametrize("seed", range(4))
def test_contact_with_friction(seed):
    """Each contact has a normal force, two tangential ones, and a speed of sliding."""
    rng, count = np.random.default_rng(seed), 30
    normal, tangent = rng.normal(size=(2, count, 70)) * (rng.random((2, count, 70)) < 0.08)
    forces, one, zero = (
        np.vstack((normal, tangent, -tangent)),
        np.eye(count),
        np.zeros((count,) * 2),
    )
    inertia = forces * rng.lognormal(0, 2, 70) @ forces.T
    matrix = np.block([[inertia, np.vstack((zero, one, one))], [0.8 * one, -one, -one, zero]])
    m = lcp(matrix, np.append(forces @ rng.normal(size=70), np.zeros(count)))
    assert methods(solved(m, presolve=False)) == ["interior"]


@pytest.mark.parametrize("seed", range(4))
def test_pivoting_finds_an_equilibrium_of_a_bimatrix_game(seed):
    a, b = np.random.default_rng(seed).uniform(1, 100, (2, 15, 15))
    m = lcp(np.block([[0 * a, a], [b.T, 0 * a]]), -np.ones(30))
    assert solved(m, method="lemke", presolve=False).nlpec.residual < 1e-12


@pytest.mark.parametrize("method", ["lemke", "splitting"])
@pytest.mark.parametrize("size", [6, 150])
def test_boxes_and_equations(size, method):
    rng, m = np.random.default_rng(size), new_model("")
    m.x, answer = pyo.Var(range(size)), rng.choice([-1, 0.5, 2], size)
    for i, x in m.x.items():
        moves = ((3, i), (1, (i + 1) % size), (-1.5, (i - 2) % size))
        function = sum(a * (m.x[j] - answer[j]) for a, j in moves)
        if i % 3 == 0:
            m.c.add(function == 0)
        elif i % 3 == 1:
            pair(m, pyo.inequality(-1, x, 2), function + np.sign(0.5 - answer[i]))
        else:
            pair(m, x <= 2, function <= float(answer[i] == 2))
    solved(m, method=method, presolve=False)
    assert [x.value for x in m.x.values()] == pytest.approx(answer)


@pytest.mark.parametrize("seed", range(3))
def test_splitting_finds_a_solution_that_is_planted_in_a_random_matrix(seed):
    rng = np.random.default_rng(seed)
    matrix, value, on = rng.normal(size=(25, 25)), rng.uniform(1, 10, 25), rng.random(25) < 0.5
    m = lcp(matrix, value * ~on - matrix @ (value * on))
    assert solved(m, method="splitting", presolve=False).nlpec.residual < 1e-10


def test_the_size_of_a_problem_does_not_choose_its_method():
    def ring(size):
        m = new_model("")
        m.x = pyo.Var(range(size), initialize=1)
        for i, x in m.x.items():
            pair(m, x >= 0, x**3 + x - 0.5 * m.x[(i + 1) % size] + (-1) ** i >= 0)
        return methods(solve(m, presolve=False))

    assert ring(10) == ring(1500) == ["newton"]
