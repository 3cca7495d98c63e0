"""The derivatives of every smooth reformulation, where an `abs` inside it could hide a kink."""

import itertools
import operator

import casadi
import numpy as np
import pyomo.environ as pyo
import pytest
from reformulating import NLP, both_targets, manual_model, pair

from pyomo_mcppre.reformulate.forms import DISCRETE
from pyomo_mcppre.reformulate.options import OPTIONS

REFTYPES = [r for r in OPTIONS.get("reftype")._domain.domain.choices if r not in DISCRETE]
# r = s, r = -s, and 0 in either or both.
POINTS = [*itertools.product((-1, 0, 1), repeat=2), (0.03, 0.03), (-0.03, 0.03), (2, 0.5)]
# Solvers differ in the slope that they give abs at 0.
ABS = {
    "slope 0": casadi.fabs,
    "slope 1": lambda a: casadi.if_else(a >= 0, a, -a),
    "slope -1": lambda a: casadi.if_else(a > 0, a, -a),
}
MU = 0.1


def fischer_burmeister(r, s):
    return casadi.sqrt(r**2 + s**2 + 2 * MU) - r - s


def chen_mangasarian(r, s):
    return -MU * casadi.log(casadi.exp(-r / MU) + casadi.exp(-s / MU))


FORMULAS = {
    "mult": lambda r, s: r * s,
    "penalty": lambda r, s: r * s / MU,
    **dict.fromkeys(("FB", "fFB"), fischer_burmeister),
    **dict.fromkeys(("CMxf", "CMfx", "fCMxf", "fCMfx"), chen_mangasarian),
    **dict.fromkeys(
        ("Bill", "fBill"), lambda r, s: fischer_burmeister(r, fischer_burmeister(1 - r, -s))
    ),
}


def built(reftype, target, absolute, x):
    """The one nonlinear function that the pair of r and s becomes, in CasADi's symbols."""
    m = pyo.ConcreteModel()
    m.r, m.s = pyo.Var(), pyo.Var()
    m.c = pair(pyo.inequality(0, m.r, 1), m.s) if "Bill" in reftype else pair(m.r >= 0, m.s >= 0)
    nlp = NLP(m, target, reftype=reftype, slack="none", initmu=MU, nocheck=True)
    symbols = [x["rs".index(name)] for name in nlp.names]
    operations = {"mul": operator.mul, "div": operator.truediv, "pow": pow, "abs": absolute}

    def visit(node, parts):
        op, _, data = node
        if op == "sum":
            linear = sum(c * symbols[j] for j, c in data.linear)
            return sum(map(operator.mul, data.weights, parts), data.constant + linear)
        return MU if op == "parameter" else (operations.get(op) or getattr(casadi, op))(*parts)

    graph = nlp.problem.graph
    (function,) = (f for f in nlp.problem.functions() if f.terms)
    node = graph.freeze(function)
    return graph.fold([node], visit, {})[node]


@both_targets
@pytest.mark.parametrize("convention", ABS)
@pytest.mark.parametrize("reftype", [r for r in REFTYPES if r != "min"])
def test_first_and_second_derivatives_are_those_of_the_formula(reftype, convention, target):
    x = casadi.SX.sym("x", 2)
    error = built(reftype, target, ABS[convention], x) - FORMULAS[reftype](x[0], x[1])
    derivatives = casadi.Function("derivatives", [x], casadi.hessian(error, x))
    for point in POINTS:
        for part in derivatives(point):
            assert np.abs(part.full()).max() <= 1e-10, point


@both_targets
@pytest.mark.parametrize("convention", ABS)
def test_min_has_a_subgradient_at_its_kink(convention, target):
    x = casadi.SX.sym("x", 2)
    phi = built("min", target, ABS[convention], x)
    gradient = casadi.Function("gradient", [x], [casadi.gradient(phi, x)])
    for r, s in POINTS:
        by_r, by_s = gradient((r, s)).elements()
        assert by_r + by_s == 1
        assert 0 <= by_r <= 1 if r == s else by_r == (r < s)


@pytest.mark.parametrize("with_presolve", [True, False])
@pytest.mark.parametrize("plain", ["CMfx", "CMxf", "FB"])
def test_a_stable_form_ends_where_the_plain_one_does(plain, with_presolve):
    def solution(reftype):
        m = manual_model()
        options = {"slack": "none free", "initmu": MU, "presolve": with_presolve}
        pyo.SolverFactory("nlpec").solve(m, reftype=reftype, **options)
        return [v.value for v in (m.x1, m.x2, m.y1, m.y2)]

    assert solution(f"f{plain}") == pytest.approx(solution(plain), abs=1e-7)
