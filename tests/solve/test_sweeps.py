"""Solving again: the answer depends on the model and its values, and on nothing else."""

import gc
import math
import pickle
import weakref

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.mpec import Complementarity, complements
from solving import ending, methods, new_model, pair, printed, solve, solved, two_branches

import pyomo_mcppre
from pyomo_mcppre.plugins import solver_call, sweeps
from pyomo_mcppre.solve.numerics import derivatives


def point(m):
    return [v.value for v in m.component_data_objects(pyo.Var)]


def log(results):
    return [(solve.method, solve.status, solve.residual) for solve in results.nlpec.solves]


def is_direct(results):
    return methods(results) == ["newton"] and results.nlpec.presolve_seconds == 0


def test_a_solved_model_and_its_copies_run_the_same_methods():
    m = two_branches()
    solved(m)
    m.target = 3
    copies = [m.clone(), pickle.loads(pickle.dumps(m))]
    typed_in = two_branches()
    typed_in.target, typed_in.x.value, typed_in.y.value = 3, m.x.value, m.y.value
    first = log(solved(m))
    for other in (*copies, typed_in):
        assert (log(solved(other)), point(other)) == (first, point(m))


@pytest.mark.parametrize(
    "x, y, is_warm", [(0, 1.5, True), (0, 0, False), (1, 1, False), (None, 2, False)]
)
def test_only_a_start_like_a_solution_goes_straight_to_its_branch(x, y, is_warm):
    m = two_branches()
    m.x.value, m.y.value = x, y
    assert (methods(solved(m))[0] == "branch") == is_warm


def test_a_change_that_upsets_one_row_keeps_the_branch():
    m = pyo.ConcreteModel()
    m.stock, m.sale = pyo.Var(range(21)), pyo.Var(range(20))
    m.stock[0].fix(0)
    m.flow = pyo.Constraint(
        range(20), rule=lambda m, t: m.stock[t + 1] == m.stock[t] + math.pi / 3 - m.sale[t]
    )
    m.pair = Complementarity(
        range(20), rule=lambda m, t: complements(m.sale[t] >= 0, m.stock[t + 1] <= 1 / 7)
    )
    m.cost = pyo.Objective(expr=sum((m.sale[t] - 1) ** 2 + m.stock[t + 1] ** 2 for t in range(20)))
    solved(m, presolve=False)
    m.stock[0].fix(1)
    assert methods(solved(m, presolve=False))[0] == "branch"


def market():
    """With data in coefficients, exponents, boxes, bounds, right sides and named Expressions."""
    m = pyo.ConcreteModel()
    for name, value in {"tax": 0, "power": 2, "floor": 0, "most": 50, "extra": 0}.items():
        m.add_component(name, pyo.Param(initialize=value, mutable=True))
    m.cap = pyo.Param(range(3), initialize={0: 2, 1: 9, 2: math.inf}, mutable=True)
    m.q, m.price = pyo.Var(range(3), initialize=1), pyo.Var(bounds=(0, m.most), initialize=5)
    m.wage, m.imports = pyo.Var(initialize=1), pyo.Var(initialize=0)
    m.wage.fix()
    m.size, m.demand = pyo.Expression(expr=40), pyo.Expression()
    m.demand.set_value(m.size / pyo.sqrt(m.price))
    m.firm = Complementarity(range(3))
    for i, q in m.q.items():
        cost = (1 + i) * m.wage + m.tax * q + 0.1 * q**m.power
        m.firm[i] = complements(pyo.inequality(0, q, m.cap[i]), cost - m.price)
    m.abroad = pyo.Block()
    m.abroad.trade = Complementarity(expr=complements(m.imports >= m.floor, m.price <= 9))
    m.balance = pyo.Constraint(expr=sum(m.q.values()) + m.imports - m.demand == m.extra)
    m.limit = pyo.Constraint(expr=m.q[2] <= 2 * m.most)
    return m


def swept():
    m = market()
    solved(m)
    m.tax = 0.01
    assert is_direct(solved(m))
    return m


def add_to_demand(m):
    m.demand += 1


def replace_row(m):
    m.del_component(m.balance)
    m.balance = pyo.Constraint(expr=sum(m.q.values()) + m.imports == 0.9 * m.demand)


def free_the_wage(m):
    m.wage.unfix()
    m.labour = pyo.Constraint(expr=m.wage == 0.2 * m.q[1])


def make_integer(m):
    m.imports.domain, m.floor = pyo.Integers, 0.5


NUMBERS = {
    "nothing": lambda m: None,
    "coefficient": lambda m: m.tax.set_value(0.2),
    "coefficient to zero": lambda m: m.tax.set_value(0),
    "exponent": lambda m: m.power.set_value(1.9),
    "right side": lambda m: m.extra.set_value(1),
    "fixed Var": lambda m: m.wage.fix(1.3),
    "number in an Expression": lambda m: m.size.set_value(44),
    "box that binds": lambda m: m.cap[1].set_value(5),
    "bound of a pair": lambda m: m.floor.set_value(1),
    "pair that opens": lambda m: m.size.set_value(70),
    "idle Var bound": lambda m: m.q[1].setub(20),
}
OTHERS = {
    "box to infinity": lambda m: m.cap[0].set_value(math.inf),
    "box from infinity": lambda m: m.cap[2].set_value(4),
    "crossed box": lambda m: m.cap[0].set_value(-1),
    "Var bound that binds": lambda m: m.q[1].setub(3),
    "Param in a Var bound": lambda m: m.most.set_value(3),
    "domain": lambda m: setattr(m.q[1], "domain", pyo.UnitInterval),
    "integer": make_integer,
    "fix": lambda m: m.q[0].fix(2),
    "free": free_the_wage,
    "Expression": lambda m: m.demand.set_value(m.size / m.price**0.6),
    "Expression in place": add_to_demand,
    "number to expression": lambda m: m.size.set_value(38 + m.q[1]),
    "row": lambda m: m.balance.set_value(sum(m.q.values()) + m.imports == m.demand + 2),
    "row replaced": replace_row,
    "inequality": lambda m: m.limit.set_value(m.q[2] <= 1),
    "pair": lambda m: m.firm[1].set_value(complements(m.q[1] >= 0, m.q[1] + 2 >= m.price)),
    "pair off": lambda m: (m.firm[1].deactivate(), m.q[1].fix(4)),
    "block off": lambda m: (m.abroad.deactivate(), m.imports.fix(2)),
    "row added": lambda m: m.add_component("more", pyo.Constraint(expr=m.price >= 20)),
    "SOS": lambda m: m.add_component("one", pyo.SOSConstraint(var=m.q, sos=1)),
    "objective": lambda m: m.add_component("goal", pyo.Objective(expr=m.price)),
    "far away": lambda m: m.size.set_value(1e-3),
}


@pytest.mark.parametrize("edit", NUMBERS | OTHERS)
def test_every_edit_is_noticed(edit):
    m = swept()
    (NUMBERS | OTHERS)[edit](m)
    clone = m.clone()
    ours, theirs = solve(m), solve(clone)
    assert (ending(ours), log(ours), point(m)) == (ending(theirs), log(theirs), point(clone))
    assert (ending(ours) == "optimal") == bool(pyomo_mcppre.check(m))


@pytest.mark.parametrize("edit", NUMBERS)
def test_new_numbers_need_no_reading_and_no_derivatives(edit, monkeypatch):
    m = swept()
    NUMBERS[edit](m)
    for module, name in (
        (sweeps, "ParametricModel"),
        (solver_call, "read_game"),
        (derivatives, "Terms"),
    ):
        monkeypatch.delattr(module, name)
    assert is_direct(solved(m))
    monkeypatch.undo()
    assert pyomo_mcppre.check(m).residual < 1e-9


@pytest.mark.parametrize(
    "edit, words",
    [
        (lambda m: m.tax.set_value(math.nan), "Param 'tax'"),
        (lambda m: m.wage.set_value(None), "fixed Var 'wage'"),
        (lambda m: m.q[0].set_value(math.inf), "starts at inf"),
        (lambda m: m.most.set_value(math.nan), "'most'"),
    ],
)
def test_bad_numbers_are_named_and_the_sweep_goes_on(edit, words):
    m = swept()
    edit(m)
    with pytest.raises(ValueError, match=words):
        solve(m)
    m.tax, m.most, m.wage.value, m.q[0].value = 0.1, 50, 1, 2
    assert is_direct(solved(m))


def test_the_market_of_a_numeraire_is_checked():
    m = new_model("p w")
    m.p.value, m.labour = 1 / 3, pyo.Param(initialize=2, mutable=True)
    m.w.fix(1)
    pair(m, m.p >= 0, 7 * m.p >= m.w * m.labour)
    pair(m, m.w >= 0, 2 * m.w >= 7 * m.p)
    assert is_direct(solved(m))
    m.labour = 3
    assert ending(solve(m)) != "optimal"


@pytest.mark.parametrize(
    "function",
    [
        lambda m: m.p * pyo.exp(-m.x),  # it only fades
        lambda m: pyo.Expr_if(pyo.log(m.x - 5) >= 0, 1, m.x - m.p),  # undefined at its root
    ],
)
def test_newton_accepts_only_a_true_solution(function):
    m = new_model("x")
    m.x.value, m.p = 4 / 3, pyo.Param(initialize=1e-9, mutable=True)
    m.c.add(function(m) == 0)
    assert log(solve(m))[0][:2] == ("newton", "stopped")


def test_a_solution_that_is_not_isolated_is_left_to_the_strategy():
    m = new_model("x y")
    m.x.value, m.y.value, m.p = 1 / 3, 1 / 7, pyo.Param(initialize=7 / 3, mutable=True)
    m.c.add(m.x / m.y == m.p)
    m.c.add(m.x**2 / m.y**2 == m.p**2)
    assert log(solved(m))[0][:2] == ("newton", "stopped")


def test_the_results_are_those_of_any_solve():
    m = swept()
    m.dual, m.tax = pyo.Suffix(direction=pyo.Suffix.IMPORT), 0.3
    before, slow = point(m), m.clone()
    fast, whole = solved(m, load_solutions=False), solved(slow, presolve={})
    assert point(m) == before
    m.solutions.load_from(fast)
    assert point(m) == pytest.approx(point(slow)) and m.dual[m.balance] == slow.dual[slow.balance]
    assert str(fast.problem) == str(whole.problem) and fast.solver.message == whole.solver.message
    report = pickle.loads(pickle.dumps(fast.nlpec))
    assert (report.stationarity, report.is_global) == (whole.nlpec.stationarity, True)
    assert report.pair_multipliers == whole.nlpec.pair_multipliers
    assert report.presolve.after == whole.nlpec.presolve.before
    m.tax = 0.4
    assert is_direct(SolverFactory("nlpec").solve(m).extra_info)
    assert pyomo_mcppre.check(m)


def test_nothing_is_left_on_the_model_or_after_it():
    m, solver = swept(), pyo.SolverFactory("nlpec")
    assert set(vars(m)) == set(vars(market()))
    assert printed(pickle.loads(pickle.dumps(m))) == printed(m)
    solver.solve(m)
    gone = weakref.ref(m), weakref.ref(sweeps._structures[m].method)
    del m
    gc.collect(), gc.collect()
    assert [reference() for reference in gone] == [None, None]


def test_only_a_few_models_keep_their_structure():
    m = swept()
    clones = [m.clone() for _ in range(6)]
    for clone in clones:
        solved(clone)
    assert list(sweeps._structures) == clones[-4:]
