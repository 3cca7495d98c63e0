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


@with_and_without_presolve
def test_one_steep_slope_hides_no_dual(presolve):
    m = new_model("x y s", s=(0, None))
    minimise(m, (m.x**2 + m.y**2) / 4 + 1e7 * m.s)
    m.c.add(m.x + m.y + m.s >= 2)
    m.dual, m.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    assert solved(m, presolve=presolve).nlpec.stationarity == "strong"
    assert m.dual[m.c[1]] == pytest.approx(0.5, rel=1e-5)
    assert m.rc[m.s] == pytest.approx(1e7 - 0.5, abs=1e-3)
    assert assess(read(m).problem, [3, 3, 0], 1e-5).kind == "unknown"


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_the_kind_does_not_depend_on_the_unit_of_the_objective(unit):
    m = new_model("x y")
    minimise(m, unit * (m.x - m.y))
    pair(m, m.x >= 0, m.y >= 0)
    assert assess(read(m).problem, [0, 0], 1e-5).kind == "weak"


@pytest.mark.parametrize(("least", "is_strong"), [(0, False), (3.5e-5, True)])
def test_a_pair_that_is_nearly_biactive(least, is_strong):
    m = new_model("a b")
    minimise(m, (m.a - least) ** 2 + (m.b - 1) ** 2)
    pair(m, m.a >= 0, m.b >= 0)
    assert (assess(read(m).problem, [3.5e-5, 0], 1e-5).kind in ("strong", "B")) == is_strong


def test_no_duals_are_made_up_where_there_are_none():
    m = new_model("x")
    minimise(m, m.x)
    m.c.add(m.x**2 <= 0)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert assess(read(m).problem, [0], 1e-5).rows == []
    m.c.add(m.x**3 == 0)
    m.x.value = 0
    (warning,) = solved(m).nlpec.warnings
    assert (m.x.value, len(m.dual)) == (0, 0)
    assert "no duals" in warning


SIDES = {
    "lower": lambda m, s, t: (m.x >= s, m.x + m.y - 1 >= t),
    "upper": lambda m, s, t: (-m.x <= -s, 1 - m.x - m.y <= -t),
    "box": lambda m, s, t: (pyo.inequality(s, m.x, 4 + s), m.x + m.y - 1 - t),
}


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("kind", "target"), [("lower", (-1, 3)), ("upper", (2, -3)), ("box", (6, -7))]
)
def test_multipliers_of_a_pair_are_the_slopes_of_the_optimum(kind, target, order, sense):
    def optimum(s, t):
        m = new_model("x y")
        cost = (m.x - target[0]) ** 2 + (m.y - target[1]) ** 2
        m.f = pyo.Objective(expr=sense * cost, sense=sense)
        pair(m, *SIDES[kind](m, s, t)[::order])
        return m, solved(m).nlpec

    m, report = optimum(0, 0)
    slopes = [
        (pyo.value(optimum(*step)[0].f) - pyo.value(m.f)) / 1e-5 for step in ((1e-5, 0), (0, 1e-5))
    ]
    assert max(map(abs, slopes)) > 1
    assert report.pair_multipliers[m.pair[1]] == pytest.approx(slopes[::order], abs=1e-3)
    assert pickle.loads(pickle.dumps(report)).pair_multipliers == report.pair_multipliers
