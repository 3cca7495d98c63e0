"""After presolve, another solver and postsolve, Suffixes speak of the model as written."""

import pickle

import pyomo.environ as pyo
import pytest
from presolving import add, model_with, presolve

import pyomo_mcppre


def blend(sense=pyo.minimize):
    """Presolve turns `floor` into a bound, solves `link` for w, and rewrites `demand`.

    At x = 1, y = 4, z = 0 the duals are 1 for floor, 2 for demand, -2 for link and 0 for room.
    """
    m = model_with(x=(0, None), y=(0, None), z=(0, None), w=(None, None))
    m.cost = pyo.Objective(expr=int(sense) * (3 * m.x + 2 * m.y + 5 * m.z), sense=sense)
    add(m, floor=m.x >= 1, link=m.w - m.y == 1, demand=m.x + m.w + m.z >= 6)
    add(m, room=m.x + m.y + 3 * m.z <= 20)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def presolved_and_solved(m):
    log = presolve(m, rules="singleton_rows doubleton_equations")
    assert not m.floor.active and not m.link.active
    pyo.assert_optimal_termination(pyo.SolverFactory("appsi_highs").solve(m))
    return log


def by_name(suffix):
    return {component.name: value for component, value in suffix.items()}


DUALS = {"floor": 1, "link": -2, "demand": 2, "room": 0}


@pytest.mark.parametrize("restore", [True, False])
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_duals_are_those_of_the_original_rows(sense, restore, caplog):
    m, plain = blend(sense), blend(sense)
    presolved_and_solved(m).postsolve(restore=restore)
    pyo.SolverFactory("appsi_highs").solve(plain)
    assert by_name(m.dual) == pytest.approx({k: int(sense) * v for k, v in DUALS.items()})
    assert by_name(m.dual) == pytest.approx(by_name(plain.dual))
    assert by_name(m.rc) == pytest.approx(by_name(plain.rc))
    assert m.floor.active == restore
    assert "Suffix" not in caplog.text


def test_duals_come_without_a_solver_if_presolve_leaves_nothing():
    m = add(model_with(x=(None, None)))
    add(m, objective=m.x**2, level=m.x == 3)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    presolve(m).postsolve()
    assert by_name(m.dual) == pytest.approx({"level": 6})


def test_duals_of_a_pickled_copy():
    m = blend()
    presolved_and_solved(m)
    copy = pickle.loads(pickle.dumps(m))
    pyomo_mcppre.postsolve(copy)
    assert by_name(copy.dual) == pytest.approx(DUALS)


def test_duals_of_the_whole_model_if_one_block_was_presolved():
    m = pyo.ConcreteModel()
    m.part = blend()
    m.part.del_component("dual")
    m.part.del_component("rc")
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    log = presolve(m.part)
    pyo.SolverFactory("nlpec").solve(m)
    log.postsolve()
    assert by_name(m.dual) == pytest.approx({f"part.{k}": v for k, v in DUALS.items()}, abs=1e-6)


@pytest.mark.parametrize(("y", "reason"), [(9, "no multipliers"), (0, "'demand' is off")])
def test_a_point_that_is_no_solution_gets_no_duals(y, reason, caplog):
    m = blend()
    log = presolved_and_solved(m)
    m.y.value, m.w.value = y, y + 1
    log.postsolve()
    assert not m.dual and not m.rc
    assert "'dual' is empty" in caplog.text and reason in caplog.text


def test_revert_takes_away_the_duals_of_the_presolved_model_only(caplog):
    m = blend()
    pyo.SolverFactory("appsi_highs").solve(m)
    presolve(m).revert()
    assert by_name(m.dual) == pytest.approx(DUALS)
    presolved_and_solved(m).revert()
    assert not m.dual
    assert "call postsolve()" in caplog.text
