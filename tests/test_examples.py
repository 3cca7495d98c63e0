"""Each example runs, and what it prints is the answer that can be worked out without it."""

import itertools
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq

import pyomo_mcppre

EXAMPLES = Path(__file__).parent.parent / "examples"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")

    def run(name):
        """The example's variables, and its output."""
        return runpy.run_path(str(EXAMPLES / f"{name}.py")), capsys.readouterr().out

    return run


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
    _, output = run("bilevel")
    assert "wholesale price 55.00\nthe maker earns 1575" in output
    assert "{'city': 22.5, 'suburb': 12.5, 'village': 0.0}" in output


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
