"""Pickles and option files that commit 39d4459 wrote still open, and mean the same."""

import gzip
import json
import pickle
import pkgutil
from pathlib import Path

import pyomo.environ as pyo
import pyomo.version
import pytest

import pyomo_mcppre
from pyomo_mcppre.plugins.solver_options import solver_settings

FOLDER = Path(__file__).parent / "39d4459"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
# The optimum of `mpec` in write_fixtures.py, as x, y, z, w.
OPTIMUM = pytest.approx([0, 2, 1, 5], abs=1e-4)


def unpickle(name):
    return pickle.loads(gzip.decompress((FOLDER / f"{name}.pickle.gz").read_bytes()))


@pytest.fixture(scope="module")
def load():
    """Skips only if another version of Pyomo cannot use a model that holds nothing of ours."""
    if pyomo.version.version != EXPECTED["pyomo"]:
        try:
            unpickle("plain").clone().pprint()
        except Exception as error:
            pytest.skip(f"This Pyomo cannot read the models of {EXPECTED['pyomo']}: {error}")
    return unpickle


def point(m):
    return [m.x.value, m.y.value, m.z.value, m.w.value]


def active(m):
    kinds = (pyo.Constraint, pyo.Objective, pyo.SOSConstraint, pyo.Var, m.singly.ctype)
    return sorted(c.name for c in m.component_objects(kinds, active=True))


def solve(m, **options):
    results = pyo.SolverFactory("nlpec").solve(m, **options)
    pyo.assert_optimal_termination(results)
    return results


@pytest.mark.parametrize("name", EXPECTED["names"])
def test_every_class_that_the_pickles_name_is_there(name):
    assert isinstance(pkgutil.resolve_name(name), type)


@pytest.mark.parametrize("record", EXPECTED["presolved"])
def test_each_kind_of_postsolve_record(record, load):
    (m, log), expected = load(record), EXPECTED["presolved"][record]
    variables = {name: m.find_component(name) for name in expected["values"]}
    assert str(log) == expected["printed"]
    assert {name: log.explain(v) for name, v in variables.items()} == expected["explained"]
    log.postsolve()
    assert {name: v.value for name, v in variables.items()} == pytest.approx(expected["values"])
    assert pyomo_mcppre.check(m)


@pytest.mark.parametrize(
    "reftype", ["mult", "penalty", "fFB", "fCMxf", "binary", "sos1", "disjunction"]
)
def test_a_reformulated_model_prints_and_reverts(reftype, load):
    m, log = load(f"reftype_{reftype}")
    assert str(log).startswith("Reformulated 2 pairs") and f"{reftype}/" in str(log)
    assert not m.singly.active
    log.revert()
    assert active(m) == active(load("plain"))


def test_a_reformulated_model_takes_a_new_mu(load):
    m, log = load("reftype_mult")
    for mu in (1, 1e-2, 1e-9):
        log.set_mu(mu)
        solve(m)
    log.postsolve()
    assert point(m) == OPTIMUM


def test_a_model_with_two_logs(load):
    m = load("both")
    solve(m, presolve=False)
    pyomo_mcppre.postsolve(m)
    assert point(m) == OPTIMUM
    assert active(m) == active(load("plain"))


def test_a_presolved_model_with_an_external_function(load):
    m, log = load("external")
    m.x.value, m.y.value, m.z.value = 0, 2, 1
    log.postsolve()
    assert point(m) == OPTIMUM


def test_results(load):
    results = load("results")
    report = results.nlpec
    assert pyo.check_optimal_termination(results)
    assert (report.stationarity, report.is_global) == ("strong", False)
    assert report.residual < 1e-5 and report.presolve.before.pairs == 2
    feasible = [solve.objective for solve in report.solves if solve.residual < 1e-5]
    assert min(feasible) == pytest.approx(1, abs=1e-4)
    assert report.solves[-1].method in str(report.solves[-1])
    solves = load("results_manual").nlpec.solves
    assert [solve.mu for solve in solves] == [(1, 1), (0.1, 0.1), (0, 0)]


def test_results_of_the_new_interface(load):
    m, results = load("results_contrib")
    assert results.incumbent_objective == pytest.approx(1)
    assert results.extra_info.nlpec.stationarity == "strong"
    assert results.solution_loader.get_duals() == {m.row: pytest.approx(0, abs=1e-6)}
    results.solution_loader.load_vars()
    assert point(m) == OPTIMUM


def test_a_comparison(load):
    m, comparison = load("comparison")
    assert "optimal" in repr(comparison)
    comparison.best.load()
    assert point(m) == OPTIMUM


def test_a_check(load):
    m, report = load("check")
    assert [(v.component, v.residual) for v in report.violations] == [(m.row, 3)]
    assert repr(report).startswith("1 violation")


def test_option_files():
    smooth = solver_settings({"optfile": FOLDER / "smooth.opt"})
    assert [(form.reftype, form.slack) for form in smooth.forms] == [
        ("FB", "free"),
        ("fFB", "free"),
    ]
    assert list(smooth.schedule) == [(0.1, 0.2), (0.1, 0)]
    assert solver_settings({"optfile": FOLDER / "preset.opt"}).given == {
        "equreform": 2,
        "allsolves": True,
        "presolve": False,
        "logfile": Path("run#1.log"),
    }
