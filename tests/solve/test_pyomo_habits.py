"""The solver behaves as Pyomo's own do."""

import io
import json
import subprocess
import sys

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common import util
from pyomo.contrib.solver.common.factory import SolverFactory as NewSolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition
from solving import methods, new_model, pair, solve, solved, two_branches, values

import pyomo_mcppre


def test_available_and_version():
    for solver in (pyo.SolverFactory("nlpec"), NewSolverFactory("nlpec")):
        assert solver.available()
        assert ".".join(map(str, solver.version())) == pyomo_mcppre.__version__


def test_silent_by_default_and_a_line_for_each_solve_with_tee(capfd, tmp_path):
    results = solved(two_branches(), logfile=tmp_path / "log", keepfiles=True, warmstart=True)
    assert capfd.readouterr() == ("", "")
    log = (tmp_path / "log").read_text()
    assert all(str(part) in log for part in (results.nlpec.presolve, *results.nlpec.solves))
    solved(two_branches(), tee=True)
    assert len(capfd.readouterr().out.splitlines()) == len(log.splitlines())


def test_failure_is_logged_as_pyomo_does(caplog):
    solve(two_branches(), initmu=1)
    assert "noSolution" in caplog.text


def test_options_of_one_solve_are_not_kept():
    with pyo.SolverFactory("nlpec", options={"PRESOLVE": "off"}) as solver:
        first = solver.solve(two_branches(), options_string="initmu=1e-9")
        second = solver.solve(two_branches())
    assert methods(first) == ["reformulation"]
    assert "reformulation" not in methods(second)
    assert first.nlpec.presolve is second.nlpec.presolve is None


@pytest.mark.parametrize("with_objective", [True, False])
def test_loading_later_and_stale_flags(with_objective):
    m = two_branches()
    m.unused = pyo.Var(initialize=4)
    m.c.add(m.y == 1)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    if not with_objective:
        m.f.deactivate()
    results = solved(m, load_solutions=False)
    assert m.y.value is None
    assert not m.dual
    m.solutions.load_from(results)
    assert values(m.x, m.y, m.unused) == [0, 1, 4]
    assert [v.stale for v in (m.x, m.y, m.unused)] == [False, False, True]
    assert m.dual[m.c[1]] == pytest.approx(-2 * with_objective)


def test_results_can_be_written():
    stream = io.StringIO()
    solved(two_branches(), load_solutions=False, symbolic_solver_labels=True).write(
        ostream=stream, format="json"
    )
    written = json.loads(stream.getvalue())
    assert written["Solution"][1]["Variable"]["y"]["Value"] == pytest.approx(2)


def test_new_interface():
    m, log = two_branches(), io.StringIO()
    m.c.add(m.y <= 1.5)
    solver = NewSolverFactory("nlpec")
    results = solver.solve(m, load_solutions=False, tee=log, solver_options={"presolve": False})
    assert results.termination_condition == TerminationCondition.convergenceCriteriaSatisfied
    assert results.solution_status == SolutionStatus.optimal
    assert results.incumbent_objective == pytest.approx(1.25)
    assert results.solver_log == log.getvalue() != ""
    assert results.extra_info.nlpec.presolve is None
    assert m.y.value is None
    assert results.solution_loader.get_duals() == {m.c[1]: pytest.approx(-1)}
    results.solution_loader.load_vars([m.y])
    assert (m.x.value, m.y.value) == (None, pytest.approx(1.5))
    assert solver.solve(m, time_limit=60).extra_info.nlpec.presolve is not None
    assert values(m.x, m.y) == [0, 1.5]


def test_new_interface_takes_options_in_its_config():
    def mus(solver, **keywords):
        results = solver.solve(two_branches(), presolve=False, **keywords)
        return [s.mu for s in results.extra_info.nlpec.solves if s.method == "reformulation"]

    assert mus(NewSolverFactory("nlpec")) == []
    assert mus(NewSolverFactory("nlpec", reftype="mult")) == [(0, 0)]
    solver = NewSolverFactory("nlpec")
    solver.config.initmu = "1d-9 *"
    assert mus(solver) == [(1e-9, 0)]
    assert mus(solver, solver_options={"InitMu": "* 1e-8"}) == [(1e-9, 1e-8)]
    assert mus(solver, solver_options={"initmu": 1}, initmu=1e-7) == [(1e-7, 1e-7)]
    with pytest.raises(ValueError, match="Did you mean 'penalty'"):
        solver.config.reftype = "penalti"


def test_the_method_reformulation_is_manual_mode():
    assert methods(solve(two_branches(), method="Reformulation")) == ["reformulation"]


def test_new_interface_raises_on_failure_unless_told_not_to():
    m = new_model("x y", x=(1, 2), y=(1, 2))
    pair(m, m.x >= 0, m.y >= 0)
    solver = NewSolverFactory("nlpec")
    with pytest.raises(util.NoOptimalSolutionError, match="proved infeasible"):
        solver.solve(m)
    solver.config.raise_exception_on_nonoptimal_result = False
    with pytest.raises(util.NoFeasibleSolutionError):
        solver.solve(m)
    results = solver.solve(m, load_solutions=False)
    assert results.termination_condition == TerminationCondition.provenInfeasible
    with pytest.raises(util.NoSolutionError):
        results.solution_loader.get_vars()


MODEL = """
import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

model = pyo.AbstractModel()
model.target = pyo.Param()
model.x, model.y, model.z, model.idle = pyo.Var(), pyo.Var(), pyo.Var(), pyo.Var()
model.f = pyo.Objective(rule=lambda m: (m.x - 1) ** 2 + (m.y - m.target) ** 2)
model.c = pyo.Constraint(rule=lambda m: m.z == 2 * m.y + 1)
model.pair = Complementarity(rule=lambda m: complements(m.x >= 0, m.y >= 0))
"""


@pytest.mark.parametrize(
    "arguments",
    [
        ["--solver-options=constraint=inequality initmu=1e-2 numsolves=2 finalmu=1e-9"],
        ["--transform=mcp.presolve", "--solver-suffix=dual", "--stream-output"],
    ],
)
def test_pyomo_solve_command(arguments, tmp_path):
    (tmp_path / "model.py").write_text(MODEL)
    (tmp_path / "data.dat").write_text("param target := 2;")
    command = [sys.executable, "-m", "pyomo.scripting.pyomo_main", "solve", "--solver=nlpec"]
    command += [*arguments, "--results-format=json", "model.py", "data.dat"]
    subprocess.run(command, cwd=tmp_path, check=True, timeout=120)
    solution = json.loads((tmp_path / "results.json").read_text())["Solution"][1]
    assert [solution["Variable"][name]["Value"] for name in "yz"] == pytest.approx([2, 5], abs=1e-5)


def test_heavy_libraries_load_only_when_needed():
    script = f"""
import sys, pyomo.environ, pyomo_mcppre
assert not {{"numpy", "scipy", "casadi"}} & set(sys.modules)
{MODEL}
instance = model.create_instance({{None: {{"target": {{None: 2}}}}}})
pyo.assert_optimal_termination(pyo.SolverFactory("nlpec").solve(instance, presolve=False))
assert "scipy" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=120)
