"""Each piece of advice in a message about a model or an option works when it is followed."""

import math

import pyomo.environ as pyo
import pytest
from pyomo.core.expr import RangedExpression
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity, complements
from solving import new_model, pair, solve, solved, two_branches, values, with_and_without_presolve

import pyomo_mcppre


def row(relation):
    return lambda m: m.c.add(relation(m))


def sides(make):
    return lambda m: m.add_component("other", Complementarity(expr=complements(*make(m))))


def declare(component):
    return lambda m: m.add_component("other", component(m))


def model():
    """Each mended part leaves the optimum at (0, 2)."""
    m = two_branches()
    m.z, m.on, m.binary = pyo.Var(), pyo.BooleanVar(), pyo.Var(domain=pyo.Binary)
    m.five, m.empty = pyo.Expression(expr=5), pyo.Expression()
    m.unset, m.zero = pyo.Param(mutable=True), pyo.Param(mutable=True, initialize=0)
    m.huge = pyo.Param(mutable=True, initialize=math.inf)
    m.c.add(m.z <= 9)
    return m


# What the user did, the advice, and the part that is written in its place.
REWRITTEN = [
    (
        sides(lambda m: (m.z, m.y)),
        r"complements\(x >= 0, F >= 0\)",
        sides(lambda m: (m.z >= 0, m.y >= 0)),
    ),
    (
        sides(lambda m: (m.z, m.y)),
        r"inequality\(0, x, 1\), F",
        sides(lambda m: (pyo.inequality(0, m.z, 1), m.y)),
    ),
    (sides(lambda m: (m.z, m.z - m.y)), r"x, F == 0", sides(lambda m: (m.z, m.z - m.y == 0))),
    (
        sides(lambda m: (m.z >= 0, 5 >= 0)),
        r"Expression\(expr=5\)",
        sides(lambda m: (m.z >= 0, m.five >= 0)),
    ),
    (sides(lambda m: (m.z > 0, m.y >= 0)), "Write <= or >=", sides(lambda m: (m.z >= 0, m.y >= 0))),
    (
        row(lambda m: RangedExpression((m.x, m.z, m.y), False)),
        "each end as an inequality of its own",
        lambda m: (m.c.add(m.x <= m.z), m.c.add(m.z <= m.y)),
    ),
    (
        row(lambda m: pyo.Expr_if(m.on, 1, 0) + m.z >= 0),
        "Use a binary Var",
        row(lambda m: m.binary + m.z >= 0),
    ),
    (
        lambda m: setattr(m.z, "domain", pyo.Set(initialize=[1, 2, 7])),
        "Model the choice with binary variables",
        row(lambda m: m.z == 1 + 6 * m.binary),
    ),
]
# What the user did, the advice, and the edit that follows it.
MENDED = [
    (row(lambda m: m.z <= m.unset), "Give it a value", lambda m: m.unset.set_value(1)),
    (row(lambda m: m.z + m.empty <= 1), "Give it a value", lambda m: m.empty.set_value(1)),
    (lambda m: m.z.fix(), "Give it a value", lambda m: m.z.set_value(1)),
    (row(lambda m: m.z / m.zero <= 1), "Check its coefficients", lambda m: m.zero.set_value(1)),
    (row(lambda m: m.z >= m.huge), "Check its data", lambda m: m.huge.set_value(1)),
    (row(lambda m: m.z**m.huge <= 1), "Check its data", lambda m: m.huge.set_value(2)),
    (lambda m: m.z.set_value(math.inf), "a number, or None", lambda m: m.z.set_value(None)),
    (
        declare(lambda m: pyo.Objective(expr=m.z)),
        "Deactivate all but one",
        lambda m: m.other.deactivate(),
    ),
    (
        declare(lambda m: Complementarity()),
        r"Give it one with complements",
        lambda m: m.other.set_value(complements(m.z >= 0, m.y >= 0)),
    ),
    (declare(lambda m: Complementarity()), "or deactivate it", lambda m: m.other.deactivate()),
]


@with_and_without_presolve
@pytest.mark.parametrize(
    ("spoil", "advice", "mend"), REWRITTEN + MENDED, ids=lambda x: x if isinstance(x, str) else ""
)
def test_advice_about_a_component(spoil, advice, mend, presolve):
    m = model()
    spoil(m)
    with pytest.raises(ValueError, match=advice):
        solve(m, presolve=presolve)
    m = model() if (spoil, advice, mend) in REWRITTEN else m
    mend(m)
    solved(m, presolve=presolve)
    assert values(m.x, m.y) == [0, 2]


FULL = {"aggregate": "full", "constraint": "inequality", "finalmu": 1e-9}


@with_and_without_presolve
@pytest.mark.parametrize(
    ("options", "advice", "mended"),
    [
        (
            {"reftype": "penalty"},
            "for example initmu=1",
            {"reftype": "penalty", "initmu": 1, "numsolves": 3},
        ),
        (
            {"reftype": "penalty", "initmu": 1, "finalmu": 0},
            "finalmu above 0",
            {"reftype": "penalty", "initmu": 1, "finalmu": 1e-3},
        ),
        (
            FULL | {"initmu": (1, 2), "nocheck": 1},
            "Give one value",
            FULL | {"initmu": 1, "nocheck": 1},
        ),
        (
            FULL | {"initmu": (1, 2), "nocheck": 1},
            "aggregate partial",
            FULL | {"initmu": (1, 2), "aggregate": "partial"},
        ),
        (
            {"reftype": "Bill", "nocheck": 1},
            "Drop nocheck",
            {"reftype": "Bill", "initmu": 1, "finalmu": 1e-9},
        ),
        ({"reftype": "binary"}, "or pass bigm=", {"reftype": "binary", "bigm": 10}),
        ({"method": "global", "reftype": "FB"}, "Leave out", {"method": "global"}),
        ({"method": "newton", "initmu": 1e-9}, "or leave out method", {"initmu": 1e-9}),
        ({"method": "newton"}, "Leave out method", {}),
        ({"subsolver": "nonesuch"}, "Without the option subsolver", {}),
        ({"subsolver": 3}, "a name such as 'ipopt'", {"subsolver": "ipopt"}),
        (
            {"subsolver_options": 3},
            "such as {'max_iter': 100}",
            {"subsolver_options": {"max_iter": 100}},
        ),
        ({"options": ["FB"]}, "such as {'reftype': 'FB'}", {"options": {"reftype": "FB"}}),
        ({"initmu": "1,5e-9"}, "decimals with a point", {"initmu": "1.5e-9"}),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_advice_about_an_option(options, advice, mended, presolve):
    m = two_branches()
    with pytest.raises(ValueError, match=advice):
        solve(m, presolve=presolve, **options)
    solved(m, presolve=presolve, **mended)
    assert values(m.x, m.y) in ([0, 2], [1, 0])  # one reformulation may find either local optimum


def test_advice_about_an_abstract_model():
    m = pyo.AbstractModel()
    m.x = pyo.Var()
    m.pair = Complementarity(rule=lambda m: complements(m.x >= 0, m.x >= 2))
    with pytest.raises(ValueError, match=r"Call create_instance\(\)"):
        solve(m)
    solved(m := m.create_instance())
    assert values(m.x) == [2]


def test_advice_about_an_equality_beside_a_bound(caplog):
    m = new_model("x")
    pair(m, m.x >= 0, m.x + 1 == 0)
    solved(m)
    assert (m.x.value, "write complements(x >= 0, F >= 0)" in caplog.text) == (-1, True)
    m.pair[1].set_value(complements(m.x >= 0, m.x + 1 >= 0))
    solved(m)
    assert values(m.x) == [0]


def test_advice_about_the_log_of_a_clone():
    presolve, m = pyo.TransformationFactory("mcp.presolve"), new_model("x")
    m.c.add(m.x == 2)
    log, clone = presolve.apply_to(m), m.clone()
    with pytest.raises(ValueError, match=r"call pyomo_mcppre.postsolve\(clone\)"):
        presolve.apply_to(clone, reverse=log)
    pyomo_mcppre.postsolve(clone)
    assert (clone.x.value, clone.c[1].active) == (2, True)


def test_advice_about_presolving_a_part():
    presolve, m = pyo.TransformationFactory("mcp.presolve"), new_model("x y", y=(0, 9))
    m.part, m.a, m.b = pyo.Block(), Disjunct(), Disjunct()
    m.part.row, m.a.row = pyo.Constraint(expr=m.x == 3), pyo.Constraint(expr=m.y >= 3)
    m.either = Disjunction(expr=[m.a, m.b])
    with pytest.raises(ValueError, match="Presolve the whole model"):
        presolve.apply_to(m.a)
    with pytest.raises(ValueError, match="create_using on the whole model, or apply_to"):
        presolve.create_using(m.part)
    assert presolve.create_using(m).x.value == 3
    presolve.apply_to(m.part)
    assert (m.x.value, m.y.bounds) == (3, (0, 9))


def test_advice_about_a_mutable_bound_that_is_infinite(caplog):
    reformulate, m = pyo.TransformationFactory("mpec.nlpec_reformulate"), new_model("x")
    m.cap = pyo.Param(initialize=math.inf, mutable=True)
    pair(m, pyo.inequality(0, m.x, m.cap), m.x - 5)
    log = reformulate.apply_to(m)
    assert "revert and reformulate again" in caplog.text
    log.revert()
    m.cap = 2
    reformulate.apply_to(m)
    solved(m)
    assert values(m.x) == [2]
