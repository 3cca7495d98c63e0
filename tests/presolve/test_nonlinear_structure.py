"""Section 3 of Ferris and Munson, for nonlinear functions."""

import pytest
from presolving import add, model_with, presolve, solved, values
from pyomo.environ import atan, cos, exp, inequality, log, sin, sqrt, tanh

import pyomo_mcppre

FREE, UP = (None, None), (0, None)


def ranges_model(limit, signed, square):
    m = model_with(a=FREE if square else UP, b=FREE if square else UP, y=FREE, z=FREE)
    add(m, limit=(m.y >= 0, limit(m.a, m.b) >= 0), signed=(m.z >= 0, signed(m.a) + m.z >= 0))
    if square:
        add(
            m, of_a=(m.a >= 0, m.a + m.y + m.z * m.b >= 3), of_b=(m.b >= 0, m.b**3 + m.y - m.z >= 2)
        )
    return m


@pytest.mark.parametrize("square", [True, False])
@pytest.mark.parametrize(
    ("limit", "signed", "is_fixed"),
    [
        (lambda a, b: 4 - a - b, lambda a: 17 - a**2, True),
        (lambda a, b: 4 - a - b, lambda a: sqrt(5 - a), True),
        (lambda a, b: 16 - a**2 - b**2, lambda a: 5 - a, True),
        (lambda a, b: 9 - exp(a) - b, lambda a: 17 - a**3, True),
        (lambda a, b: 4 - a - b, lambda a: 16 - a**2, False),
    ],
)
def test_implied_bounds_reach_into_nonlinear_ranges(limit, signed, is_fixed, square):
    m = ranges_model(limit, signed, square)
    presolve(m, rules="function_signs")
    assert (m.z.fixed, m.signed.active, m.limit.active) == (is_fixed, not is_fixed, True)
    assert not m.z.value


@pytest.mark.parametrize("square", [True, False])
def test_so_they_do_among_all_the_rules(square):
    m = ranges_model(lambda a, b: 4 - a - b, lambda a: 17 - a**2, square)
    add(m, None if square else (m.z - 1) ** 2 + (m.a - 3) ** 2 + (m.b - 2) ** 2 + m.y**2)
    assert "was fixed at 0" in solved(m).explain(m.z)


def test_nonlinear_rows_do_not_make_each_other_redundant():
    m = model_with(x=UP, y=UP)
    add(m, a=m.x**2 + m.y**2 <= 1, b=m.x**3 + m.y**3 <= 2, c=m.x**4 + m.y**4 <= 2)
    presolve(m, rules="redundant_rows")
    assert [row.active for row in (m.a, m.b, m.c)] == [True, False, False]


BOXES = {
    "up": lambda v, f: (v >= 0, f >= 0),
    "down": lambda v, f: (v <= 1, f <= 0),
    "box": lambda v, f: (inequality(0, v, 0.5), f),
    "free": lambda v, f: f == 0,
    "free, negated": lambda v, f: -f == 0,
}
each_box = pytest.mark.parametrize("second", BOXES)


def block(first, second, shift):
    m = model_with(y=FREE, z=FREE, x=(-20, 20))
    y, z, outside = m.y, m.z, shift(m.x)
    add(m, a=BOXES[first](y, y**3 + 2 * y + z - 3 + outside))
    return add(m, b=BOXES[second](z, exp(z) + z - y - 2 - 2 * outside))


@each_box
@pytest.mark.parametrize("first", BOXES)
def test_a_strongly_monotone_block_is_solved_and_removed(first, second):
    m = block(first, second, lambda x: 0)
    log = presolve(m, rules="presolve_blocks")
    assert (log.after.variables, m.y.fixed, m.z.fixed) == (0, True, True)
    log.postsolve()
    assert pyomo_mcppre.check(m).residual <= 1e-12


@each_box
@pytest.mark.parametrize("first", BOXES)
def test_with_other_variables_in_it_it_is_left_to_postsolve(first, second):
    m = add(block(first, second, lambda x: x), objective=0)
    assert_postsolved_everywhere(m)


def assert_postsolved_everywhere(m):
    log = presolve(m, rules="postsolve_blocks", keep=[m.x])
    assert (log.after.pairs, log.after.constraints) == (0, 0)
    for value in (m.x.lb, (m.x.lb + 2 * m.x.ub) / 3, m.x.ub):
        m.x.value = value
        original = m.clone()
        pyomo_mcppre.postsolve(original)
        assert original.x.value == value
        assert pyomo_mcppre.check(original).residual <= 1e-9


@pytest.mark.parametrize(
    "rows",
    [
        # Positive, though not a P-matrix. One box, over which nothing is monotone. Two of them.
        lambda x, y, z: (BOXES["up"](y, y + 3 * exp(z) - x), BOXES["up"](z, z + y**3 + 3 * y - x)),
        lambda x, y, z: (
            BOXES["up"](y, y**3 + y - x * z),
            BOXES["box"](z, sin(9 * y * z) - x / 30),
        ),
        lambda x, y, z: (BOXES["box"](y, cos(9 * y + z * x)), BOXES["box"](z, sin(y * x - 9 * z))),
        # The outer slope touches 0.
        lambda x, y, z: (y**3 + y + z == x, z**3 - atan(y) == x),
    ],
)
def test_other_blocks_that_always_have_a_solution(rows):
    m = model_with(y=FREE, z=FREE, x=(-20, 20))
    a, b = rows(m.x, m.y, m.z)
    assert_postsolved_everywhere(add(m, a=a, b=b))


@pytest.mark.parametrize(
    "rows",
    [
        lambda x, y, z: (exp(y) + z == x, exp(z) - tanh(y) == x),
        lambda x, y, z: (BOXES["up"](y, y + atan(y) - 3 * z - x), BOXES["up"](z, z - 3 * y - x)),
    ],
)
def test_a_block_that_may_have_no_solution_stays(rows):
    m = model_with(y=FREE, z=FREE, x=(-20, 20))
    a, b = rows(m.x, m.y, m.z)
    assert not presolve(add(m, a=a, b=b), rules="postsolve_blocks", keep=[m.x]).counts


def test_a_block_with_three_solutions_stays():
    m = model_with(y=FREE, z=FREE)
    add(m, a=BOXES["up"](m.y, m.y**3 + 3 * m.z - 1), b=BOXES["up"](m.z, m.z**3 + 3 * m.y - 1))
    assert not presolve(m, rules="presolve_blocks").counts


def test_a_block_that_the_objective_uses_is_solved_but_not_postponed():
    m = block("up", "up", lambda x: x)
    assert not presolve(add(m, (m.y - 1) ** 2), rules="postsolve_blocks").counts
    m = block("up", "up", lambda x: 0)
    solved(add(m, (m.y - m.x) ** 2))
    assert m.x.value == pytest.approx(m.y.value)


@pytest.mark.parametrize(
    ("row", "bounds", "goes"),
    [
        (lambda x, y: y**3 == x, (-9, 9), True),
        (lambda x, y: y**3 - 5 * y == x, (-9, 9), True),
        (lambda x, y: (y >= 0, sqrt(y) >= x), (-9, 9), True),
        (lambda x, y: (y >= 0, log(1 + y) >= x), (-9, 9), True),
        (lambda x, y: exp(y) == x, (1, 9), True),
        (lambda x, y: exp(y) == x, (0, 9), False),
        (lambda x, y: (y >= 0, log(1 + y) >= x), (0, 900), False),
    ],
)
def test_one_pair_needs_only_a_change_of_sign(row, bounds, goes):
    m = model_with(x=bounds, y=FREE)
    add(m, a=row(m.x, m.y))
    if goes:
        assert_postsolved_everywhere(m)
    else:
        assert not presolve(m, rules="postsolve_blocks", keep=[m.x]).counts


def test_a_start_that_overflows_does_not_stop_postsolve():
    m = model_with(x=FREE, y=FREE)
    m.y.value = 800
    solved(add(m, (m.x - 2) ** 2, row=exp(m.y) + m.y == m.x), rules="postsolve_blocks")
    assert values(m.x, m.y) == pytest.approx([2, 0.4428544])
