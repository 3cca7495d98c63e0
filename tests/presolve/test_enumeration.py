from collections import Counter

import enumeration
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pyomo_mcppre.presolve.rules import RULE_NAMES

NONLINEAR = {"quadratic_singletons", "best_points", "cones"}


def test_no_fault_in_random_linear_models_and_every_linear_rule_fires():
    totals, faults = enumeration.run(0, 1500)
    assert not faults
    assert not {name for name in RULE_NAMES if not totals[name]} - NONLINEAR
    assert min(totals[end] for end in ("solvable", "InfeasibleError", "UnboundedError")) > 30
    assert totals["undecided"] < 15


@pytest.mark.parametrize("seed", [5901, 14502])
def test_a_refuted_case_leaves_no_row_queued_that_is_later_removed(seed):
    counts = enumeration.check_seed(seed)
    assert counts["unions"] and counts["solvable"]


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(st.randoms(use_true_random=True), st.integers(0, 6))
def test_the_model_is_right_wherever_presolve_stops(rng, most):
    counts = enumeration.check(rng, max_reductions=most)
    assert Counter({name: counts[name] for name in RULE_NAMES}).total() <= most
