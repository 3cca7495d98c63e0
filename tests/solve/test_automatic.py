"""Each mechanism of the automatic strategy, on a model that needs it."""

import os
import signal
import threading
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from solving import (
    chain,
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

import pyomo_mcppre

SHARED = Path(__file__).parents[3] / "shared"


def lcp(matrix, constants, boxes):
    m = new_model("")
    m.x = pyo.Var(range(len(constants)))
    for x, row, constant, (lower, upper) in zip(
        m.x.values(), matrix, constants, boxes, strict=True
    ):
        function = sum(a * m.x[j] for j, a in enumerate(row.tolist()) if a) + float(constant)
        if lower is None:
            pair(m, x, function == 0)
        elif upper is None:
            pair(m, x >= lower, function >= 0)
        else:
            pair(m, pyo.inequality(lower, x, upper), function)
    return m


def degenerate_programme(rows, curvature):
    """The optimality conditions of an LP or a QP, with repeated rows and many ties."""
    rng = np.random.default_rng(rows)
    a = rng.integers(-2, 3, (rows, 2 * rows)) * (rng.random((rows, 2 * rows)) < 0.3)
    a[-1], a[0] = a[1], 1
    x = rng.integers(0, 2, 2 * rows)
    matrix = np.block([[curvature * np.diag(x), -a.T], [a, np.zeros((rows, rows))]])
    constants = np.concatenate((rng.integers(-1, 3, 2 * rows), -a @ x))
    duals = [((None, None), (0, None), (-1, 2))[i % 3] for i in range(rows)]
    return lcp(matrix, constants, [(0, 1 + j % 2) for j in range(2 * rows)] + duals)


@pytest.mark.parametrize(
    ("rows", "curvature", "method"),
    [(10, 0, "simplex"), (10, 1, "interior"), (60, 0, "simplex"), (60, 1, "interior")],
)
def test_degenerate_monotone_problems(rows, curvature, method):
    results = solved(degenerate_programme(rows, curvature), presolve=False)
    assert methods(results) == [method]
    assert results.nlpec.residual < 1e-8


@pytest.mark.parametrize(("curvature", "method"), [(0, "simplex"), (1, "interior")])
def test_equations_in_any_order_and_with_any_sign_keep_their_structure(curvature, method):
    m = degenerate_programme(60, curvature)
    equations = [p for p in m.pair.values() if p._args[0].is_variable_type()]
    for k, equation in enumerate(reversed(equations)):
        m.c.add((-1) ** k * equation._args[1].args[0] == 0)
        equation.deactivate()
    assert len(m.c) == 20
    assert methods(solved(m, presolve=False)) == [method]


def cournot(firms):
    m = new_model("total")
    m.q, m.cost = pyo.Var(range(firms), initialize=1), pyo.Param(initialize=1, mutable=True)
    m.total.value = firms
    m.c.add(m.total == sum(m.q.values()))
    price = 100 * m.total**-0.5
    for i, q in m.q.items():
        pair(m, q >= 0, m.cost * (1 + i % 9) + q - price * (1 - 0.5 * q / m.total) >= 0)
    return m


@pytest.mark.parametrize(("firms", "method"), [(12, "newton"), (500, "newton"), (1200, "interior")])
def test_idle_variables_end_exactly_on_their_bounds(firms, method):
    m = cournot(firms)
    results = solved(m, method=method, presolve=False)
    assert methods(results) == [method]
    assert results.nlpec.residual < 1e-9
    assert all(q.value == 0 or q.value > 1e-3 for q in m.q.values())
    assert (m.q[8].value == 0) == (firms > 12)


def test_local_minimum_of_the_residual_is_left():
    m = new_model("x")
    pair(m, m.x >= 0, (m.x - 1) ** 2 * (m.x - 6) - 0.1 >= 0)
    solved(m, presolve=False)
    assert m.x.value == pytest.approx(6.004, abs=1e-3)


def test_newton_solution_that_breaks_a_side_constraint_is_not_taken():
    m = new_model("x")
    m.x.value = 1
    m.c.add(m.x**2 == 4)
    m.c.add(m.x**3 <= 0)
    solved(m, presolve=False)
    assert values(m.x) == [-2]


def test_pairs_hold_exactly_on_the_branch():
    m = two_branches()
    results = solved(m)
    assert m.x.value == 0
    assert pyo.value(m.f) == pytest.approx(1, abs=1e-12)
    assert not results.nlpec.is_global


@pytest.mark.parametrize("method", ["auto", "penalty"])
def test_many_pairs(method):
    m = new_model("t")
    m.x, m.y = pyo.Var(range(320)), pyo.Var(range(320))
    for i in range(320):
        pair(m, m.x[i] >= 0, m.y[i] >= 0)
    minimise(
        m, (m.t - 2) ** 2 + sum((m.x[i] - m.t) ** 2 + (m.y[i] - 0.5 * m.t) ** 2 / 1e3 for i in m.x)
    )
    solved(m, presolve=False, method=method)
    assert values(m.t, m.x[7], m.y[7]) == [2 / 1.08, 2 / 1.08, 0]


def test_solving_again_starts_from_the_last_solution_and_descends_at_a_biactive_pair():
    m = two_branches()
    m.f.set_value((m.x + m.target) ** 2 + (m.y - m.target) ** 2)
    assert methods(solved(m, presolve=False))[0] == "relaxation"
    m.target = -3
    assert methods(solved(m, presolve=False))[:2] == ["branch", "branch"]
    assert values(m.x, m.y) == [3, 0]
    m.y.value = 1
    assert methods(solved(m, presolve=False))[0] == "relaxation"


def test_other_branches_are_searched_for_a_better_optimum():
    m = two_branches()
    solved(m, presolve=False)
    m.target = 0.5
    results = solved(m, presolve=False)
    assert results.nlpec.solves[0].objective == pytest.approx(1)
    assert values(m.x, m.y) == [1, 0]


@pytest.mark.parametrize("copies", [3, 30])
def test_independent_parts(copies):
    m = new_model("")
    m.x, m.y, m.z = (pyo.Var(range(copies)) for _ in range(3))
    for i in range(copies):
        pair(m, m.x[i] >= 0, m.y[i] >= 0)
        pair(m, m.z[i] >= 0, m.z[i] ** 3 - 8 >= 0)
    minimise(m, 7 + sum((m.x[i] - 1) ** 2 + (m.y[i] - 2) ** 2 for i in range(copies)))
    results = solved(m, presolve=False)
    assert {"interior", "relaxation"} <= set(methods(results))
    assert results.problem.upper_bound == pytest.approx(7 + copies)
    assert values(*m.z.values()) == [2] * copies


def test_same_input_gives_the_same_answer_even_through_restarts():
    def attempt():
        m = new_model("x y")
        m.c.add(pyo.sin(m.x) * pyo.cos(m.y) + pyo.sin(3 * m.x * m.y) == 2.5)
        pair(m, m.y >= 0, m.x + m.y >= 0)
        return len(solve(m, presolve=False).nlpec.solves), m.x.value, m.y.value

    first = attempt()
    assert first[0] > 10
    assert attempt() == first


def test_local_failure_names_the_worst_row_and_claims_no_proof():
    m = new_model("x y")
    m.c.add(pyo.sin(m.x) + pyo.cos(m.x) + m.y * m.x == 1.6)
    pair(m, m.y >= 0, m.y + 1 >= 0)
    results = solve(m, presolve=False)
    assert ending(results) == "noSolution"
    assert "does not prove" in results.solver.message
    assert "is off by" in results.solver.message
    assert results.nlpec.residual == pytest.approx(pyomo_mcppre.check(m).residual)


@with_and_without_presolve
def test_contradicting_rows_are_a_proof(presolve):
    m = two_branches()
    m.c.add(m.x + 2 * m.y <= 1)
    m.c.add(2 * m.x + m.y >= 3)
    results = solve(m, presolve=presolve)
    assert ending(results) == "infeasible"
    assert "c[" in results.solver.message


@with_and_without_presolve
def test_unbounded(presolve):
    m = new_model("x y")
    minimise(m, -m.x)
    pair(m, m.x >= 0, m.y >= 0)
    assert ending(solve(m, presolve=presolve)) == "unbounded"
    m.f.set_value(-(m.x**2))
    assert ending(solve(m, presolve=presolve)) != "optimal"


@pytest.mark.parametrize("options", [{}, {"initmu": 1}, {"subsolver": "cyipopt"}])
@pytest.mark.parametrize("seconds", [0, 0.3])
def test_time_limit_returns_the_best_point(options, seconds, monkeypatch):
    # On a busy machine the time would run out in reading, before there is any point.
    monkeypatch.setattr("pyomo_mcppre.plugins.solver_call._READING_GRACE", 600)
    if options.get("subsolver"):
        pytest.importorskip("cyipopt")
    m = chain(1000)
    results = solve(m, timelimit=seconds, presolve=False, **options)
    assert ending(results) == "maxTimeLimit"
    assert results.nlpec.residual == pytest.approx(pyomo_mcppre.check(m).residual)


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
@pytest.mark.parametrize("subsolver", [None, "cyipopt"])
def test_ctrl_c_inside_ipopt(subsolver, monkeypatch):
    from pyomo_mcppre.solve.backends.ipopt_interface import Padding

    if subsolver:
        pytest.importorskip(subsolver)
    pad, calls = Padding.__call__, []

    def interrupt_soon(self, task):
        calls.append(pad(self, task))
        threading.Timer(0.05, os.kill, (os.getpid(), signal.SIGINT)).start()
        return calls[-1]

    monkeypatch.setattr(Padding, "__call__", interrupt_soon)
    m, handler = chain(1000), signal.getsignal(signal.SIGINT)
    with pytest.raises(KeyboardInterrupt):
        solve(m, presolve=False, subsolver=subsolver, subsolver_options={"max_iter": 3000})
    assert len(calls) == 1
    assert m.x[3].value == 3
    assert signal.getsignal(signal.SIGINT) is handler


@pytest.mark.skipif(not SHARED.is_dir(), reason="the folder ../shared is absent")
@pytest.mark.parametrize(
    "name",
    [
        *(f"macmpec/{name}.json" for name in ("bilin", "dempe", "ex9.1.2", "gnash14", "tap-09")),
        *(f"mcp/{name}.json" for name in ("billups", "hansmcp", "lcp_tobenna", "vonthmcp")),
        *("qp/qship04s.mps", "netlib/agg.mps"),
    ],
)
def test_corpus_problem_satisfies_the_referee(name, monkeypatch):
    monkeypatch.syspath_prepend(SHARED)
    import referee

    problem = referee.read(SHARED / "corpus" / f"{name}.gz")
    m = referee.to_pyomo(problem)
    # The infimum of dempe is not attained: it is approached as a multiplier grows without limit.
    assert ending(solve(m)) == ("feasible" if "dempe" in name else "optimal")
    assert referee.judge(problem, referee.point(m)).best
