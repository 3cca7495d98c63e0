"""A `scaling_factor` Suffix counts for the methods, the test and the duals. Other Suffixes warn."""

import pyomo.environ as pyo
import pytest
from solving import (
    ending,
    minimise,
    new_model,
    pair,
    solve,
    solved,
    two_branches,
    with_and_without_presolve,
)

import pyomo_mcppre


def scale(m, *entries):
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    for component, factor in entries:
        m.scaling_factor[component] = factor


def two_salts():
    """Both salts share the anion a. Only the less soluble one is left as a solid."""
    m = new_model("a b d solid other")
    for variable in (m.a, m.b, m.d):
        variable.bounds, variable.value = (0, None), 1e-4
    m.c.add(m.b + m.solid == 1e-3)
    m.c.add(m.d + m.other == 1e-4)
    m.c.add(m.a == m.b + m.d)
    pair(m, m.solid >= 0, 1e-10 - m.a * m.b >= 0)
    pair(m, m.other >= 0, 3e-7 - m.a * m.d >= 0)
    sizes = [(m.a, 1e4), (m.b, 1e6), (m.d, 1e4), (m.solid, 1e3), (m.other, 1e4), (m.c, 1e4)]
    scale(m, *sizes, (m.pair[1], 1e10), (m.pair[2], 1e7))
    return m


@with_and_without_presolve
@pytest.mark.parametrize("options", [{}, {"method": "relaxation"}])
def test_ion_balance(presolve, options):
    m = two_salts()
    results = solved(m, presolve=presolve, **options)
    assert m.b.value == pytest.approx((-1e-4 + (1e-8 + 4e-10) ** 0.5) / 2, rel=1e-5)
    assert m.d.value == pytest.approx(1e-4, rel=1e-5)
    assert pyomo_mcppre.check(m)
    assert results.nlpec.warnings == []


def test_check_measures_in_the_scales():
    m = two_salts()
    m.a.value, m.b.value, m.d.value, m.solid.value, m.other.value = 1.1e-4, 1e-5, 1e-4, 9.9e-4, 0
    report = pyomo_mcppre.check(m)
    assert [v.component for v in report.violations] == [m.pair[1]]
    assert report.residual == pytest.approx(10)
    assert "scaling_factor" in str(report)
    m.scaling_factor.deactivate()
    assert pyomo_mcppre.check(m)


@with_and_without_presolve
def test_a_small_factor_lets_a_row_of_large_terms_pass(presolve):
    m = new_model("x", x=(0, 5))
    m.c.add(1e15 * m.x**2 + 1e15 * m.x == 3.3e15 + 0.5)
    scale(m, (m.c[1], 1e-15))
    solved(m, presolve=presolve)
    assert m.x.value == pytest.approx((14.2**0.5 - 1) / 2)


@with_and_without_presolve
def test_objective_and_duals_are_in_the_units_of_the_model(presolve):
    m = two_branches()
    m.c.add(m.y <= 1.5)
    m.x.ub = 7
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    scale(m, (m.x, 30), (m.y, 0.1), (m.c, -50), (m.f, 1e3))
    results = solved(m, presolve=presolve)
    assert results.problem.upper_bound == pytest.approx(1.25)
    assert m.dual[m.c[1]] == pytest.approx(-1, rel=1e-5)


def test_a_big_m_stays_in_the_units_of_the_model():
    m = new_model("x y")
    minimise(m, -m.x - 2 * m.y)
    pair(m, m.x >= 0, m.y >= 0)
    scale(m, (m.x, 4), (m.y, 4))
    solved(m, presolve=False, reftype="binary", bigm=10)
    assert m.y.value == pytest.approx(10)


@pytest.mark.parametrize("factor", [0, float("nan"), float("inf"), "large"])
@pytest.mark.parametrize("judge", [solve, pyomo_mcppre.check])
def test_a_faulty_factor_is_named(factor, judge):
    m = two_branches()
    scale(m, (m.y, factor))
    with pytest.raises(ValueError, match="scaling_factor of 'y'"):
        judge(m)
    del m.scaling_factor[m.y]
    judge(m)


def test_suffixes_without_effect_are_named():
    m = two_branches()
    m.n = pyo.Var(domain=pyo.Binary)
    m.c.add(m.n == 1)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT_EXPORT)
    m.notes, m.unused = pyo.Suffix(), pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.notes[m.x] = "a local Suffix is not meant for a solver"
    assert solved(m).nlpec.warnings == solved(m).nlpec.warnings == []
    m.slack = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.priority = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.priority[m.n] = 2
    scale(m, (m.n, 10))
    results = solve(m)
    assert ending(results) == "optimal"
    for name, warning in zip(("slack", "priority", "n"), results.nlpec.warnings, strict=True):
        assert f"'{name}'" in warning
