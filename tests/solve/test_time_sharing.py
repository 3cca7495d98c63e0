"""How independent parts share a time limit, on a clock that only the tests move."""

import time

import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements
from solving import ending, solve

from pyomo_mcppre.solve import time_sharing

HOUR = 3600.0


def independent_pairs(size):
    """Each pair costs 1 at its optimum (0, 2)."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(range(size)), pyo.Var(range(size))
    m.pair = Complementarity(range(size), rule=lambda m, i: complements(m.x[i] >= 0, m.y[i] >= 0))
    m.f = pyo.Objective(expr=sum((m.x[i] + 1) ** 2 + (m.y[i] - 2) ** 2 for i in range(size)))
    return m


@pytest.fixture
def charge(monkeypatch):
    """Make a part take `hours(part)`. If its turn is shorter, the turn passes with no result."""
    real_clock, real_follow, skipped = time.perf_counter, time_sharing.follow, [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: real_clock() + skipped[0])

    def install(hours):
        def follow(steps, part, incumbent, run):
            needed = HOUR * hours(part)
            if needed < run.left:
                real_follow(steps, part, incumbent, run)
            skipped[0] += min(needed, run.left)

        monkeypatch.setattr(time_sharing, "follow", follow)

    return install


def has(part, variable):
    return any(part.problem.variables[j].source is variable for j in part.variables)


def test_many_parts_need_no_more_than_half_as_much_time_again(charge):
    m = independent_pairs(400)
    charge(lambda part: len(part.variables) / 2)
    assert ending(solve(m, presolve=False, timelimit=1.5 * 400 * HOUR)) == "optimal"
    assert pyo.value(m.f) == pytest.approx(400)


@pytest.mark.parametrize("hard", range(3))
def test_one_part_may_need_nearly_all_of_the_time(charge, hard):
    m = independent_pairs(3)
    charge(lambda part: 98 if has(part, m.x[hard]) else 1)
    assert ending(solve(m, presolve=False, timelimit=1.5 * 100 * HOUR)) == "optimal"


def test_a_part_that_was_cut_short_gets_the_time_that_others_leave(charge):
    m, turns = independent_pairs(4), []

    def hours(part):
        if has(part, m.x[0]):  # its first turn is not enough, but brings it near its end
            turns.append(part)
            return 80 if len(turns) == 1 else 5
        return 1

    charge(hours)
    assert ending(solve(m, presolve=False, timelimit=100 * HOUR)) == "optimal"
    assert len(turns) == 2


def test_a_hopeless_part_leaves_time_for_the_others_and_then_uses_the_rest(charge):
    m = independent_pairs(4)
    charge(lambda part: 1e9 if has(part, m.x[0]) else 1)
    assert ending(solve(m, presolve=False, timelimit=100 * HOUR)) == "maxTimeLimit"
    assert [m.y[i].value for i in (1, 2, 3)] == pytest.approx([2, 2, 2])
