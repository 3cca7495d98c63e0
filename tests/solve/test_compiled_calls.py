"""Compiled solvers stop at a signal, keep their limits, and leave the process's output alone."""

import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from solving import chain, solve, two_branches

from pyomo_mcppre.solve.backends.compiled_calls import muted_thread
from pyomo_mcppre.solve.backends.highs import LinearProgram
from pyomo_mcppre.solve.backends.ipopt_interface import Padding
from pyomo_mcppre.solve.numerics.matrix import Matrix
from pyomo_mcppre.solve.run import Run

posix = pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")


def minimise(rows, ends, costs, bounds, integer=None, run=None, **limits):
    rows = np.array(rows, dtype=float)
    matrix = Matrix(*np.nonzero(rows), rows[np.nonzero(rows)], rows.shape)
    integer = np.zeros(len(costs), dtype=bool) if integer is None else np.array(integer)
    program = LinearProgram(matrix, *np.array(ends, dtype=float).T, integer)
    bounds = np.array(bounds, dtype=float).T
    return program.minimise(np.array(costs, dtype=float), *bounds, run or Run(), **limits)


def market_split(**limits):
    """Cornuejols and Dawande's small programmes, which take branch and bound days."""
    weights = np.random.default_rng(0).integers(0, 100, (8, 60))
    ends = [(half, half) for half in weights.sum(axis=1) // 2]
    costs, bounds = [0] * 60 + [1] * 8, [(0, 1)] * 60 + [(0, np.inf)] * 8
    integer = np.arange(68) < 60
    return minimise(np.hstack((weights, np.eye(8))), ends, costs, bounds, integer, **limits)


@pytest.fixture
def exit_on_sigterm():
    before = signal.signal(signal.SIGTERM, lambda *_: sys.exit(3))
    yield
    signal.signal(signal.SIGTERM, before)


def test_highs_stops_at_a_node_limit_with_a_point_and_a_bound():
    found = market_split(nodes=5)
    assert found.status == "node limit"
    assert -1e-9 <= found.bound < found.x[60:].sum()


def test_highs_stops_at_the_deadline():
    assert market_split(run=Run(deadline=time.perf_counter() + 0.1)).status == "time limit"


def test_highs_sees_costs_under_its_tolerance():
    found = minimise([[1, 2], [2, 1]], [(-np.inf, 3e5)] * 2, [-1e-8] * 2, [(0, np.inf)] * 2)
    assert found.bound == pytest.approx(-2e-3)
    assert found.duals == pytest.approx([-1e-8 / 3] * 2, abs=0)


def test_a_model_that_highs_refuses_is_not_infeasible():
    found = minimise([[1, -1e16], [1, 0]], [(-np.inf, 0), (1, 2)], [1, 1], [(0, 5), (0, 1)])
    assert found.status == "stalled"


def test_a_bound_that_highs_takes_for_infinite_gives_no_ray():
    assert minimise([[1, 1]], [(0, np.inf)], [-1, 0], [(0, 1e25), (0, 1)]).status != "unbounded"


@posix
@pytest.mark.parametrize("name, error", [("SIGINT", KeyboardInterrupt), ("SIGTERM", SystemExit)])
def test_a_signal_ends_highs_and_its_thread(name, error, exit_on_sigterm):
    threads = set(threading.enumerate())
    timer = threading.Timer(0.2, os.kill, (os.getpid(), getattr(signal, name)))
    with pytest.raises(error):
        timer.start()
        market_split()
    timer.join()
    assert set(threading.enumerate()) <= threads


@posix
def test_an_exit_on_sigterm_is_not_swallowed_by_ipopt(exit_on_sigterm, monkeypatch):
    pad, calls = Padding.__call__, []

    def terminate_soon(self, task):
        calls.append(pad(self, task))
        threading.Timer(0.05, os.kill, (os.getpid(), signal.SIGTERM)).start()
        return calls[-1]

    monkeypatch.setattr(Padding, "__call__", terminate_soon)
    with pytest.raises(SystemExit):
        solve(chain(1000), presolve=False, subsolver_options={"max_iter": 3000})
    assert len(calls) == 1


def test_another_thread_is_heard_during_a_solve(capfd):
    timer = threading.Timer(0.05, os.write, (1, b"heard\n"))
    timer.start()
    market_split(run=Run(deadline=time.perf_counter() + 0.3))
    timer.join()
    assert capfd.readouterr() == ("heard\n", "")


def test_only_one_thread_is_muted(capsys):
    with muted_thread():
        print("dropped")
        other = threading.Thread(target=print, args=("heard",))
        other.start()
        other.join()
    assert capsys.readouterr().out == "heard\n"


def test_standard_output_may_be_closed():
    program = """
import os, sys, pyomo.environ as pyo, solving
sys.stdout.close()
os.close(1)
m = solving.two_branches()
solving.solved(m, subsolver_options={"max_iter": 100})
m.x.domain = pyo.Binary
m.f.set_value(-m.x - m.y)
m.c.add(m.x + m.y <= 1.5)
solving.solved(m, presolve=False)
"""
    path = os.pathsep.join([str(Path(__file__).parent), *sys.path])
    subprocess.run(
        [sys.executable, "-c", program], env=os.environ | {"PYTHONPATH": path}, check=True
    )


def test_an_option_that_ipopt_rejects_as_it_starts_is_named():
    options = {"linear_solver": "ma27", "hsllib": "no_such_library"}
    with pytest.raises(ValueError, match="linear_solver = 'ma27'"):
        solve(two_branches(), presolve=False, subsolver_options=options)
