"""The option method runs one method alone, or says why that one cannot take the model."""

import pyomo.environ as pyo
import pytest
from solving import (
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


def lp_conditions():
    """Of min 2 x + 3 y with x + 2 y >= 4 and 3 x + y >= 7."""
    m = new_model("x y u v")
    pair(m, m.x >= 0, 2 - m.u - 3 * m.v >= 0)
    pair(m, m.y >= 0, 3 - 2 * m.u - m.v >= 0)
    pair(m, m.u >= 0, m.x + 2 * m.y >= 4)
    pair(m, m.v >= 0, 3 * m.x + m.y >= 7)
    return m


@with_and_without_presolve
@pytest.mark.parametrize(
    "method",
    [
        "newton",
        "interior",
        "lemke",
        "simplex",
        "relaxation",
        "penalty",
        "neighbour",
        "global",
        "reformulation",
    ],
)
def test_each_method_solves_a_square_problem_alone(method, presolve):
    m = lp_conditions()
    used = methods(solved(m, method=method, presolve=presolve))
    assert set(used) == {method} or (presolve and not used)
    assert values(m.x, m.y, m.u, m.v) == [2, 1, 1.4, 0.2]


def test_the_branch_method_stays_on_the_branch_of_the_start():
    m = two_branches()
    m.x.value = 3
    assert set(methods(solved(m, method="branch"))) == {"branch"}
    assert values(m.x, m.y) == [1, 0]


def test_the_integer_method():
    m = two_branches()
    m.y.domain, m.target = pyo.Integers, 2.4
    assert set(methods(solved(m, method="integers"))) == {"integers"}
    assert values(m.x, m.y) == [0, 2]


def with_objective(m):
    minimise(m, m.x**2)


def with_integer(m):
    m.x.domain = pyo.Integers


@pytest.mark.parametrize(
    ("method", "change", "reason"),
    [
        ("newton", with_objective, "it has an objective"),
        ("newton", lambda m: m.pair[4].deactivate(), "one pair or equation for each variable"),
        ("lemke", lambda m: m.pair[1].set_value((m.x >= 0, m.x**3 >= m.u)), "not affine"),
        ("simplex", lambda m: m.pair[1].set_value((m.x >= 0, m.x >= m.u)), "not an LP's"),
        ("interior", lambda m: m.pair[1].set_value((m.x + m.y >= 0, m.x >= m.u)), "its own Var"),
        ("relaxation", with_integer, "it has integer variables"),
        ("integers", with_objective, "it has no integer variable"),
        ("global", lambda m: minimise(m, pyo.atan(m.x)), "'f' uses atan"),
    ],
)
def test_a_method_says_why_it_cannot_take_a_model(method, change, reason):
    m = lp_conditions()
    change(m)
    before = printed(m)
    with pytest.raises(ValueError, match=f"method='{method}' cannot.*{reason}.*Leave out method"):
        solve(m, method=method)
    assert printed(m) == before
    assert solve(m).nlpec.residual < 1e-5
