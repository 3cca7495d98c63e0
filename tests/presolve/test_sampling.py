"""The nonlinear rules, and the interval arithmetic beneath them, against dense sampling."""

import itertools
import math
import operator
import random
from collections import Counter

import pyomo.environ as pyo
import pytest
from presolving import add, model_with, presolve

from pyomo_mcppre import InfeasibleError, UnboundedError
from pyomo_mcppre.model.read import read
from pyomo_mcppre.problem.evaluation import Evaluator
from pyomo_mcppre.problem.intervals import Ranges
from pyomo_mcppre.problem.operations import INTRINSICS
from pyomo_mcppre.problem.preimages import DefinedRanges, preimage
from pyomo_mcppre.problem.residuals import residuals
from pyomo_mcppre.problem.slopes import slope_of

GRID = [k / 4 for k in range(-12, 13)]
BOUNDS = [(None, None), (0, None), (None, 1), (0, 2), (-2, 1), (0.5, 3), (-3, -0.5), (-1, 1)]
UNARY = [getattr(pyo, name) for name in INTRINSICS] + [abs, pyo.exp, pyo.log, pyo.sqrt]
UNARY += [lambda a, p=p: a**p for p in (2, 2, 2, 2, 3, 4, -1, -2, 0.5, 1.5, -0.5)]
UNARY += [lambda a: 2**a, lambda a: a * a, lambda a: pyo.Expr_if(a >= 0.3, pyo.sqrt(a), -a)]
BINARY = [operator.mul, operator.mul, operator.truediv, operator.add, operator.sub, operator.pow]


def random_expression(rng, variables, depth):
    if not depth:
        return rng.choice((1, 1, -1, 2)) * rng.choice(variables) + rng.choice((0, 0, 1, -0.5))
    first = random_expression(rng, variables, depth - 1)
    if rng.random() < 0.7:
        return rng.choice(UNARY)(first)
    return rng.choice(BINARY)(first, random_expression(rng, variables, rng.randrange(depth)))


def points_within(variables):
    axes = [
        [
            v
            for v in GRID
            if variable.lower <= v <= variable.upper and not (variable.integer and v % 1)
        ]
        for variable in variables
    ]
    return itertools.product(*axes)


def contains(interval, value, slack=1e-9):
    margin = slack * (1 + abs(value))
    return interval[0] - margin <= value <= interval[1] + margin


def check_intervals(rng):
    m = model_with(x=rng.choice(BOUNDS), y=rng.choice(BOUNDS))
    try:
        problem = read(add(m, random_expression(rng, [m.x, m.y], rng.randint(1, 3)))).problem
    except ValueError:  # a constant such as log(y - y)
        return
    graph, function = problem.graph, problem.objective.function
    if len(function.terms) != 1 or function.linear:
        return
    ((term, weight),) = function.terms.items()
    lower, upper = zip(*((v.lower, v.upper) for v in problem.variables), strict=True)
    enclosure, slope = (
        Ranges(graph, lower, upper)(term),
        slope_of(graph, function.terms, 0, lower, upper),
    )
    target = rng.choice(((0, math.inf), (-math.inf, 0.5), (1, 2), (1, 1), (-2, -0.25)))
    allowed = list(preimage(function, target, DefinedRanges(graph, lower, upper)))
    for x in points_within(problem.variables):
        value = Evaluator(graph, x)(function)
        if not abs(value) < 1e8:
            assert enclosure is None or max(map(abs, enclosure)) > 1e7 or abs(x[0]) > 1
            continue
        assert enclosure is None or contains(enclosure, (value - function.constant) / weight)
        if contains(target, value, 0):
            assert all(contains(interval, x[j]) for j, interval in allowed)
        beside = Evaluator(graph, (x[0] + 0.125, *x[1:]))(function)
        if slope and x[0] + 0.125 <= upper[0] and abs(beside) < 1e8:
            assert contains(slope, 8 * (beside - value), 1e-6)


def test_ranges_slopes_and_preimages_hold_at_every_sample():
    for seed in range(1500):
        try:
            check_intervals(random.Random(seed))
        except AssertionError:
            pytest.fail(f"seed {seed}")


def random_model(rng):
    m = model_with(x=rng.choice(BOUNDS), **{rng.choice("yyyn"): rng.choice(BOUNDS)})
    variables = list(m.component_data_objects(pyo.Var))
    for variable in variables:
        variable.value = rng.choice([v for v in GRID[::4] if contains(ends(variable), v)])

    def function():
        parts = (
            random_expression(rng, rng.choice((variables, variables[:1], variables[1:])), depth)
            for depth in rng.choice(((1,), (1,), (1, 0), (1, 1), (2,), (0,)))
        )
        total = sum(rng.choice((1, -1)) * part for part in parts)
        try:
            level = float(total())
        except (ArithmeticError, TypeError, ValueError):
            level = 0
        return total - (level if abs(level) < 100 else 0) + rng.choice((0, 0, 0, 0.5, 1, -1))

    rows = {}
    for k in range(rng.randint(0, 2)):
        body = function()
        rows[f"row{k}"] = rng.choice((body >= 0, body >= 0, body == 0, pyo.inequality(0, body, 1)))
    if rng.random() < 0.4:
        box = rng.choice((m.x >= 0, pyo.inequality(0, m.x, 2)))
        rows["pair"] = (box, function() >= 0 if box.nargs() == 2 else function())
    return add(m, function() if rng.random() < 0.7 else None, **rows)


def ends(variable):
    return (
        -math.inf if variable.lb is None else variable.lb,
        math.inf if variable.ub is None else variable.ub,
    )


def check_model(rng):
    """No good point is lost, and no point of the reduced model comes back bad."""
    model = random_model(rng)
    try:
        original = read(model).problem
    except ValueError:  # a constant such as 1/0
        return Counter()
    samples = [(x, residuals(original, x)) for x in points_within(original.variables)]
    feasible = [(x, verdict) for x, verdict in samples if verdict.residual <= 1e-14]
    try:
        log = presolve(model, skip=["exchange_pivots"])
    except UnboundedError:
        return Counter(["unbounded"])
    except InfeasibleError:
        assert not feasible
        return Counter(["infeasible"])
    reduced = read(model).problem
    number = {id(v.source): j for j, v in enumerate(original.variables)}
    kept = [number[id(v.source)] for v in reduced.variables]
    for x, verdict in feasible:
        projected = residuals(reduced, [x[j] for j in kept])
        assert projected.residual <= 1e-7, x
        if verdict.objective is not None and abs(verdict.objective) < 1e6:
            assert projected.objective <= verdict.objective + 1e-7 * (1 + abs(verdict.objective)), x
    for y in points_within(reduced.variables):
        verdict = residuals(reduced, y)
        if verdict.residual <= 1e-14:
            for variable, value in zip(reduced.variables, y, strict=True):
                variable.source.set_value(value, skip_validation=True)
            log.postsolve(restore=False)
            x = [variable.source.value for variable in original.variables]
            back = residuals(original, x)
            assert back.residual <= 1e-7 * (1 + max(map(abs, x), default=0)), x
            assert back.objective is None or back.objective == pytest.approx(
                verdict.objective, abs=1e-7
            )
    return Counter(log.counts)


def run(first, count):
    totals, faults = Counter(), []
    for seed in range(first, first + count):
        try:
            totals += check_model(random.Random(seed))
        except Exception as fault:
            faults.append(f"seed {seed}: {fault!r}")
    return totals, faults


def test_nonlinear_rules_keep_every_sampled_solution():
    totals, faults = run(0, 1200)
    assert not faults
    nonlinear = (
        "quadratic_singletons",
        "best_points",
        "dual_fixing",
        "dual_forcing",
        "implied_bounds",
    )
    assert all(
        totals[name] for name in (*nonlinear, "presolve_blocks", "postsolve_blocks", "infeasible")
    )
