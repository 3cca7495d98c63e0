"""Solving again: the answer depends on the model and its values, and on nothing else."""

import pyomo.environ as pyo
import pytest
from solving import methods, solved, two_branches


def point(m):
    return [v.value for v in m.component_data_objects(pyo.Var)]


def test_a_solved_model_and_its_clone_run_the_same_methods():
    m = two_branches()
    solved(m)
    m.target = 3
    clone = m.clone()
    assert methods(solved(m)) == methods(solved(clone))
    assert point(m) == point(clone)


@pytest.mark.parametrize(
    "x, y, is_warm", [(0, 1.5, True), (0, 0, False), (1, 1, False), (None, 2, False)]
)
def test_only_a_start_like_a_solution_goes_straight_to_its_branch(x, y, is_warm):
    m = two_branches()
    m.x.value, m.y.value = x, y
    assert (methods(solved(m))[0] == "branch") == is_warm
