"""Each example runs, and what it prints is the answer that can be worked out without it."""

import itertools
import runpy
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, ComplementarityList, complements
from scipy.optimize import brentq

import pyomo_mcppre

EXAMPLES = Path(__file__).parent.parent / "examples"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")

    def run(name):
        """The example's variables, and its output."""
        names = runpy.run_path(str(EXAMPLES / f"{name}.py"))
        assert pyomo_mcppre.diagnose(names["m"]).findings == []
        return names, capsys.readouterr().out

    return run


def solve(model, **options):
    pyo.assert_optimal_termination(pyo.SolverFactory("nlpec").solve(model, **options))


def test_cournot(run):
    # Each firm makes price - cost - co2 * permit. So the price is 65 + 3/8 permit, and the
    # emissions are 60 - 11/16 permit.
    names, output = run("cournot")
    assert "power 83.00, permit 48.00\n{'coal': 15.0, 'gas': 24.0, 'nuclear': 33.0}" in output

    cost, co2, h = names["cost"], names["co2"], pyo.ConcreteModel()
    h.q, h.permit, h.pairs = pyo.Var(list(cost)), pyo.Var(), ComplementarityList()
    for i, q in h.q.items():
        revenue = 155 - sum(h.q.values()) - q
        h.pairs.add(complements(q >= 0, cost[i] + co2[i] * h.permit >= revenue))
    h.pairs.add(complements(h.permit >= 0, sum(co2[i] * h.q[i] for i in co2) <= 27))
    solve(h)
    assert h.q.extract_values() == pytest.approx(names["m"].q.extract_values())


def test_bidder(run):
    # The best offer matches a rival's cost, and sells what the cheaper rivals leave.
    names, output = run("bidder")
    assert "night: sell 50 at 25\nday: sell 45 at 40\npeak: sell 40 at 90" in output
    assert "profit 5300, proved globally optimal: True" in output

    cost, capacity, h = names["cost"], names["capacity"], pyo.ConcreteModel()
    h.offer, h.price = pyo.Var(bounds=(0, 100)), pyo.Var()
    h.q, h.pairs = pyo.Var(list(cost)), ComplementarityList()
    for plant, offer in (cost | {"ours": h.offer}).items():
        h.pairs.add(complements(pyo.inequality(0, h.q[plant], capacity[plant]), offer - h.price))
    h.balance = pyo.Constraint(expr=sum(h.q.values()) == 110)
    h.profit = pyo.Objective(expr=(h.price - 10) * h.q["ours"], sense=pyo.maximize)
    solve(h, method="global")
    assert h.price.value == pytest.approx(pyo.value(names["price"]["peak"]))


def test_economy(run):
    # Each sector gets half of all income, which the wages fix at 100. The rest follows.
    pytest.importorskip("matplotlib")
    names, output = run("economy")
    tax = np.array(names["taxes"])
    rent, rebate = (30 / (1 + tax) + 10) / 40, 15 * tax / (1 + tax)
    level = np.sqrt(((1 + tax) * rent) ** 0.6 * rent**0.2)
    assert names["welfare"]["workers"] == pytest.approx((60 + rebate) / level / 2)
    assert names["welfare"]["owners"] == pytest.approx((40 * rent + rebate) / level / 2)
    assert "workers: +10.3% at a tax of 100%\nowners: -20.4%" in output
    assert Path("economy.png").read_bytes().startswith(b"\x89PNG")

    m = names["m"]
    prices, households = m.price.extract_values(), list(m.household.items())
    m.household.deactivate()

    @m.Complementarity(range(2), list(m.output))
    def demand(m, k, good):
        name, household = households[k]
        spent = m.price[good] * household.buys[good]
        return pyomo_mcppre.perp(household.buys[good], spent - names["income"][name] / 2)

    m.price["capital"].value = 1
    solve(m)
    assert m.price.extract_values() == pytest.approx(prices)


def test_friction(run):
    # 60 N does not move it. 200 N gives 6 m/s^2 for a second, and friction then takes 4 m/s^2.
    _, output = run("friction")
    assert "starts at 1.00 s and stops at 3.50 s" in output
    assert "top speed is 6.00 m/s, and it slides 7.50 m" in output


def test_market(run):
    # Coal and gas are both marginal: 25 + carbon = 45 + 0.4 carbon = power.
    names, output = run("market")
    assert "power 58.33, carbon 33.33" in output
    assert "{'wind': 30.0, 'coal': 33.9, 'gas': 27.8}" in output
    assert pyomo_mcppre.check(names["m"])
    assert len((EXAMPLES / "market.py").read_text().splitlines()) < 25


def test_nlpec_manual(run):
    _, output = run("nlpec_manual")
    assert "x = [0.0, -1.0]\ny = [0.0, 1.0]" in output
    assert output.count("solved") == 6


def test_spatial_equilibrium(run):
    names, output = run("spatial_equilibrium")

    def excess(price):
        """Of all regions, if the plains ship to both of the others."""
        levels = {"plains": price / 100, "coast": (price + 12) / 100, "hills": (price + 20) / 100}
        return sum(
            names["supply"][r] * p**0.5 - names["demand"][r] * p**-0.8 for r, p in levels.items()
        )

    assert f"price in plains: {brentq(excess, 1, 500):.2f}" in output
    assert output.count("ships") == output.count("plains ships") == 2


def test_tolls(run):
    # Without the bridge a trip takes 83 minutes, and the first driver across would take 70.
    _, output = run("tolls")
    assert "toll  0.0: 2.0 cross, a trip takes 92.0 min" in output
    assert "toll 13.0: 0.0 cross, a trip takes 83.0 min" in output


def test_bilevel(run):
    # The shop buys 90 - price, but at most 35. So 55 is the highest price that fills its room.
    names, output = run("bilevel")
    assert "wholesale price 55.00\nthe maker earns 1575" in output
    assert "{'city': 22.5, 'suburb': 12.5, 'village': 0.0}" in output

    top, h = names["top_price"], pyo.ConcreteModel()
    h.price, h.sold, h.rent = pyo.Var(bounds=(0, 100)), pyo.Var(list(top)), pyo.Var()
    h.room = Complementarity(expr=complements(h.rent >= 0, sum(h.sold.values()) <= 35))
    h.shop = Complementarity(
        list(top),
        rule=lambda h, t: complements(h.sold[t] >= 0, h.price + h.rent >= top[t] - 2 * h.sold[t]),
    )
    h.profit = pyo.Objective(expr=(h.price - 10) * sum(h.sold.values()), sense=pyo.maximize)
    solve(h)
    assert h.profit() == pytest.approx(names["m"].profit())


def test_obstacle(run):
    pytest.importorskip("matplotlib")
    names, output = run("obstacle")
    u, n = names["membrane"], names["N"]
    gap = (u - names["bumps"])[1:-1, 1:-1]
    pull = (np.diff(u, 2, axis=0)[:, 1:-1] + np.diff(u, 2, axis=1)[1:-1]) * n**2
    assert abs(np.minimum(gap, names["WEIGHT"] - pull)).max() < 1e-5
    assert f"touches at {(gap < 1e-6).sum()} of" in output
    assert Path("obstacle.png").read_bytes().startswith(b"\x89PNG")


def test_investment(run):
    names, output = run("investment")
    plants, load = names["plants"], names["load"]

    def bill(built):
        def price(base):
            def enough(p):
                return sum(plants[k][1] for k in built if plants[k][0] <= p) >= base - p / 5

            return next(filter(enough, range(301)))

        return sum(plants[k][2] for k in built) + sum(base * price(base) for base in load.values())

    new = [name for name in plants if name != "diesel"]
    plans = [plan for size in range(4) for plan in itertools.combinations(new, size)]
    best = min(plans, key=lambda plan: bill(["diesel", *plan]))
    assert f"build: {', '.join(best)}\n" in output
    assert f"bill: {bill(['diesel', *best])}, proved globally optimal: True" in output

    m = names["m"]
    m.plant.deactivate()
    m.rent, m.pairs = pyo.Var(list(m.output)), ComplementarityList()
    for (p, t), output in m.output.items():
        m.pairs.add(complements(output >= 0, plants[p][0] + m.rent[p, t] >= m.price[t]))
        m.pairs.add(complements(m.rent[p, t] >= 0, output <= plants[p][1] * m.build[p]))
    solve(m)
    assert m.bill() == pytest.approx(bill(["diesel", *best]))


def test_another_solver(run):
    # 70 tonnes sell at 40. The valley grows 15, and (8 + s) + (s - 5) = 55 gives s = 26.
    pytest.importorskip("highspy")
    names, output = run("another_solver")
    assert "subsidy 26.00, price 40.00" in output
    assert "{'valley': 15.0, 'slope': 34.0, 'ridge': 21.0, 'desert': 0.0}" in output
    assert names["log"].after.pairs < names["log"].before.pairs
    assert "No violation" in output


def test_infeasible(run):
    _, output = run("infeasible")
    assert output.startswith("infeasible")
    assert "'price_ceiling'" in output
    assert "60 <= 35" in output


def test_every_example_has_a_test():
    assert [p.name for p in EXAMPLES.glob("*.py") if f"test_{p.stem}" not in globals()] == []
