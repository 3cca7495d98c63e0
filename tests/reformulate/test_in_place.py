"""The transformation on whatever Pyomo allows, and what it leaves behind."""

import pickle

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct
from pyomo.mpec import Complementarity, ComplementarityList, complements
from reformulating import INF, NLP, apply, both_targets, manual_model, pair, printed, solve_nlp

import pyomo_mcppre
from pyomo_mcppre.model.in_place import InPlace


def two_variables(**keywords):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(**keywords), pyo.Var()
    return m


def rows_hold(model):
    rows = model.component_data_objects(pyo.Constraint, active=True)
    return all(row.slack() >= -1e-9 for row in rows)


@both_targets
@pytest.mark.parametrize(
    ("sides", "rows", "bounds"),
    [
        (
            lambda m: (m.x >= 1, m.y + m.x <= 2),
            ["2 - y - x >= 0", "(x-1)*(2-y-x) == mu1"],
            (1, INF),
        ),
        (lambda m: (2 * m.y >= 3, m.x <= 1), ["2*y - 3 >= 0", "(1-x)*(2*y-3) == mu1"], (-INF, 1)),
        (lambda m: (m.x <= 1, 2 * m.y <= 3), ["3 - 2*y >= 0", "(1-x)*(3-2*y) == mu1"], (-INF, 1)),
        (
            lambda m: (pyo.inequality(-INF, m.x, 1.0), m.y),
            ["-y >= 0", "(1-x)*(-y) == mu1"],
            (-INF, 1),
        ),
        (lambda m: (m.x, m.x * m.y == 3), ["x * y == 3"], None),
        (lambda m: (pyo.inequality(2, m.x, 2), m.y), ["x == 2"], None),
        (
            lambda m: (m.x >= m.y, m.x * m.y >= 0),
            ["x - y >= 0", "x * y >= 0", "(x - y) * x * y == mu1"],
            None,
        ),
    ],
)
def test_each_way_to_write_a_pair(sides, rows, bounds, target):
    m = two_variables()
    m.c = pair(*sides(m))
    nlp = NLP(m, target, slack="none", initmu=0.3)
    nlp.assert_is(rows, {"x": bounds} if bounds else {})


@both_targets
def test_a_body_that_is_no_variable_gets_a_slack(target):
    m = two_variables()
    m.c = pair(pyo.inequality(1, m.x * m.y, 2), m.x)
    NLP(m, target, slack="one").assert_is(
        ["c_y == x * y", "c_w == x", "(c_y - 1) * c_w <= 0", "(c_y - 2) * c_w <= 0"],
        {"c_y": (1, 2)},
    )


@both_targets
def test_the_users_bounds_are_never_loosened(target):
    for options in ({}, {"equreform": 23}):
        m = two_variables(bounds=(0.5, 9))
        m.c = pair(pyo.inequality(0, m.x, 2), m.y)
        assert NLP(m, target, **options).bounds["x"] == (0.5, 9 if options else 2)


@both_targets
def test_slacks_start_at_the_function_and_obey_initslo_and_initsup(target):
    def slacks(**options):
        m = manual_model()
        m.x1.value, m.x2.value = 4, -3
        variables = NLP(m, target, **options).variables
        return [(v.lower, v.start, v.upper) for v in map(variables.get, ("h1_w", "h2_w", "h2_v"))]

    assert slacks() == [(0, 3, INF), (0, 0, INF), (0, 3, INF)]
    assert slacks(initslo=1, initsup=2) == [(1, 2, 2), (1, 1, 2), (1, 2, 2)]
    assert slacks(equreform=23, initsup=9)[0] == (-INF, 3, 9)
    assert slacks(equreform=23, initslo=-9)[0] == (-9, 3, INF)


def test_a_start_where_the_function_is_undefined():
    m = two_variables()
    m.c = pair(m.x >= 0, pyo.log(m.y) >= 0)
    assert apply(m).block.c_w.value == 0


def test_added_components_are_named_and_indexed_after_their_pairs():
    m = pyo.ConcreteModel()
    m.nlpec = pyo.Var()
    m.b = pyo.Block([7])
    m.b[7].x = pyo.Var(["a", "b", "c"], [1])
    m.b[7].price = Complementarity(
        ["a", "b", "c"], [1], rule=lambda b, *i: complements(b.x[i] >= 0, b.x[i] + m.nlpec >= 1)
    )
    m.b[7].price["c", 1].deactivate()
    m.more = ComplementarityList()
    m.more.add(complements(m.nlpec <= 3, m.nlpec <= 4))
    added = apply(m).block
    assert added is not m.nlpec
    assert list(added.b_7_price_w) == list(added.b_7_price_lower) == [("a", 1), ("b", 1)]
    assert list(added.more_v) == [1]
    assert not list(m.component_data_objects(Complementarity, active=True))


def market():
    m = pyo.ConcreteModel()
    m.cost = pyo.Param(initialize=10, mutable=True)
    m.capacity = pyo.Param(initialize=30, mutable=True)
    m.floor = pyo.Var(initialize=0)
    m.floor.fix()
    m.q, m.d, m.p = pyo.Var(bounds=(None, 45)), pyo.Var(), pyo.Var()
    m.supply = pair(pyo.inequality(0, m.q, m.capacity), m.cost - m.p)
    m.demand = pair(m.d >= m.floor, m.p + m.d - 50 >= 0)
    m.clearing = pair(m.p, m.q == m.d)
    return m


@pytest.mark.parametrize("reftype", ["mult", "fFB", "penalty"])
def test_one_reformulation_serves_a_sweep_of_params_and_fixed_vars(reftype):
    m = market()
    log = apply(m, reftype=reftype, initmu=1, numsolves=2, updatefac=1e-3)
    for cost, capacity, floor, quantity in [(10, 30, 0, 30), (10, 44, 0, 40), (45, 44, 8, 8)]:
        m.cost, m.capacity = cost, capacity
        m.floor.fix(floor)
        for mu in log.schedule:
            log.set_mu(mu)
            solve_nlp(m)
        assert m.q.value == pytest.approx(quantity, abs=1e-4)
    m.capacity = 99
    assert m.q.ub == 45


def test_mutable_bounds_that_are_equal_now_can_part_later():
    m = market()
    m.capacity = 0
    apply(m, reftype="fFB", initmu=1e-8)
    m.capacity = 30
    solve_nlp(m)
    assert m.q.value == pytest.approx(30, abs=1e-4)


def test_a_mutable_bound_that_is_infinite_draws_a_warning(caplog):
    m = market()
    m.capacity = INF
    apply(m)
    assert "'supply' is infinite" in caplog.text


@pytest.mark.parametrize("options", [{}, {"reftype": "FB"}, {"reftype": "binary"}], ids=str)
def test_a_constant_side_is_exact_for_any_mu(options):
    m = two_variables()
    m.constant = pyo.Param(initialize=0, mutable=True)
    m.c = pair(m.x >= 0, m.constant >= 0)
    apply(m, initmu=1, **options)
    for constant, x, holds in [(0, 5, True), (1, 5, False), (1, 0, True), (-1, 0, False)]:
        m.constant, m.x.value = constant, x
        assert rows_hold(m) == holds


def test_a_fixed_var_is_a_constant_and_may_be_freed_later():
    m = two_variables()
    m.c = pair(pyo.inequality(0, m.x, 2), m.y)
    m.x.fix(1)
    apply(m, initmu=1)
    m.x.unfix()
    for x, y, holds in [(1, 0, True), (1, 1, False), (0, 1, True), (2, 1, False), (3, 0, False)]:
        m.x.value, m.y.value = x, y
        assert rows_hold(m) == holds


@both_targets
def test_the_penalty_is_subtracted_from_a_maximised_objective(target):
    m = two_variables()
    m.c = pair(m.x >= 0, m.y >= 0)
    m.profit = pyo.Objective(expr=m.x, sense=pyo.maximize)
    nlp = NLP(m, target, reftype="penalty", slack="none", initmu=0.5)
    nlp.assert_is(["y >= 0"], {"x": (0, INF)}, "x - 2 * x * y")
    assert nlp.problem.objective.sense == -1


def test_a_block_leaves_outside_variables_alone_and_finds_the_outside_objective():
    m = two_variables()
    m.cost = pyo.Objective(expr=(m.x + 1) ** 2 + (m.y - 1) ** 2)
    m.b = pyo.Block()
    m.b.c = pair(m.x >= 0, m.y >= 0)
    before = printed(m)
    log = apply(m.b, reftype="penalty", initmu=0.1)
    assert m.x.lb is None
    solve_nlp(m)
    assert (m.x.value, m.y.value) == pytest.approx((0, 1), abs=1e-5)
    log.revert()
    m.x.value = m.y.value = None
    assert printed(m) == before


def test_units():
    pytest.importorskip("pint")
    metre = pyo.units.m
    m = two_variables(units=metre)
    m.most = pyo.Param(initialize=2, mutable=True, units=pyo.units.km)
    m.c = pair(pyo.inequality(1 * metre, m.x, m.most), m.y)
    m.d = pair(m.x >= 1.5 * metre, m.y <= 0)
    m.cost = pyo.Objective(expr=(m.y + 1) ** 2)
    apply(m, reftype="penalty", initmu=10)
    solve_nlp(m)
    # Pyomo's solvers convert nothing in a constraint, so 2 km is 2.
    assert m.x.lb == 1.5
    assert m.x.value <= 2 + 1e-6


@pytest.mark.parametrize("reftype", ["mult", "penalty", "fBill", "fCMxf", "sos1", "disjunction"])
def test_revert_restores_the_model(reftype):
    m = market()
    m.cost_of_q = pyo.Objective(expr=m.q)
    before = printed(m)
    log = apply(m, reftype=reftype, initmu=1)
    assert printed(m) != before
    apply(m, reverse=log)
    assert printed(m) == before
    for again in (log.revert, lambda: log.set_mu(1)):
        with pytest.raises(ValueError, match="undone already"):
            again()


@pytest.mark.parametrize("reftype", ["penalty", "sos1", "disjunction"])
@pytest.mark.parametrize("copy", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
def test_a_copy_can_be_restored_by_itself(copy, reftype):
    m = market()
    before = printed(m)
    made = pyo.TransformationFactory("mpec.nlpec_reformulate").create_using(
        m, options={"reftype": reftype}, initmu=1
    )
    reformulated, copied = printed(made), copy(made)
    pyomo_mcppre.postsolve(copied)
    assert printed(copied) == printed(m) == before
    assert printed(made) == reformulated


def test_an_interrupt_leaves_the_model_as_it_was(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(InPlace, "penalise", interrupt)
    m = market()
    before = printed(m)
    with pytest.raises(KeyboardInterrupt):
        apply(m, reftype="penalty", initmu=1)
    assert printed(m) == before


def test_set_mu():
    log = apply(manual_model(), reftype="mult penalty", initmu=1)
    for arguments, mu in [((0.5,), (0.5, 0.5)), (((0, 2),), (0, 2)), ((3, 4), (3, 4))]:
        log.set_mu(*arguments)
        assert log.mu == mu
    for bad, message in [(0, "divides by mu"), (-1, "at least 0"), ((1, 2, 3), "one or two")]:
        with pytest.raises(ValueError, match=message):
            log.set_mu(bad)
    assert log.mu == (3, 4)
    with pytest.raises(ValueError, match="aggregate full"):
        apply(manual_model(), aggregate="full").set_mu((1, 2))


def test_the_solvers_options_are_ignored_with_a_warning(caplog):
    assert apply(manual_model(), presolve=False, initmu=2).mu == (2, 2)
    assert "ignores the solver's options: presolve" in caplog.text


@both_targets
def test_an_empty_box_has_no_solution(target):
    m = two_variables()
    m.most = pyo.Param(initialize=1, mutable=True)
    m.c = pair(pyo.inequality(2, m.x, m.most), m.y)
    assert NLP(m, target, equreform=27).violation({"x": 2, "y": 0}) == 1


def test_bad_models_are_refused_untouched():
    with pytest.raises(ValueError, match="create_instance"):
        apply(pyo.AbstractModel())
    m = manual_model()
    m.bad = pair(m.x1, m.x2 >= 0)
    before = printed(m)
    with pytest.raises(ValueError, match="'bad' must have exactly two finite bounds"):
        apply(m)
    assert printed(m) == before
    m.bad.deactivate()
    m.case = Disjunct()
    m.case.c = pair(m.x1 >= 0, m.x2 >= 0)
    with pytest.raises(ValueError, match=r"'case\.c' is inside the Disjunct 'case'"):
        apply(m)


@pytest.mark.parametrize("suffix", ["gms", "nl"])
@pytest.mark.parametrize("reftype", ["mult", "min", "fCMxf", "fBill"])
def test_pyomos_writers_take_the_result(reftype, suffix, tmp_path):
    m = manual_model()
    apply(m, reftype=reftype)
    path = tmp_path / f"nlp.{suffix}"
    m.write(str(path), io_options={"symbolic_solver_labels": True})
    assert "h1_lower" in path.read_text()


def test_a_deep_function_and_a_long_sum():
    m = two_variables(initialize=1)
    m.z = pyo.Var(range(5000), initialize=1)
    deep = m.x
    for _ in range(3000):
        deep = abs(deep)
    m.c = pair(m.y >= 0, deep + sum(m.z.values()) >= 0)
    assert apply(m).block.c_w.value == 5001


def test_the_log_renders_in_a_notebook_with_names_escaped():
    m = manual_model()
    m.name = "<script>"
    html = apply(m)._repr_html_()
    assert "&lt;script&gt;" in html
    assert "<script>" not in html
