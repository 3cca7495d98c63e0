"""Games and bilevel models, against answers that are published or derived by hand."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from games import cournot, market, one_agent, solve, values
from pyomo.mpec import Complementarity, complements
from pytest import approx

from pyomo_mcppre import Agent, check, perp

both_ways = pytest.mark.parametrize("presolve", [True, False])
both_senses = pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])


@both_ways
def test_price_takers_and_a_clearing_pair(presolve):
    m = market()
    results = solve(m, presolve=presolve)
    coal, gas = m.firm.values()
    assert values(m.price, coal.q, gas.q) == approx([45, 60, 20])
    assert values(coal.multiplier(coal.capacity), gas.multiplier(gas.capacity)) == approx(
        [20, 0], abs=1e-6
    )
    assert results.nlpec.warnings == []


@both_ways
def test_cournot_with_a_firm_that_stays_out(presolve):
    m = cournot((10, 20, 90))
    solve(m, presolve=presolve)
    assert values(m.price, *m.q.values()) == approx([130 / 3, 100 / 3, 70 / 3, 0], abs=1e-6)


def test_five_firms_with_isoelastic_demand_agree_with_their_conditions():
    cost, beta = [10, 8, 6, 4, 2], [1.2, 1.1, 1.0, 0.9, 0.8]

    def model():
        m = pyo.ConcreteModel()
        m.q = pyo.Var(range(5), bounds=(0, None), initialize=10)
        m.total = pyo.Expression(expr=sum(m.q.values()))
        m.price = pyo.Expression(expr=(5000 / m.total) ** (1 / 1.1))
        return m

    m, by_hand = model(), model()

    @m.Agent(range(5))
    def firm(firm, i):
        firm.owns(m.q[i])
        rising = beta[i] / (1 + beta[i]) * 5 ** (-1 / beta[i]) * m.q[i] ** (1 + 1 / beta[i])
        firm.loss = pyo.Objective(expr=(cost[i] - m.price) * m.q[i] + rising)

    @by_hand.Complementarity(range(5))
    def margin(h, i):
        revenue = h.price * (1 - h.q[i] / (1.1 * h.total))
        return perp(h.q[i], cost[i] + (h.q[i] / 5) ** (1 / beta[i]) - revenue)

    assert solve(m).nlpec.warnings == []
    solve(by_hand)
    assert values(*m.q.values()) == approx(values(*by_hand.q.values()))
    assert values(*m.q.values()) == approx([36.933, 41.818, 43.707, 42.659, 39.179], abs=1e-3)


@both_ways
def test_a_generalised_nash_game_in_which_a_rival_limits_a_choice(presolve):
    m = cournot()
    m.firm[0].room = pyo.Constraint(expr=m.q[0] + m.q[1] <= 50)
    solve(m, presolve=presolve)
    # The second firm's best response is (80 - q0) / 2, and the first fills the room.
    assert values(*m.q.values(), m.firm[0].multiplier(m.firm[0].room)) == approx([20, 30, 20])


@both_ways
def test_a_shared_constraint_has_one_price_in_each_agents_own_sense(presolve):
    m = cournot()
    m.firm[1].profit.deactivate()
    m.cap = pyo.Constraint(expr=sum(m.q.values()) <= 40)
    for firm in m.firm.values():
        firm.share(m.cap)
    prices = [firm.multiplier(m.cap) for firm in m.firm.values()]
    m.firm[1].loss = pyo.Objective(expr=-m.firm[1].profit.expr)
    solve(m, presolve=presolve)
    # 60 - q - cost is the price of the cap for both.
    assert values(*m.q.values(), *prices) == approx([25, 15, 25, -25])


@both_senses
@pytest.mark.parametrize(
    ("row", "level"),
    [
        (lambda x, b: x <= b, 1),
        (lambda x, b: x >= b, 5),
        (lambda x, b: x == b, 1),
        (lambda x, b: b == x, 5),
        (lambda x, b: (-10, x, b), 1),
        (lambda x, b: (b, x, 10), 5),
        (lambda x, b: (b, x, b), 5),
        (lambda x, b: x <= b, 7),
    ],
)
def test_a_multiplier_is_the_slope_in_the_bound_as_pyomos_dual_is(sense, row, level):
    m = one_agent(lambda x: int(sense) * (x - 3) ** 2, sense=sense)
    m.b = pyo.Param(initialize=level, mutable=True)
    m.a.row = pyo.Constraint(expr=row(m.a.x, m.b))
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solve(m)
    slope = int(sense) * 2 * (level - 3) if level != 7 else 0
    assert [pyo.value(m.a.multiplier(m.a.row)), m.dual[m.a.row]] == approx([slope] * 2, abs=1e-6)


@both_senses
def test_the_reduced_cost_of_an_agents_var(sense):
    m = one_agent(lambda x: int(sense) * (x - 3) ** 2, (0, 1), sense=sense)
    m.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solve(m)
    assert m.rc[m.a.x] == approx(-4 * int(sense))


def test_a_member_of_an_indexed_constraint_prices_another_agents_choice():
    m = pyo.ConcreteModel()
    m.grid, m.user = Agent(), Agent()
    m.user.load = pyo.Var([1, 2], bounds=(0, None))
    m.grid.made = pyo.Var([1, 2], bounds=(0, None))
    m.grid.balance = pyo.Constraint([1, 2], rule=lambda g, t: g.made[t] >= m.user.load[t])
    m.grid.cost = pyo.Objective(expr=sum(q**2 for q in m.grid.made.values()))
    price = {t: m.grid.multiplier(m.grid.balance[t]) for t in (1, 2)}
    # Pyomo keeps the row as load - made <= 0, so a higher bound lowers the cost.
    surplus = sum((30 * t - d / 2 + price[t]) * d for t, d in m.user.load.items())
    m.user.surplus = pyo.Objective(expr=surplus, sense=pyo.maximize)
    solve(m)
    assert values(*m.user.load.values(), *price.values()) == approx([10, 20, -20, -40])


def test_params_stay_mutable_in_objectives_rows_and_bounds():
    m = market()
    m.limit = pyo.Param(initialize=100, mutable=True)
    m.firm["coal"].q.setub(m.limit)
    pyo.TransformationFactory("mpec.agents").apply_to(m)
    for gas, limit, demand, answer in [(45, 100, 80, [45, 60]), (50, 30, 70, [50, 30])]:
        m.cost["gas"], m.limit, m.demand = gas, limit, demand
        assert solve(m).nlpec.warnings == []
        assert values(m.price, m.firm["coal"].q) == approx(answer)


@pytest.mark.parametrize("method", ["auto", "global"])
def test_a_leader_over_two_followers(method):
    m = cournot((10, 10, 10))
    m.firm[0].deactivate()
    m.q[0].setub(100)
    m.lead = pyo.Objective(expr=(m.price - 10) * m.q[0], sense=pyo.maximize)
    results = solve(m, method=method)
    # Each follower makes (90 - q0) / 3, which leaves the leader a margin of as much.
    assert values(*m.q.values(), m.lead) == approx([45, 15, 15, 675], rel=1e-4)
    assert results.nlpec.is_global or method == "auto"


@both_senses
def test_among_equal_responses_the_leader_gets_the_one_that_suits_it(sense):
    m = one_agent(lambda x: 0 * x, (2, 5))
    m.lead = pyo.Objective(expr=m.a.x, sense=sense)
    solve(m)
    assert m.a.x.value == approx(2 if sense == pyo.minimize else 5)


def test_a_leader_may_choose_integers():
    m = pyo.ConcreteModel()
    m.size = pyo.Var(within=pyo.Integers, bounds=(0, 9))
    m.a = Agent()
    m.a.x = pyo.Var(bounds=(0, 6.5))
    m.a.room = pyo.Constraint(expr=m.a.x <= m.size)
    m.a.gain = pyo.Objective(expr=m.a.x, sense=pyo.maximize)
    m.lead = pyo.Objective(expr=m.size - 3 * m.a.x)
    assert solve(m).nlpec.is_global
    assert values(m.size, m.a.x) == approx([7, 6.5])


@pytest.mark.parametrize(
    ("cost", "bounds", "best"),
    [
        (lambda x: abs(x - 2) + 0.5 * x, (None, None), 2),
        (lambda x: pyo.cosh(x - 1), (None, None), 1),
        (lambda x: x - 2 * pyo.sqrt(x), (0.01, None), 1),
        (lambda x: x * pyo.log(x), (0.01, None), 1 / math.e),
        (lambda x: 2**x - x, (None, None), -math.log2(math.log(2))),
        (lambda x: x + 4 / x, (0.1, None), 2),
        (lambda x: pyo.Expr_if(x >= 1, (x - 1) ** 2, 0) - x, (0, 9), 1.5),
    ],
)
def test_the_derivatives_of_other_functions(cost, bounds, best):
    m = one_agent(cost, bounds, start=3)
    assert solve(m).nlpec.warnings == []
    assert m.a.x.value == approx(best, abs=1e-5)


def test_a_function_without_a_derivative_may_be_data():
    m = pyo.ConcreteModel()
    m.level = pyo.Var(initialize=2.5)
    m.level.fix()
    m.a = Agent()
    m.a.x = pyo.Var()
    m.a.cost = pyo.Objective(expr=(m.a.x - pyo.floor(m.level)) ** 2)
    solve(m)
    assert m.a.x.value == approx(2)


def test_a_fixed_var_is_data_to_its_owner():
    m = cournot()
    m.q[0].fix(10)
    solve(m)
    assert values(*m.q.values()) == approx([10, 35])


def test_the_multiplier_of_a_deactivated_constraint_is_zero():
    m = market()
    coal = m.firm["coal"]
    m.rent = pyo.Var()
    m.paid = pyo.Constraint(expr=m.rent == coal.multiplier(coal.capacity))
    solve(m)
    assert m.rent.value == approx(20)
    coal.capacity.deactivate()
    solve(m)
    assert values(m.price, m.rent) == approx([25, 0], abs=1e-6)


@pytest.mark.parametrize("unit", [1e-7, 1e7])
def test_a_scaling_factor_suffix_scales_the_conditions_as_it_scales_the_agent(unit):
    m = one_agent(lambda x: unit * (x / unit - 3) ** 2, (0, None))
    m.a.room = pyo.Constraint(expr=m.a.x <= 2 * unit)
    m.scaling_factor = pyo.Suffix()
    for part in (m.a.x, m.a.room, m.a.cost):
        m.scaling_factor[part] = 1 / unit
    solve(m)
    assert values(m.a.x / unit, m.a.multiplier(m.a.room)) == approx([2, -2])
    assert check(m)
    m.a.x.value = unit
    assert not check(m)


def test_price_takers_beside_a_piecewise_demand():
    m = market()
    m.price.bounds = 0, 100
    m.bought = pyo.Var()
    points = {0: 150, 50: 75, 100: 50}
    m.curve = pyo.Piecewise(
        m.bought, m.price, pw_pts=list(points), f_rule=list(points.values()), pw_constr_type="EQ"
    )
    m.clearing.set_value(complements(m.price >= 0, sum(m.firm[:].q) >= m.bought))
    assert solve(m).nlpec.warnings == []
    assert values(m.price, m.bought) == approx([45, 82.5])
    assert check(m)


def test_an_exchange_economy():
    m = pyo.ConcreteModel()
    m.price = pyo.Var([0, 1], bounds=(1e-3, None), initialize=1)
    m.price[0].fix()
    share = [0.25, 0.5]

    @m.Agent([0, 1])
    def trader(trader, i):
        x = trader.x = pyo.Var([0, 1], bounds=(1e-6, None), initialize=1)
        trader.budget = pyo.Constraint(expr=sum(m.price[g] * x[g] for g in x) <= m.price[i])
        utility = share[i] * pyo.log(x[0]) + (1 - share[i]) * pyo.log(x[1])
        trader.utility = pyo.Objective(expr=utility, sense=pyo.maximize)

    m.clearing = Complementarity(expr=perp(m.price[1], 1 - sum(m.trader[:].x[1])))
    assert solve(m).solver.message == "Found a solution."
    assert m.price[1].value == approx(0.75 / 0.5)


@pytest.mark.parametrize(("exponent", "is_proved"), [(0.5, True), (0.7, True), (0.8, False)])
def test_a_cobb_douglas_function_is_concave_up_to_constant_returns(exponent, is_proved):
    m = pyo.ConcreteModel()
    m.a = Agent()
    x = m.a.x = pyo.Var([1, 2], bounds=(0.01, None), initialize=1)
    m.a.budget = pyo.Constraint(expr=x[1] + x[2] <= 10)
    m.a.utility = pyo.Objective(expr=2 * x[1] ** 0.3 * x[2] ** exponent, sense=pyo.maximize)
    assert solve(m).nlpec.is_global == is_proved
    assert x[1].value == approx(3 / (0.3 + exponent))


@pytest.mark.parametrize("seed", range(6))
def test_random_quadratic_games_agree_with_their_conditions(seed):
    rng = np.random.default_rng(seed)
    n, owner = 6, np.repeat(range(3), 2)
    root, skew = rng.normal(size=(2, n, n))
    rival = owner[:, None] != owner
    M = (root @ root.T + np.eye(n) + (skew - skew.T) * rival).tolist()
    c, a = (5 * rng.normal(size=n)).tolist(), rng.random(n).tolist()
    m, by_hand = pyo.ConcreteModel(), pyo.ConcreteModel()
    m.x, by_hand.x = (pyo.Var(range(n), bounds=(-1, 1)) for _ in range(2))
    m.cap = pyo.Constraint(expr=sum(a[j] * m.x[j] for j in range(n)) <= -0.5)

    @m.Agent(range(3))
    def player(player, p):
        own, sense = [2 * p, 2 * p + 1], (-1) ** p
        player.owns(m.x[j] for j in own)
        player.share(m.cap)
        cost = sum(c[i] * m.x[i] for i in own)
        cost += sum(M[i][j] * m.x[i] * m.x[j] / (1 + (j in own)) for i in own for j in range(n))
        player.goal = pyo.Objective(expr=sense * cost, sense=sense)

    x, y = by_hand.x, pyo.Var()
    by_hand.y = y
    by_hand.cap = Complementarity(expr=complements(y >= 0, sum(a[j] * x[j] for j in x) <= -0.5))
    by_hand.best = Complementarity(
        range(n), rule=lambda _, i: perp(x[i], sum(M[i][j] * x[j] for j in x) + c[i] + a[i] * y)
    )
    assert solve(m).nlpec.is_global
    solve(by_hand)
    found = values(*m.x.values(), -m.player[0].multiplier(m.cap))
    assert found == approx(values(*x.values(), y), abs=1e-6)
    assert check(m)
