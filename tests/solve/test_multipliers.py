"""Duals against finite differences, and each kind of stationarity."""

import pickle

import pyomo.environ as pyo
import pytest
from solving import (
    minimise,
    new_model,
    pair,
    solve,
    solved,
    two_branches,
    with_and_without_presolve,
)

from pyomo_mcppre.model.read import read
from pyomo_mcppre.solve.claims.stationarity import assess


def with_every_kind_of_row(sense):
    m = new_model("x y z w v u", u=(None, 1))
    m.shift = pyo.Param(range(6), initialize=0, mutable=True)
    cost = (m.x - 3) ** 2 + (m.y - 1) ** 2 + m.z**2 + (m.w - 5) ** 2 + m.v**2 - 2 * m.u
    m.f = pyo.Objective(expr=sense * cost, sense=sense)
    m.c.add(m.x**2 + m.y <= 2 + m.shift[0])
    m.c.add(m.z - 0.5 * m.x == 1 + m.shift[1])
    m.c.add(2 * m.v >= 1 + m.shift[2])
    m.c.add((-1 + m.shift[3], m.w + m.v + m.u, 2 + m.shift[3]))
    m.c.add(m.x + m.w <= 100 + m.shift[4])
    m.u.setub(1 + m.shift[5])
    m.u.setlb(0.5 + m.shift[5])
    pair(m, m.y >= 0, m.y + m.x - 1 >= 0)
    m.dual, m.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    return m


@with_and_without_presolve
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_duals_are_the_slopes_of_the_optimum(presolve, sense):
    m = with_every_kind_of_row(sense)
    assert solved(m, presolve=presolve).nlpec.stationarity == "strong"
    claimed, slopes = [*(m.dual[row] for row in m.c.values()), m.rc[m.u]], []
    for shift in m.shift.values():
        ends = []
        for shift.value in (1e-3, -1e-3):
            solved(m, presolve=presolve)
            ends.append(pyo.value(m.f))
        shift.value = 0
        slopes.append((ends[0] - ends[1]) / 2e-3)
    assert claimed == pytest.approx(slopes, abs=1e-4)
    assert sum(abs(slope) > 0.1 for slope in slopes) == 5


def test_failed_solve_leaves_no_old_duals():
    m = with_every_kind_of_row(pyo.minimize)
    solved(m)
    results = solve(m, initmu=1, presolve=False)
    assert not m.dual
    assert results.nlpec.stationarity == "unknown"


@pytest.mark.parametrize("flip", [1, -1])
@pytest.mark.parametrize(
    ("slopes", "kind"), [((1, 1), "strong"), ((-1, 0), "M"), ((-1, -1), "C"), ((1, -1), "weak")]
)
def test_kinds_at_a_biactive_pair(slopes, kind, flip):
    m = new_model("x y")
    minimise(m, flip * (slopes[0] * m.x + slopes[1] * m.y))
    pair(m, *((m.x >= 0, m.y >= 0) if flip == 1 else (m.x <= 0, m.y <= 0)))
    assert assess(read(m).problem, [0, 0], 1e-5).kind == kind


def test_point_that_is_not_stationary():
    assert assess(read(two_branches()).problem, [0, 1], 1e-5).kind == "unknown"


@with_and_without_presolve
def test_optimum_that_is_only_b_stationary(presolve):
    m = new_model("x y z")
    minimise(m, m.x + m.y - m.z)
    m.c.add(m.z <= 4 * m.x)
    m.c.add(m.z <= 4 * m.y)
    pair(m, m.x >= 0, m.y >= 0)
    report = solved(m, presolve=presolve).nlpec
    assert pickle.loads(pickle.dumps(report)).stationarity == report.stationarity == "B"
