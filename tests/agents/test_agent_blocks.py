"""An Agent as a Pyomo component, the transformation `mpec.agents`, and what they refuse."""

import pickle

import pyomo.environ as pyo
import pytest
from games import cournot, market, one_agent, solve, state, values
from pyomo.contrib.solver.common.factory import SolverFactory as NewSolverFactory
from pyomo.gdp import Disjunct
from pyomo.mpec import Complementarity, complements
from pytest import approx

import pyomo_mcppre
from pyomo_mcppre import Agent, check, compare, diagnose

AGENTS = pyo.TransformationFactory("mpec.agents")
copies = pytest.mark.parametrize(
    "copy", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))], ids=["clone", "pickle"]
)


def capped():
    """The answer is q = (25, 15), and a price of 25 for the cap."""
    m = cournot()
    m.cap = pyo.Constraint(expr=sum(m.q.values()) <= 40)
    m.firm[0].room = pyo.Constraint(expr=(0, m.q[0], 90))
    for firm in m.firm.values():
        firm.share(m.cap)
    m.carbon = pyo.Expression(expr=m.firm[0].multiplier(m.cap))
    return m


def test_an_abstract_model_with_rules():
    def firm(b, i):
        m = b.model()
        b.owns(m.q[i, :])
        b.loss = pyo.Objective(expr=sum((m.q[i, t] - i * t) ** 2 for t in (1, 2)))

    def lone(b):
        b.x = pyo.Var()
        b.loss = pyo.Objective(expr=(b.x - b.model().q[2, 2]) ** 2)

    abstract = pyo.AbstractModel()
    abstract.firms = pyo.RangeSet(2)
    abstract.q = pyo.Var(abstract.firms, [1, 2])
    abstract.firm, abstract.lone = Agent(abstract.firms, rule=firm), Agent(rule=lone)
    m = abstract.create_instance()
    solve(m)
    assert values(*m.q.values(), m.lone.x) == approx([1, 2, 2, 4, 4])


def test_an_agent_in_a_block_with_a_block_of_its_own():
    m = pyo.ConcreteModel()
    m.region = pyo.Block()
    firm = m.region.firm = Agent()
    firm.plant = pyo.Block()
    firm.plant.q = pyo.Var(within=pyo.NonNegativeReals)
    firm.plant.limit = pyo.Constraint(expr=firm.plant.q <= 4)
    firm.profit = pyo.Objective(expr=3 * firm.plant.q, sense=pyo.maximize)
    solve(m)
    assert values(firm.plant.q, firm.multiplier(firm.plant.limit)) == approx([4, 3])


@copies
@pytest.mark.parametrize("stage", ["new", "solved", "transformed"])
def test_a_copy_stands_on_its_own(copy, stage):
    m = capped()
    if stage == "solved":
        solve(m)
    elif stage == "transformed":
        AGENTS.apply_to(m)
    before, price, other = state(m), pyo.value(m.carbon, exception=False), copy(m)
    pyomo_mcppre.postsolve(other)
    other.cap.set_value(sum(other.q.values()) <= 50)
    solve(other)
    assert values(*other.q.values(), other.carbon) == approx([30, 20, 10])
    assert pyo.value(other.firm[1].multiplier(other.cap)) == approx(10)
    assert (state(m), pyo.value(m.carbon, exception=False)) == (before, price)


@pytest.mark.parametrize(
    "call",
    [
        check,
        diagnose,
        lambda m: compare(m, [{}], progress=False),
        lambda m: solve(m, load_solutions=False),
        lambda m: AGENTS.apply_to(m).revert(),
        AGENTS.create_using,
    ],
)
def test_the_model_is_left_as_it_was(call):
    m = capped()
    before = state(m)
    call(m)
    assert state(m) == before


@pytest.mark.parametrize("call", [check, diagnose, solve, AGENTS.apply_to])
def test_the_model_is_left_as_it_was_after_ctrl_c(call, monkeypatch):
    def interrupt(self):
        raise KeyboardInterrupt

    m = capped()
    before = state(m)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(type(m.firm[1].profit), "deactivate", interrupt)
        call(m)
    assert state(m) == before
    solve(m)
    assert pyo.value(m.carbon) == approx(25)


def test_results_can_be_loaded_later_and_pickled():
    m = capped()
    results = solve(m, load_solutions=False, symbolic_solver_labels=True)
    m.solutions.load_from(results)
    assert pyo.value(m.carbon) == approx(25)
    assert pickle.loads(pickle.dumps(solve(m))).nlpec.residual < 1e-6


def test_the_newer_solver_interface():
    m = capped()
    results = NewSolverFactory("nlpec").solve(m)
    assert pyo.value(m.carbon) == approx(25)
    assert results.solution_loader.get_duals([m.cap])[m.cap] == approx(25)


def test_a_game_becomes_a_square_mcp_with_a_pair_for_each_var():
    m = market()
    m.firm["gas"].q.setub(70)
    log = AGENTS.apply_to(m)
    assert not list(m.component_data_objects((pyo.Constraint, pyo.Objective), active=True))
    assert len(list(m.component_data_objects(Complementarity))) == 5
    assert len(list(m.component_data_objects(pyo.Var))) == 5
    assert "firm[gas]   max    1          1" in str(log)
    assert "<td" in log._repr_html_()
    assert solve(m, method="newton").nlpec.residual < 1e-6


@pytest.mark.parametrize("then", ["mcp.presolve", "mpec.nlpec_reformulate"])
def test_the_other_transformations_follow_it(then):
    m = capped()
    before = state(m)
    with pytest.raises(ValueError, match=r"'firm\[0\]'.*mpec.agents"):
        pyo.TransformationFactory(then).apply_to(m)
    assert state(m) == before
    AGENTS.apply_to(m)
    pyo.TransformationFactory(then).apply_to(m)
    solve(m)
    pyomo_mcppre.postsolve(m)
    assert values(*m.q.values(), m.carbon) == approx([25, 15, 25], abs=1e-4)
    assert m.cap.active and m.component("agents") is None
    assert check(m)


def test_applying_it_twice_and_reversing_it():
    m = capped()
    before, log = state(m), AGENTS.apply_to(m)
    AGENTS.apply_to(m)
    assert len(list(m.component_data_objects(Complementarity))) == 5
    AGENTS.apply_to(m, reverse=log)
    assert state(m) == before


def test_a_bound_that_changes_after_the_transformation_is_warned_of():
    m = cournot()
    log = AGENTS.apply_to(m)
    m.q[0].setub(10)
    assert "out of date" in pyo.SolverFactory("nlpec").solve(m).nlpec.warnings[0]
    log.revert()
    AGENTS.apply_to(m)
    assert solve(m).nlpec.warnings == []
    assert values(*m.q.values()) == approx([10, 35])


def add(block, name, component):
    block.add_component(name, component)


FAULTS = {
    "integer": (
        lambda m: setattr(m.q[0], "domain", pyo.Integers),
        r"'firm\[0\]' chooses the integer Var 'q\[0\]'",
        lambda m: m.q[0].fix(30),
    ),
    "two owners": (
        lambda m: m.firm[1].owns(m.q),
        r"'q\[0\]' has two owners, 'firm\[0\]' and 'firm\[1\]'",
        lambda m: m.firm[0].deactivate(),
    ),
    "no objective": (
        lambda m: m.firm[1].profit.deactivate(),
        r"'firm\[1\]' has no active objective",
        lambda m: m.firm[1].profit.activate(),
    ),
    "two objectives": (
        lambda m: add(m.firm[1], "size", pyo.Objective(expr=m.q[1])),
        r"'firm\[1\].profit', 'firm\[1\].size'",
        lambda m: m.firm[1].size.deactivate(),
    ),
    "a pair": (
        lambda m: add(m.firm[0], "c", Complementarity(expr=complements(m.q[0] >= 0, m.q[1] >= 0))),
        r"holds the pair 'firm\[0\].c'",
        lambda m: m.firm[0].c.deactivate(),
    ),
    "an SOS": (
        lambda m: add(m.firm[0], "s", pyo.SOSConstraint(var=m.q, sos=1)),
        r"SOSConstraint 'firm\[0\].s'",
        lambda m: m.firm[0].s.deactivate(),
    ),
    "an agent": (
        lambda m: add(m.firm[0], "inner", Agent()),
        r"'firm\[0\].inner' is inside the agent",
        lambda m: m.firm[0].inner.deactivate(),
    ),
    "no derivative": (
        lambda m: add(m.firm[0], "r", pyo.Constraint(expr=pyo.floor(m.q[0]) <= 99)),
        r"'firm\[0\].r' applies floor",
        lambda m: m.firm[0].r.set_value(m.q[0] <= 99),
    ),
}


@pytest.mark.parametrize("call", [solve, AGENTS.apply_to, diagnose], ids=["solve", "apply", "diag"])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named_and_can_be_mended(fault, call):
    spoil, message, mend = FAULTS[fault]
    m = cournot()
    spoil(m)
    before = state(m)
    with pytest.raises(ValueError, match=message):
        call(m)
    assert state(m) == before
    mend(m)
    if fault != "two owners":
        call(m)


def test_missing_data_is_blamed_on_the_users_own_component():
    m = one_agent(lambda x: x**2)
    m.p = pyo.Param(mutable=True)
    m.a.row = pyo.Constraint(expr=m.p * m.a.x <= 1)
    before = state(m)
    with pytest.raises(ValueError, match=r"'a.row' uses the Param 'p'"):
        solve(m)
    assert state(m) == before


def test_an_agent_in_a_disjunct_is_refused():
    m = pyo.ConcreteModel()
    m.d = Disjunct()
    m.d.a = Agent()
    with pytest.raises(ValueError, match="inside the Disjunct 'd'"):
        AGENTS.apply_to(m)


def test_the_methods_refuse_what_they_cannot_take():
    m = market()
    coal, gas = m.firm.values()
    m.cap = pyo.Constraint([1, 2], rule=lambda m, k: coal.q <= 100 * k)
    with pytest.raises(TypeError, match="takes Vars, but 'cost'"):
        coal.owns(m.cost)
    with pytest.raises(ValueError, match=r"stands inside the agent 'firm\[gas\]'"):
        coal.share(gas.capacity)
    with pytest.raises(TypeError, match="single Constraint"):
        coal.multiplier(m.cap)
    with pytest.raises(ValueError, match=r"Call firm\[coal\].share\(cap\[1\]\) first"):
        coal.multiplier(m.cap[1])
    coal.share(m.cap)
    solve(m)
    assert pyo.value(coal.multiplier(m.cap[1])) == approx(0, abs=1e-6)
