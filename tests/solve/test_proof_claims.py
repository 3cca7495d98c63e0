"""`infeasible` and `unbounded` are confirmed on the model as written, whoever suggested them."""

import pyomo.environ as pyo
import pytest
from solving import ending, minimise, new_model, pair, solve, solved, with_and_without_presolve

import pyomo_mcppre
from pyomo_mcppre.solve.driver import Driver


@pytest.fixture
def false_proof(monkeypatch):
    """Makes presolve raise the given error on a model, as a faulty rule would."""

    def plant(error):
        real, raised = Driver._presolve, []

        def presolve(driver, options):
            if raised:
                return real(driver, options)
            raised.append(error)
            raise error

        monkeypatch.setattr(Driver, "_presolve", presolve)

    return plant


@with_and_without_presolve
def test_rounding_at_a_jump(presolve):
    m = new_model("x")
    m.x.value = 3
    m.c.add(0.1 * m.x == 0.3)
    m.c.add(pyo.floor(m.x) >= 3)
    solved(m, presolve=presolve)
    assert pyomo_mcppre.check(m)


@with_and_without_presolve
def test_underflow_in_an_interval(presolve):
    m = new_model("x y", x=(400, 500), y=(0, 1))
    m.c.add(pyo.exp(-m.x) ** 2 + m.y**2 == 0.25)
    m.c.add(m.x * m.y == 225)
    solved(m, presolve=presolve)
    assert [m.x.value, m.y.value] == pytest.approx([450, 0.5])


@with_and_without_presolve
def test_an_objective_that_is_defined_nowhere(presolve):
    m = new_model("x y", x=(0, None), y=(None, -1))
    minimise(m, -m.x - pyo.log(m.y))
    assert ending(solve(m, presolve=presolve)) in ("infeasible", "noSolution")


@with_and_without_presolve
def test_demand_without_substitution(presolve):
    m = new_model("y v w")
    m.y.value = m.v.value = m.w.value = 1
    m.s = s = pyo.Param(initialize=0, mutable=True)
    cost = (0.6 * m.v ** (1 - s) + 0.4 * m.w ** (1 - s)) ** (1 / (1 - s))
    pair(m, m.y >= 0, cost - 1 >= 0)
    pair(m, m.v >= 0, 66 - 60 * m.y * (cost / m.v) ** s >= 0)
    pair(m, m.w >= 0, 40 - 40 * m.y * (cost / m.w) ** s >= 0)
    solved(m, presolve=presolve)
    assert [m.y.value, m.v.value, m.w.value] == pytest.approx([1, 0, 2.5], abs=1e-4)


@with_and_without_presolve
@pytest.mark.parametrize("with_objective", [True, False])
def test_a_gap_is_a_proof_only_beyond_the_tolerance(presolve, with_objective):
    m = new_model("x y")
    m.gap = pyo.Param(initialize=1.5e-5, mutable=True)
    m.c.add(m.x + m.y >= 1 + m.gap)
    m.c.add(m.x + m.y <= 1)
    pair(m, m.x >= 0, m.y >= 0)
    if with_objective:
        minimise(m, (m.x - 2) ** 2 + m.y)
    assert ending(solve(m, presolve=presolve, testtol=1e-6, load_solutions=False)) == "infeasible"
    assert ending(solve(m, presolve=presolve)) != "infeasible"
    m.gap = 3e-5
    assert ending(solve(m, presolve=presolve)) == "infeasible"


def test_a_point_that_only_just_passes_is_remarked_on():
    m = new_model("x")
    m.c.add(m.x >= 1 + 1.5e-5)
    m.c.add(m.x <= 1)
    (warning,) = solved(m).nlpec.warnings
    assert "no exact solution" in warning
    assert pyomo_mcppre.check(m)


@with_and_without_presolve
@pytest.mark.parametrize("kind", ["bound", "pair", "binary"])
def test_a_large_coefficient_magnifies_what_the_test_forgives(presolve, kind):
    m = new_model("x z")
    m.c.add(1e7 * m.z >= 1)
    if kind == "pair":
        m.x.lb = 1
        pair(m, m.x >= 0, m.z >= 0)
    else:
        m.z.ub, m.z.domain = 0, pyo.Binary if kind == "binary" else pyo.Reals
    assert ending(solve(m, presolve=presolve)) != "infeasible"
    m.x.value = 1
    m.z.set_value(2e-7, skip_validation=True)
    assert pyomo_mcppre.check(m)


def test_a_proof_by_substitution_survives():
    m = new_model("x y z")
    m.c.add(m.x == m.y)
    m.c.add(m.x - m.y + m.z**2 == -1)
    assert ending(solve(m)) == "infeasible"


@pytest.mark.parametrize("error", [pyomo_mcppre.InfeasibleError, pyomo_mcppre.UnboundedError])
@pytest.mark.parametrize("power", [1, 2])
def test_a_false_proof_is_not_repeated(false_proof, error, power):
    m = new_model("x y")
    m.c.add((1, m.x + m.y, 4))
    pair(m, m.x >= 0, m.y >= 0)
    minimise(m, -(m.x**power) - m.y**power)
    false_proof(error("A rule says so."))
    assert solved(m).nlpec.warnings == []
    assert pyo.value(m.f) == pytest.approx(-(4**power))


def test_a_far_bound_is_no_ray(false_proof):
    m = new_model("x y", y=(0, None))
    m.c.add(1e-12 * m.x + m.y <= 1)
    minimise(m, -m.x)
    false_proof(pyomo_mcppre.UnboundedError("A library says so."))
    assert ending(solve(m)) != "unbounded"


@with_and_without_presolve
def test_a_ray_on_another_branch_than_the_start(presolve):
    m = new_model("x y", y=(None, 5))
    m.x.value, m.y.value = 0, 2
    pair(m, m.x >= 0, m.y >= 0)
    minimise(m, -m.x - m.y)
    assert ending(solve(m, presolve=presolve, method="global")) == "unbounded"
    assert pyomo_mcppre.check(m)
    assert m.y.value == pytest.approx(0, abs=1e-5)


def test_the_point_of_an_unbounded_model_has_an_objective():
    m = new_model("x y", x=(0, None), y=(-5, 5))
    minimise(m, -m.x - pyo.log(m.y - 1))
    assert ending(solve(m, presolve={"adaptive": False})) == "unbounded"
    assert pyomo_mcppre.check(m)


def test_a_ray_that_is_a_curve():
    m = new_model("x y")
    m.c.add(m.y == m.x**2)
    minimise(m, -m.x)
    assert ending(solve(m)) == "unbounded"
