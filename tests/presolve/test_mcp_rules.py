"""Ferris and Munson's reductions, and those that go beyond them, each on a model of its own."""

import itertools
import math
import random

import pyomo.environ as pyo
import pytest
from enumeration import is_square
from presolving import add, model_with, presolve, solved, values
from pyomo.environ import inequality
from pyomo.mpec import Complementarity, complements

import pyomo_mcppre
from pyomo_mcppre import InfeasibleError

FREE = (None, None)


def free(*names):
    return model_with(**dict.fromkeys(names, FREE))


def lp(costs, boxes, rows):
    """The optimality conditions of min costs.x, for rows (coefficients, sense, right-hand side)."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(range(len(costs))), pyo.Var(range(len(rows)))

    def pair(variable, lower, upper, function):
        if lower is None:
            return (
                complements(variable, function == 0)
                if upper is None
                else complements(variable <= upper, function <= 0)
            )
        if upper is None:
            return complements(variable >= lower, function >= 0)
        return complements(inequality(lower, variable, upper), function)

    def column(m, j):
        return pair(
            m.x[j],
            *boxes[j],
            costs[j] - sum(row[0][j] * m.y[i] for i, row in enumerate(rows) if row[0][j]),
        )

    def row(m, i):
        entries, sense, side = rows[i]
        cone = {">=": (0, None), "<=": (None, 0), "==": FREE}[sense]
        return pair(m.y[i], *cone, sum(c * m.x[j] for j, c in enumerate(entries) if c) - side)

    m.column, m.row = (
        Complementarity(range(len(costs)), rule=column),
        Complementarity(range(len(rows)), rule=row),
    )
    return m


UP, BOX = (0, None), (0, 4)
LP_CASES = {
    "singleton_rows": ([1, 2], [UP, UP], [([2, 0], ">=", 2), ([1, 1], ">=", 3)], [3, 0]),
    "forcing_rows": ([-1, -2], [BOX, BOX], [([1, 2], "<=", 0)], [0, 0]),
    "function_signs": ([1, 2], [BOX, BOX], [([1, 1], ">=", -1)], [0, 0]),
    "redundant_rows": ([1, 2], [BOX, BOX], [([1, 1], ">=", 0)], [0, 0]),
    "doubleton_equations": ([1, -1], [BOX, (1, 9)], [([1, -2], "==", -10)], [0, 5]),
    "duplicate_rows": ([1, 2], [BOX, BOX], [([1, 1], ">=", 3), ([2, 2], "<=", 6)], [3, 0]),
    "range_rows": ([-2, -1], [BOX, BOX], [([1, 1], ">=", 3), ([1, 1], "<=", 6)], [4, 2]),
    "parallel_columns": ([-1, -2], [BOX, (1, 2)], [([1, 2], "<=", 9)], [4, 2]),
    "aggregation": ([1, 1, 3], [UP, BOX, BOX], [([1, -1, -1], "==", 2)], [2, 0, 0]),
    "exchange_pivots": ([1, 2, 3], [UP, BOX, BOX], [([1, 1, 1], "==", 2)], [2, 0, 0]),
    "dependent_equations": (
        [1, 1, 1],
        [BOX] * 3,
        [([1, 1, 0], "==", 2), ([0, 1, 1], "==", 3), ([1, 2, 1], "==", 5)],
        [0, 2, 1],
    ),
}


@pytest.mark.parametrize("rule", LP_CASES)
def test_a_rule_alone_shrinks_an_lp_and_its_multipliers_come_back(rule):
    *data, answer = LP_CASES[rule]
    m = lp(*data)
    log = presolve(m, rules=[rule])
    assert list(log.counts) == [rule]
    assert is_square(m)
    assert (log.after.pairs, log.after.nonzeros) < (log.before.pairs, log.before.nonzeros)
    log.revert()
    solved(m, rules=[rule])
    assert values(*m.x.values()) == pytest.approx(answer, abs=1e-6)


def test_skew_symmetry_is_found_through_scaled_rows_and_a_shifted_cone():
    m = free("x", "y")
    add(m, a=(m.x >= 0, 0.01 * (pyo.exp(m.x) - (m.y - 5)) >= 0), b=(m.y >= 5, 300 * (m.x - 1) >= 0))
    assert solved(m, rules=["singleton_rows"]).after.pairs == 1
    assert values(m.x, m.y) == pytest.approx([1, 5 + math.e])


def test_a_multiplier_of_the_wrong_sign_is_not_taken_for_one():
    m = free("x", "y")
    add(m, a=(m.x >= 0, m.x - 3 + m.y >= 0), b=(m.y >= 0, m.x - 1 >= 0))
    assert not presolve(m, rules=["singleton_rows"]).counts


def test_a_row_that_fixing_makes_linear_is_marked_again():
    m = free("x", "y", "p")
    add(m, a=(m.x >= 0, m.x**3 + 1 - m.p * m.y >= 0), b=(m.y >= 0, m.p * m.x - 2 >= 0))
    add(m, c=(m.p, m.p == 2))
    assert solved(m, rules=["singleton_rows"]).after.variables == 1
    assert values(m.x, m.y) == pytest.approx([1, 1])


@pytest.mark.parametrize(("off", "residual"), [(1e-9, 1e-8), (-1e-9, 1e-8), (0.3, 0.31)])
def test_an_inexact_point_gets_the_multiplier_with_the_least_residual(off, residual):
    m = free("x", "y")
    add(m, a=(m.x >= 0, m.x + 99 - m.y >= 0), b=(m.y >= 0, m.x - 1 >= 0))
    log = presolve(m, rules=["singleton_rows"])
    m.x.value = 1 + off
    log.postsolve()
    assert m.y.value == pytest.approx(100 + off)
    assert pyomo_mcppre.check(m).residual <= residual


def test_a_nonlinear_function_of_one_sign_fixes_its_variable():
    m = free("x", "z")
    add(
        m,
        a=(inequality(1, m.x, 2), -pyo.cosh(m.z) * m.x),
        b=(m.z >= 0, pyo.sin(m.z) - m.x / 4 >= 0),
    )
    presolve(m, rules=["function_signs"])
    assert m.x.fixed
    assert m.x.value == 2


def test_an_implied_bound_makes_an_equation_and_not_a_new_box():
    m = model_with(y=(1, None), z=FREE)
    add(m, (m.z - 5) ** 2 + m.y, pair=(m.y >= 0, m.z - m.y >= 0))
    assert solved(m).after.pairs == 0
    assert values(m.y, m.z) == pytest.approx([4.5, 4.5], abs=1e-6)


def test_duplicate_rows_of_any_mcp_decide_a_side():
    m = free("x", "y")
    add(m, a=(m.x >= 0, m.x**2 + 3 * m.y - 4 >= 0), b=(m.y >= 0, 2 * m.x**2 + 6 * m.y - 5 >= 0))
    assert solved(m, rules=["duplicate_rows"]).counts == {"duplicate_rows": 1}
    assert values(m.x, m.y) == pytest.approx([2, 0])


@pytest.mark.parametrize(("constant", "end"), [(0, 1), (-9, 2)])
def test_a_boxed_duplicate_of_a_free_column_follows_its_function(constant, end):
    m = free("x", "y", "z")
    both = m.y + 2 * m.z
    add(
        m,
        a=(m.x >= 0, m.x**3 - both >= 0),
        b=(m.y, both + m.x == 2),
        c=(inequality(1, m.z, 2), both + constant),
    )
    assert solved(m, rules=["duplicate_columns"]).after.variables == 2
    assert values(m.x, m.y, m.z) == pytest.approx([1, 1 - 2 * end, end])


SHAPES = [FREE, (1, None), (None, 2), (-1, 3)]


def block(shapes, matrix, sides):
    m = pyo.ConcreteModel()
    m.y, m.t = pyo.Var(range(len(shapes))), pyo.Var()

    def rule(m, i):
        function = sum(c * m.y[j] for j, c in enumerate(matrix[i])) + sides[i](m)
        lower, upper = shapes[i]
        if lower is None:
            return (
                complements(m.y[i], function == 0)
                if upper is None
                else complements(m.y[i] <= upper, function <= 0)
            )
        return (
            complements(m.y[i] >= lower, function >= 0)
            if upper is None
            else complements(inequality(lower, m.y[i], upper), function)
        )

    m.pair = Complementarity(range(len(shapes)), rule=rule)
    return m


@pytest.mark.parametrize("shapes", list(itertools.product(SHAPES, repeat=2)))
def test_a_coherently_oriented_block_is_solved_beforehand(shapes):
    for sides in itertools.product((-7, 0.5, 6), repeat=2):
        m = block(shapes, [[2, 3], [-1, 1]], [lambda m, side=side: side for side in sides])
        log = presolve(m, rules=["presolve_blocks"])
        assert log.after.variables == 0
        log.postsolve()
        assert pyomo_mcppre.check(m).residual <= 1e-12


@pytest.mark.parametrize("shapes", [*itertools.product(SHAPES, repeat=2), SHAPES, [(0, None)] * 3])
def test_a_block_is_postponed_only_if_every_right_hand_side_has_a_solution(shapes):
    rng, postponed = random.Random(1), 0
    for _ in range(25):
        matrix = [[rng.choice((-2, -1, 1, 2, 3)) for _ in shapes] for _ in shapes]
        for i in range(len(shapes) if rng.random() < 0.3 else 0):
            matrix[i][i] = 9
        sides = [lambda m, k=k: 20 * pyo.sin(k * m.t) for k in range(1, len(shapes) + 1)]
        m = block(shapes, matrix, sides)
        log = presolve(m, rules=["postsolve_blocks"], keep=[m.t])
        postponed += not log.after.pairs
        for t in range(12 if not log.after.pairs else 0):
            m.t.value = t
            log.postsolve()
            assert pyomo_mcppre.check(m).residual <= 1e-9
            log = presolve(m, rules=["postsolve_blocks"], keep=[m.t])
    assert postponed


@pytest.mark.parametrize(
    ("shapes", "matrix", "goes"),
    [
        ([(0, None), (0, None)], [[1, 2], [2, 1]], True),
        ([(0, None), (None, 0)], [[1, -2], [-2, 1]], True),
        ([(0, None), (None, 0)], [[1, 2], [2, 1]], False),
        ([(0, None), (0, 1)], [[-1, 1], [1, 1]], False),
        ([FREE, (0, None)], [[-1, 1], [1, 1]], True),
        ([(0, 1), (0, 1)], [[-1, 5], [5, 0.5]], True),
    ],
)
def test_the_corrected_existence_table(shapes, matrix, goes):
    m = block(shapes, matrix, [lambda m: m.t, lambda m: m.t**2])
    assert (presolve(m, rules=["postsolve_blocks"]).after.pairs == 0) == goes


def test_monotone_nonlinear_blocks_are_solved_before_and_after():
    m = free("x", "y")
    add(m, a=(m.x >= 0, m.x**2 + 2 * m.x - 1 >= 0), b=(m.y >= 0, pyo.sinh(m.y) - m.x >= 0))
    for rule in ("presolve_blocks", "postsolve_blocks"):
        log = presolve(m, rules=[rule])
        assert log.after.variables == 0
        log.postsolve()
        assert values(m.x, m.y) == pytest.approx([2**0.5 - 1, math.asinh(2**0.5 - 1)], abs=1e-13)


def test_a_positive_derivative_does_not_promise_a_root():
    m = free("x", "y")
    add(m, (m.x + 1) ** 2, a=(m.y, pyo.exp(m.y) == m.x))
    assert presolve(m, rules=["postsolve_blocks"]).after.pairs == 1


def test_of_two_roots_neither_is_chosen():
    m = free("x", "y")
    add(m, a=(m.x, m.x**2 == 1), b=(m.y, m.x + m.y**2 == 0))
    presolve(m)
    assert not m.x.fixed or m.x.value == -1


@pytest.mark.parametrize(("constant", "value"), [(2, 1), (-2, 3)])
def test_a_zero_row_and_column_goes_by_its_constant(constant, value):
    m = free("x")
    m.c = pyo.Param(initialize=constant, mutable=True)
    presolve(add(m, a=(inequality(1, m.x, 3), m.c))).postsolve()
    assert m.x.value == value


def test_a_row_that_restricts_the_domain_is_not_dropped():
    m = free("x", "z")
    add(m, m.z**2 + m.z, a=(inequality(1, m.x, 1), pyo.sqrt(m.z)))
    presolve(m)
    assert m.a.active


def test_infeasibility_names_the_chain():
    m = free("x", "y", "z", "other")
    add(m, first=m.x >= 2, second=m.y == 2 * m.x, third=m.y + m.z**2 <= 3, idle=m.other >= 0)
    with pytest.raises(InfeasibleError) as caught:
        presolve(m)
    assert all(f"'{name}'" in str(caught.value) for name in ("first", "second", "third"))
    assert "idle" not in str(caught.value)


def test_the_chain_follows_substitutions():
    m = free("x", "y", "z")
    with pytest.raises(InfeasibleError) as caught:
        presolve(add(m, a=m.x == m.y + 1, b=m.y == m.z + 1, c=m.z == m.x + 1))
    assert all(f"'{name}'" in str(caught.value) for name in "abc")


def random_lp(rng, n=14, m=9):
    x = [rng.choice((0, 0, 1, 2)) for _ in range(n)]
    rows = []
    for _ in range(m):
        entries = [rng.choice((1, -1, 2, 3)) if rng.random() < 0.3 else 0 for _ in range(n)]
        entries[rng.randrange(n)] = 1
        rows.append(
            (
                entries,
                rng.choice((">=", "<=", "==")),
                sum(c * v for c, v in zip(entries, x, strict=True)),
            )
        )
    return [rng.uniform(1, 3) for _ in x], [rng.choice((UP, UP, BOX)) for _ in x], rows


@pytest.mark.parametrize("seed", range(8))
def test_the_spelling_of_core_kkt_shrinks_as_far_as_the_compact_one(seed):
    costs, boxes, rows = random_lp(random.Random(seed))
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(len(costs)), bounds=lambda _, j: boxes[j])
    m.cost = pyo.Objective(expr=sum(c * m.x[j] for j, c in enumerate(costs)))
    m.rows = pyo.ConstraintList()
    for entries, sense, side in rows:
        body = sum(c * m.x[j] for j, c in enumerate(entries) if c)
        m.rows.add({">=": body >= side, "<=": body <= side, "==": body == side}[sense])
    pyo.TransformationFactory("core.kkt").apply_to(m)
    compact = lp(costs, boxes, rows)
    assert solved(m).after.variables <= solved(compact).after.variables + 1
    assert m.cost() == pytest.approx(sum(c * compact.x[j].value for j, c in enumerate(costs)))
