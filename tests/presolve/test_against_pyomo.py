"""Our Jacobian structure, slopes and ranges, against Pyomo's derivatives and interval bounds."""

import math

import pyomo.environ as pyo
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from planted_solutions import BINARY, GRID
from presolving import add, model_with
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core.expr import identify_variables
from pyomo.core.expr.calculus.derivatives import Modes, differentiate

from pyomo_mcppre.model.read import read
from pyomo_mcppre.problem.intervals import Ranges
from pyomo_mcppre.problem.slopes import slope_of

# What Pyomo can both differentiate and bound.
UNARY = [pyo.exp, pyo.log, pyo.log10, pyo.sqrt, pyo.sin, pyo.cos, pyo.tan, pyo.asin, pyo.atan]
UNARY += [lambda a, p=p: a**p for p in (2, 3, -1, 0.5)]
BOUNDS = [(0, 2), (-2, 1), (0.5, 3), (0.25, 0.75), (-3, -0.5), (-1, 1)]
examples = settings(max_examples=200, derandomize=True, deadline=None, database=None)


def tree(rng, variables, depth):
    """No variable occurs twice, so nothing cancels and both ranges are the true one."""
    if len(variables) > 1:
        cut = rng.randrange(1, len(variables))
        parts = tree(rng, variables[:cut], depth - 1), tree(rng, variables[cut:], depth - 1)
        inner = rng.choice(BINARY)(*parts)
    else:
        inner = rng.choice((1, -1, 2)) * variables[0] + rng.choice((0, 1, 4))
    return rng.choice(UNARY)(inner) if rng.random() < 0.25 * depth else inner


def random_case(rng, repeats):
    m = model_with(**{name: rng.choice(BOUNDS) for name in "wxyz"})
    variables = list(m.component_data_objects(pyo.Var))
    for v in variables:
        v.value = rng.choice([t + 0.01 for t in GRID if v.lb <= t < v.ub])
    rng.shuffle(variables)
    expression = tree(rng, variables[: rng.randint(1, 3)], 3)
    if repeats:
        expression += 7 * tree(rng, variables[1 : rng.randint(2, 3)], 3)
    problem = read(add(m, expression + 3 * variables[3] * rng.randrange(2))).problem
    bounds = [v.lower for v in problem.variables], [v.upper for v in problem.variables]
    return m, problem, bounds


@examples
@given(st.randoms(use_true_random=True))
def test_the_jacobian_has_pyomo_s_structure(rng):
    m, problem, _ = random_case(rng, repeats=False)
    function, variables = problem.objective.function, list(m.component_data_objects(pyo.Var))
    named = [v.source.name for v in problem.variables]
    linear = {named[j]: c for j, c in function.linear.items() if c}
    nonlinear = {named[j] for j in problem.graph.nonlinear_variables(function)}
    entries = differentiate(m.objective.expr, wrt_list=variables, mode=Modes.reverse_symbolic)
    for variable, entry in zip(variables, entries, strict=True):
        is_constant = not any(True for _ in identify_variables(entry))
        assert (variable.name not in nonlinear) == is_constant
        assert not is_constant or linear.get(variable.name, 0) == pytest.approx(pyo.value(entry))


@examples
@given(st.randoms(use_true_random=True), st.booleans())
def test_a_range_is_pyomo_s_or_tighter(rng, repeats):
    m, problem, bounds = random_case(rng, repeats)
    ours = Ranges(problem.graph, *bounds).of(problem.objective.function)
    assume(ours is not None and max(map(abs, ours)) < 1e100)
    low, high = compute_bounds_on_expr(m.objective.expr)
    theirs = -math.inf if low is None else low, math.inf if high is None else high
    if repeats:
        slack = 1e-9 * (1 + max(map(abs, ours)))
        assert theirs[0] - slack <= ours[0] <= m.objective() <= ours[1] <= theirs[1] + slack
    else:
        assert ours == pytest.approx(theirs, rel=1e-9, abs=1e-9)


@examples
@given(st.randoms(use_true_random=True))
def test_a_slope_is_pyomo_s_derivative_at_a_point_and_holds_it_over_a_box(rng):
    m, problem, bounds = random_case(rng, repeats=True)
    function, point = problem.objective.function, problem.start()
    ends = Ranges(problem.graph, point, point).of(function)
    assume(ends is not None and abs(ends[0]) < 1e8)
    for j, variable in enumerate(problem.variables):
        entry = differentiate(m.objective.expr, wrt=variable.source, mode=Modes.reverse_symbolic)
        theirs = pyo.value(entry) - function.linear.get(j, 0)
        ours = slope_of(problem.graph, function.terms, j, point, point)
        assert ours == pytest.approx((theirs, theirs), rel=1e-7, abs=1e-9)
        if over_box := slope_of(problem.graph, function.terms, j, *bounds):
            assert over_box[0] - 1e-9 <= theirs <= over_box[1] + 1e-9
