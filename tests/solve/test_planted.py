"""No claim about a random model with a planted point is false."""

from collections import Counter

import pytest
from planted import Planted, judged, judged_without_methods
from solving import solve


@pytest.mark.parametrize("judge", [judged, judged_without_methods])
def test_every_claim_is_true(judge):
    found = {seed: judge(seed) for seed in range(40)}
    assert {seed: fault for seed, (_, fault) in found.items() if fault} == {}
    assert Counter(ending for ending, _ in found.values())["optimal"] >= 10


@pytest.mark.parametrize("seed", [18099, 19103])
def test_a_row_that_is_off_by_nearly_the_largest_float_raises_nothing(seed):
    assert not judged(seed, seconds=3)[1]


def test_descent_stops_short_of_where_pyomo_would_overflow():
    assert judged_without_methods(11886) == ("feasible", "")


@pytest.mark.parametrize(
    ("seed", "ending"), [(71, "optimal"), (343, "optimal"), (881, "infeasible")]
)
def test_the_judge_sees_a_false_claim(seed, ending):
    case = Planted(seed)
    results = solve(case.model, timelimit=0.3)
    assert not case.false_claim(results)
    results.solver.termination_condition = ending
    assert case.false_claim(results)
