"""Edits between a transformation and postsolve or revert are honoured, or refused in words."""

import pickle

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, complements

import pyomo_mcppre

with_and_without_presolve = pytest.mark.parametrize("inner", [True, False])


def model():
    """Presolve removes z and s, fixes w at 2 and d at 0, and leaves u in no row."""
    m = pyo.ConcreteModel()
    m.x, m.y, m.z, m.w = (pyo.Var(initialize=1) for _ in range(4))
    m.d, m.s, m.u = pyo.Var(bounds=(0, 9)), pyo.Var(bounds=(0, 9), initialize=8), pyo.Var()
    m.x.setub(10)
    m.half = pyo.Expression(expr=m.x / 2)
    m.square = pyo.Constraint(expr=m.z == m.x**2)
    m.level = pyo.Constraint([1, 2])
    m.level[1], m.level[2] = m.w == 2, m.u == 2 * m.s
    m.disc = pyo.Constraint(expr=m.x**2 + m.y**2 + m.d + m.w <= 100)
    m.pair = Complementarity(expr=complements(m.y >= 0, m.y**3 + m.y * m.x + m.w >= m.half))
    m.f = pyo.Objective(expr=(m.x - 3) ** 2 + (m.y - m.w) ** 2 + m.d)
    return m


def presolve(m):
    return pyo.TransformationFactory("mcp.presolve").apply_to(m)


def reformulate(m, **options):
    return pyo.TransformationFactory("mpec.nlpec_reformulate").apply_to(m, **options)


def solve(m, presolve=True):
    pyo.assert_optimal_termination(pyo.SolverFactory("nlpec").solve(m, presolve=presolve))


def cost(m):
    return pyo.value(next(m.component_data_objects(pyo.Objective, active=True)))


def add(make):
    return lambda m: m.add_component("extra", make(m))


def row(make):
    return add(lambda m: pyo.Constraint(expr=make(m)))


def swap(make):
    return lambda m: (m.f.deactivate(), m.add_component("g", pyo.Objective(expr=make(m))))


def turn(m):
    m.f.sense = pyo.maximize


def whole(m):
    m.z.domain = pyo.Integers
    m.x.setub(2.5)


HONOURED = {
    "nothing": lambda m: None,
    "a bound that holds on a removed Var": lambda m: m.z.setub(50),
    "a bound on a Var that is left": lambda m: m.x.setub(1),
    "a bound on a Var in no row": lambda m: m.u.setlb(3),
    "a fixed Var that is left": lambda m: m.x.fix(2),
    "a row on Vars that are left": row(lambda m: m.x + m.y <= 2),
    "a row that holds on a removed Var": row(lambda m: m.z <= 50),
    "an objective on Vars that are left": swap(lambda m: (m.x - 1) ** 2),
    "a new expression of the objective": lambda m: m.f.set_value((m.x - 1) ** 2),
    "a removed row, written again": lambda m: m.square.set_value(m.z == m.x**2),
    "a removed row, activated": lambda m: m.square.activate(),
}
REFUSED = {
    "a bound on a removed Var": (lambda m: m.z.setub(4), "'z' comes out as 9, outside the bounds"),
    "a bound on a fixed Var": (lambda m: m.d.setlb(1), "'d' comes out as 0, outside the bounds"),
    "the domain of a removed Var": (whole, "'z' comes out as 6.25, outside .* the domain"),
    "a looser bound": (lambda m: m.d.setlb(-1), "of 'd' has been loosened"),
    "a Var fixed elsewhere": (lambda m: m.d.fix(5), "'d' was fixed at 5"),
    "a freed Var": (lambda m: m.w.unfix(), "had fixed 'w' at 2, and it has been freed"),
    "a row on a removed Var": (row(lambda m: m.z <= 4), "'extra' was added .* uses 'z'"),
    "a row on a chosen value": (row(lambda m: m.x + m.d >= 5), "'extra' was added .* uses 'd'"),
    "a pair on a removed Var": (
        add(lambda m: Complementarity(expr=complements(m.z <= 4, m.y >= 0))),
        "'extra' was added .* uses 'z'",
    ),
    "an objective on a removed Var": (swap(lambda m: (m.s - 1) ** 2), "'g' was added .* uses 's'"),
    "the sense": (turn, "sense of 'f' has been turned"),
    "a deactivated row": (lambda m: m.disc.deactivate(), "'disc' has been deactivated"),
    "a deleted row": (lambda m: m.del_component(m.square), "'square' has been deactivated or del"),
    "a deleted member": (lambda m: m.level.__delitem__(2), "has been deactivated or deleted"),
    "deactivated removed rows": (lambda m: m.level.deactivate(), r"'level\[.\]' has been deact"),
    "a removed row": (lambda m: m.level[1].set_value(m.w == 1), r"'level\[1\]' has been given a"),
    "a rewritten row": (lambda m: m.disc.set_value(m.x**2 <= 4), "'disc' has been given a new"),
    "a named Expression": (lambda m: m.half.set_value(m.x), "'half' has been given a new"),
}


def edited_first(edit):
    m = model()
    edit(m)
    return m


def stated(m):
    """What the model says, without its values."""
    kinds = (pyo.Constraint, pyo.Objective, Complementarity)
    conditions = {
        c.name: (text(c), getattr(c, "sense", 0))
        for c in m.component_data_objects(kinds, active=True)
    }
    variables = m.component_data_objects(pyo.Var)
    return conditions, [(v.name, v.bounds, v.is_integer(), v.fixed and v.value) for v in variables]


def text(component):
    return list(map(str, component._args if hasattr(component, "_args") else [component.expr]))


@with_and_without_presolve
@pytest.mark.parametrize("name", HONOURED)
def test_an_edit_that_postsolve_honours(name, inner, caplog):
    m, reference = model(), edited_first(HONOURED[name])
    log = presolve(m)
    HONOURED[name](m)
    solve(m, inner)
    log.postsolve()
    assert "Var" not in caplog.text
    solve(reference, inner)
    assert pyomo_mcppre.check(m)
    assert (stated(m), cost(m)) == (stated(reference), pytest.approx(cost(reference), abs=1e-6))


@with_and_without_presolve
@pytest.mark.parametrize("name", REFUSED)
def test_an_edit_that_postsolve_refuses_survives_revert(name, inner):
    (edit, message), m = REFUSED[name], model()
    log = presolve(m)
    edit(m)
    pyo.SolverFactory("nlpec").solve(m, presolve=inner)
    before = stated(m)
    with pytest.raises(ValueError, match=rf"{message}.*[Cc]all revert\(\)"):
        log.postsolve()
    assert stated(m) == before
    log.revert()
    assert stated(m) == stated(edited_first(edit))
    log = presolve(m)
    solve(m, inner)
    log.postsolve()
    assert pyomo_mcppre.check(m)


@pytest.mark.parametrize("name", ["a row on a removed Var", "an objective on a removed Var"])
def test_keep_makes_room_for_a_later_edit(name):
    m = model()
    log = pyo.TransformationFactory("mcp.presolve").apply_to(m, keep=[m.z, m.s])
    REFUSED[name][0](m)
    solve(m)
    log.postsolve()
    assert pyomo_mcppre.check(m)
    assert m.z.value <= 4 + 1e-5 if "row" in name else m.s.value == pytest.approx(1)


def test_an_edit_that_is_put_back_is_no_edit():
    m = model()
    log = presolve(m)
    m.d.setlb(-1), m.disc.deactivate(), m.half.set_value(m.x), turn(m)
    m.d.setlb(0), m.disc.activate(), m.half.set_value(m.x / 2), m.f.set_sense(pyo.minimize)
    solve(m)
    log.postsolve()
    assert stated(m) == stated(model())


@pytest.mark.parametrize("copy", [pyo.ConcreteModel.clone, lambda m: pickle.loads(pickle.dumps(m))])
def test_a_copy_notices_edits_too(copy):
    m = model()
    presolve(m)
    reformulate(m, reftype="penalty", initmu=1e-3)
    solve(m)
    edited, plain = copy(m), copy(m)
    edited.z.setub(4)
    with pytest.raises(ValueError, match="'z' comes out as 9"):
        pyomo_mcppre.postsolve(edited)
    pyomo_mcppre.postsolve(plain)
    assert stated(plain) == stated(model())


def test_a_disjunction_on_a_removed_var_is_refused():
    m = model()
    log = presolve(m)
    m.either = Disjunction(expr=[[m.z <= 1], [m.z >= 16]])
    with pytest.raises(ValueError, match=r"A disjunct.* uses 'z'"):
        log.postsolve()


def test_a_var_that_stays_fixed_is_warned_of(caplog):
    m = model()
    log = presolve(m)
    m.w.fix(5)
    log.revert()
    assert (m.w.fixed, m.w.value, m.d.fixed) == (True, 5, False)
    assert "'w' had been fixed by presolve" in caplog.text


@pytest.mark.parametrize("name", ["simple_nonlinear", "standard_form", "simple_disjunction"])
def test_pyomos_rows_for_a_reduced_pair_do_not_outlast_it(name, caplog):
    m = model()
    m.pair.set_value(complements(m.y >= 0, m.y**3 + m.y * m.x + m.w >= m.z))
    before, log = stated(m), presolve(m)
    pyo.TransformationFactory(f"mpec.{name}").apply_to(m)
    log.postsolve()
    assert stated(m) == before
    assert "'pair' is a Complementarity again" in caplog.text


def test_an_edit_of_a_reformulated_pair_is_refused_and_stays():
    m = model()
    log = reformulate(m)
    m.pair.set_value(complements(m.y >= 1, m.x >= 0))
    with pytest.raises(ValueError, match=r"had replaced 'pair'.*revert\(\) and reformulate again"):
        log.postsolve()
    log.revert()
    log = reformulate(m)
    solve(m)
    log.postsolve()
    assert m.y.value >= 1 - 1e-6 and pyomo_mcppre.check(m)


def test_a_loosened_bound_of_a_reformulated_pair_is_refused():
    m = model()
    log = reformulate(m)
    m.y.setlb(-5)
    m.y.value = -1
    with pytest.raises(ValueError, match="bound 0 that reformulate gave 'y'"):
        log.postsolve()


def test_a_loosened_bound_behind_a_big_m_is_warned_of(caplog):
    m = model()
    m.x.setlb(0), m.y.setub(5), m.w.fix(2)
    log = reformulate(m, reftype="binary")
    m.y.setub(50)
    log.postsolve()
    assert "of 'y' has been loosened, so they may cut off solutions" in caplog.text


def test_a_deactivated_penalty_is_warned_of(caplog):
    m = model()
    log = reformulate(m, reftype="penalty", initmu=1)
    log.block.objective.deactivate()
    log.revert()
    assert "'nlpec.objective' was added or changed in the block" in caplog.text


def test_what_rests_on_the_added_block_is_warned_of(caplog):
    m = model()
    log = reformulate(m)
    m.outside = pyo.Constraint(expr=log.block.pair_w <= 1)
    log.block.inside = pyo.Constraint(expr=m.x <= 1)
    log.revert()
    assert "'nlpec.inside' was added or changed in the block 'nlpec'" in caplog.text
    assert "'outside' uses a Var that the transformation had added" in caplog.text
