"""Each kind of finding names the components at fault, and its mend gives a model that solves."""

import pickle

import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements
from pytest import approx

from pyomo_mcppre import Agent, InfeasibleError, diagnose, perp


def only(model, kind):
    """The one finding, and the names of its components."""
    report = diagnose(model)
    assert not report
    assert [finding.kind for finding in report.findings] == [kind], report
    (finding,) = report.findings
    return finding.message, [component.name for component in finding.components]


def assert_mended(model):
    assert diagnose(model).findings == []
    pyo.assert_optimal_termination(pyo.SolverFactory("nlpec").solve(model))


def market():
    """Both plants run, at a price of 40."""
    m = pyo.ConcreteModel()
    m.q, m.price = pyo.Var([10, 20]), pyo.Var()
    m.supply = Complementarity(
        [10, 20], rule=lambda m, c: complements(m.q[c] >= 0, c + m.q[c] >= m.price)
    )
    m.clearing = Complementarity(expr=complements(m.price >= 0, sum(m.q.values()) >= 50))
    return m


def economy(tax=0.5, floor=0):
    """Two goods from labour and capital, without a numeraire."""
    m = pyo.ConcreteModel()
    share = {1: 0.3, 2: 0.7}
    m.y, m.p = pyo.Var([1, 2], initialize=1), pyo.Var([1, 2], initialize=1)
    m.w, m.r, m.income = pyo.Var(initialize=1), pyo.Var(initialize=1), pyo.Var(initialize=200)
    cost = {i: m.w**a * m.r ** (1 - a) for i, a in share.items()}
    labour = sum(100 * a * cost[i] * m.y[i] / m.w for i, a in share.items())
    capital = sum(100 * (1 - a) * cost[i] * m.y[i] / m.r for i, a in share.items())

    @m.Complementarity([1, 2])
    def profit(m, i):
        return complements(m.y[i] >= 0, 100 * ((1 + tax * (i == 1)) * cost[i] - m.p[i]) >= 0)

    @m.Complementarity([1, 2])
    def goods(m, i):
        return complements(m.p[i] >= floor, 100 * m.y[i] >= m.income / (2 * m.p[i]))

    m.labour = Complementarity(expr=complements(m.w >= floor, labour <= 100))
    m.capital = Complementarity(expr=complements(m.r >= floor, capital <= 100))
    m.earnings = pyo.Constraint(expr=m.income == 100 * (m.w + m.r + tax * cost[1] * m.y[1]))
    return m


def duopoly():
    m = pyo.ConcreteModel()
    m.firm = Agent([10, 20])
    for firm in m.firm.values():
        firm.q = pyo.Var(bounds=(0, None))
    for cost, firm in m.firm.items():
        margin = 100 - sum(m.firm[:].q) - cost
        firm.profit = pyo.Objective(expr=margin * firm.q, sense=pyo.maximize)
    return m


def test_a_sound_model_is_true_and_untouched():
    m = market()
    m.unused = pyo.Var()
    report = diagnose(m)
    assert report and report.findings == []
    assert repr(report) == "Found nothing wrong."
    assert report._repr_html_() == "<p>Found nothing wrong.</p>"
    assert m.price.value is None


def test_a_variable_without_a_pair():
    m = market()
    m.clearing.deactivate()
    message, names = only(m, "underdetermined")
    assert names[0] == "price" and "such as 'price'" in message
    m.price.fix(40)
    assert_mended(m)


def test_a_row_too_many():
    m = market()
    m.target = pyo.Constraint(expr=m.q[10] == 5)
    message, names = only(m, "overdetermined")
    assert names[0] == "target" and "such as 'target'" in message
    m.target.deactivate()
    assert_mended(m)


def test_a_pair_whose_variable_is_fixed():
    m = market()
    m.price.fix(30)
    _, names = only(m, "overdetermined")
    assert names[0] == "clearing"
    m.clearing.deactivate()
    assert_mended(m)


def test_a_variable_fixed_at_its_bound_leaves_only_an_inequality():
    m = market()
    m.oil = pyo.Var()
    m.oil.fix(0)
    m.idle = Complementarity(expr=complements(m.oil >= 0, m.price <= 90))
    assert_mended(m)


def test_a_model_whose_counts_agree_but_whose_parts_do_not():
    m = pyo.ConcreteModel()
    m.x, m.y, m.z = pyo.Var(), pyo.Var(), pyo.Var()
    m.a, m.b = pyo.Constraint(expr=m.x == 1), pyo.Constraint(expr=pyo.exp(m.x) == 2)
    m.c = pyo.Constraint(expr=m.x + m.y * m.z == 3)
    parts = {f.kind: {c.name for c in f.components} for f in diagnose(m).findings}
    assert parts == {"overdetermined": {"a", "b", "x"}, "underdetermined": {"y", "z", "c"}}


def test_a_variable_in_two_pairs():
    m = market()
    m.supply[20] = complements(m.q[10] >= 0, 20 + m.q[20] >= m.price)
    _, names = only(m, "paired_twice")
    assert names == ["q[10]", "supply[10]", "supply[20]", "q[20]"]
    m.supply[20] = complements(m.q[20] >= 0, 20 + m.q[20] >= m.price)
    assert_mended(m)


@pytest.mark.parametrize("floor", [0, 1e-4])
def test_no_numeraire(floor):
    m = economy(floor=floor)
    message, names = only(m, "numeraire")
    assert set(names) == {"p[1]", "p[2]", "w", "r", "income"}
    assert f"such as '{names[0]}' at 1" in message
    m.find_component(names[0]).fix(1)
    assert_mended(m)
    assert [m.y[1].value, m.y[2].value] == approx([0.8287, 1.1659], abs=1e-4)


def test_a_numeraire_may_be_held_by_its_bounds_or_lose_its_market():
    m = economy()
    m.w.bounds = 1, 1
    assert diagnose(m)
    m.w.fix(1)
    m.labour.deactivate()
    assert diagnose(m)


def test_no_numeraire_among_agents():
    m = pyo.ConcreteModel()
    m.p = pyo.Var([0, 1], bounds=(0, None), initialize=1)

    @m.Agent([0, 1])
    def trader(trader, i):
        x = trader.x = pyo.Var([0, 1], bounds=(1e-6, None), initialize=1)
        trader.budget = pyo.Constraint(expr=sum(m.p[g] * x[g] for g in x) <= m.p[i])
        trader.utility = pyo.Objective(expr=pyo.log(x[0]) + 3 * pyo.log(x[1]), sense=pyo.maximize)

    m.market = Complementarity([0, 1], rule=lambda m, g: perp(m.p[g], 1 - sum(m.trader[:].x[g])))
    _, names = only(m, "numeraire")
    assert set(names[:2]) == {"p[0]", "p[1]"}
    m.p[0].fix(1)
    assert_mended(m)
    assert m.p[1].value == approx(3)


def test_potentials_without_a_reference():
    m = pyo.ConcreteModel()
    m.angle = pyo.Var(range(3))

    @m.Constraint(range(3))
    def balance(m, i):
        return sum(m.angle[i] - m.angle[k] for k in range(3)) == i - 1

    _, names = only(m, "singular")
    assert set(names) == {"angle[0]", "angle[1]", "angle[2]"}
    m.angle[0].fix(0)
    m.balance[0].deactivate()
    assert_mended(m)


def test_an_agents_repeated_equation():
    m = duopoly()
    firm = m.firm[10]
    firm.spare = pyo.Var(bounds=(0, None))
    firm.plant = pyo.Constraint([1, 2], rule=lambda f, k: k * (f.q + f.spare) == k * 20)
    _, names = only(m, "singular")
    assert set(names) == {"firm[10].plant[1]", "firm[10].plant[2]"}
    firm.plant[2].deactivate()
    assert_mended(m)


@pytest.mark.parametrize("led", [False, True])
@pytest.mark.parametrize("name", ["supply[10]", "clearing"])
def test_a_reversed_pair_is_named_alone(name, led):
    m = market()
    if led:
        m.goal = pyo.Objective(expr=m.price)
    pair = m.find_component(name)
    box, function = right = pair._args
    pair.set_value(complements(box, function.args[0] >= function.args[1]))
    assert only(m, "sign")[1] == [name]
    pair.set_value(right)
    assert_mended(m)


def test_a_reversed_rule_gets_one_finding():
    m = market()
    for c in m.supply:
        m.supply[c] = complements(pyo.inequality(0, m.q[c], 99), m.price - c - m.q[c] ** 2)
    assert set(only(m, "sign")[1]) == {"supply[10]", "supply[20]"}


def test_a_reversed_market_of_an_economy():
    m = economy()
    m.w.fix(1)
    m.goods[1] = complements(m.p[1] >= 0, 100 * m.y[1] <= m.income / (2 * m.p[1]))
    assert only(m, "sign")[1] == ["goods[1]"]


def test_a_taxed_activity_that_is_reversed():
    m = pyo.ConcreteModel()
    m.q, m.p = pyo.Var(), pyo.Var()
    m.supply = Complementarity(expr=complements(m.q >= 0, 0.8 * m.p >= 10))
    m.clearing = Complementarity(expr=complements(m.p >= 0, m.q >= 50 - m.p))
    assert only(m, "sign")[1] == ["supply"]


def test_the_conditions_of_a_nonconvex_programme_are_not_reversed():
    m = pyo.ConcreteModel()
    m.x, m.y, m.rent = pyo.Var(), pyo.Var(), pyo.Var()
    m.first = Complementarity(expr=complements(m.x >= 0, m.rent + 3 * m.y - m.x >= 0))
    m.second = Complementarity(expr=complements(m.y >= 0, 3 * m.x + m.y >= 1))
    m.room = Complementarity(expr=complements(m.rent >= 0, m.x <= 1))
    assert_mended(m)


def test_an_agent_with_the_wrong_sense():
    m = duopoly()
    m.firm[20].profit.sense = pyo.minimize
    message, names = only(m, "sign")
    assert names == ["firm[20].q", "firm[20]"] and "sense=maximize" in message
    m.firm[20].profit.sense = pyo.maximize
    assert_mended(m)


def test_a_constraint_that_nobody_shares():
    m = duopoly()
    m.cap = pyo.Constraint(expr=sum(m.firm[:].q) <= 40)
    message, names = only(m, "unshared")
    assert names == ["cap"] and "firm[10].share(cap)" in message
    for firm in m.firm.values():
        firm.share(m.cap)
    assert_mended(m)


def test_a_var_that_nobody_chooses():
    m = duopoly()
    m.effort = pyo.Var(bounds=(0, 5))
    m.firm[10].profit.expr += m.effort * m.firm[10].q
    assert only(m, "underdetermined")[1][0] == "effort"
    (warning, *_) = pyo.SolverFactory("nlpec").solve(m).nlpec.warnings
    assert "'effort'" in warning
    m.firm[10].owns(m.effort)
    assert_mended(m)
    assert m.effort.value == approx(5)


def test_a_bound_that_fights_its_box():
    m = market()
    m.q[10].bounds = 0, 25
    assert only(m, "bound")[1] == ["q[10]", "supply[10]"]
    assert not pyo.check_optimal_termination(pyo.SolverFactory("nlpec").solve(m))
    m.supply[10] = perp(m.q[10], 10 + m.q[10] - m.price)
    assert_mended(m)
    assert m.price.value == approx(45)


def test_a_bound_beside_an_equality():
    m = market()
    m.clearing.set_value(complements(m.price >= 0, sum(m.q.values()) == 50))
    assert only(m, "bound")[1] == ["price", "clearing"]


def test_a_var_fixed_outside_its_box():
    m = market()
    m.q[10].fix(-1)
    assert only(m, "bound")[1] == ["q[10]", "supply[10]"]
    m.supply[10].deactivate()
    assert_mended(m)


@pytest.mark.parametrize(
    ("demand", "text"),
    [
        (lambda p: 2000 / p, "2000 / 0"),
        (lambda p: 300 * p**-0.5, "(0) ** -0.5"),
        (lambda p: 90 - 10 * pyo.log(p), "log(0)"),
    ],
)
def test_a_function_that_is_undefined_at_the_start(demand, text):
    m = market()
    m.clearing.set_value(complements(m.price >= 0, sum(m.q.values()) >= demand(m.price)))
    message, names = only(m, "undefined")
    assert names == ["clearing", "price"] and text in message
    m.price.value = 1
    assert_mended(m)


def test_an_agents_objective_that_is_undefined_at_the_start():
    m = pyo.ConcreteModel()
    m.a = Agent()
    m.a.x = pyo.Var(bounds=(0, 5))
    m.a.cost = pyo.Objective(expr=m.a.x - pyo.log(m.a.x))
    assert only(m, "undefined")[1] == ["a.x"]
    m.a.x.value = 2
    assert_mended(m)


@pytest.mark.parametrize("by_suffix", [False, True])
@pytest.mark.parametrize("size", [1e-10, 1e10])
def test_scales_far_apart(size, by_suffix):
    m = market()
    right = m.clearing._args
    m.clearing.set_value(complements(m.price >= 0, size * sum(m.q.values()) >= size * 50))
    message, names = only(m, "scale")
    assert names == ["clearing"] and "Multiply it by" in message
    if by_suffix:
        m.scaling_factor = pyo.Suffix()
        m.scaling_factor[m.clearing] = 1 / size
    else:
        m.clearing.set_value(right)
    assert_mended(m)
    assert m.price.value == approx(40)


def test_the_report_prints_and_escapes_names():
    m = market()
    m.add_component("<b>", pyo.Constraint(expr=m.q[10] == 5))
    report = diagnose(m)
    assert str(report).startswith("1 finding.\noverdetermined: ")
    assert max(map(len, str(report).splitlines())) <= 100
    assert "&lt;b&gt;" in report._repr_html_() and "<b>" not in report._repr_html_()


def test_a_report_pickles_with_its_model():
    m = duopoly()
    m.firm[20].profit.sense = pyo.minimize
    model, report = pickle.loads(pickle.dumps((m, diagnose(m))))
    assert report.findings[0].components[0] is model.firm[20].q


def test_a_side_that_is_false():
    m = market()
    m.clearing.set_value(complements(m.price >= 0, sum([]) >= 50))
    with pytest.raises(InfeasibleError, match="'clearing' is False"):
        diagnose(m)


def test_a_failed_solve_points_to_diagnose():
    m = pyo.ConcreteModel()
    m.x = pyo.Var()
    m.c = Complementarity(expr=complements(m.x >= 0, pyo.sin(m.x) * pyo.cos(m.x) >= 0.75))
    results = pyo.SolverFactory("nlpec").solve(m, method="newton")
    assert "diagnose(model)" in results.solver.message
