"""The reductions of Munson's slides, with every example that they give."""

import math

import pyomo.environ as pyo
import pytest
from presolving import add, model_with, presolve, solved, values
from pyomo.environ import exp, inequality, log, sin, sqrt
from pyomo.repn import generate_standard_repn

from pyomo_mcppre import InfeasibleError, UnboundedError

FREE, UP = (None, None), (0, None)


def test_a_singleton_row_is_a_bound_rounded_for_an_integer():
    m = model_with(x=FREE, n=FREE)
    presolve(add(m, sin(m.x * m.n), a=2 * m.x <= 5, b=inequality(-1, 2 * m.n, 5)))
    assert (m.x.bounds, m.n.bounds) == ((None, 2.5), (0, 2))
    assert not m.a.active


def test_a_row_is_forcing_infeasible_or_redundant_by_its_range():
    def model(side):
        m = model_with(x=(1, 2), y=(0, 3))
        return add(m, sin(m.x * m.y), row=m.x - 2 * m.y <= side)

    forced, redundant = model(-5), model(2)
    assert presolve(forced).counts == {"forcing_rows": 1}
    assert values(forced.x, forced.y) == [1, 3]
    assert presolve(redundant).counts == {"redundant_rows": 1}
    with pytest.raises(InfeasibleError, match="'row'"):
        presolve(model(-5.01))


def test_two_rows_do_not_make_each_other_redundant():
    m = model_with(x=UP, y=UP, z=UP)
    add(m, -m.x - m.y - m.z, a=m.x + m.y + m.z <= 1, b=2 * m.x + 2 * m.y + 2 * m.z <= 2)
    solved(m, rules=["redundant_rows", "implied_bounds", "duplicate_rows"])
    assert m.objective() == pytest.approx(-1)


def test_duplicate_rows_become_one_range():
    m = model_with(x=FREE, y=FREE)
    presolve(add(m, sin(m.x * m.y), a=m.x + m.y <= 4, b=-2 * m.x - 2 * m.y <= 2))
    assert [(row.lb, row.ub) for row in (m.a, m.b) if row.active] in ([(-1, 4)], [(-8, 2)])


def test_implied_bounds_are_rounded_and_reach_through_expressions():
    m = model_with(x=FREE, y=FREE, n=(0, None))
    presolve(add(m, sin(m.x * m.y * m.n), a=exp(m.x) + m.y**2 + 2 * m.n <= 5))
    assert m.n.bounds == (0, 2)
    assert m.y.bounds == pytest.approx((-(5**0.5), 5**0.5))
    assert m.x.bounds == (None, pytest.approx(math.log(5)))


def test_a_substitution_carries_bounds_and_integrality():
    m = model_with(x=(0, 7), n=FREE, n2=(0, 5), z=FREE)
    add(m, m.z**2 - m.n, a=m.x == 2 * m.n, b=m.n2 == 0.5 * m.z)
    log = presolve(m, rules=["doubleton_equations"])
    assert m.n.bounds == (0, 3)
    assert "substituted" in log.explain(m.z)
    assert "substituted" not in log.explain(m.n2)


@pytest.mark.parametrize(("big", "demand"), [(1e6, 0.005), (1e8, 1), (1e12, 1)])
def test_a_small_flow_through_a_big_m_needs_the_binary(big, demand):
    m = model_with(x=UP, n=(0, 1))
    solved(add(m, m.x + 100 * m.n, link=m.x <= big * m.n, need=m.x >= demand))
    assert m.n.value == 1


@pytest.mark.parametrize(("bound", "least"), [(0.1 * 3 * 10, 3), (2e8 + 0.2, 2e8 + 1), (1e-7, 1)])
def test_only_rounding_is_forgiven_in_the_bound_of_an_integer(bound, least):
    m = model_with(n=FREE)
    presolve(add(m, m.n, row=m.n >= bound))
    assert (m.n.value if m.n.fixed else m.n.lb) == least


def test_a_row_in_tiny_units_is_not_taken_for_satisfied():
    m = model_with(x=(0, 3))
    presolve(add(m, m.x * (m.x - 3), row=1e-10 * sin(m.x) <= 0.5e-10))
    assert m.row.active


def test_a_big_m_shrinks_to_what_the_bounds_need():
    m = model_with(x=(0, 10), n=(0, 1))
    presolve(add(m, sin(m.x) + m.n, row=m.x <= 1e4 * m.n), rules=["coefficient_improvement"])
    assert sorted(generate_standard_repn(m.row.body).linear_coefs) == [-10, 1]
    assert m.row.ub == 0


@pytest.mark.parametrize(("constant", "value"), [(3, 0), (2.5, 1), (2.25, None)])
def test_one_fractional_binary_term_is_decided_by_the_constant(constant, value):
    m = model_with(n1=FREE, n2=FREE, n=(0, 1))
    add(m, m.n1**2 + m.n2**2, row=2 * m.n1 - 3 * m.n2 + 1.5 * m.n + constant == 0)
    if value is None:
        with pytest.raises(InfeasibleError, match="'row'"):
            presolve(m)
    else:
        assert "fractional_terms" in presolve(m).counts
        assert (m.n.fixed, m.n.value) == (True, value)


@pytest.mark.parametrize(("bounds", "fixed"), [((0.1, 0.6), True), ((0.1, 0.8), False)])
def test_the_fractional_coefficient_may_be_a_function(bounds, fixed):
    m = model_with(n1=FREE, n2=FREE, n=(0, 1), z=bounds)
    presolve(add(m, sin(m.n1 * m.n2 * m.z), row=m.n1 + 2 * m.n2 + exp(m.z) * m.n == 3))
    assert m.n.fixed == fixed
    assert not m.n.value


@pytest.mark.parametrize("name", ["y", "n"])
def test_linear_dual_forcing_drops_rows_and_finds_a_finite_value(name):
    m = model_with(x=FREE, **{name: UP})
    y = m.component(name)
    add(m, (m.x - 2) ** 2, g=y - m.x**2 >= 0.5, h=sin(m.x) + y >= 0)
    assert solved(m).after.constraints == 0
    assert values(m.x, y) == pytest.approx([2, 4.5 if name == "y" else 5])


def test_dual_forcing_keeps_the_domain_of_a_row():
    m = model_with(x=FREE, y=UP)
    presolve(add(m, (m.x + 2) ** 2, g=sqrt(m.x) + m.y >= 1), skip=["continuous_bounds"])
    assert m.g.active


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_unbounded_if_feasible_is_reported_as_such(sense):
    m = model_with(x=FREE, y=UP)
    add(m, sense * (m.x**2 - m.y), g=m.y - m.x**2 >= 0).objective.sense = sense
    with pytest.raises(UnboundedError, match=r"'objective' is unbounded if .* 'y' rises"):
        presolve(m)
    assert m.g.active


@pytest.mark.parametrize(("cost", "fixed"), [(1, True), (0, True), (-1, False)])
def test_linear_dual_redundancy_needs_a_cost_that_is_not_negative(cost, fixed):
    m = model_with(x=FREE, y=UP)
    presolve(add(m, m.x**2 + cost * m.y, g=sin(m.x) - m.y >= 0, h=1 - m.x**2 - m.y >= 0))
    assert m.y.fixed == fixed


def test_nonconvex_dual_forcing_with_rows_that_rise_without_end():
    m = model_with(x=FREE, y=FREE)
    add(m, (m.x - 3) ** 2, g=m.y**3 - m.x**2 >= -1, h=exp(m.y) - m.x >= 0)
    assert solved(m).counts["dual_forcing"] == 1
    assert values(m.x, m.y) == pytest.approx([3, 2])


@pytest.mark.parametrize(
    ("cost", "gain"),
    [
        (lambda y: exp(-y), lambda y: y),
        (lambda y: 0, lambda y: -exp(-y)),
    ],
)
def test_a_limit_that_is_not_attained_reduces_nothing(cost, gain):
    m = model_with(x=FREE, y=UP)
    presolve(add(m, m.x**2 + cost(m.y), g=m.x + gain(m.y) >= 0))
    assert m.g.active
    assert not m.y.fixed


def test_nonconvex_dual_redundancy_takes_the_bound():
    m = model_with(x=FREE, y=UP)
    presolve(add(m, m.x**2 + sqrt(m.y), g=sin(m.x) - m.y**3 >= 0, h=m.x + exp(-m.y) >= 0))
    assert (m.y.fixed, m.y.value) == (True, 0)


def test_a_bound_that_stands_for_infinity_is_not_taken():
    m = model_with(x=(-1e20, 1e20), y=FREE, z=UP)
    solved(add(m, m.z, link=m.x - 0.7 * m.y == 0.3, row=m.z >= 1 - m.x))
    assert m.x.value < 1e9


def test_a_bound_outside_the_domain_is_not_taken():
    m = model_with(x=FREE, y=(0, 1))
    presolve(add(m, m.x**2 + m.y * log(m.y) ** 2, g=m.x - m.y >= 0))
    assert not m.y.fixed


def test_bilinear_terms_are_monotone_where_the_other_factor_has_a_sign():
    m = model_with(x=(1, None), y=(0, 1))
    add(m, (m.x - 2) ** 2 - m.x * m.y, g=sin(m.x) + m.x * m.y >= 0, h=m.y + 2 - m.x >= 0)
    assert solved(m).counts["dual_fixing"] == 1
    assert values(m.x, m.y) == pytest.approx([2.5, 1], abs=1e-6)


def test_a_variable_in_a_pair_is_locked():
    m = model_with(x=(0, 5), y=FREE)
    add(m, -m.x - 3 * m.y, pair=(m.y >= 0, m.x + m.y - 4 >= 0))
    assert not presolve(m, rules=["dual_fixing", "dual_forcing", "best_points"]).counts


@pytest.mark.parametrize(
    ("name", "shift", "value"), [("y", 0, math.pi / 2), ("n", 0, 2), ("y", 0.1, None)]
)
def test_a_point_that_is_best_for_all_is_taken(name, shift, value):
    m = model_with(x=FREE, **{name: (0, 5)})
    y = m.component(name)
    presolve(add(m, m.x**2 + (y - math.pi / 2 - shift) ** 2, g=m.x + sin(y) >= 2))
    assert y.fixed == (value is not None)
    assert y.value == pytest.approx(value, abs=1e-6)


@pytest.mark.parametrize(
    ("bounds", "sign", "left"),
    [(FREE, 1, (-1, 3)), ((0, 9), -1, (3, 9)), ((-4, 2), -1, (-4, -1)), (FREE, -1, None)],
)
def test_a_quadratic_singleton_is_an_interval_or_two(bounds, sign, left):
    m = model_with(x=bounds)
    presolve(
        add(m, sin(9 * m.x) + m.x * m.x / 9, row=sign * (m.x**2 - 2 * m.x - 3) <= 0),
        rules=["quadratic_singletons"],
    )
    assert m.row.active == (left is None)
    assert m.x.bounds == pytest.approx(left or bounds)


def test_a_quadratic_singleton_between_its_bounds_is_infeasible():
    m = model_with(x=(0, 2))
    with pytest.raises(InfeasibleError, match="'row'"):
        presolve(add(m, row=m.x**2 - 2 * m.x >= 3), rules=["quadratic_singletons"])


@pytest.mark.parametrize(
    ("row", "bounds"), [(lambda x: log(x) >= 0, (1, None)), (lambda x: sqrt(x) <= 2, (0, 4))]
)
def test_a_nonlinear_singleton_becomes_a_bound_within_its_domain(row, bounds):
    m = model_with(x=FREE)
    presolve(add(m, sin(m.x), row=row(m.x)), rules=["singleton_rows"])
    assert (m.row.active, m.x.bounds) == (False, bounds)


def test_a_singleton_that_is_undefined_at_its_bound_stays():
    m = model_with(x=FREE)
    presolve(add(m, m.x**2, row=log(m.x) <= 1))
    assert m.row.active


SHAPES = {
    "convex": lambda x, y, z: x**2 + x * y + y**2 <= z,
    "reverse convex": lambda x, y, z: x**2 + y**2 >= 1 + z,
    "second-order cone": lambda x, y, z: (x - 1) ** 2 + 4 <= y * z,
    "none of these": lambda x, y, z: x**2 + y**2 <= z**2 + 1,
}


@pytest.mark.parametrize("shape", SHAPES)
def test_the_log_shows_the_shape_of_a_quadratic(shape):
    m = model_with(x=FREE, y=FREE, z=FREE)
    log = presolve(add(m, sin(m.x * m.y * m.z), row=SHAPES[shape](m.x, m.y, m.z)), rules=["cones"])
    assert str(log).splitlines()[-1].split("  ")[0] == shape
    assert shape in log.explain(m.row)
    assert not log.counts


def test_a_block_beyond_the_size_limit_is_not_classified():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(300))
    add(
        m,
        row=sum(m.x[i] * m.x[i + 1] for i in range(299)) <= 1,
        apart=sum(x**2 for x in m.x.values()) <= 1,
    )
    log = presolve(m, rules=["cones"])
    assert "too large" in log.explain(m.row)
    assert "convex" in log.explain(m.apart)


def cone(bounds):
    m = model_with(x=FREE, y=bounds, z=bounds)
    m.x.value, m.y.value, m.z.value = 1, *[-2 if bounds[0] else 2] * 2
    return add(m, (m.x - 1) ** 2 + m.y**2 + m.z**2, row=SHAPES["second-order cone"](m.x, m.y, m.z))


@pytest.mark.parametrize(
    ("bounds", "cones"), [(UP, True), ((-9, 0), True), ((-9, 9), "abs"), ((-9, 9), "binary")]
)
def test_a_cone_is_rewritten_as_squares_below_a_square(bounds, cones):
    m = cone(bounds)
    log = presolve(m, cones=cones, rules=["cones"])
    form = generate_standard_repn(m.row.body)
    assert sorted(form.quadratic_coefs) == [-1, 1, 1, 1]
    assert (form.linear_vars, form.constant, m.row.ub) == ((), 0, 0)
    assert form.quadratic_vars[list(form.quadratic_coefs).index(-1)][0].lb == 0
    log.revert()
    solved(m, cones=cones, rules=["cones"])
    assert m.objective() == pytest.approx(8, abs=1e-5)


def test_a_cone_of_unknown_sign_stays_unless_asked(caplog):
    assert not presolve(cone((-9, 9)), cones=True, rules=["cones"]).counts
    assert not presolve(cone(FREE), cones="binary", rules=["cones"]).counts
    assert "needs bounds on 'y', 'z'" in caplog.text


@pytest.mark.parametrize(
    ("rule", "side"),
    [
        ("function_signs", lambda m: m.u + m.v >= 3),
        ("duplicate_rows", lambda m: 2 * m.u + 2 * m.v >= 1),
        ("forcing_rows", lambda m: m.y + m.u <= 0),
        ("pair_sides", lambda m: m.y + m.u >= 3),
        ("probing", lambda m: m.u + 2 * m.v - m.y >= 1),
    ],
)
def test_a_pair_whose_side_is_decided_becomes_plain_rows(rule, side):
    m = model_with(y=FREE, u=(0, 2), v=(0, 2))
    function = m.u + m.v
    add(m, (m.y - 1) ** 2 + (m.u - m.v) ** 2, pair=(m.y >= 0, function >= 0), side=side(m))
    assert solved(m, rules=[rule]).after.pairs == 0


def test_a_small_block_fixes_what_its_solutions_share_and_bounds_the_rest():
    m = model_with(x=FREE, y=FREE, z=FREE)
    add(m, sin(m.x) + m.y, a=(m.x >= 0, 2 - m.x + m.y + m.z >= 0), b=(m.y >= 0, m.y + m.z - 1 >= 0))
    add(m, c=(m.z >= 0, m.x + m.z + 1 >= 0))
    log = presolve(m, rules=["presolve_blocks"])
    assert values(m.y, m.z) == [1, 0]
    assert (m.x.fixed, m.x.ub) == (False, 3)
    log.revert()
    assert not presolve(m, rules=["presolve_blocks"], block_size=2).counts


def test_a_multiplier_that_the_objective_uses_is_left_to_the_solver():
    m = model_with(x=FREE, y=FREE)
    add(m, (m.y - 3) ** 2, a=(m.x >= 0, 5 - m.y >= 0), b=(m.y >= 0, m.x >= 0))
    solved(m)
    assert values(m.x, m.y) == pytest.approx([0, 3], abs=1e-6)


def test_the_side_of_a_settled_pair_is_substituted_like_any_equation():
    m = model_with(a=(None, None), b=(0, 2), c=(0, 1), d=(0, 1), e=(0, 1))
    cost = (m.b - m.c) ** 2 + (m.d - m.e) ** 2 + m.a
    log = solved(add(m, cost, pair=(m.a + m.b - m.e >= 0, m.c + m.d + 1 >= 0)))
    assert (log.after.variables, log.after.constraints, log.after.pairs) == (4, 0, 0)
