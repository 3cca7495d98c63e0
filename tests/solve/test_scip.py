"""What the global search claims of SCIP's answers, and how it keeps SCIP's process in hand."""

import itertools
import math
import os
import re
import signal
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
import random_bilevel
from solving import (
    ending,
    minimise,
    new_model,
    pair,
    solve,
    solved,
    two_branches,
    values,
    with_and_without_presolve,
)

from pyomo_mcppre import check
from pyomo_mcppre.solve.backends import scip, scip_worker
from pyomo_mcppre.solve.forms.minlp import OPERATIONS
from pyomo_mcppre.solve.methods.global_points import PointPool

posix = pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")


def proved(m, **options):
    results = solved(m, method="global", **options)
    assert results.nlpec.is_global, results.nlpec.warnings
    assert not results.nlpec.warnings
    return results


def market_split(offset=0):
    """Points are easy to find, and the proof takes days."""
    weights, m = np.random.default_rng(0).integers(0, 100, (8, 60)).tolist(), new_model("")
    m.z, m.miss = pyo.Var(range(60), domain=pyo.Binary), pyo.Var(range(8), bounds=(0, None))
    for miss, row in zip(m.miss.values(), weights, strict=True):
        m.c.add(sum(w * m.z[i] for i, w in enumerate(row)) + miss == sum(row) // 2)
    minimise(m, offset + sum(m.miss.values()))
    return m


@pytest.fixture
def children(monkeypatch):
    started, popen = [], subprocess.Popen
    monkeypatch.setattr(
        subprocess, "Popen", lambda *a, **k: started.append(popen(*a, **k)) or started[-1]
    )
    return started


@with_and_without_presolve
def test_costs_under_the_tolerance_of_scip(presolve):
    m = new_model("x y z", x=(0, None), y=(0, None))
    m.z.domain = pyo.Binary
    m.f = pyo.Objective(expr=1e-7 * (m.x + m.y) - m.z, sense=pyo.maximize)
    m.c.add(m.x + 2 * m.y + m.z <= 3e5)
    m.c.add(2 * m.x + m.y - m.z <= 3e5)
    results = solved(m, presolve=presolve)
    assert results.nlpec.is_global
    assert [pyo.value(m.f), results.problem.upper_bound] == pytest.approx([0.02, 0.02])


@with_and_without_presolve
@pytest.mark.parametrize("big", [1e8, 1e15, 1e25])
def test_a_huge_big_m(big, presolve):
    m = new_model("")
    m.x, m.z = pyo.Var([1, 2], bounds=(0, None)), pyo.Var([1, 2], domain=pyo.Binary)
    minimise(m, m.x[1] + m.x[2] + 5 * m.z[1] + 7 * m.z[2])
    for row in (m.x[1] + 2 * m.x[2] >= 4, 3 * m.x[1] + m.x[2] >= 3):
        m.c.add(row)
    for i in m.x:
        m.c.add(m.x[i] <= big * m.z[i])
    solved(m, presolve=presolve)
    assert pyo.value(m.f) == pytest.approx(9)


def test_a_coefficient_that_scip_cannot_represent_is_named():
    m = new_model("x y", x=(0, None), y=(0, None))
    m.row = pyo.Constraint(expr=1e21 * m.x + m.y >= 1)
    minimise(m, m.x + m.y)
    results = solve(m, method="global", presolve=False)
    assert not results.nlpec.is_global and ending(results) != "infeasible"
    assert "1e+21 in 'row'" in " ".join(results.nlpec.warnings)


def test_no_proof_excludes_a_point_that_passes_the_test():
    m = new_model("x y", x=(0, 1), y=(0, 1))
    pair(m, m.x >= 0, m.y >= 0)
    m.c.add(m.x + m.y >= 1.000015)
    minimise(m, m.x)
    results = solve(m, method="global", presolve=False)
    assert ending(results) != "infeasible"
    assert ending(solve(m, method="global", presolve=False, testtol=1e-7)) == "infeasible"


@with_and_without_presolve
def test_a_nonconvex_model_leaves_the_valley_of_its_start(presolve):
    m = new_model("x y", x=(0, 9), y=(0, 9))
    m.x.value, m.y.value = 0, 1
    pair(m, m.x >= 0, m.y >= 0)
    minimise(m, -m.x * pyo.sin(m.x) + (m.y - 1) ** 2)
    results = proved(m, presolve=presolve)
    grid = np.linspace(0, 9, 100001)
    least = 1 + (-grid * np.sin(grid)).min()
    assert pyo.value(m.f) == pytest.approx(least)
    assert least * 1.001 <= results.problem.lower_bound <= least + 1e-6


def test_every_function_means_to_scip_what_it_means_to_us():
    """One search, in which each function has a part of its own."""
    names = [
        "exp",
        "log",
        "log10",
        "sqrt",
        "sin",
        "cos",
        "tan",
        "sinh",
        "cosh",
        "tanh",
        "asinh",
        "atanh",
    ]
    functions = [getattr(pyo, name) for name in names]
    functions += [abs, lambda x: pyo.acosh(x + 1), lambda x: 1 / x, lambda x: 3**x, lambda x: x**x]
    m = new_model("")
    m.x = pyo.Var(range(len(functions)), bounds=(0.1, 0.9))
    costs = [lambda x, f=f: -((f(x) - f(0.6)) ** 2) - x / 10 for f in functions]
    minimise(m, sum(cost(m.x[k]) for k, cost in enumerate(costs)))
    least = sum(min(map(cost, np.linspace(0.1, 0.9, 801).tolist())) for cost in costs)
    results = proved(m, presolve=False)
    assert [pyo.value(m.f), results.problem.lower_bound] == pytest.approx([least] * 2, rel=2e-4)
    assert {"sum", *scip_worker.FORMULAS} == OPERATIONS


@pytest.mark.parametrize(
    ("name", "function"),
    [("floor", pyo.floor), ("asin", pyo.asin), ("Expr_if", lambda x: pyo.Expr_if(x >= 1, x, 0))],
)
def test_a_function_that_scip_does_not_take_is_named(name, function):
    m = two_branches()
    m.row = pyo.Constraint(expr=function(m.x) <= 1)
    with pytest.raises(ValueError, match=f"'row' uses {name},.*Leave out method"):
        solve(m, method="global")
    solved(m)


@pytest.mark.parametrize("options", [{}, {"initmu": 1e-9, "constraint": "inequality"}])
def test_integers_are_chosen_without_scip_where_it_lacks_a_function(options):
    m = two_branches()
    m.n = pyo.Var(domain=pyo.Integers, bounds=(0, 9))
    m.f.set_value(m.f.expr + (pyo.atan(m.n - m.x) - math.atan(3.2)) ** 2)
    assert not solved(m, **options).nlpec.is_global
    assert m.n.value in (3, 4) and check(m)


def test_deep_and_shared_expressions():
    m = new_model("x", x=(0, 1))
    m.e = pyo.Expression(range(60))
    for k in m.e:
        before = m.e[k - 1] if k else m.x
        m.e[k] = abs(before - 0.5) * pyo.cos(before - m.x) / 2 + 0.5
    minimise(m, -m.e[59] - m.x)
    results = proved(m, presolve=False)
    assert [m.x.value, results.problem.lower_bound] == pytest.approx([1, -1.5], abs=1e-3)


def test_a_nonlinear_proof_of_infeasibility():
    m = new_model("x y")
    m.c.add((m.x - 2) ** 2 + (m.y - 2) ** 2 - m.x * m.y <= -1)
    pair(m, m.x >= 0, m.y >= 0)
    assert ending(solve(m, method="global", presolve=False)) == "infeasible"


def test_a_nonlinear_cost_that_falls_without_limit_has_no_global_optimum():
    m = new_model("x y")
    pair(m, m.x >= 0, m.y >= 0)
    minimise(m, (m.x - 1) ** 2 + m.y - 1e-3 * m.y**2)
    results = solve(m, method="global", presolve=False)
    assert not results.nlpec.is_global
    assert results.problem.lower_bound == -math.inf


def test_the_kkt_conditions_of_a_box_qp_agree_with_its_vertices():
    """It is convex along each axis and maximised, so a vertex is optimal."""
    rng, size, m = np.random.default_rng(1), 12, new_model("")
    q, c = np.triu(rng.integers(-20, 21, (size, size)), 1), rng.integers(-20, 21, size)
    q = q + q.T + np.eye(size, dtype=int)
    m.x, m.u = pyo.Var(range(size)), pyo.Var(range(size))
    for i in m.x:
        slope = sum(a * m.x[j] for j, a in enumerate(q[i].tolist())) + c[i].item()
        pair(m, m.x[i] >= 0, m.u[i] >= slope)
        pair(m, m.u[i] >= 0, m.x[i] <= 1)
    m.f = pyo.Objective(expr=sum(c[i].item() * m.x[i] + m.u[i] for i in m.x) / 2, sense=-1)
    proved(m)
    vertices = np.array(list(itertools.product((0, 1), repeat=size)))
    assert pyo.value(m.f) == pytest.approx(((vertices @ q / 2 + c) * vertices).sum(axis=1).max())


@with_and_without_presolve
def test_price_times_quantity_is_searched_as_a_linear_objective(presolve, children):
    """A firm offers 60 units that cost it 10. Its best offer is just under a rival's cost."""
    costs, capacities, load = [20, 35, 80], [50, 40, 100], 100
    m = new_model("offer price", offer=(0, 200))
    m.q, m.rent = pyo.Var(range(4)), pyo.Var(range(4))
    for g, (cost, capacity) in enumerate(zip([m.offer, *costs], [60, *capacities], strict=True)):
        pair(m, m.q[g] >= 0, cost + m.rent[g] >= m.price)
        pair(m, m.rent[g] >= 0, m.q[g] <= capacity)
    m.c.add(sum(m.q.values()) == load)
    m.f = pyo.Objective(expr=(m.price - 10) * m.q[0], sense=pyo.maximize)
    results = proved(m, presolve=presolve)
    best = max((p - 10) * min(60, load - sum(capacities[:k])) for k, p in enumerate(costs))
    assert [pyo.value(m.f), results.problem.upper_bound] == pytest.approx([best, best])
    assert not children  # a nonlinear search would have started one


@pytest.mark.parametrize("seed", range(6))
def test_the_duality_cut_removes_no_optimum(seed, monkeypatch):
    monkeypatch.setattr("pyomo_mcppre.solve.methods.global_part._SMALL", 0)
    monkeypatch.setattr(sys, "executable", None)
    random_bilevel.agree(seed)


def test_the_gap_ends_the_search_and_tee_shows_it(capsys):
    m = market_split(offset=1e4)
    results = proved(m, gap=0.05, tee=True)
    assert results.problem.lower_bound == pytest.approx(1e4)
    assert 1e4 < results.problem.upper_bound == pytest.approx(pyo.value(m.f)) and m.f() <= 1.05e4
    assert "The gap is" in results.solver.message
    assert re.search(r"incumbent \d+ +bound 10000 +gap [\d.]+%", capsys.readouterr().out)


def test_the_gap_is_that_of_the_whole_objective():
    """Each part is within the gap at once, but their constants cancel."""
    rng, m = np.random.default_rng(0), new_model("")
    m.z, m.level = pyo.Var(range(2), range(14), domain=pyo.Binary), pyo.Var(range(2))
    for k, offset in enumerate((1e5, -1e5)):
        weights = rng.integers(100, 1000, 14).tolist()
        load = sum(w * m.z[k, i] for i, w in enumerate(weights))
        m.c.add(load <= sum(weights) // 2)
        m.c.add(m.level[k] >= offset - load)
    minimise(m, sum(m.level.values()))
    bounds = proved(m, gap=0.01, presolve=False).problem
    assert bounds.upper_bound - bounds.lower_bound <= 0.01 * abs(bounds.upper_bound)


def test_a_gap_without_a_global_search_is_pointed_out():
    assert "gap had no effect" in solved(two_branches(), gap=0.1).nlpec.warnings[0]


@posix
def test_ctrl_c_leaves_no_thread_or_process(children, monkeypatch):
    threads = set(threading.enumerate())
    monkeypatch.setattr(PointPool, "on_bound", lambda *_: os.kill(os.getpid(), signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        solve(market_split())
    assert [child.poll() is not None for child in children] == [True]
    assert set(threading.enumerate()) <= threads


@posix
@pytest.mark.parametrize("name", ["SIGKILL", "SIGSTOP"])
def test_a_process_that_crashes_or_hangs_loses_no_point(name, children, monkeypatch):
    on_point = PointPool.on_point

    def strike(self, values):
        on_point(self, values)
        for child in children:
            child.send_signal(getattr(signal, name))

    monkeypatch.setattr(PointPool, "on_point", strike)
    m = market_split()
    results = solve(m, timelimit=1.5 if name == "SIGSTOP" else None)
    assert check(m) and not results.nlpec.is_global
    assert name == "SIGSTOP" or "crashed" in " ".join(results.nlpec.warnings)
    assert all(child.poll() is not None for child in children)


@posix
def test_the_process_does_not_outlive_a_killed_parent():
    """The pipe closes when both are gone, since the child is made to inherit it."""
    program = """
import functools, os, subprocess, test_scip
subprocess.Popen = functools.partial(subprocess.Popen, pass_fds=[os.dup(1)])
test_scip.PointPool.on_bound = lambda *_: os.kill(os.getpid(), 9)
test_scip.solve(test_scip.market_split(), timelimit=120)
"""
    env = os.environ | {"PYTHONPATH": os.pathsep.join([str(Path(__file__).parent), *sys.path])}
    done = subprocess.run(
        [sys.executable, "-c", program], env=env, stdout=subprocess.PIPE, timeout=60
    )
    assert done.returncode == -9


@pytest.mark.parametrize("executable", [None, "/no/such/python", "not python"])
def test_without_a_python_to_start_it_runs_in_this_process(executable, monkeypatch, tmp_path):
    if executable == "not python":
        monkeypatch.setattr(scip.scip_worker, "__file__", str(tmp_path / "absent.py"))
    else:
        monkeypatch.setattr(sys, "executable", executable)
    m = two_branches()
    proved(m, presolve=False)
    assert values(m.x, m.y) == [0, 2]


def test_more_nonlinear_searches_in_threads_than_scip_has_room_for(monkeypatch):
    search_here = scip._search_here

    def after_many_others(job, hear):
        root_only = job | {"settings": job["settings"] | {"limits/nodes": 1}}
        for _ in range(66):
            search_here(root_only, lambda *_: None)
        search_here(job, hear)

    monkeypatch.setattr(sys, "frozen", True, raising=False)
    monkeypatch.setattr(scip, "_search_here", after_many_others)
    m = new_model("x y", x=(0, 9), y=(0, 9))
    minimise(m, (m.y - 1) ** 2 - m.x * pyo.sin(m.x) + m.x * m.y)
    assert solved(m, method="global", presolve=False).nlpec.is_global
    assert [m.x.value, m.y.value] == pytest.approx([7.9787, 0], abs=1e-3)
