"""`check` judges the values in a model, and names what is wrong."""

import math

import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements

from pyomo_mcppre import check


def solved_market():
    m = pyo.ConcreteModel()
    m.q, m.d, m.p = pyo.Var(initialize=30), pyo.Var(initialize=30), pyo.Var(initialize=20)
    m.supply = Complementarity(expr=complements(pyo.inequality(0, m.q, 30), 10 - m.p))
    m.demand = Complementarity(expr=complements(m.d >= 0, m.p + m.d >= 50))
    m.clearing = pyo.Constraint(expr=m.q - m.d == 0)
    return m


def found(report):
    return [(str(v.component), v.kind, v.residual) for v in report.violations]


def test_a_solution_passes():
    report = check(solved_market())
    assert report
    assert (report.residual, report.objective, report.violations) == (0, None, [])


def test_the_worst_come_first_with_the_value_of_each_side():
    m = solved_market()
    m.q.value, m.p.value = 29, 24
    report = check(m)
    assert not report
    assert found(report) == [("demand", "pair", 4), ("supply", "pair", 1), ("clearing", "row", 1)]
    assert report.violations[0].sides == ((0, 30, math.inf), (50, 54, math.inf))
    for text in ("30 >= 0  _|_  54 >= 50", "0 <= 29 <= 30  _|_  -14", "-1 == 0"):
        assert text in str(report)
    assert "supply" not in str(check(m, show=1))
    assert check(m, testtol=4)


def test_bounds_and_integrality_are_judged_at_the_values_as_they_are():
    m = solved_market()
    m.p.setub(18)
    m.n = pyo.Var(within=pyo.Integers)
    m.n.set_value(0.25, skip_validation=True)
    m.cost = pyo.Objective(expr=m.n + m.p)
    report = check(m)
    assert found(report) == [("p", "variable", 2), ("n", "variable", 0.25)]
    assert report.objective == 20.25


@pytest.mark.parametrize("value", [None, math.nan, math.inf])
def test_a_missing_value_is_a_finding_and_stays(value):
    m = solved_market()
    m.p.value = value
    assert found(check(m))[0] == ("p", "variable", math.inf)
    assert m.p.value is value


def test_an_undefined_function_is_a_finding():
    m = solved_market()
    m.cost = pyo.Objective(expr=pyo.log(-m.p))
    assert found(check(m)) == [("cost", "objective", math.inf)]


def test_variables_that_nothing_depends_on_need_no_value():
    m = solved_market()
    m.unused, m.partner = pyo.Var(), pyo.Var()
    m.equation = Complementarity(expr=complements(m.partner, m.p == 20))
    assert check(m)


def test_it_says_what_it_did_not_judge():
    m = solved_market()
    m.on = pyo.BooleanVar()
    m.one = pyo.LogicalConstraint(expr=m.on)
    assert "Not judged: 'one'" in str(check(m))
    pyo.TransformationFactory("mpec.nlpec_reformulate").apply_to(m)
    assert "transformed model" in str(check(m))


def test_names_are_escaped_in_a_notebook():
    m = solved_market()
    m.rows = pyo.Constraint(["<b>&"], rule=lambda m, _: m.p <= 0)
    html = check(m)._repr_html_()
    assert "&lt;b&gt;&amp;" in html
    assert "<b>" not in html
