"""Rounding never proves infeasibility or fixes a variable: at a jump, a root, a pole or 1e-308."""

import math

import pyomo.environ as pyo
import pytest
from presolving import add, model_with, presolve
from pyomo.environ import Expr_if, acos, ceil, exp, floor, log, sqrt

import pyomo_mcppre
from pyomo_mcppre import UnboundedError

FREE, UP = (None, None), (0, None)


def survives(m, **point):
    """The point solves the model, and still does once presolve has changed it."""

    def residual():
        for name, value in point.items():
            if not m.component(name).fixed:
                m.component(name).set_value(value, skip_validation=True)
        return pyomo_mcppre.check(m).residual

    assert residual() <= 1e-12
    log = presolve(m)
    assert residual() <= 1e-7
    log.postsolve()
    assert pyomo_mcppre.check(m).residual <= 1e-6


# Each gives x = 3 but for rounding: too small, or too large.
NEARLY_THREE = {
    "equation, low": lambda m: m.x * 0.1 == 0.3,
    "equation, high": lambda m: m.x * 0.7 == 2.1,
    "bound, low": lambda m: m.x * 0.1 <= 0.3,
    "bound, high": lambda m: m.x * 0.7 >= 2.1,
    "through an integer": lambda m: m.x * 0.1 == 0.3 * m.n,
    "after cancelling": lambda m: m.x + 1000.1 * m.n == 1003.1,
}
# Each holds at x = 3, y = 1, and not a hair to one side.
SENSITIVE = {
    "floor": lambda x, y: floor(x) >= 3,
    "ceil": lambda x, y: ceil(x) <= 3,
    "floor of a sum": lambda x, y: floor(x + y) * ceil(x) == 12,
    "condition": lambda x, y: Expr_if(x >= 3, 1, 0) + Expr_if(x <= 3, y, 0) >= 2,
    "root from above": lambda x, y: 1e4 * (x - 3) ** 0.25 + y <= 1,
    "root from below": lambda x, y: 1e6 * sqrt(3 - x) + y <= 1,
    "arc cosine": lambda x, y: 1e6 * acos(x - 2) + y <= 1,
    "factor": lambda x, y: (x - 3) * y == 0,
    "steep": lambda x, y: 1e12 * log(x - 2) + y == 1,
}


@pytest.mark.parametrize("row", SENSITIVE)
@pytest.mark.parametrize("source", NEARLY_THREE)
def test_a_value_that_is_off_by_rounding_decides_nothing(source, row):
    m = model_with(x=FREE, y=(0.5, 1), n=(0, 1))
    add(m, a=NEARLY_THREE[source](m), b=SENSITIVE[row](m.x, m.y), c=m.n + m.y >= 1.7)
    survives(m, x=3, y=1, n=1)


def test_the_foot_of_a_root_is_not_missed_by_a_computed_bound():
    m = model_with(x=FREE)
    survives(add(m, a=0.7 * (m.x + 1000.1) >= 700.77, b=1e6 * (m.x - 1) ** 0.25 == 0), x=1)


def test_a_jump_just_beyond_a_computed_bound_is_not_missed():
    m = model_with(x=FREE, y=(0.5, 3))
    add(m, a=0.7 * m.x <= 0.7 * 3, b=1e4 * floor(0.1 * m.x - 0.1 * 3) + m.y == 1, c=m.x + m.y == 4)
    survives(m, x=3, y=1)


def test_a_dual_rule_does_not_miss_it_either():
    m = model_with(x=FREE, y=(0.5, 3))
    add(m, a=0.1 * m.x <= 0.3, b=Expr_if(m.x >= 3, 1, 0) + m.y**2 >= 10, c=m.x + m.y <= 6)
    survives(m, x=3, y=3)


def test_postsolve_does_not_miss_the_foot_of_a_root():
    m = model_with(x=(None, 1e-6), y=(0.5, 3))
    survives(add(m, a=m.x + m.y == 1.500001, b=m.y**2 - sqrt(m.x - 1e-6) >= 2.25), x=1e-6, y=1.5)


@pytest.mark.parametrize("flat", [lambda x: exp(-x) ** 2, lambda x: abs(x - 400) - x + 400])
def test_a_row_that_is_flat_at_its_level_keeps_the_whole_plateau(flat):
    m = model_with(x=(None, 450), y=(0, 1))
    survives(add(m, a=flat(m.x) == 0, b=m.x * m.y == 210), x=420, y=0.5)


def test_a_pole_is_not_put_on_the_wrong_side():
    m = model_with(x=FREE, y=FREE)
    add(m, a=0.1 * m.x == 0.3, b=m.y == 1 / (m.x - 3), c=m.y >= 0)
    presolve(m)
    assert m.b.active


def test_a_root_of_rounding_gives_a_function_no_sign():
    m = model_with(x=(3, 4), z=FREE, y=UP)
    add(m, pair=(m.z >= 0, 1e6 * sqrt(0.1 * m.x - 0.3) + m.y * m.z >= 0))
    presolve(m, rules="function_signs")
    assert not m.z.fixed


@pytest.mark.parametrize(
    "tiny",
    [
        lambda x: exp(-x) ** 2,
        lambda x: exp(-x) * exp(1 - x),
        lambda x: exp(-2 * x),
        lambda x: x**-150,
        lambda x: (-exp(-x)) ** 3,
        lambda x: exp(-x) / exp(x),
        lambda x: 1 / (1 + exp(x)) ** 0.5,
        lambda x: 0.1**x,
    ],
)
def test_underflow_narrows_no_variable(tiny):
    m = model_with(x=(400, 500), y=(0, 1))
    survives(add(m, a=tiny(m.x) + m.y**2 == 0.25, b=m.x * m.y == 225), x=450, y=0.5)


@pytest.mark.parametrize("with_presolve", [True, False])
def test_the_solver_proves_nothing_at_a_jump_or_from_an_underflow(with_presolve):
    jump, small = model_with(x=FREE), model_with(x=(400, 500), y=(0, 1))
    jump.x.value = 3
    add(jump, a=0.1 * jump.x == 0.3, b=floor(jump.x) >= 3)
    add(small, a=exp(-small.x) ** 2 + small.y**2 == 0.25, b=small.x * small.y == 225)
    solver = pyo.SolverFactory("nlpec")
    results = solver.solve(jump, presolve=with_presolve, load_solutions=False)
    assert results.solver.termination_condition != pyo.TerminationCondition.infeasible
    pyo.assert_optimal_termination(solver.solve(small, presolve=with_presolve))
    assert (small.x.value, small.y.value) == pytest.approx((450, 0.5))


def test_a_value_that_is_clear_of_the_jump_is_put_in():
    m = model_with(x=FREE, y=FREE)
    presolve(add(m, a=0.1 * m.x == 0.35, b=m.y == floor(m.x) + sqrt(m.x)))
    assert (m.y.fixed, m.y.value) == (True, pytest.approx(3 + math.sqrt(3.5)))


@pytest.mark.parametrize("rest", [log, sqrt, lambda y: y**0.3, lambda y: acos(y - 1)])
@pytest.mark.parametrize("as_row", [True, False])
def test_an_objective_that_is_defined_nowhere_is_not_unbounded(rest, as_row):
    m = model_with(x=UP, y=FREE if as_row else (None, -1), z=UP)
    presolve(add(m, -m.x - rest(m.y), row=m.y + m.z <= -1))
    assert m.objective.active


def test_an_objective_that_is_defined_is_unbounded():
    m = model_with(x=UP, y=(1, 2))
    with pytest.raises(UnboundedError):
        presolve(add(m, -m.x - log(m.y)))
