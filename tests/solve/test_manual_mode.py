"""With a reformulation or mu option, the solver does what the NLPEC manual says."""

import math

import pyomo.environ as pyo
import pytest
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

SCHEDULE = {"initmu": 0.1, "numsolves": 3, "finalmu": 1e-9}


def named(subsolver):
    if subsolver:
        pytest.importorskip({"cyipopt": "cyipopt", "pounce": "pyomo_pounce"}[subsolver])
    return subsolver


def mus(results):
    return [solve.mu for solve in results.nlpec.solves]


def test_schedule_has_two_values_for_each_solve():
    options = {"initmu": (1, 3), "updatefac": "0.1 0.2", "numsolves": 2, "finalmu": (1e-8, 1e-9)}
    results = solved(two_branches(), presolve=False, **options)
    wanted = [(1, 3), (0.1, 0.6), (0.01, 0.12), (1e-8, 1e-9)]
    assert mus(results) == [pytest.approx(mu) for mu in wanted]
    residuals = [solve.residual for solve in results.nlpec.solves]
    assert residuals == sorted(residuals, reverse=True)
    assert results.nlpec.residual == residuals[-1]
    assert results.nlpec.solves[-1].objective == pytest.approx(1, abs=1e-6)


def test_solved_nlp_that_is_not_complementary_is_no_solution():
    m = two_branches()
    results = solve(m, initmu=0.01, presolve=False)
    assert ending(results) == "noSolution"
    assert "pair[1]" in results.solver.message
    assert m.x.value * m.y.value == pytest.approx(0.01, abs=1e-6)
    solved(m, initmu=0.01, presolve=False, testtol=0.1)


@pytest.mark.parametrize("constraint", ["equality", "inequality"])
def test_mu_of_zero_is_solved_tightly_enough_where_both_sides_vanish(constraint):
    m = new_model("x y")
    minimise(m, m.x**2 + m.y**2 - 4 * m.x * m.y)
    pair(m, m.x >= 0, m.y >= 0)
    results = solved(m, constraint=constraint, presolve=False)
    assert len(results.nlpec.solves) == 1


@pytest.mark.parametrize(("allsolves", "count"), [(False, 1), (True, 3)])
def test_failed_solve_ends_the_schedule_unless_allsolves(allsolves, count):
    options = {"initmu": 1, "numsolves": 2, "subsolver_options": {"max_iter": 0}}
    results = solve(two_branches(), allsolves=allsolves, presolve=False, **options)
    assert [solve.status for solve in results.nlpec.solves] == ["iteration limit"] * count
    assert ending(results) != "optimal"


@pytest.mark.parametrize("subsolver", [None, "cyipopt"])
def test_each_solve_starts_warm_from_the_last(subsolver, monkeypatch):
    from pyomo_mcppre.solve.backends.ipopt_interface import Padded

    outcome, iterations = Padded.outcome, []
    monkeypatch.setattr(Padded, "outcome", lambda *a: iterations.append(a[-1]) or outcome(*a))
    options = {"initmu": 1e-7, "updatefac": 1, "numsolves": 1, "constraint": "inequality"}
    solved(two_branches(), presolve=False, subsolver=named(subsolver), **options)
    assert iterations[1] <= 3 < iterations[0]


@with_and_without_presolve
@pytest.mark.parametrize("reftype", ["mult", "FB", "fFB", "fCMxf", "Bill", "penalty"])
def test_reftypes(reftype, presolve):
    m = two_branches()
    m.z = pyo.Var()
    pair(m, pyo.inequality(0, m.z, 1), m.z**3 + m.z - 2 * m.y)
    solved(m, reftype=reftype, presolve=presolve, **SCHEDULE)
    assert values(m.x, m.y, m.z) == [0, 2, 1]


@pytest.mark.parametrize("options", [{}, SCHEDULE])
@pytest.mark.parametrize("subsolver", [None, "cyipopt", "pounce"])
def test_subsolvers(subsolver, options):
    m = two_branches()
    results = solved(m, subsolver=named(subsolver), timelimit=60, **options)
    assert values(m.x, m.y) == [0, 2]
    assert ("reformulation" in methods(results)) == bool(options)


def test_subsolver_as_an_object_gets_its_options_and_even_a_square_problem():
    m = new_model("x")
    pair(m, m.x >= 0, m.x**3 + m.x - 10 >= 0)
    solver = pyo.SolverFactory(named("pounce"))
    stopped = solve(
        m, subsolver=solver, initmu=0, presolve=False, subsolver_options={"max_iter": 1}
    )
    assert ending(stopped) == "noSolution"
    assert "newton" not in methods(solved(m, subsolver=solver, presolve=False))
    assert values(m.x) == [2]


def test_external_function_goes_to_a_pyomo_subsolver():
    class Grid:
        """Minimises over the one variable by trying values."""

        def solve(self, model, **options):
            (x,) = model.component_data_objects(pyo.Var)
            (cost,) = model.component_data_objects(pyo.Objective)
            x.value = min(range(5), key=lambda value: x.set_value(value) or cost())
            return solve(pyo.ConcreteModel())

    m = new_model("x")
    m.distance = pyo.ExternalFunction(lambda x: math.hypot(x - 3, 1))
    minimise(m, m.distance(m.x))
    assert solved(m, subsolver=Grid()).nlpec.stationarity == "strong"
    assert m.x.value == 3


@pytest.mark.parametrize("subsolver", [None, "cyipopt"])
@pytest.mark.parametrize(("number", "suffix"), [(1, "opt"), (2, "op2"), (10, "o10")])
def test_option_file_of_the_subsolver_is_read_only_when_named(
    subsolver, number, suffix, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    text = "# stop at once\nmax_iter 0\ntol 1d-7\nmu_strategy adaptive\nbound_push 1\n"
    (tmp_path / f"{subsolver or 'ipopt'}.{suffix}").write_text(text)
    options = {"subsolver": named(subsolver), "presolve": False, **SCHEDULE}
    solved(two_branches(), **options)
    results = solve(two_branches(), subsolveropt=number, **options)
    assert results.nlpec.solves[0].status == "iteration limit"


@pytest.mark.parametrize("options", [{}, SCHEDULE])
@pytest.mark.parametrize(("name", "mark"), [("a.nl", "g3"), ("a.gms", "SOLVE"), ("a.txt", "pair")])
def test_keep_nlp(name, mark, options, tmp_path):
    solved(two_branches(), keep_nlp=tmp_path / name, **options)
    assert mark in (tmp_path / name).read_text()


@pytest.mark.parametrize("options", [{}, SCHEDULE])
def test_keep_nlp_when_presolve_leaves_nothing(options, tmp_path):
    m = new_model("x")
    m.c.add(m.x == 1)
    assert not solved(m, keep_nlp=tmp_path / "a.nl", **options).nlpec.solves
    assert (tmp_path / "a.nl").exists()


def test_kept_nlp_has_the_last_mu(tmp_path):
    solved(two_branches(), keep_nlp=str(tmp_path / "a.txt"), **SCHEDULE)
    assert "1e-09" in (tmp_path / "a.txt").read_text()


@with_and_without_presolve
@pytest.mark.parametrize("reftype", ["binary", "sos1", "disjunction"])
def test_discrete_reftypes(reftype, presolve):
    m = new_model("x y", x=(0, 3), y=(0, 4))
    minimise(m, -2 * m.x - m.y)
    pair(m, m.x >= 0, m.y >= 0)
    assert solved(m, reftype=reftype, presolve=presolve).nlpec.is_global
    assert values(m.x, m.y) == [3, 0]
    m.f.set_value((m.x - 1) ** 2 + (m.y - 2) ** 2)
    solved(m, reftype=reftype, presolve=presolve)
    assert values(m.x, m.y) == [0, 2]


def test_big_m_of_the_user_proves_nothing():
    m = new_model("x y")
    minimise(m, m.x + 2 * m.y)
    m.c.add(m.x + m.y >= 5)
    pair(m, m.x >= 0, m.y >= 0)
    options = {"reftype": "binary", "presolve": False}
    with pytest.raises(ValueError, match=r"pair\[1\].*big-M"):
        solve(m, **options)
    assert ending(solve(m, bigm=1, **options)) == "noSolution"
    assert not solved(m, bigm=10, **options).nlpec.is_global
    assert solved(m, reftype="sos1", presolve=False).nlpec.is_global
    assert values(m.x, m.y) == [5, 0]
