"""Domains of several pieces, and blocks with several solutions."""

import math

import pytest
from presolving import add, model_with, presolve, solved, values
from pyomo.environ import Expr_if, cos, exp, log, sin

from pyomo_mcppre import InfeasibleError

FREE, UP = (None, None), (0, None)


@pytest.mark.parametrize("bounds", [(-5, 5), FREE])
@pytest.mark.parametrize(
    "second",
    [
        lambda x: (x - 1) ** 2 >= 1,
        lambda x: x**2 - 2 * x >= 0,
        lambda x: abs(x) >= 2,
        lambda x: 1 / x <= 1,
        lambda x: x**4 - 5 * x**2 >= -4,
    ],
)
def test_a_row_that_holds_on_every_piece_goes(second, bounds):
    m = model_with(x=bounds)
    log = presolve(add(m, first=m.x**2 >= 9, second=second(m.x)), keep=[m.x])
    assert (m.first.active, m.second.active) == (True, False)
    assert "unions" in log.explain(m.second)


def test_two_rows_with_the_same_union_do_not_remove_each_other():
    m = model_with(x=(-5, 5))
    assert presolve(add(m, a=m.x**2 >= 9, b=abs(m.x) >= 3), keep=[m.x]).after.constraints == 1


def test_a_row_that_cuts_a_piece_stays():
    m = model_with(x=(-5, 5))
    assert presolve(add(m, a=m.x**2 >= 9, b=(m.x - 3) ** 2 >= 1), keep=[m.x]).after.constraints == 2


def test_the_unions_of_two_variables_settle_a_row_and_a_pair():
    m = model_with(x=(-5, 5), y=(-5, 5), z=FREE)
    add(m, a=m.x**2 >= 9, b=m.y**2 >= 4, row=m.x**2 + abs(m.y) >= 11)
    presolve(add(m, pair=(m.z >= 0, m.z + (m.x * m.y) ** 2 - 30 >= 0)), rules="unions")
    assert (m.row.active, m.z.fixed, m.z.value) == (False, True, 0)


def test_unions_that_share_no_point_are_infeasible():
    m = model_with(x=(-5, 5))
    with pytest.raises(InfeasibleError, match=r"(?s)'a'.*'b'|'b'.*'a'"):
        presolve(add(m, a=(m.x**2 - 9) ** 2 <= 1, b=cos(m.x) >= 0))


def test_a_piece_that_conflicts_with_other_rows_goes():
    m = model_with(x=(-5, 5), y=(1, 2), w=(0, 1))
    presolve(add(m, a=m.x**2 - m.x >= 6, b=m.x * m.y - m.w >= -1.5), rules="unions")
    assert m.x.bounds == pytest.approx((3, 5))
    assert not m.a.active


@pytest.mark.parametrize(
    ("row", "bounds"),
    [
        (lambda x: x**3 - x >= 6, (2, None)),
        (lambda x: x * exp(x) >= math.e, (1, None)),
        (lambda x: log(x) + x <= 1, None),
    ],
)
def test_one_piece_becomes_bounds_if_the_row_is_defined_on_it(row, bounds):
    m = model_with(x=FREE)
    presolve(add(m, row=row(m.x)), rules="unions")
    assert m.row.active == (bounds is None)
    assert m.x.bounds == pytest.approx(bounds or FREE)


def test_pieces_without_an_integer_go():
    m = model_with(n=(0, 9), y=FREE)
    presolve(add(m, sin(m.n * m.y), row=cos(m.n) >= 0.97), rules=["unions", "fixed_variables"])
    assert (m.n.fixed, m.n.value) == (True, 0)


@pytest.mark.parametrize("function", [lambda x: 2 - x, lambda x: (x - 2) * (x - 7)])
@pytest.mark.parametrize("objective", [True, False])
def test_another_row_picks_one_of_a_block_s_solutions(function, objective):
    """x is 0 or 2, or 7. The second pair needs 1 <= x <= 3, though no bound shows it."""
    m = model_with(x=FREE, y=FREE)
    add(m, a=(m.x >= 0, function(m.x) >= 0))
    add(m, b=(m.y >= 0, 4 * m.x - m.x**2 - 3 - m.x * m.y**2 >= 0))
    log = solved(
        add(m, m.y if objective else None), skip=["probing", "implied_bounds", "pair_sides"]
    )
    assert "one solution" in log.explain(m.a)
    assert m.x.value == pytest.approx(2)


def test_a_block_s_solutions_are_kept_together():
    """(x, y) is (0, 1), (1, 0) or (1/3, 1/3). Their hull has x + y = 0, but none of them does."""
    m = model_with(x=FREE, y=FREE, z=FREE, w=FREE)
    add(m, a=(m.x >= 0, m.x + 2 * m.y >= 1), b=(m.y >= 0, 2 * m.x + m.y >= 1))
    add(m, (m.w - m.z) ** 2 + m.x * m.w, c=(m.z >= 0, m.z + m.w**2 + m.x**2 + m.y**2 >= 0.2))
    presolve(m, rules=["presolve_blocks", "unions"])
    assert (m.z.fixed, m.z.value, m.a.active) == (True, 0, True)


def test_a_later_bound_narrows_a_block_to_one_solution():
    m = model_with(x=FREE, y=FREE, w=(0, 0.1), v=(0, 0.1))
    add(m, a=(m.x >= 0, m.x + 2 * m.y >= 1), b=(m.y >= 0, 2 * m.x + m.y >= 1))
    add(m, sin(m.w * m.v), row=m.x + m.y + m.w * m.v <= 0.8)
    assert solved(m, rules=["presolve_blocks", "unions"]).after.pairs == 0
    assert values(m.x, m.y) == pytest.approx([1 / 3, 1 / 3])


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize(
    "row",
    [lambda x: 1 / x >= -1, lambda x: log(x) <= 1, lambda x: Expr_if(x > 0, x, -1) >= -0.5],
    ids=["pole", "domain", "jump"],
)
def test_a_row_stays_if_it_holds_only_beside_a_root(row, side):
    """The root 0 is computed a hair to one side, where the row holds. At 0 it does not."""
    m = model_with(x=(-3, 3), y=(-2, 1))
    add(m, m.x * m.y, row=row(side * m.x), roots=(side * m.x - 1) ** 2 == 1)
    presolve(m, rules=["unions"])
    assert m.row.active or not m.x.lb <= 0 <= m.x.ub
