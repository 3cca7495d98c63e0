"""Integer variables, and proofs of global optimality."""

import numpy as np
import pyomo.environ as pyo
import pytest
from mixed_integer import Case, agree
from solving import (
    ending,
    methods,
    minimise,
    new_model,
    pair,
    solve,
    solved,
    two_branches,
    values,
    with_and_without_presolve,
)


@pytest.mark.parametrize("seed", range(24))
def test_mixed_integer_linear_mpec_agrees_with_enumeration(seed):
    agree(Case(seed))


@pytest.mark.parametrize("seed", range(100, 124))
def test_linear_mpec_agrees_with_enumeration(seed):
    agree(Case(seed, integers=0), method="global")


@with_and_without_presolve
def test_optimum_beyond_any_usual_big_m(presolve):
    m = new_model("x y")
    minimise(m, -1e-8 * m.x - m.y)
    m.c.add(1e-6 * m.x + 1e3 * m.y <= 1e3)
    pair(m, m.x >= 0, m.y >= 0)
    results = solved(m, method="global", presolve=presolve)
    assert results.nlpec.is_global
    assert results.problem.lower_bound == pytest.approx(-10)
    assert m.x.value == pytest.approx(1e9)


@with_and_without_presolve
def test_unbounded_along_an_integer_variable(presolve):
    m = new_model("n x", n=(0, None))
    m.n.domain = pyo.Integers
    minimise(m, -m.n)
    m.c.add((0, m.n - 2 * m.x, 1))
    assert ending(solve(m, presolve=presolve)) == "unbounded"


@with_and_without_presolve
def test_integer_variable_that_cancels_still_gets_a_whole_value(presolve):
    m = new_model("n x", n=(0.2, 5))
    m.n.domain = pyo.Integers
    m.c.add(m.x + m.n - m.n == 1)
    solved(m, presolve=presolve)
    assert m.n.value == 1


def test_optimum_is_global_even_if_presolve_removes_the_integers():
    m = new_model("n x y", n=(0, 3), x=(0, 3), y=(0, 4))
    m.n.domain = pyo.Integers
    minimise(m, m.n - 2 * m.x - m.y)
    m.c.add(m.x + m.y <= 5)
    pair(m, m.x >= 0, m.y >= 0)
    assert solved(m, presolve={"rules": ["dual_fixing"]}).nlpec.is_global


def test_gap_is_reported_when_time_runs_out():
    rng, size = np.random.default_rng(0), 60
    m = new_model("")
    m.x, m.y = pyo.Var(range(size), bounds=(0, 1)), pyo.Var(range(size), bounds=(0, 1))
    m.miss = pyo.Var(range(8), bounds=(0, None))
    for i in range(size):
        pair(m, m.x[i] >= 0, m.y[i] >= 0)
        m.c.add(m.x[i] + m.y[i] == 1)
    for miss, weights in zip(
        m.miss.values(), rng.integers(0, 100, (8, size)).tolist(), strict=True
    ):
        m.c.add(sum(w * m.x[i] for i, w in enumerate(weights)) + miss == sum(weights) // 2)
    minimise(m, sum(m.miss.values()))
    results = solve(m, method="global", timelimit=1.5, presolve=False)
    assert ending(results) == "maxTimeLimit"
    assert not results.nlpec.is_global
    assert "gap" in results.solver.message
    assert -1e-6 <= results.problem.lower_bound < results.problem.upper_bound
    assert results.problem.upper_bound == pytest.approx(pyo.value(m.f))


def nonlinear_with_integer():
    m = two_branches()
    m.n = pyo.Var(domain=pyo.Integers, bounds=(0, 5))
    m.f.set_value(m.f.expr + (m.n - m.y - 0.4) ** 2)
    return m


@with_and_without_presolve
@pytest.mark.parametrize("options", [{}, {"constraint": "inequality", "initmu": 1e-9}])
def test_nonlinear_model_is_solved_silently(presolve, options, capfd):
    m = nonlinear_with_integer()
    results = solved(m, presolve=presolve, **options)
    assert m.n.value == 2
    assert values(m.x, m.y) == [0, 1.8]
    assert results.nlpec.is_global == (not options)  # a relaxation proves nothing
    assert capfd.readouterr() == ("", "")


@with_and_without_presolve
@pytest.mark.parametrize("power", [1, 3])
def test_no_whole_solution_is_never_optimal(presolve, power):
    m = new_model("n k", n=(0, 3), k=(0, 3))
    m.n.domain = m.k.domain = pyo.Integers
    m.c.add(2 * m.n**power + 4 * m.k == 5)
    assert ending(solve(m, presolve=presolve)) in ("infeasible", "noSolution")


def test_subsolver_that_relaxes_integers_does_not_get_away_with_it():
    class Relaxing:
        def solve(self, model, **options):
            for variable in model.component_data_objects(pyo.Var):
                variable.domain = pyo.Reals
            return pyo.SolverFactory("nlpec").solve(model)

    m = nonlinear_with_integer()
    results = solve(m, subsolver=Relaxing(), constraint="inequality", initmu=1e-9)
    assert ending(results) == "noSolution"
    assert "'n'" in results.solver.message
    assert "neighbour" in methods(solved(m, subsolver=Relaxing()))
    assert m.n.value == 2


@pytest.mark.parametrize("new_interface", [True, False])
def test_linear_subsolver_gets_proved_big_ms(new_interface):
    from pyomo.contrib.solver.common.factory import SolverFactory

    pytest.importorskip("highspy")
    case = Case(2)
    m = case.model()
    subsolver = SolverFactory("highs") if new_interface else "highs"
    results = solved(m, subsolver=subsolver, presolve=False, timelimit=60)
    assert case.sense * pyo.value(m.f) == pytest.approx(case.least_cost())
    assert not results.nlpec.is_global
