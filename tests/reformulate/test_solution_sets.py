"""Each consistent set of options keeps exactly the solutions of the pairs, judged on a grid."""

import itertools
import math
from decimal import Decimal, localcontext

import casadi
import pyomo.environ as pyo
import pytest
from reformulating import INF, NLP, both_targets, pair, three_pairs

from pyomo_mcppre.problem.residuals import min_map
from pyomo_mcppre.reformulate.consistency import make_consistent
from pyomo_mcppre.reformulate.forms import DISCRETE, DIVIDE_BY_MU, EQUREFORM, Form
from pyomo_mcppre.reformulate.ncp import NCPFunctions
from pyomo_mcppre.reformulate.options import OPTIONS

BOXES = {"l": (1, INF), "u": (-INF, 2), "b": (-1, 1)}
SOLVED = {"yl": 1, "hl": 1, "yu": 1, "hu": 0, "yb": 1, "hb": -1}


def grid():
    """Each pair in turn leaves a solution; then two do, so that their products could cancel."""
    for name, values in (("l", (0, 1, 2)), ("u", (1, 2, 3)), ("b", (-2, -1, 0, 1, 2))):
        for y, h in itertools.product(values, (-1, 0, 1)):
            yield SOLVED | {f"y{name}": y, f"h{name}": h}
    for yl, hl in ((2, -1), (0, 1)):
        yield SOLVED | {"yl": yl, "hl": hl, "yu": 1, "hu": -1}
        yield SOLVED | {"yl": yl, "hl": hl, "yb": 0, "hb": 1}


def with_slacks(nlp, point):
    """All the slacks on the grid that satisfy their defining equations."""
    point = point | {"low_w": point["hl"], "up_v": -point["hu"]}
    if "box_v" not in nlp.names:
        return [point | {"box_w": point["hb"]}]
    return [point | {"box_w": w, "box_v": w - point["hb"]} for w in (0, 1, -1, 2)]


def assert_same_solutions(target, forms, **options):
    # Where mu cannot be 0, this one neither overflows exp nor blurs a step of the grid.
    mu = 0.01 if any(form.reftype in DIVIDE_BY_MU for form in forms) else 0
    nlp = NLP(three_pairs(), target, initmu=mu, **options)
    for point in grid():
        solves = not any(min_map(point[f"y{k}"], *BOXES[k], point[f"h{k}"]) for k in BOXES)
        best = min(nlp.violation(p) + abs(nlp.objective(p)) for p in with_slacks(nlp, point))
        assert (best <= 2 * mu + 1e-12) if solves else (best > 0.3), (forms, point)


def consistent_forms(reftype):
    words = [OPTIONS.get(name)._domain.domain.choices for name in Form._fields[1:]]
    asked = [Form(reftype, *rest) for rest in itertools.product(*words)]
    forms = {make_consistent((form, form), one_mu=True)[0] for form in asked}
    # Leave out the forms that differ only in an option that their reftype ignores.
    return sorted(f for f in forms if f[0].is_ncp or f[0].NCPBounds == "none")


@both_targets
@pytest.mark.parametrize(
    "reftype", [r for r in OPTIONS.get("reftype")._domain.domain.choices if r not in DISCRETE]
)
def test_every_consistent_combination(reftype, target):
    for forms in consistent_forms(reftype):
        assert make_consistent(forms, one_mu=True) == (forms, [])
        options = dict(zip(Form._fields, zip(*forms, strict=True), strict=True))
        assert_same_solutions(target, forms, **options)


@pytest.mark.parametrize("reftypes", ["mult fBill", "fFB mult", "penalty min", "fCMfx penalty"])
def test_a_different_reftype_for_each_class(reftypes):
    forms = [Form(reftype) for reftype in reftypes.split()]
    assert_same_solutions("in place", forms, reftype=reftypes, aggregate="full")


@both_targets
@pytest.mark.parametrize("number", range(1, 34))
def test_every_equreform(number, target):
    assert_same_solutions(target, EQUREFORM[number], equreform=number)


def exact(reftype, r, s, mu):
    r, s, mu = map(Decimal, (r, s, mu))
    if reftype == "fFB":
        with localcontext() as context:
            context.prec = 500
            return float((r * r + s * s + 2 * mu).sqrt() - r - s)
    softening = (1 + (-abs(r - s) / mu).exp()).ln() if mu and abs(r - s) < 1000 * mu else 0
    return float(min(r, s) - mu * softening)


@both_targets
@pytest.mark.parametrize("reftype", ["fFB", "fCMxf", "fCMfx"])
@pytest.mark.parametrize("mu", [0, 1e-12, 1])
def test_stable_functions_neither_overflow_nor_cancel(reftype, mu, target):
    m = pyo.ConcreteModel()
    m.r, m.s = pyo.Var(), pyo.Var()
    m.c = pair(m.r >= 0, m.s >= 0)
    nlp = NLP(m, target, reftype=reftype, slack="none", initmu=mu)
    (row,) = nlp.problem.rows
    sizes = (0, 1e-9, -1e-9, 3, -3, 1e9, -1e9, 1e200, -1e200)
    for r, s in itertools.product(sizes, sizes):
        value = nlp.at({"r": r, "s": s})(row.function)
        assert math.isclose(value, exact(reftype, r, s, mu), rel_tol=1e-6, abs_tol=1e-15), (r, s)


@pytest.mark.parametrize("reftype", ["fFB", "fCMxf"])
def test_stable_functions_have_finite_derivatives_at_a_mu_of_zero(reftype):
    x, mu = casadi.SX.sym("x", 2), casadi.SX.sym("mu")
    phi = NCPFunctions(casadi, mu)(reftype, x[0], x[1])
    derivatives = casadi.Function("derivatives", [x, mu], casadi.hessian(phi, x))
    for point in itertools.product((-1e9, -1, 0, 1, 1e9), repeat=2):
        assert all(part.is_regular() for part in derivatives(point, 0)), point
