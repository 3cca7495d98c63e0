"""SOS constraints and the default Piecewise, which is an SOS2."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from solving import ending, minimise, new_model, pair, solve, solved, values

from pyomo_mcppre import check

any_method = pytest.mark.parametrize("method", ["auto", "global"])


def piecewise(m, x, y, points, heights):
    m.curve = pyo.Piecewise(y, x, pw_pts=points, f_rule=heights, pw_constr_type="EQ")


@pytest.mark.parametrize(("seed", "level"), list(itertools.product(range(4), (1, 2, 3))))
def test_a_set_agrees_with_enumeration(seed, level):
    """Members have either sign, and their weights are not in the order of their indices."""
    rng, m = np.random.default_rng(seed), new_model("")
    lower, costs = rng.choice((0, -2), 6).tolist(), rng.integers(-9, 10, 6).tolist()
    order = rng.permutation(6).tolist()
    m.z = pyo.Var(range(6), bounds=lambda _, i: (lower[i], 3))
    m.set = pyo.SOSConstraint(var=m.z, sos=level, weights={i: k + 1 for k, i in enumerate(order)})
    minimise(m, sum(c * z for c, z in zip(costs, m.z.values(), strict=True)))
    gains = [min(costs[i] * lower[i], costs[i] * 3, 0) for i in order]
    assert solved(m, presolve=seed % 2 == 0).nlpec.is_global
    assert pyo.value(m.f) == pytest.approx(min(sum(gains[k : k + level]) for k in range(6)))
    assert check(m)


@any_method
@pytest.mark.parametrize("presolve", [True, False])
def test_a_market_with_a_piecewise_marginal_cost(method, presolve):
    m = new_model("q cost p", q=(0, 30))
    piecewise(m, m.q, m.cost, [0, 10, 20, 30], [5, 25, 30, 60])
    pair(m, m.q >= 0, m.cost >= m.p)
    pair(m, m.p >= 0, m.q >= 42.5 - m.p)
    solved(m, method=method, presolve=presolve)
    assert values(m.q, m.p) == [15, 27.5]
    assert check(m)


@any_method
def test_a_nonlinear_cost_finds_the_far_valley_of_a_piecewise(method):
    m = new_model("x y", x=(0, 5))
    m.x.value, m.dual = 1, pyo.Suffix(direction=pyo.Suffix.IMPORT)
    piecewise(m, m.x, m.y, [0, 1, 2, 3, 4, 5], [3, 1, 4, 5, -2, 6])
    minimise(m, m.y + 0.1 * m.x**2)
    assert solved(m, method=method).nlpec.is_global
    assert values(m.x, m.y) == [4, -2]


def test_fixed_members_count():
    m = new_model("")
    m.z = pyo.Var(range(4), bounds=(0, 1))
    m.set = pyo.SOSConstraint(var=m.z, sos=2)
    minimise(m, -m.z[1] - 2 * m.z[2] - 3 * m.z[3])
    m.z[0].fix(0.5)
    solved(m)
    assert values(*m.z.values()) == [0.5, 1, 0, 0]
    m.z[2].fix(1)
    results = solve(m)
    assert ending(results) == "infeasible"
    assert "set" in results.solver.message


def test_check_judges_a_set():
    m = new_model("")
    m.z = pyo.Var(range(4), initialize={0: 0, 1: 2, 2: -1, 3: 0})
    m.set = pyo.SOSConstraint(var=m.z, sos=2)
    assert check(m)
    m.z[3].value = 0.25
    (violation,) = check(m).violations
    assert (violation.component, violation.kind, violation.residual) == (m.set, "SOS2", 0.25)
    assert "2, -1, 0.25" in str(check(m))


@pytest.mark.parametrize("by_name", [True, False])
def test_a_subsolver_that_takes_sets_needs_no_big_m(by_name):
    if "scip_direct" not in SolverFactory:
        pytest.skip("this Pyomo has no scip_direct")
    m = new_model("x y")
    minimise(m, m.x + 2 * m.y)
    m.c.add(m.x + 3 * m.y >= 6)
    m.c.add(3 * m.x + m.y >= 6)
    pair(m, m.x >= 0, m.y >= 0)
    subsolver = "scip_direct" if by_name else SolverFactory("scip_direct")
    solved(m, subsolver=subsolver, reftype="sos1", presolve=False)
    assert values(m.x, m.y) == [6, 0]
