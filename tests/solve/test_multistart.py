"""Further starts: the best point is kept, whoever runs them, and none is left running."""

import gc
import multiprocessing
import os
import signal
import tempfile
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from solving import (
    chain,
    methods,
    minimise,
    new_model,
    pair,
    printed,
    solve,
    solved,
    with_and_without_presolve,
)

from pyomo_mcppre.model.read import read
from pyomo_mcppre.plugins import progress
from pyomo_mcppre.solve import time_sharing
from pyomo_mcppre.solve.numerics.random_starts import StartSampler

BEST = 7.3268  # the deepest of the five wells, by sampling


def wells(unit=1.0, bounded=True):
    m = new_model("x y", x=(0, 10 * unit if bounded else None))
    m.x.value, m.y.value = unit, 0
    m.unpicklable = lambda: None
    minimise(m, pyo.cos(3 * m.x / unit) + (m.x / unit - 7) ** 2 / 20 + (m.y + 1) ** 2)
    pair(m, m.x >= 0, m.y >= 0)
    return m


def trace(m, **options):
    results = solved(m, **options)
    return m.x.value, [(s.method, s.objective) for s in results.nlpec.solves]


class Recording(ThreadPoolExecutor):
    def __init__(self):
        super().__init__(2)
        self.futures = []

    def submit(self, *arguments):
        self.futures.append(super().submit(*arguments))
        return self.futures[-1]


@with_and_without_presolve
def test_further_starts_find_the_deepest_well(presolve):
    alone, m = wells(), wells()
    solved(alone, presolve=presolve)
    assert not solved(m, multistart=12, presolve=presolve).nlpec.warnings
    assert m.x.value == pytest.approx(BEST, abs=1e-3) and m.f() < alone.f() - 0.01


@pytest.mark.parametrize(
    "options",
    [{"method": "branch"}, {"reftype": "mult", "initmu": 1e-9}, {"subsolver": "cyipopt"}],
    ids=str,
)
def test_further_starts_follow_the_other_options(options):
    if "subsolver" in options:
        pytest.importorskip(options["subsolver"])
    m = wells()
    results = solved(m, multistart=30, **options)
    assert m.x.value == pytest.approx(BEST, abs=1e-3)
    assert "subsolver" in options or len(set(methods(results))) == 1


def test_a_pyomo_subsolver_serves_threads():
    pytest.importorskip("pyomo_pounce")
    m = wells()
    with ThreadPoolExecutor(2) as pool:
        options = {"multistart": 2, "subsolver": "pounce", "method": "branch"}
        assert trace(m, executor=pool, **options) == trace(wells(), **options)


def test_an_external_function_need_not_pickle_for_threads():
    def model():
        m = new_model("x", x=(0, 10))
        m.wave = pyo.ExternalFunction(
            lambda t: np.cos(3 * t), lambda t, fixed: [-3 * np.sin(3 * t[0])]
        )
        minimise(m, m.wave(m.x) + (m.x - 7) ** 2 / 20)
        return m

    with ThreadPoolExecutor(2) as pool:
        found = trace(model(), multistart=12, executor=pool)
    assert found == trace(model(), multistart=12) and found[0] == pytest.approx(BEST, abs=1e-3)


@pytest.mark.parametrize("has_executor", [False, True])
def test_an_exception_in_a_start_is_raised_as_it_was(has_executor):
    def wave(t):
        if t > 8:
            raise LookupError("beyond the table")
        return (t - 1) ** 2

    m = new_model("x", x=(0, 10))
    m.wave = pyo.ExternalFunction(wave, lambda t, fixed: [2 * (t[0] - 1)])
    minimise(m, m.wave(m.x))
    solved(m, presolve=False)
    with ThreadPoolExecutor(2) as pool, pytest.raises(LookupError, match="beyond the table"):
        solve(m, multistart=30, presolve=False, executor=pool if has_executor else None)


def test_each_part_keeps_its_own_best_point():
    m = new_model("a b d", a=(0, 10), b=(0, 10), d=(0, 10))
    minimise(m, sum(pyo.cos(3 * x) + (x - 7) ** 2 / 20 for x in (m.a, m.b, m.d)))
    solved(m, multistart=12)
    assert [m.a.value, m.b.value, m.d.value] == pytest.approx([BEST] * 3, abs=1e-3)


def test_a_square_problem_stops_at_its_first_solution():
    def narrow_peak():
        m = new_model("x", x=(0, 1e6))
        m.c.add(pyo.exp(-(((m.x - 7e5) / 2e4) ** 2)) == 0.5)
        return m

    assert not solve(narrow_peak(), presolve=False, method="newton").nlpec.residual < 0.1
    first, second = narrow_peak(), narrow_peak()
    options = {"multistart": 10_000, "presolve": False, "method": "newton"}
    with Recording() as pool:
        assert trace(first, **options) == trace(second, executor=pool, **options)
        assert len(pool.futures) < 1000 and all(future.done() for future in pool.futures)


def test_the_seed_decides_and_more_starts_repeat_fewer():
    _, three = trace(wells(), multistart=3, seed=5)
    assert trace(wells(), multistart=4, seed="5")[1][: len(three)] == three
    assert trace(wells(), multistart=3, seed=6)[1] != three


def dask_client():
    distributed = pytest.importorskip("distributed")
    return distributed.Client(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )


@pytest.mark.parametrize(
    "make",
    [
        lambda: ThreadPoolExecutor(3),
        lambda: ProcessPoolExecutor(1, multiprocessing.get_context("spawn")),
        dask_client,
    ],
    ids=["threads", "processes", "dask"],
)
def test_an_executor_changes_nothing(make):
    with make() as pool:
        executor = pool.get_executor() if make is dask_client else pool
        for options in ({"seed": 3}, {"reftype": "mult", "initmu": 1e-9}):
            there = trace(wells(), multistart=6, executor=executor, **options)
            assert there == trace(wells(), multistart=6, **options)
        assert executor.submit(gc.isenabled).result()


def test_the_other_interface(capsys):
    m, solver = wells(), SolverFactory("nlpec")
    with Recording() as pool:
        solver.config.multistart, solver.config.executor = 12, pool
        solver.solve(m, solver_options={"seed": 2}, tee=True)
    assert len(pool.futures) == 12 and m.x.value == trace(wells(), multistart=12, seed=2)[0]
    log = capsys.readouterr().out
    assert all(f"Start {k} of 12" in log for k in range(1, 13)) and "the best so far" in log


def draws(m, count=200):
    problem = read(m).problem
    variables = problem.used_variables()
    sampler = StartSampler.of(problem, variables, np.zeros(len(variables)))
    points = np.array([sampler.draw(np.random.default_rng(k)) for k in range(count)])
    return {problem.variables[j].source.name: points[:, k] for k, j in enumerate(variables)}


def test_starts_respect_bounds_boxes_and_integers():
    m = new_model("a b d n", a=(-3, -1), n=(0, 3))
    m.n.domain = pyo.Integers
    pair(m, m.b >= 5, 2 - m.d >= 0)
    minimise(m, m.a * m.b * m.d * m.n)
    x = draws(m)
    assert -3 <= x["a"].min() < -2.9 and -1.1 < x["a"].max() <= -1
    assert x["b"].min() >= 5 and x["d"].max() <= 2 and set(x["n"]) == {0, 1, 2, 3}


@pytest.mark.parametrize("unit", [1e-7, 1e7])
@pytest.mark.parametrize("start", [0, 1])
def test_starts_follow_a_change_of_units(unit, start):
    plain, scaled = wells(bounded=False), wells(unit, bounded=False)
    plain.x.value, scaled.x.value = start, start * unit
    assert draws(scaled)["x"] / unit == pytest.approx(draws(plain)["x"])


@pytest.mark.parametrize("has_executor", [False, True])
def test_the_time_limit_ends_the_starts_and_keeps_the_optimum(has_executor):
    solved(wells())
    with Recording() as pool:
        executor = pool if has_executor else None
        results = solved(wells(), multistart=10_000, timelimit=1.5, executor=executor)
    assert "of the 10000 further starts" in results.nlpec.warnings[0]
    assert len(pool.futures) < 10_000


def test_ctrl_c_stops_the_starts_that_run(monkeypatch, tmp_path):
    """The workers wait in their first turn until they are called off."""
    follow, statuses, first = time_sharing.follow, [], threading.Lock()

    def interrupting(steps, part, incumbent, run):
        if run.is_called_off:
            if first.acquire(blocking=False):
                os.kill(os.getpid(), signal.SIGINT)
            for _ in range(3000):
                if run.expired or threading.Event().wait(0.01):
                    break
            statuses.append(part.nlps.solve(part.nlps.nlp, part.nlps.unlinked, run).status)
        follow(steps, part, incumbent, run)

    monkeypatch.setattr(time_sharing, "follow", interrupting)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    m = chain(4)
    before = printed(m)
    with Recording() as pool:
        with pytest.raises(KeyboardInterrupt):
            solve(m, multistart=50, executor=pool)
        assert all(future.done() for future in pool.futures)
    assert 1 <= len(statuses) <= 2 and set(statuses) == {"time limit"}
    assert printed(m) == before and not list(tmp_path.iterdir())


def test_an_executor_without_starts_is_warned_of():
    with ThreadPoolExecutor() as pool:
        assert "multistart is 0" in solved(wells(), executor=pool).nlpec.warnings[0]


def test_a_closed_executor_is_named():
    m, pool = wells(), ThreadPoolExecutor()
    pool.shutdown()
    with pytest.raises(RuntimeError, match="Without the option executor"):
        solve(m, multistart=1, executor=pool)
    assert m.x.value == 1


@pytest.mark.parametrize(
    "name, value, words",
    [
        ("multistart", 10_001, "limit of 10,000"),
        ("multistart", -1, "at least 0"),
        ("multistart", 2.5, "whole number"),
        ("multistart", True, "not a number"),
        ("seed", -1, "at least 0"),
        ("seed", "abc", "not a number"),
        ("executor", 4, "ProcessPoolExecutor"),
        ("executor", ThreadPoolExecutor, "not a concurrent"),
    ],
)
def test_bad_options(name, value, words):
    with pytest.raises(ValueError, match=f"Option {name}: .*{words}"):
        solve(wells(), **{name: value})


def test_a_long_silence_is_broken(monkeypatch, capsys):
    follow, say, spoke = time_sharing.follow, progress.ProgressLog.say, threading.Event()

    def listening(log, text):
        say(log, text)
        if text.startswith("Still"):
            spoke.set()

    monkeypatch.setattr(progress, "PATIENCE", 0.05)
    monkeypatch.setattr(progress.ProgressLog, "say", listening)
    monkeypatch.setattr(time_sharing, "follow", lambda *a: (spoke.wait(30), follow(*a)))
    threads = threading.active_count()
    solved(wells(), tee=True)
    assert "Still solving after" in capsys.readouterr().out and threading.active_count() <= threads
