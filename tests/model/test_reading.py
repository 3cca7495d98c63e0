"""Reading a model: what each spelling means, and what is refused."""

import math

import pyomo.environ as pyo
import pytest
from pyomo.environ import inequality
from pyomo.mpec import Complementarity, ComplementarityList, complements

import pyomo_mcppre
from pyomo_mcppre import InfeasibleError

TRANSFORMATIONS = ["mcp.presolve", "mpec.nlpec_reformulate"]


def model(sides):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var()
    m.two = pyo.Param(initialize=2, mutable=True)
    m.pair = Complementarity(expr=complements(*sides(m)))
    return m


def holds(m, x, y):
    m.x.value, m.y.value = x, y
    return pyomo_mcppre.check(m).residual <= 1e-12


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("sides", "good", "bad"),
    [
        (lambda m: (m.x >= 1, m.y >= m.two), [(1, 5), (4, 2)], [(2, 3), (0, 2), (1, 1)]),
        (lambda m: (m.x <= 1, m.y >= 2), [(1, 5), (0, 2)], [(2, 2), (1, 1)]),
        (lambda m: (m.x <= 1, -m.y <= -m.x), [(1, 5), (0, 0)], [(0, 1), (1, 0)]),
        (lambda m: (inequality(0, m.x, m.two), m.y), [(0, 1), (1, 0), (2, -1)], [(0, -1), (2, 1)]),
        (lambda m: (inequality(0, m.x + m.y, 2), m.y - 1), [(-3, 3), (0, 1)], [(-1, 3), (3, 1)]),
        (lambda m: (m.x, m.y == m.two), [(7, 2)], [(0, 1)]),
        (lambda m: (m.x >= 0, m.y == 2), [(-7, 2)], [(0, 3)]),
        (lambda m: (m.x + m.y >= 0, m.two >= 0), [(1, -1)], [(1, 1)]),
    ],
)
def test_a_pair_means_the_same_with_either_side_first(sides, good, bad, order):
    m = model(lambda m: sides(m)[::order])
    assert all(holds(m, *point) for point in good)
    assert not any(holds(m, *point) for point in bad)


def test_a_bound_beside_an_equality_is_ignored_with_a_warning(caplog):
    pyo.TransformationFactory("mcp.presolve").apply_to(model(lambda m: (m.y == 0, m.x >= 0)))
    assert "bound on the other side is ignored" in caplog.text


def test_inactive_parts_are_left_out_and_lists_are_read():
    m = model(lambda m: (m.x >= 0, m.y >= 0))
    m.more = ComplementarityList()
    m.more.add(complements(m.x >= 1, m.y >= 0))
    m.more.add(complements(m.x >= 9, m.y >= 9))
    m.off = pyo.Block()
    m.off.row = pyo.Constraint(expr=m.x <= -1)
    m.more[2].deactivate()
    m.off.deactivate()
    assert holds(m, 1, 0)
    assert not holds(m, 0, 0)


@pytest.mark.parametrize("shape", ["long", "deep"])
def test_huge_expressions_are_presolved_without_recursion(shape):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(range(100_000 if shape == "long" else 2)), pyo.Var()
    total = sum(m.x.values()) + m.y
    for _ in range(10_000 if shape == "deep" else 0):
        total = pyo.asinh(total) + 0.1
    m.row, m.link = pyo.Constraint(expr=total == 1), pyo.Constraint(expr=m.y == 2 * m.x[0])
    m.objective = pyo.Objective(expr=m.x[0] ** 2)
    log = pyo.TransformationFactory("mcp.presolve").apply_to(m)
    assert log.after.variables < log.before.variables
    log.postsolve()
    assert m.y.value == pytest.approx(2 * m.x[0].value)


def with_param(value):
    def spoil(m):
        m.p = pyo.Param(mutable=True, initialize=value, within=pyo.Any)
        m.row = pyo.Constraint(expr=m.p * m.x <= 1)

    return spoil


def with_pair(sides):
    return lambda m: m.add_component("bad", Complementarity(expr=complements(*sides(m))))


def with_two_objectives(m):
    m.f, m.g = pyo.Objective(expr=m.x), pyo.Objective(expr=m.y)


@pytest.mark.parametrize("name", TRANSFORMATIONS)
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (with_pair(lambda m: (m.x, m.y >= 0)), "'bad' must have exactly two finite.*GAMS"),
        (with_pair(lambda m: (inequality(0, m.x, 1), m.y >= 0)), "'bad' must have exactly two"),
        (with_pair(lambda m: (m.x >= 0, 5 >= 0)), "'bad' has a side that Python turned into True"),
        (with_pair(lambda m: (m.x >= 0, m.y + math.nan >= 0)), "'bad' holds a number that is NaN"),
        (with_pair(lambda m: (m.x >= math.nan, m.y >= 0)), "'bad' has a bound that is NaN"),
        (with_param(math.nan), "'row' uses the Param 'p', which is nan"),
        (with_param(pyo.Param.NoValue), "'row' uses the Param 'p', which has no value"),
        (with_two_objectives, "'f', 'g' are all active"),
        (lambda m: m.x.set_value(math.nan), "'x' starts at nan"),
        (lambda m: m.x.fix(), "fixed Var 'x', which has no value"),
    ],
)
def test_bad_input_is_named_before_anything_changes(name, spoil, message):
    m = model(lambda m: (m.x >= 0, m.y + 1 >= 0))
    spoil(m)
    components = list(m.component_map())
    with pytest.raises(ValueError, match=message):
        pyo.TransformationFactory(name).apply_to(m)
    assert m.pair.active
    assert list(m.component_map()) == components


def test_a_side_that_is_false_is_infeasible():
    with pytest.raises(InfeasibleError, match="'pair' is False"):
        pyo.TransformationFactory("mcp.presolve").apply_to(model(lambda m: (m.x >= 0, -5 >= 0)))


@pytest.mark.parametrize("name", TRANSFORMATIONS)
def test_an_abstract_model_is_refused(name):
    with pytest.raises(ValueError, match="create_instance"):
        pyo.TransformationFactory(name).apply_to(pyo.AbstractModel())


@pytest.mark.parametrize("name", TRANSFORMATIONS)
@pytest.mark.parametrize(
    "power", [lambda x: x**math.inf, lambda x: x**-math.inf, lambda x: math.inf**x]
)
def test_an_infinite_power_is_refused(name, power):
    m = model(lambda m: (m.x >= 0, m.y >= 0))
    m.row = pyo.Constraint(expr=power(m.x) <= 1)
    with pytest.raises(ValueError, match="'row' has a power whose base or exponent is infinite"):
        pyo.TransformationFactory(name).apply_to(m)


@pytest.mark.parametrize("mutable", [True, False])
def test_a_recurrence_without_names_is_read_in_linear_time(mutable):
    m = pyo.ConcreteModel()
    m.x, m.half = pyo.Var(initialize=1), pyo.Param(initialize=0.5, mutable=mutable)
    older = old = pyo.exp(m.x) + 1
    for _ in range(200):
        older, old = old, m.half * old + m.half * older
    m.row = pyo.Constraint(expr=old <= 1)
    assert pyomo_mcppre.check(m).residual == pytest.approx(math.e)
