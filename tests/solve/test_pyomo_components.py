"""Whatever Pyomo can hand over is solved, or refused with advice that works."""

import math
import shutil

import pyomo.environ as pyo
import pyomo.kernel as kernel
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar, Integral
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity, complements
from pyomo.network import Arc, Port
from solving import (
    minimise,
    new_model,
    pair,
    printed,
    solve,
    solved,
    two_branches,
    values,
    with_and_without_presolve,
)

import pyomo_mcppre


def apply(name, m, **options):
    return pyo.TransformationFactory(name).apply_to(m, **options)


def refused(m, message, **options):
    before = printed(m)
    with pytest.raises(ValueError, match=message):
        solve(m, **options)
    assert printed(m) == before


@with_and_without_presolve
@pytest.mark.parametrize("name", ["mpec.nl", "mpec.standard_form", "mpec.simple_nonlinear"])
def test_a_pair_that_pyomo_has_rewritten_is_solved_with_a_warning(name, presolve):
    m = two_branches()
    m.z = pyo.Var()
    pair(m, m.z <= 1, m.y - m.z**3 >= 0)
    apply(name, m)
    warnings = solved(m, presolve=presolve).nlpec.warnings
    assert any(name in warning and "'pair[1]' (and 1 more)" in warning for warning in warnings)
    if name != "mpec.simple_nonlinear":
        assert values(m.x, m.y, m.z) == [0, 2, 1]
        m.x.value = 1
        assert not pyomo_mcppre.check(m)


@with_and_without_presolve
@pytest.mark.parametrize("ours", ["mcp.presolve", "mpec.nlpec_reformulate"])
@pytest.mark.parametrize("theirs", ["mpec.nl", "mpec.standard_form"])
def test_our_transformations_must_come_before_pyomos(theirs, ours, presolve):
    m = two_branches()
    apply(theirs, m)
    with pytest.raises(ValueError, match=f"Apply {ours} to the model as it was before"):
        apply(ours, m)
    m = two_branches()
    m.y.value = 2
    log = apply(ours, m)
    apply(theirs, m)
    solved(m, presolve=presolve)
    log.postsolve()
    assert values(m.x, m.y) == [0, 2]


def with_scales(side):
    """The optimum is (1, 2), or (0, 2) with the side x >= 0."""
    m = new_model("x y")
    m.y.value = 2
    minimise(m, (m.x - 2) ** 2 + (m.y - 2) ** 2 * 4)
    pair(m, m.x >= side, m.y >= 0)
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor.update([(m.x, 100), (m.y, 0.1)])
    return m


def solve_scaled(m, **options):
    scale = pyo.TransformationFactory("core.scale_model")
    scaled = scale.create_using(m)
    solved(scaled, **options)
    scale.propagate_solution(scaled, m)


@with_and_without_presolve
def test_a_pair_that_scale_model_has_passed_over(presolve):
    message = r"'scaled_x' everywhere but in the pair 'pair\[1\]'.*Solve the unscaled model.*before"
    with pytest.raises(ValueError, match=message):
        solve_scaled(with_scales(1), presolve=presolve)
    unscaled, reformulated, harmless = with_scales(1), with_scales(1), with_scales(0)
    solved(unscaled, presolve=presolve)
    apply("mpec.nlpec_reformulate", reformulated, constraint="inequality")
    solve_scaled(reformulated, presolve=presolve)
    solve_scaled(harmless, presolve=presolve)
    assert values(unscaled.x, unscaled.y, reformulated.x, reformulated.y) == [1, 2, 1, 2]
    assert values(harmless.x, harmless.y) == [0, 2]


def test_a_pair_that_is_declared_after_scaling_is_in_the_scaled_vars():
    m = with_scales(1)
    m.pair.deactivate()
    apply("core.scale_model", m)
    m.later = Complementarity(expr=complements(m.scaled_x >= 100, m.scaled_y >= 0))
    m = m.clone()
    solved(m)
    assert values(m.scaled_x, m.scaled_y) == [100, 0.2]


@with_and_without_presolve
def test_a_pair_that_aggregate_vars_has_passed_over(presolve):
    m = two_branches()
    m.copy = pyo.Var()
    m.c.add(m.copy == m.x)
    aggregated = pyo.TransformationFactory("contrib.aggregate_vars").create_using(m)
    refused(aggregated, "has replaced 'x' everywhere but in .* Leave out", presolve=presolve)
    solved(m, presolve=presolve)
    assert values(m.copy, m.y) == [0, 2]


@with_and_without_presolve
def test_a_pair_inside_a_disjunct(presolve):
    m = new_model("x y", x=(0, 5), y=(0, 5))
    minimise(m, -m.x - 2 * m.y)
    m.a, m.b = Disjunct(), Disjunct()
    m.a.pair = Complementarity(expr=complements(m.x >= 0, m.y >= 0))
    m.b.row = pyo.Constraint(expr=m.x + m.y <= 2)
    m.either = Disjunction(expr=[m.a, m.b])
    refused(m, "gdp.bigm.*mpec.simple_disjunction before that", presolve=presolve)
    with pytest.raises(ValueError, match=r"mpec\.simple_disjunction"):
        apply("mpec.nlpec_reformulate", m)
    apply("mpec.simple_disjunction", m)
    apply("gdp.bigm", m)
    solved(m, presolve=presolve)
    assert values(m.x, m.y) == [0, 5]


@with_and_without_presolve
def test_a_differential_model(presolve):
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.x, m.y = pyo.Var(m.t), pyo.Var(m.t)
    m.slope = DerivativeVar(m.x)
    m.x[0].fix(0.5)
    m.drain = pyo.Constraint(m.t, rule=lambda m, t: m.slope[t] == m.y[t] - 1)
    refused(m, "dae.collocation. Declare the pairs .* only after that", presolve=presolve)
    apply("dae.collocation", m, nfe=4, ncp=1)
    m.floor = Complementarity(m.t, rule=lambda m, t: complements(m.x[t] >= 0, m.y[t] >= 0))
    solved(m, presolve=presolve)
    assert values(*(m.x[t] for t in m.t)) == [0.5, 0.25, 0, 0, 0]


def test_an_integral_that_is_not_discretised_is_warned_of():
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.x = pyo.Var(m.t)
    m.area = Integral(m.t, wrt=m.t, rule=lambda m, t: (m.x[t] - t) ** 2 + t**2)
    minimise(m, m.area)
    (warning,) = solved(m).nlpec.warnings
    assert "'area'" in warning and "dae.finite_difference" in warning
    apply("dae.finite_difference", m, nfe=20)
    assert (solved(m).nlpec.warnings, m.f()) == ([], pytest.approx(1 / 3, abs=1e-3))


@with_and_without_presolve
def test_an_arc_and_a_logical_constraint(presolve):
    m = two_branches()
    m.z, m.on, m.off = pyo.Var(), pyo.BooleanVar(), pyo.BooleanVar()
    m.source, m.sink = Port(initialize={"flow": m.y}), Port(initialize={"flow": m.z})
    m.arc = Arc(source=m.source, destination=m.sink)
    m.rule = pyo.LogicalConstraint(expr=pyo.land(m.on, ~m.off))
    for advice in ("network.expand_arcs", "contrib.logical_to_disjunctive"):
        refused(m, advice, presolve=presolve)
        apply(advice, m)
    solved(m, presolve=presolve)
    assert values(m.z, m.on.get_associated_binary(), m.off.get_associated_binary()) == [2, 1, 0]


def test_pyomos_kernel_is_refused():
    block = kernel.block()
    block.x = kernel.variable()
    with pytest.raises(TypeError, match=r"pyomo\.kernel .* ConcreteModel .* of pyomo\.environ"):
        solve(block)
    m = two_branches()
    m.c.add(m.x + block.x >= 1)
    with pytest.raises(ValueError, match=r"Var 'x' is a variable of pyomo\.kernel"):
        solve(m)


def test_a_deactivated_or_an_indexed_block_is_refused():
    m = pyo.ConcreteModel()
    m.part = pyo.Block([1], rule=lambda b, _: b.transfer_attributes_from(two_branches()))
    with pytest.raises(TypeError, match="one member of an indexed Block"):
        solve(m.part)
    m.part[1].deactivate()
    refused(m.part[1], r"Call activate\(\)")
    m.part[1].activate()
    solved(m.part[1])
    assert values(m.part[1].y) == [2]


def distance(x, y):
    return math.hypot(x - 1, y - 2, 1)


def gradient(args, fixed):
    return [(args[0] - 1) / distance(*args), (args[1] - 2) / distance(*args)]


def hessian(args, fixed):
    (a, b), d = gradient(args, fixed), distance(*args)
    return [(1 - a * a) / d, -a * b / d, (1 - b * b) / d]


def fgh(args, order, fixed):
    return distance(*args), gradient(args, fixed), hessian(args, fixed)


CALLBACKS = {
    "all three": {"function": distance, "gradient": gradient, "hessian": hessian},
    "fgh": {"fgh": fgh},
    "no Hessian": {"function": distance, "gradient": gradient},
    "values only": {"function": distance},
}


def with_external(**callbacks):
    m = new_model("x y")
    m.distance = pyo.ExternalFunction(**callbacks)
    minimise(m, m.distance(m.x, m.y) ** 3)
    pair(m, m.x >= 0, m.y >= 0)
    return m


@with_and_without_presolve
@pytest.mark.parametrize("given", CALLBACKS)
def test_an_external_function_in_an_mpec(given, presolve, capfd):
    m = with_external(**CALLBACKS[given])
    solved(m, presolve=presolve)
    assert values(m.x, m.y) == [0, 2]
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("given", CALLBACKS)
def test_the_derivatives_of_an_external_function(given):
    import numpy as np

    from pyomo_mcppre.model.read import read
    from pyomo_mcppre.solve.numerics.external import derivative

    (external,) = read(with_external(**CALLBACKS[given])).problem.graph.externals
    x, (a, b, c) = np.array([3.0, -1.0]), hessian([3, -1], None)
    assert derivative(external, x, 1) == pytest.approx(gradient(x, None), abs=1e-9)
    assert derivative(external, x, 2) == pytest.approx(np.array([[a, b], [b, c]]), abs=1e-4)


@with_and_without_presolve
@pytest.mark.parametrize("options", [{}, {"initmu": 1e-2, "finalmu": 1e-10}], ids=str)
def test_an_external_function_with_text_and_a_domain_in_an_mcp(options, presolve):
    m = new_model("x y")
    m.call = pyo.ExternalFunction(lambda name, x: getattr(math, name)(x))
    pair(m, m.x >= 0, m.call("sqrt", m.x) + m.y >= 3)
    pair(m, m.y >= 0, m.call("log1p", m.y + m.x - 4) >= math.log(2))
    m.x.value, m.y.value = 3, 2
    solved(m, presolve=presolve, **options)
    assert values(m.x, m.y) == [4, 1]


@with_and_without_presolve
def test_an_external_function_of_an_integer(presolve):
    m = with_external(**CALLBACKS["all three"])
    m.y.domain, m.y.bounds = pyo.Integers, (0, 5)
    m.f.expr += (m.y - 2.4) ** 2
    solved(m, presolve=presolve)
    assert values(m.x, m.y) == [0, 2]


@pytest.mark.parametrize("fault", [KeyError, KeyboardInterrupt])
@pytest.mark.parametrize("is_square", [True, False])
def test_an_exception_in_a_callback_is_raised(is_square, fault, capfd):
    def broken(args, fixed):
        raise fault("slope")

    m = with_external(function=distance, gradient=broken)
    if is_square:
        m.f.deactivate()
        m.c.add(m.distance(m.x, m.y) == 3)
    with pytest.raises(fault, match="slope"):
        solve(m)
    assert (m.x.value, capfd.readouterr()) == (None, ("", ""))


@pytest.mark.skipif(not shutil.which("ipopt"), reason="the program ipopt is not on the PATH")
def test_a_program_cannot_call_python():
    with pytest.raises(ValueError, match=r"'distance', which is written in Python\. Leave out"):
        solve(with_external(function=distance), subsolver="ipopt")
