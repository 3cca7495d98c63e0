"""The optimality conditions are only necessary: no stationary point passes for an equilibrium."""

import pyomo.environ as pyo
import pytest
from games import cournot, market, one_agent, solve, values
from pytest import approx

from pyomo_mcppre import Agent, check, compare
from pyomo_mcppre.agents import verification
from pyomo_mcppre.clock import OutOfTime


def attempt(m, **options):
    return pyo.SolverFactory("nlpec").solve(m, load_solutions=False, **options)


@pytest.mark.parametrize("presolve", [True, False])
@pytest.mark.parametrize(
    ("cost", "bounds", "start", "best"),
    [
        (lambda x: -(x**2), (-1, 2), 0, 2),  # from a maximum
        (lambda x: -(x**2), (-1, 2), -1, 2),  # from the worse end
        (lambda x: x**3, (-1, 1), 0, -1),  # from an inflection
        (lambda x: (x**2 - 1) ** 2 + 0.3 * x, (None, None), 1, -1.035579),  # from the worse valley
    ],
)
def test_the_solve_goes_on_from_a_point_that_an_agent_would_leave(
    cost, bounds, start, best, presolve
):
    m = one_agent(cost, bounds, start)
    results = solve(m, presolve=presolve)
    assert m.a.x.value == approx(best, abs=1e-4)
    assert results.nlpec.warnings == []
    assert not results.nlpec.is_global
    assert "'a' is not proved convex" in results.solver.message


def test_a_saddle_is_left():
    m = pyo.ConcreteModel()
    m.a = Agent()
    x = m.a.x = pyo.Var([1, 2], bounds=(-1, 1), initialize=0)
    m.a.cost = pyo.Objective(expr=x[1] * x[2])
    solve(m)
    assert pyo.value(m.a.cost) == approx(-1)


def test_a_game_without_an_equilibrium_is_not_solved():
    """One flees, and the other follows. The conditions hold wherever they stand together."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1], bounds=(0, 1), initialize=0.5)
    m.player = Agent([0, 1])
    for i, player in m.player.items():
        player.owns(m.x[i])
        player.goal = pyo.Objective(expr=(-1) ** i * (m.x[0] - m.x[1]) ** 2)
    results = attempt(m)
    assert results.solver.termination_condition == "noSolution"
    assert "'player[1]' can improve" in results.nlpec.warnings[0]


def test_a_profit_that_is_minimised_by_mistake_is_named():
    m = cournot()
    m.firm[0].profit.sense = pyo.minimize
    results = attempt(m)
    assert not pyo.check_optimal_termination(results)
    assert "'firm[0]' can improve 'firm[0].profit'" in results.nlpec.warnings[0]


def test_a_leader_cannot_pick_a_followers_worst_response():
    m = one_agent(lambda y: -(y**2), (-1, 2))
    m.x = pyo.Var(bounds=(0, 3))
    m.lead = pyo.Objective(expr=m.a.x**2 + (m.x - 1) ** 2)
    assert not solve(m).nlpec.is_global
    assert values(m.x, m.a.x) == approx([1, 2], abs=1e-4)


def test_a_follower_that_jumps_between_ends():
    """It takes y = 1 for x <= 0 and y = -1 for x >= 0. The conditions also allow y = x / 2."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-1, 1))
    m.a = Agent()
    m.a.y = pyo.Var(bounds=(-1, 1))
    m.a.cost = pyo.Objective(expr=m.x * m.a.y - m.a.y**2)
    m.lead = pyo.Objective(expr=(m.x - 0.5) ** 2 + (m.a.y - 0.25) ** 2)
    results = pyo.SolverFactory("nlpec").solve(m)
    assert results.solver.termination_condition in ("optimal", "feasible")
    x, y = values(m.x, m.a.y)
    assert x * y - y**2 == approx(-abs(x) - 1, abs=1e-4)


def test_a_leader_that_limits_a_nonconvex_follower_gets_a_feasible_point():
    m = one_agent(lambda y: -(y**2), (-1, None))
    m.x = pyo.Var(bounds=(2, 3))
    m.a.room = pyo.Constraint(expr=m.a.x <= m.x)
    m.lead = pyo.Objective(expr=m.a.x**2 + (m.x - 2.5) ** 2)
    results = pyo.SolverFactory("nlpec").solve(m)
    assert m.a.x.value == approx(m.x.value)
    assert results.solver.termination_condition == "feasible" or m.x.value == approx(2)


def test_responses_that_time_leaves_unverified_are_not_called_optimal(monkeypatch):
    def late():
        raise OutOfTime

    monkeypatch.setattr(verification, "check_time", late)
    results = attempt(market())
    assert results.solver.termination_condition == "maxTimeLimit"
    assert "best responses" in results.nlpec.warnings[0]


def test_conditions_without_a_solution_prove_nothing_without_a_constraint_qualification():
    m = one_agent(lambda x: x, (-1, 1))
    m.a.only_zero = pyo.Constraint(expr=m.a.x**2 <= 0)
    assert attempt(m, timelimit=2).solver.termination_condition != "infeasible"


def test_an_agent_whose_problem_is_unbounded_leaves_no_equilibrium():
    assert attempt(one_agent(lambda x: -x, (0, None))).solver.termination_condition == "infeasible"


def test_check_finds_the_multipliers_of_a_point_that_has_none():
    m = market()
    m.price.value, m.firm["coal"].q.value, m.firm["gas"].q.value = 45, 60, 20
    assert check(m)
    m.firm["coal"].q.value, m.firm["gas"].q.value = 50, 30
    (violation,) = check(m).violations
    assert violation.component is m.firm["coal"].q
    assert violation.kind == "optimality"


@pytest.mark.parametrize(("x", "is_solution"), [(1, True), (0.5, False), (2, False)])
def test_check_judges_a_range(x, is_solution):
    m = one_agent(lambda x: (x - 3) ** 2, start=x)
    m.a.row = pyo.Constraint(expr=(0, m.a.x, 1))
    assert bool(check(m)) == is_solution


def test_check_refuses_a_stationary_point_that_is_no_best_response():
    m = one_agent(lambda x: -(x**2), (-1, 2), start=0)
    report = check(m)
    (violation,) = report.violations
    assert violation.component is m.a
    assert (violation.kind, report.residual) == ("best response", approx(4))
    assert "best response" in repr(report)


def test_responses_are_verified_after_the_transformation_too():
    m = one_agent(lambda x: -(x**2), (-1, 2), start=0)
    pyo.TransformationFactory("mpec.agents").apply_to(m)
    assert not check(m)
    solve(m)
    assert m.a.x.value == approx(2)


@pytest.mark.parametrize("transform", [False, True])
def test_a_sweep_does_not_stay_in_a_valley_that_has_become_the_worse(transform):
    m = one_agent(lambda x: (x**2 - 1) ** 2, start=-1)
    m.tilt = pyo.Param(initialize=0.3, mutable=True)
    m.a.cost.expr += m.tilt * m.a.x
    if transform:
        pyo.TransformationFactory("mpec.agents").apply_to(m)
    for tilt in (0.3, 0.1, -0.1, -0.3):
        m.tilt = tilt
        solve(m)
        assert m.a.x.value * tilt < 0


def test_compare_takes_agents():
    m = market()
    table = compare(m, {"auto": {}, "smooth": {"reftype": "FB", "initmu": 1e-9}}, progress=False)
    assert m.price.value is None
    table["auto"].load()
    coal = m.firm["coal"]
    assert values(m.price, coal.multiplier(coal.capacity)) == approx([45, 20])
