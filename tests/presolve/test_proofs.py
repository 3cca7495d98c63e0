"""A proof of infeasibility has the steps that it needs, and no others."""

import re

import pyomo.environ as pyo
import pytest
from presolving import add, model_with, presolve

from pyomo_mcppre import InfeasibleError


def names_in_proof(m):
    with pytest.raises(InfeasibleError) as proof:
        presolve(m)
    return set(re.findall(r"'([\w\[\]]+)'", str(proof.value)))


def test_a_bound_that_plays_no_part_is_left_out():
    m = model_with(x=(None, None), y=(None, None), u=(None, None))
    add(m, x_floor=m.x >= 3, y_floor=m.y >= 4, total=m.x + m.y <= 6)
    add(m, x_cap=m.x <= 50, y_cap=m.y <= 60, aside=m.u == 2, loose=m.x + m.u <= 40)
    assert names_in_proof(m) == {"x", "y", "x_floor", "y_floor", "total"}


def test_a_chain_keeps_its_links_and_loses_its_branches():
    m, n = pyo.ConcreteModel(), 6
    m.x, m.z = pyo.Var(range(n + 1)), pyo.Var(range(n))
    m.first = pyo.Constraint(expr=m.x[0] == 0)
    m.link = pyo.Constraint(range(n), rule=lambda m, i: m.x[i + 1] == m.x[i] + 1)
    m.branch = pyo.Constraint(range(n), rule=lambda m, i: m.z[i] == 2 * m.x[i])
    m.cap = pyo.Constraint(range(n), rule=lambda m, i: m.x[i] <= 100)
    m.last = pyo.Constraint(expr=m.x[n] <= n - 1)
    rows = {name for name in names_in_proof(m) if not name.startswith("x[")}
    assert rows == {"first", "last", *(f"link[{i}]" for i in range(n))}


def test_the_step_that_cut_down_a_box_is_named():
    m = model_with(x=(None, None), low=(None, None), high=(None, None))
    add(m, make=(m.x >= 0, 1 - m.low + m.high >= 0))
    add(m, least=(m.low >= 0, m.x >= 5), most=(m.high >= 0, m.x <= 3))
    assert {"least", "most"} <= names_in_proof(m)
