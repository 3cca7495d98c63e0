"""Inside the solver, presolve runs where it pays, and keeps to the clock."""

import itertools
import time

import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements
from solving import ending, solve, solved

from pyomo_mcppre import clock
from pyomo_mcppre.model.read import read
from pyomo_mcppre.presolve.loop import presolve
from pyomo_mcppre.presolve.options import CONFIG

N = 200


def pairs(m, name, rule, count=N):
    m.add_component(name, Complementarity(range(count), rule=lambda m, i: complements(*rule(i))))


def lp_conditions():
    """min sum of c x with x[i] >= 1 + i % 3, each bound a row with its multiplier."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(range(N)), pyo.Var(range(N))
    pairs(m, "cost", lambda i: (m.x[i] >= 0, 1 + i - m.y[i] >= 0))
    pairs(m, "need", lambda i: (m.y[i] >= 0, m.x[i] >= 1 + i % 3))
    return m


def ring():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(N))
    pairs(m, "node", lambda i: (m.x[i] >= 0, m.x[i] ** 3 + 3 * m.x[i] - m.x[(i + 1) % N] >= 3))
    return m


def mpec_with_copies(every):
    """Each `every`-th of the equations makes z a copy of x."""
    m = pyo.ConcreteModel()
    m.x, m.y, m.z = (pyo.Var(range(N)) for _ in range(3))
    pairs(m, "side", lambda i: (m.x[i] >= 0, m.y[i] >= 0))
    m.link = pyo.Constraint(
        range(N), rule=lambda m, i: m.z[i] == m.x[i] + (m.y[i] ** 2 if i % every else 0)
    )
    m.f = pyo.Objective(expr=sum((m.z[i] - 1) ** 2 + (m.y[i] + 1) ** 2 + m.x[i] for i in range(N)))
    return m


def test_the_conditions_of_an_lp_go_straight_to_the_solver(capsys):
    m = lp_conditions()
    summary = solved(m, tee=True).nlpec.presolve
    assert summary.before == summary.after
    assert "optimality conditions" in capsys.readouterr().out
    assert m.x[5].value == pytest.approx(3)


@pytest.mark.parametrize("options", [{"presolve": {}}, {"reftype": "mult"}])
def test_all_of_presolve_runs_on_request_and_in_manual_mode(options):
    assert solved(lp_conditions(), **options).nlpec.presolve.after.variables == 0


def test_a_rule_that_finds_much_in_its_sample_sees_every_row():
    m = mpec_with_copies(every=2)
    assert solved(m).nlpec.presolve.counts["doubleton_equations"] == N // 2
    assert pyo.value(m.f) == pytest.approx(1.75 * N, abs=1e-4)


def test_a_rule_that_finds_nothing_in_its_sample_stops_there():
    def counts(**options):
        return presolve(read(m).problem, CONFIG(options)).summary.counts

    m = mpec_with_copies(every=N)
    m.link[0].deactivate()
    m.copy = pyo.Constraint(expr=m.z[0] == m.x[0])
    assert counts()["doubleton_equations"] == 1
    assert "doubleton_equations" not in counts(adaptive=True)


def test_the_reductions_do_not_depend_on_the_speed_of_the_machine(monkeypatch):
    problem = read(mpec_with_copies(every=7)).problem
    fast = presolve(problem, CONFIG({"adaptive": True})).summary
    monkeypatch.setattr(time, "perf_counter", itertools.count().__next__)
    assert presolve(problem, CONFIG({"adaptive": True})).summary == fast


def test_all_of_presolve_runs_once_methods_fail_and_gives_its_proof():
    m = ring()
    m.y = pyo.Var()
    m.hopeless = Complementarity(expr=complements(m.y >= 0, -1 - m.y - m.x[0] ** 2 >= 0))
    results = solve(m)
    assert ending(results) == "infeasible"
    assert "hopeless" in results.solver.message
    assert len(results.nlpec.solves) <= 3


@pytest.mark.parametrize("ticks", [0, 3, 20, 60, 200, 1000])
def test_wherever_the_clock_stops_presolve_the_problem_is_right(monkeypatch, ticks):
    """Time is counted in looks at the clock."""
    m = lp_conditions()
    problem, looks = read(m).problem, itertools.count()
    monkeypatch.setattr(time, "perf_counter", looks.__next__)
    with clock.until(2 * ticks):
        done = presolve(problem, CONFIG({"timelimit": ticks}))
    assert next(looks) <= 2 * ticks + 5
    solution = {f"x[{i}]": 1 + i % 3 for i in range(N)} | {f"y[{i}]": 1 + i for i in range(N)}
    wanted = [solution[str(variable.source)] for variable in problem.variables]
    left = set(done.problem.used_variables())
    assert done.postsolve([v if j in left else 0 for j, v in enumerate(wanted)]) == wanted
