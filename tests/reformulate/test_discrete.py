"""The reftypes binary, sos1 and disjunction, against an enumeration of every branch."""

import itertools
import random

import pyomo.environ as pyo
import pytest
from reformulating import INF, NLP, apply, both_targets, pair, printed, solve_milp
from scipy.optimize import linprog, milp

SIZE = 4


def random_model(seed):
    """The model, and its optimal value by one LP for each branch (None if infeasible)."""
    generator = random.Random(seed)

    def row():
        return [generator.choice((-2, -1, 1, 2)) for _ in range(SIZE)]

    def dot(coefficients):
        return sum(c * m.x[j] for j, c in enumerate(coefficients))

    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(SIZE), bounds=(-4, 4))
    cost = row()
    m.cost = pyo.Objective(expr=dot(cost))
    choices = []
    for k in range(3):
        body = generator.choice([row(), [int(j == k) for j in range(SIZE)]])
        lower, upper = generator.choice([(0, INF), (-1, INF), (-INF, 1), (0, 2)])
        h, level = row(), generator.randint(-3, 3)
        m.add_component(f"c{k}", pair(pyo.inequality(lower, dot(body), upper), dot(h) - level))
        cases = [((lower, upper), (level, level))]
        cases += [((lower, lower), (level, INF))] * (lower > -INF)
        cases += [((upper, upper), (-INF, level))] * (upper < INF)
        choices.append([[(body, *box), (h, *sign)] for box, sign in cases])
    values = []
    for branch in itertools.product(*choices):
        rows = [(a, high) for case in branch for a, _, high in case if high < INF]
        rows += [([-c for c in a], -low) for case in branch for a, low, _ in case if low > -INF]
        result = linprog(cost, *zip(*rows, strict=True), bounds=(-4, 4))
        values += [result.fun] * result.success
    return m, min(values, default=None)


def best_over_sos(m):
    """No solver here takes SOS, so try each way to leave one member of every set free."""
    sets = list(m.component_data_objects(pyo.SOSConstraint, active=True))
    members = [sos.get_variables() for sos in sets]
    for sos in sets:
        assert sos.level == 1
        sos.deactivate()
    values = []
    m.zeros = pyo.ConstraintList()
    for zeros in itertools.product(*members):
        m.zeros.clear()
        for variable in zeros:
            m.zeros.add(variable == 0)
        values.append(solve_milp(m))
    return min((value for value in values if value is not None), default=None)


def best_of_problem(problem):
    numbers = range(len(problem.variables))
    result = milp(
        [problem.objective.function.linear.get(j, 0) for j in numbers],
        integrality=[v.integer for v in problem.variables],
        bounds=([v.lower for v in problem.variables], [v.upper for v in problem.variables]),
        constraints=(
            [[row.function.linear.get(j, 0) for j in numbers] for row in problem.rows],
            [row.lower - row.function.constant for row in problem.rows],
            [row.upper - row.function.constant for row in problem.rows],
        ),
    )
    return result.fun


def optimum(m, how):
    if how == "problem":
        return best_of_problem(NLP(m, how, reftype="binary").problem)
    apply(m, reftype=how)
    if how == "disjunction":
        pyo.TransformationFactory("gdp.bigm").apply_to(m)
    return best_over_sos(m) if how == "sos1" else solve_milp(m)


@pytest.mark.parametrize(
    ("how", "cases"), [("binary", 25), ("problem", 25), ("disjunction", 12), ("sos1", 5)]
)
def test_the_optimum_is_that_of_the_enumeration(how, cases):
    for seed in range(cases):
        m, expected = random_model(seed)
        assert optimum(m, how) == pytest.approx(expected, abs=1e-5), seed


def most_of_both(x_bounds=(None, None), y_bounds=(None, None)):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=x_bounds), pyo.Var(bounds=y_bounds)
    m.total = pyo.Objective(expr=m.x + m.y, sense=pyo.maximize)
    m.c = pair(m.x >= 0, m.y >= 0)
    return m


@both_targets
def test_a_missing_bound_is_named_and_never_guessed(target):
    m = most_of_both(x_bounds=(None, 5))
    before = printed(m)
    with pytest.raises(ValueError, match=r"'c' needs a big-M, but 'y' has no upper bound.*bigm="):
        NLP(m, target, reftype="binary")
    assert printed(m) == before


def test_bounds_are_proved_through_rows():
    m = most_of_both()
    m.budget = pyo.Constraint(expr=2 * m.x + m.y <= 3e4)
    apply(m, reftype="binary")
    assert solve_milp(m) == pytest.approx(3e4)


@both_targets
def test_a_nonlinear_function_gets_its_range(target):
    m = most_of_both((None, 5), (-1, 3))
    m.c.set_value((m.x >= 0, m.y**2 >= 1))
    nlp = NLP(m, target, reftype="binary")
    assert nlp.violation({"x": 0, "y": 3, "c_at_lower": 1}) == 0
    assert nlp.violation({"x": 5, "y": -1, "c_at_lower": 0}) == 0
    assert all(nlp.violation({"x": 1, "y": 2, "c_at_lower": z}) >= 1 for z in (0, 1))


def test_a_side_that_is_proved_zero_needs_no_big_m():
    m = most_of_both(x_bounds=(None, 0))
    m.total.sense = pyo.minimize
    apply(m, reftype="binary")
    assert solve_milp(m) == 0


@pytest.mark.parametrize("bigm", [lambda m: 7, lambda m: {m.c: 7}, lambda m: {"c": 7}])
@pytest.mark.parametrize(("most_x", "best"), [(5, 7), (100, 100)])
def test_the_users_big_m_fills_in_and_cuts_off_no_proved_range(bigm, most_x, best):
    m = most_of_both(x_bounds=(None, most_x))
    apply(m, reftype="binary", bigm=bigm(m))
    assert solve_milp(m) == pytest.approx(best)


def test_big_m_for_an_unknown_pair():
    with pytest.raises(ValueError, match=r"'cc' is not an active pair.*Did you mean 'c'"):
        apply(most_of_both(), reftype="binary", bigm={"cc": 7})


def test_gdp_gets_the_users_big_m_and_revert_removes_what_gdp_added():
    m = most_of_both()
    log = apply(m, reftype="disjunction", bigm=7)
    pyo.TransformationFactory("gdp.bigm").apply_to(m)
    assert solve_milp(m) == pytest.approx(7)
    log.revert()
    assert [component.name for component in m.component_objects()] == ["x", "y", "total", "c"]


@pytest.mark.parametrize(
    ("x_bound", "sides"),
    [
        (lambda m: m.p, lambda m: (m.x >= 0, m.y >= 0)),
        (lambda m: None, lambda m: (pyo.inequality(0, m.x, m.p), m.y - 2)),
        (lambda m: 1e3, lambda m: (m.y >= 0, m.p - m.x >= 0)),
        (lambda m: 1e3, lambda m: (m.y >= 0, m.p * m.p - m.p * m.x >= 0)),
        (lambda m: 1e3, lambda m: (m.y >= 0, m.fixed - m.x >= 0)),
    ],
)
def test_a_big_m_follows_the_data(x_bound, sides, caplog):
    m = most_of_both(y_bounds=(0, 1))
    m.p, m.fixed = pyo.Param(initialize=3, mutable=True), pyo.Var()
    m.fixed.fix(3)
    m.x.bounds = 0, x_bound(m)
    m.c.set_value(sides(m))
    apply(m, reftype="binary")
    assert not caplog.messages
    m.p = 300
    m.fixed.fix(300)
    m.total.expr = m.x
    assert solve_milp(m) == pytest.approx(300)
    if m.x.ub == 1e3:
        m.total.expr = -m.x
        assert solve_milp(m) == pytest.approx(0)


def test_a_big_m_that_needs_the_present_data_is_never_silently_stale(caplog):
    m = most_of_both()
    m.p, m.price = pyo.Param(initialize=3, mutable=True), pyo.Param(initialize=1, mutable=True)
    m.budget = pyo.Constraint(expr=2 * m.x + m.y <= m.p)
    m.total.expr = m.price * (m.x + m.y)
    log = apply(m, reftype="binary")
    assert "only for the present values of 'p'." in caplog.text
    m.price = 2
    assert solve_milp(m) == pytest.approx(6)
    m.p = 300
    assert solve_milp(m) is None
    log.revert()
    m.p = 3
    apply(m, reftype="binary", bigm=1000)
    m.p = 300
    assert solve_milp(m) == pytest.approx(600)
