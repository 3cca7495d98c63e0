"""`perp` gives the pair that GAMS means by F.x."""

import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity
from pytest import approx

from pyomo_mcppre import perp


def paired(function, **declaration):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(**declaration)
    m.c = Complementarity(expr=perp(m.x, function(m.x)))
    return m


def solved(m):
    pyo.assert_optimal_termination(pyo.SolverFactory("nlpec").solve(m))
    return m.x.value


@pytest.mark.parametrize("root", [-3, 0.5, 3])
@pytest.mark.parametrize(
    "declaration",
    [
        {},
        {"bounds": (0, None)},
        {"bounds": (None, 1)},
        {"bounds": (0, 1)},
        {"bounds": (1, 1)},
        {"bounds": (0, float("inf"))},
        {"within": pyo.NonNegativeReals},
        {"within": pyo.UnitInterval, "bounds": (-5, 0.75)},
    ],
)
def test_the_box_is_the_declared_bounds(declaration, root):
    m = paired(lambda x: x - root, **declaration)
    lower, upper = (root if bound is None else bound for bound in m.x.bounds)
    expected = lower if m.x.has_lb() and root < lower else min(root, upper)
    assert solved(m) == approx(expected, abs=1e-6)


@pytest.mark.parametrize("domain", [pyo.Reals, pyo.NonNegativeReals])
@pytest.mark.parametrize("first", [1, float("inf")])
def test_a_param_in_a_bound_stays_mutable(domain, first):
    m = pyo.ConcreteModel()
    m.top = pyo.Param(initialize=first, mutable=True)
    m.x = pyo.Var(within=domain, bounds=(None, m.top))
    m.c = Complementarity(expr=perp(m.x, m.x - 3))
    for top in (first, 2, 5):
        m.top = top
        assert solved(m) == approx(min(top, 3))


def test_a_fixed_var_leaves_its_function_free():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, None)), pyo.Var()
    m.x.fix(2)
    m.c = Complementarity(expr=perp(m.x, m.y - 100))
    m.d = Complementarity(expr=perp(m.y, m.y - m.x))
    for level in (2, 7):
        m.x.fix(level)
        solved(m)
        assert m.y.value == approx(level)


@pytest.mark.parametrize(
    ("relation", "bounds", "answer"),
    [
        (lambda x: x >= 3, (0, None), 3),
        (lambda x: x >= -3, (0, None), 0),
        (lambda x: x <= 3, (None, 1), 1),
        (lambda x: x == 3, (None, None), 3),
    ],
)
def test_a_relation_whose_sign_is_clear(relation, bounds, answer):
    assert solved(paired(relation, bounds=bounds)) == approx(answer, abs=1e-6)


@pytest.mark.parametrize("constant", [5, -5])
def test_a_constant_function(constant):
    assert solved(paired(lambda x: constant, bounds=(1, 2))) == approx(1 if constant > 0 else 2)


def test_refusals():
    m = pyo.ConcreteModel()
    m.x, m.v = pyo.Var(bounds=(0, 1)), pyo.Var([1, 2])
    with pytest.raises(TypeError, match="single Var first, not 'v'"):
        perp(m.v, m.x)
    with pytest.raises(TypeError, match="not one expression"):
        perp(m.x, True)
    with pytest.raises(ValueError, match="sign in doubt"):
        perp(m.x, m.x >= m.v[1])
