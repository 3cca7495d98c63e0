"""Options left from Ipopt, PATH, GAMS or mpec_nlp; options without effect; and the limits."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory as NewSolverFactory
from solving import (
    ending,
    methods,
    minimise,
    new_model,
    pair,
    printed,
    solve,
    solved,
    two_branches,
    values,
    with_and_without_presolve,
)

import pyomo_mcppre
from pyomo_mcppre.plugins import solver_call
from pyomo_mcppre.plugins.solver_options import CONFIG


@pytest.fixture
def optfile(tmp_path):
    def write(text):
        (tmp_path / "nlpec.opt").write_text(text)
        return tmp_path / "nlpec.opt"

    return write


@pytest.fixture
def no_ipopt_program(monkeypatch):
    monkeypatch.setattr(type(pyo.SolverFactory("ipopt")), "available", lambda *_: False)


def statuses(results):
    return {solve.status for solve in results.nlpec.solves}


def square():
    m = new_model("x y")
    pair(m, m.x >= 0, m.x**3 + pyo.sin(m.y) >= 1)
    pair(m, m.y >= 0, m.y**3 + pyo.sin(m.x) >= 1)
    return m


@with_and_without_presolve
def test_ipopts_own_names_go_to_ipopt(presolve):
    solver, m = pyo.SolverFactory("nlpec"), two_branches()
    solver.options.update(
        {"max_iter": 1e3, "tol": "1d-9", "linear_solver": "mumps", "OF_mu_init": 0.1}
    )
    results = solver.solve(m, presolve=presolve, nlp_scaling_max_gradient=np.float32(50))
    assert (ending(results), results.nlpec.warnings) == ("optimal", [])
    assert values(m.x, m.y) == [0, 2]
    stopped = solver.solve(two_branches(), presolve=presolve, initmu=1, MAX_ITER=0)
    assert statuses(stopped) == {"iteration limit"}


def test_subsolver_options_override_ipopts_names():
    solved(two_branches(), initmu=0, max_iter=0, subsolver_options={"max_iter": 100})


@with_and_without_presolve
@pytest.mark.parametrize(
    ("theirs", "message", "ours"),
    [
        ({"convergence_tolerance": 1e-8}, "PATH.*is testtol", {"testtol": 1e-8}),
        ({"major_iteration_limit": 50}, "PATH.*is timelimit", {"timelimit": 50}),
        ({"output": "no"}, "PATH.*is tee", {"tee": "no"}),
        ({"crash_method": "none"}, "PATH's own method.*Leave it out", {}),
        ({"solver": "ipopt"}, "mpec_nlp.*is subsolver", {"subsolver": "ipopt"}),
        (
            {"epsilon_final": 1e-7},
            "mpec_nlp.*is finalmu, with constraint=inequality",
            {"finalmu": 1e-7, "constraint": "inequality"},
        ),
        (
            {"epsilon_initial": 1e-2},
            "mpec_nlp.*is initmu, with numsolves and constraint=inequality",
            {"initmu": 1e-2, "numsolves": 6, "constraint": "inequality"},
        ),
        ({"max_itr": 50}, "Did you mean 'max_iter'", {"max_iter": 50}),
    ],
    ids=lambda value: next(iter(value), "") if isinstance(value, dict) else "",
)
def test_another_solvers_option_names_its_counterpart(theirs, message, ours, presolve):
    m = two_branches()
    with pytest.raises(ValueError, match=message):
        solve(m, options=theirs, presolve=presolve)
    solved(m, options=ours, presolve=presolve)
    assert values(m.x, m.y) == [0, 2]


@with_and_without_presolve
@pytest.mark.parametrize("model", [two_branches, square])
@pytest.mark.parametrize(
    "option", [{"linear_solver": "ma27"}, {"max_iter": -1}, {"tol": [1]}, {"mu_strategy": "guess"}]
)
def test_an_option_that_ipopt_rejects_is_named(option, model, presolve, capfd):
    m, (name,) = model(), option
    with pytest.raises(ValueError, match=f"does not take the option {name} =.*[Ll]eave it out"):
        solve(m, presolve=presolve, subsolver_options={"mu_init": 0.1, **option, "max_soc": 2})
    assert (m.x.value, capfd.readouterr()) == (None, ("", ""))


@with_and_without_presolve
@pytest.mark.usefixtures("no_ipopt_program")
def test_an_option_file_from_gams(presolve, optfile):
    text = "* from GAMS\nrefType mult\nconstraint inequality\ninitMu 1e-2\nfinalMu 1e-9\n"
    text += "subSolver IPOPT\nresLim 1e10\niterLim 2000000000\n"
    m = two_branches()
    assert solved(m, optfile=optfile(text), presolve=presolve).nlpec.warnings == []
    assert values(m.x, m.y) == [0, 2]
    stopped = solve(two_branches(), optfile=optfile(text + "iterlim 0"), presolve=presolve)
    assert statuses(stopped) == {"iteration limit"}
    late = solve(two_branches(), optfile=optfile(text + "reslim 0"), presolve=presolve)
    assert ending(late) == "maxTimeLimit"


def test_the_transformation_takes_the_same_file(optfile, caplog):
    path = optfile("reftype FB\nsubsolver conopt\nreslim 10\niterlim 5\nmax_iter 5\nworkspace 9")
    pyo.TransformationFactory("mpec.nlpec_reformulate").apply_to(two_branches(), optfile=path)
    assert "ignores the solver's options: timelimit, iterlim, max_iter, workspace" in caplog.text


def test_a_compared_strategy_writes_ipopts_names_to_its_file(tmp_path):
    (trial,) = pyomo_mcppre.compare(two_branches(), [{"initmu": 1, "max_iter": 0}], progress=False)
    trial.write_optfile(tmp_path / "a.opt")
    assert statuses(solve(two_branches(), optfile=tmp_path / "a.opt")) == {"iteration limit"}


@with_and_without_presolve
@pytest.mark.parametrize(
    ("idle", "others"),
    [
        ({"workspace": 100}, {}),
        ({"keepfiles": True}, {}),
        ({"executable": "/opt/ipopt"}, {}),
        ({"bigm": 10}, {}),
        ({"allsolves": True}, {}),
        ({"updatefac": 0.5}, {"initmu": 1e-9}),
        ({"numsolves": 1}, {"constraint": "inequality"}),
        ({"initsup": 9}, {"slack": "none", "constraint": "inequality"}),
    ],
    ids=str,
)
def test_an_option_without_effect_is_warned_of(idle, others, presolve):
    (warning,) = solved(two_branches(), presolve=presolve, **idle, **others).nlpec.warnings
    assert warning.startswith(f"The option {next(iter(idle))} had no effect: ")


def test_an_option_that_a_consistency_check_changes_is_warned_of_once(caplog):
    (warning,) = solved(two_branches(), reftype="mult", slack="free").nlpec.warnings
    assert "slack free becomes positive" in warning
    assert caplog.text.count(warning) == 1


@with_and_without_presolve
def test_options_of_a_subsolver_that_is_not_called_are_warned_of(presolve):
    (warning,) = solved(square(), max_iter=50, presolve=presolve).nlpec.warnings
    assert "no effect: max_iter" in warning
    assert "subsolver='ipopt' and give presolve=False" in warning
    results = solved(square(), max_iter=50, subsolver="ipopt", presolve=False)
    assert (results.nlpec.warnings, "newton" in methods(results)) == ([], False)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2,3\n" * 200_000, "larger than the limit of 1,000,000 bytes"),
        ("x" * 500_000, "line 1: It has 500,000 characters, and the limit is 10,000"),
        ("x" * 9_000, "line 1: Unknown option 'xxx"),
        ("initmu " + "1" * 9_000 + "x", "line 1: Option initmu: '111.* is not a number"),
        ("reftype " + "y" * 9_000, "line 1: Option reftype: 'yyy"),
        ("subsolver " + "y" * 9_000, "subsolver 'yyy.* is not available"),
        ("linear_solver " + "y" * 9_000, "linear_solver = 'yyy"),
        ("logfile " + "y" * 9_000, "line 1: Option logfile: 'yyy"),
        ("numsolves 1e7", "line 1: Option numsolves: '1e7' is above the limit of 10,000"),
        ("subsolveropt 1e30", "above the limit of 9,999"),
        ("iterlim 1e30", "line 1: Option iterlim: .* above the limit"),
    ],
    ids=lambda text: text[:12],
)
def test_a_file_past_a_limit_gets_a_short_refusal(text, message, optfile):
    with pytest.raises(ValueError, match=message) as refusal:
        solve(two_branches(), optfile=optfile(text))
    assert len(str(refusal.value)) < 500


@pytest.mark.parametrize("name", [name for name in CONFIG if type(CONFIG[name]) is int])
def test_every_count_has_a_limit(name):
    if name != "seed":
        with pytest.raises(ValueError, match=f"Option {name}: .*(limit|from 0 to)"):
            solve(two_branches(), **{name: 10**9})


@pytest.mark.parametrize("name", ["block_size", "max_reductions"])
def test_the_counts_of_presolve_have_limits(name):
    with pytest.raises(ValueError, match=f"(?s){name}.*The limit is"):
        solve(two_branches(), presolve={name: 10**13})


def test_an_empty_option_file_is_warned_of(optfile, caplog):
    solved(two_branches(), optfile=optfile(""))
    assert "nlpec.opt' is empty" in caplog.text


def test_a_folder_is_no_option_file(tmp_path):
    with pytest.raises(FileNotFoundError, match="is not a file"):
        solve(two_branches(), optfile=tmp_path)


@with_and_without_presolve
def test_time_that_runs_out_in_reading_leaves_the_model(presolve, monkeypatch):
    monkeypatch.setattr(solver_call, "_READING_GRACE", 0.0)
    m = two_branches()
    before, results = printed(m), solve(m, timelimit=0, presolve=presolve)
    assert (ending(results), printed(m)) == ("maxTimeLimit", before)
    assert "being read. Give a longer timelimit" in results.solver.message
    solved(m, timelimit=60, presolve=presolve)


def bounded():
    """The optimum is (0.5, 1, 1.5), with x at its lower bound and y at its upper one."""
    m = new_model("x y z", x=(0.5, 2), y=(0, 1))
    m.c.add(m.x + m.y <= m.z)
    minimise(m, m.x**2 + (m.y - 4) ** 2 + m.z**2)
    return m


@with_and_without_presolve
@pytest.mark.parametrize("suffixes", [["dual", "rc"], [".*"]])
def test_suffixes_can_be_asked_for_by_keyword(suffixes, presolve):
    options = {"load_solutions": False, "symbolic_solver_labels": True, "presolve": presolve}
    solution = solved(bounded(), suffixes=suffixes, **options).solution(0)
    assert solution.constraint["c[1]"]["Dual"] == pytest.approx(-3, abs=1e-5)
    assert solution.variable["x"]["Rc"] == pytest.approx(4, abs=1e-5)
    assert not solved(bounded(), **options).solution(0).constraint


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize(
    ("factory", "name"),
    [(pyo.SolverFactory, "nlpec"), (NewSolverFactory, "nlpec"), (pyo.SolverFactory, "ipopt")],
    ids=["legacy", "contrib", "the program ipopt"],
)
def test_ipopts_suffixes_are_filled_as_ipopt_fills_them(factory, name, sense, caplog):
    if name == "ipopt" and not shutil.which("ipopt"):
        pytest.skip("the program ipopt is not on the PATH")
    m = bounded()
    m.f.expr, m.f.sense = int(sense) * m.f.expr, sense
    m.ipopt_zL_out, m.ipopt_zU_out = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    factory(name).solve(m)
    found = [suffix[v] * sense for suffix in (m.ipopt_zL_out, m.ipopt_zU_out) for v in (m.x, m.y)]
    assert found == pytest.approx([4, 0, 0, -3], abs=1e-5)
    assert not caplog.text


def test_the_executable_is_this_python():
    assert Path(pyo.SolverFactory("nlpec").executable()).name.lower().startswith("python")


@with_and_without_presolve
def test_the_new_interface_marks_values_stale_until_they_are_loaded(presolve):
    m = two_branches()
    m.x.value = m.y.value = 1
    results = NewSolverFactory("nlpec").solve(m, load_solutions=False, presolve=presolve)
    assert (m.x.stale, m.y.stale) == (True, True)
    results.solution_loader.load_vars([m.y])
    assert (m.x.stale, m.y.stale) == (True, False)


@with_and_without_presolve
@pytest.mark.parametrize("tee", [False, True])
def test_results_of_the_new_interface_pickle_as_they_are_returned(tee, presolve):
    m = bounded()
    results = NewSolverFactory("nlpec").solve(m, load_solutions=False, tee=tee, presolve=presolve)
    m, results = pickle.loads(pickle.dumps((m, results)))
    assert results.extra_info.nlpec.stationarity == "strong"
    assert results.solution_loader.get_duals() == {m.c[1]: pytest.approx(-3, abs=1e-5)}
    results.solution_loader.load_vars()
    assert values(m.x, m.y) == [0.5, 1]
