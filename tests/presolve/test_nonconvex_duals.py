"""The slides' model: min f(x) + k(y); g(x) + c(y) >= 0; h(x) + d(y) >= 0; y >= 0."""

import math

import pyomo.environ as pyo
import pytest
from presolving import add, model_with, presolve, solved, values
from pyomo.environ import Expr_if, asinh, atan, cos, exp, log, sin, sinh, sqrt, tanh

from pyomo_mcppre import UnboundedError

FREE, UP = (None, None), (0, None)
FUNCTIONS = {f.__name__: f for f in (asinh, atan, cos, exp, log, sin, sinh, sqrt, tanh, Expr_if)}


def slides(k, c, d, bounds=UP, name="y"):
    """Without its rows, the optimum is x = 2, w = 1. There g = -3 and h = -2."""
    m = model_with(x=FREE, w=FREE, **{name: bounds})
    k, c, d = (eval(text, FUNCTIONS | {"y": m.component(name), "x": m.x}) for text in (k, c, d))
    cost = (m.x - 2) ** 2 + (m.x - m.w - 1) ** 2
    return add(m, cost + k, g=c - m.x - m.w >= 0, h=d - m.x * m.w >= 0)


@pytest.mark.parametrize("name", ["y", "n"])
@pytest.mark.parametrize(
    "c",
    [
        *(
            "sqrt(y)",
            "y**0.1",
            "log(1 + y)",
            "log(y)",
            "2 * log(log(3 + y))",
            "asinh(y)",
            "1e-9 * y",
        ),
        *(
            "y + 5 * sin(y)",
            "y**2 - 9 * y",
            "y - 4 * sqrt(y)",
            "y * (2 + cos(y))",
            "y / log(2 + y)",
        ),
        *("exp(y) - y**5", "y**2 / (1 + y)", "sqrt(y**2 - 5)", "(1 + x**2) * sqrt(y)", "sinh(y)"),
    ],
)
def test_rows_that_rise_without_limit_go(c, name):
    m = slides("0", c, "y", name=name)
    log = solved(m)
    assert (log.counts["dual_forcing"], log.after.constraints) == (1, 0)
    assert values(m.x, m.w) == pytest.approx([2, 1], abs=1e-6)


def test_postsolve_goes_no_farther_than_it_must():
    m = slides("0", "sqrt(y)", "y")
    solved(m)
    assert m.y.value == pytest.approx(9, abs=1e-5)


@pytest.mark.parametrize(
    ("c", "d", "bounds"),
    [
        ("1 / y", "-log(y)", UP),
        ("-log(1 - y**2)", "1 / sqrt(1 - y)", (0, 1)),
        ("sqrt(-y)", "y**2", (None, 0)),
    ],
)
def test_so_they_do_at_a_pole_and_downwards(c, d, bounds):
    m = slides("0", c, d, bounds)
    assert solved(m).after.constraints == 0
    assert values(m.x, m.w) == pytest.approx([2, 1], abs=1e-6)


@pytest.mark.parametrize("c", ["(y + 1.5 - abs(y - 1.5)) / 2", "Expr_if(y <= 1.5, y, 1.5)"])
def test_a_limit_that_is_reached_stays_in_its_row(c):
    m, same = slides("0", c, "sqrt(y)"), slides("0", "1.5 + 0 * x", "100 + 0 * x")
    log = solved(m, rules="dual_forcing")
    assert (log.after.variables, log.after.constraints) == (2, 1)
    solved(same)
    assert values(m.x, m.w) == pytest.approx(values(same.x, same.w), abs=1e-6)


@pytest.mark.parametrize("c", ["y / (1 + y)", "tanh(y)", "1 - exp(-y)", "exp(y) / (1 + exp(y))"])
@pytest.mark.parametrize(("most", "goes"), [(0.99, True), (1, False)])
def test_a_limit_that_is_only_approached_must_leave_slack(c, most, goes):
    m = model_with(x=(0, most), y=UP)
    add(m, (m.x - 2) ** 2, g=eval(c, FUNCTIONS | {"y": m.y}) >= m.x)
    if goes:
        assert solved(m, rules="dual_forcing").after.constraints == 0
        assert m.x.value == pytest.approx(most)
    else:
        assert not presolve(m, rules=["dual_forcing", "best_points"]).counts


@pytest.mark.parametrize("name", ["y", "n"])
def test_a_row_that_only_approaches_its_limit_stays_while_the_other_goes(name):
    m = slides("0", "4 * y / (1 + y)", "sqrt(y) / 10", name=name)
    log = presolve(m, rules="dual_forcing")
    assert (m.g.active, m.h.active) == (True, False)
    log.revert()
    solved(m, rules="dual_forcing")
    assert m.objective() == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize(
    ("k", "least"), [("sin(y)", -1), ("cos(y) + cos(2 * y)", -1.125), ("abs(y - 3) - y", -3)]
)
def test_a_cost_that_keeps_returning_to_its_minimum_takes_it(k, least):
    m = slides(k, "sqrt(y) / 10", "y")
    assert solved(m).after.constraints == 0
    assert m.objective() == pytest.approx(least, abs=1e-8)


def test_a_value_beyond_the_floats_is_not_left_to_postsolve():
    m = model_with(x=(0, 1000), y=UP)
    add(m, -m.x, g=log(1 + m.y) >= m.x)
    assert not presolve(m, rules="dual_forcing").counts


@pytest.mark.parametrize(
    ("k", "c", "bounds"),
    [
        *((k, "y", UP) for k in ("-sqrt(y)", "-log(1 + y)", "y * sin(y)", "-y * cos(y)**2")),
        ("9 * sqrt(y) - y", "y + 3 * sin(y)", UP),
        ("-log(log(3 + y))", "y / (1 + y)", UP),
        ("-y", "-exp(-y) * (2 + sin(y))", UP),
        *((k, "-y", (0, 1)) for k in ("log(y)", "-1 / y", "sin(1 / y) / y", "log(sin(y))")),
        ("log(y) + 5 * y**2", "1 / y", UP),
        ("log(1 - y**2)", "y", (0, 1)),
    ],
)
def test_a_cost_that_falls_without_limit_is_unbounded(k, c, bounds):
    m = slides(k, c, c, bounds)
    with pytest.raises(UnboundedError, match=r"'y' (rises|falls)"):
        presolve(m)
    assert m.g.active


@pytest.mark.parametrize(
    ("k", "c", "name"),
    [
        ("-atan(y)", "y", "y"),
        ("y + y * sin(y)", "y", "y"),
        ("y * sin(y)", "-y", "y"),
        ("-y", "y * exp(-y)", "y"),
        ("-y", "-y * exp(-y)", "y"),
        ("-sqrt(y)", "sqrt(9 - y)", "y"),
        ("sqrt(y**2 + 1) - y", "y", "y"),
        ("y * log(y)", "-y", "y"),
        ("log(y)", "-y", "n"),
        (f"y * sin({math.pi} * y)", "y", "n"),
    ],
)
def test_a_cost_that_only_seems_to_fall_is_not(k, c, name):
    assert not presolve(slides(k, c, c, name=name), rules="dual_forcing").counts


def test_a_variable_that_is_stuck_on_its_pole_makes_nothing_unbounded():
    m = model_with(x=(None, 0), y=UP)
    assert not presolve(add(m, log(m.y), g=m.x >= m.y), rules="dual_forcing").counts


@pytest.mark.parametrize("k", ["log(y)", "-1 / y", "y * sin(1 / y) - y**-0.5"])
def test_the_solver_follows_a_cost_into_its_pole(k):
    results = pyo.SolverFactory("nlpec").solve(slides(k, "-y", "-y", (0, 1)), load_solutions=False)
    assert results.solver.termination_condition == "unbounded"


@pytest.mark.parametrize("with_presolve", [True, False])
def test_the_solver_never_calls_a_falling_root_optimal(with_presolve):
    m = slides("-sqrt(y)", "y", "y")
    m.y.value = 1
    results = pyo.SolverFactory("nlpec").solve(m, presolve=with_presolve, load_solutions=False)
    assert not pyo.check_optimal_termination(results)
    assert results.solver.termination_condition == "unbounded" or not with_presolve


@pytest.mark.parametrize(
    ("k", "c"),
    [
        *((k, "-y") for k in ("y / (1 + y)", "y * exp(-y)", "1 - cos(y)", "y * (2 + sin(y))")),
        *((k, "-y") for k in ("y**3 - 2 * y**2 + y", "y + 2 * sin(y)", "(1 + 3 * y) / (1 + y)")),
        ("exp(y) - y**2", "cos(y)"),
        ("(2 + y**2) / (1 + y) + 3 * y", "exp(-y) * cos(3 * y)"),
        ("x**2 * y / (1 + y**2)", "-exp(x) * sin(y)**2"),
        ("y**2 - y * sin(y) + y", "1 / (1 + y**2)"),
    ],
)
def test_a_bound_that_is_best_for_every_function_is_taken(k, c):
    m = slides(k, c, "-y**3")
    assert presolve(m, rules="dual_fixing").counts == {"dual_fixing": 1}
    assert (m.y.fixed, m.y.value) == (True, 0)


@pytest.mark.parametrize(
    "k",
    ["y * (y - 1)**2 - 1e-6 * y", "y - 1e-4 * y**2", "sin(y)", "x * y / (1 + y)", "y + 5 * sin(y)"],
)
def test_a_bound_that_is_best_only_nearby_is_not(k):
    assert not presolve(slides(k, "-y", "-y**3"), rules="dual_fixing").counts


def test_a_best_point_is_found_on_a_half_line():
    m = slides("(y - 1)**2", "y * exp(-y)", "y / (1 + y**2)")
    presolve(m, rules="best_points")
    assert (m.y.fixed, m.y.value) == (True, pytest.approx(1, abs=1e-6))


def test_a_best_point_is_found_in_a_union_of_intervals():
    m = slides("(y - 1)**2", "-abs(y)", "-y**4", FREE)
    m.domain = pyo.Constraint(expr=(m.y + 1) ** 2 >= 9)
    presolve(m, rules="best_points")
    assert (m.y.fixed, m.y.value) == (True, pytest.approx(2))
