"""The rules that combine linear rows, and the sieves that choose rows for the others."""

import random

import enumeration
import highspy
import pyomo.environ as pyo
import pytest
from presolving import add, model_with, presolve, solved
from pyomo.mpec import ComplementarityList, complements
from random_models import random_linear, to_model

from pyomo_mcppre import InfeasibleError, UnboundedError
from pyomo_mcppre.presolve.analysis import row_arrays


def lp_conditions(costs, equation, rows):
    """min c'x over x >= 0, with a'x = b for the equation and a'x >= b for each row."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(range(len(costs))), pyo.Var(range(1 + len(rows)))
    m.pair = ComplementarityList()
    matrix = [equation, *rows]
    for j, cost in enumerate(costs):
        price = sum(a[j] * m.y[i] for i, (a, _) in enumerate(matrix))
        m.pair.add(complements(m.x[j] >= 0, cost - price >= 0))
    for i, (a, b) in enumerate(matrix):
        level = sum(c * m.x[j] for j, c in enumerate(a))
        m.pair.add(complements(m.y[i] >= 0, level >= b) if i else complements(m.y[i], level == b))
    return m


def test_an_equation_cancels_entries_of_a_row_and_of_its_column():
    m = lp_conditions([1, 2, 3, 7], ([1, 1, 1, 1], 4), [([2, 2, 2, 5], 11)])
    log = solved(m, rules="nonzero_cancellation")
    assert log.before.nonzeros - log.after.nonzeros == 6
    assert [v.value for v in (*m.x.values(), *m.y.values())] == pytest.approx(
        [3, 0, 0, 1, -3, 2], abs=1e-6
    )


def test_entries_that_only_nearly_cancel_are_left_alone():
    m = lp_conditions([1, 2, 3, 7], ([1, 1, 1, 1], 4), [([2, 2, 2 + 1e-9, 5], 11)])
    assert not presolve(m, rules="nonzero_cancellation").counts


@pytest.mark.parametrize(("cost", "count"), [(5, 1), (3, 1), (2.5, 0)])
def test_a_column_that_gives_less_for_no_less_cost_goes(cost, count):
    """x[1] gives what x[0] does to the equation, and less to the row."""
    m = lp_conditions([3, cost, 1, 1], ([1, 1, 0, 1], 2), [([2, 1, 1, 0], 5)])
    log = solved(m, rules="dominated_rows")
    assert (log.rule_of(m.x[1]) == "dominated_rows") == count


def test_a_constraint_that_another_implies_goes():
    m = model_with(x=(0, None), y=(0, None), z=(None, None))
    add(m, objective=m.x + m.y, tight=m.x + m.y - m.z >= 2, loose=2 * m.x + 3 * m.y - 2 * m.z >= 4)
    assert presolve(m, rules="dominated_rows").counts == {"dominated_rows": 1}
    assert m.tight.active and not m.loose.active


def three_rows(level):
    """The first two add up to x + y + 2 z >= 2."""
    m = model_with(x=(None, None), y=(None, None), z=(None, None), u=(None, None))
    return add(m, a=m.x + m.z - m.u >= 1, b=m.y + m.z + m.u >= 1, c=m.x + m.y + 2 * m.z <= level)


def test_a_weighted_sum_of_rows_proves_infeasibility():
    with pytest.raises(InfeasibleError, match="weighted sum") as proof:
        presolve(three_rows(1.9))
    assert all(f"'{name}'" in str(proof.value) for name in "abc")


def test_the_proof_leaves_the_users_own_highs_its_choice_of_threads():
    highspy.Highs.resetGlobalScheduler(True)
    presolve(three_rows(2), rules="farkas_proof")
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("threads", 3)
    highs.addVar(0, 1)
    status = highs.run()
    highspy.Highs.resetGlobalScheduler(True)
    assert status == highspy.HighsStatus.kOk


@pytest.mark.parametrize("level", [2, 2 - 5e-7])
def test_a_sum_that_misses_by_rounding_proves_nothing(level):
    assert presolve(three_rows(level), rules="farkas_proof").after.constraints == 3


def test_sieves_lose_no_reduction(monkeypatch):
    def outcome(seed, fewest_rows):
        monkeypatch.setattr(row_arrays, "_FEWEST_ROWS", fewest_rows)
        rng = random.Random(seed)
        rules = "forcing_rows function_signs redundant_rows aggregation"
        try:
            return presolve(to_model(rng, random_linear(rng)), rules=rules).after
        except (InfeasibleError, UnboundedError) as proof:
            return type(proof)

    assert [seed for seed in range(250) if outcome(seed, 1) != outcome(seed, 1000)] == []


def test_no_fault_when_rules_see_only_samples(monkeypatch):
    monkeypatch.setattr("pyomo_mcppre.presolve.workspace.worklist._SAMPLE", 2)
    for seed in range(100):
        enumeration.check(random.Random(seed), adaptive=True)
