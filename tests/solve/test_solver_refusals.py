"""Bad input raises before anything changes, and says where it is."""

import math

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from solving import pair, printed, solve, two_branches


def add(name, make):
    return lambda m: m.add_component(name, make(m))


def with_logic(m):
    m.on = pyo.BooleanVar()
    m.rule = pyo.LogicalConstraint(expr=m.on)


def with_empty_param(m):
    m.price = pyo.Param([1], mutable=True)
    m.c.add(m.price[1] * m.x <= 1)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda m: pair(m, m.x, m.y >= 0), r"pair\[2\].*two finite bounds"),
        (lambda m: m.target.set_value(math.nan), "target.*NaN"),
        (with_empty_param, "price.*no value"),
        (add("other", lambda m: pyo.Objective(expr=m.x)), "other.*active"),
        (add("either", lambda m: Disjunction(expr=[[m.x <= 0], [m.y <= 0]])), "either"),
        (with_logic, "rule"),
    ],
)
def test_bad_model(spoil, message):
    m = two_branches()
    spoil(m)
    before = printed(m)
    with pytest.raises(ValueError, match=message):
        solve(m)
    assert printed(m) == before


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"presolv": False}, "Did you mean 'presolve'"),
        ({"options": {"timelimt": 3}}, "Did you mean 'timelimit'"),
        ({"presolve": {"rule": []}}, "Did you mean 'rules'"),
        ({"reftype": "penalty"}, "initmu"),
        ({"subsolver": "no_such_solver"}, "not available. Install"),
        ({"subsolver": 3}, "neither a name nor"),
        ({"subsolver_options": {"max_itr": 3}}, "max_itr"),
        ({"subsolver_options": {"mu_strategy": "guess"}}, "mu_strategy"),
        ({"subsolveropt": 7}, r"ipopt\.op7"),
        ({"keep_nlp": "model.lp"}, r"\.nl, \.gms, \.txt"),
        ({"keep_nlp": "no/such/folder/a.nl"}, "does not exist"),
        ({"timelimit": -1}, "at least 0"),
        ({"method": "global", "gap": -1}, "at least 0"),
        ({"method": "global", "reftype": "FB"}, "Leave out"),
        ({"method": "newton", "initmu": 1}, "'newton' takes no reformulation or mu option"),
        ({"method": "newtn"}, "Did you mean 'newton'"),
        ({"reftype": "binary", "bigm": {"pear": 1}}, "'pear' is not an active pair"),
    ],
)
def test_bad_option(options, message, capfd):
    m = two_branches()
    with pytest.raises((ValueError, OSError), match=message):
        solve(m, **options)
    assert m.x.value is None
    assert capfd.readouterr() == ("", "")


def test_missing_cyipopt_says_how_to_install_it(monkeypatch):
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    with pytest.raises(ValueError, match="pip install cyipopt, which needs"):
        solve(two_branches(), subsolver="cyipopt")


def test_unconstructed_model():
    with pytest.raises(ValueError, match="create_instance"):
        solve(pyo.AbstractModel())
