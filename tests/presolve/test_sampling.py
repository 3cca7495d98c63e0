"""The nonlinear rules, and the interval arithmetic beneath them, against dense sampling."""

import itertools
import math
import random

import planted_solutions
import pytest
from planted_solutions import BINARY, BOUNDS, GRID, random_expression
from presolving import add, model_with

from pyomo_mcppre.model.read import read
from pyomo_mcppre.presolve.rules import RULE_NAMES
from pyomo_mcppre.problem.evaluation import Evaluator
from pyomo_mcppre.problem.intervals import Ranges
from pyomo_mcppre.problem.limits import limit_of, range_on_ray
from pyomo_mcppre.problem.preimages import DefinedRanges, preimage
from pyomo_mcppre.problem.slopes import slope_of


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


def check_tail(rng):
    """Returns whether a limit was found, which must agree with the range on every ray."""
    m = model_with(x=(None, None))
    try:
        parts = [random_expression(rng, [m.x], rng.randint(0, 3)) for _ in range(2)]
        problem = read(add(m, rng.choice(BINARY)(*parts))).problem
    except ValueError:
        return False
    graph, function, side = problem.graph, problem.objective.function, rng.choice((1, -1))
    limit = limit_of(graph, function, 0, ([-math.inf], [math.inf]), side, whole=False)
    for start in (16.0, 1e4):
        enclosure = range_on_ray(graph, function, 0, tuple(sorted((side * start, side * math.inf))))
        for factor in (1, 1.1, 2.3, 7, 31, 1e3):
            value = Evaluator(graph, [side * start * factor])(function)
            assert not 1e-100 < abs(value) < 1e100 or contains(enclosure, value, 1e-6)
        if limit:
            assert limit.low <= enclosure[1] + 1e-9
            assert limit.high >= enclosure[0] - 1e-9
    return bool(limit)


def test_the_range_on_a_ray_holds_its_samples_and_its_limit():
    assert sum(check_tail(random.Random(seed)) for seed in range(600)) > 100


def test_no_fault_in_random_nonlinear_models_and_every_rule_fires():
    totals, faults = planted_solutions.run(0, 1300)
    assert not faults
    fired = {
        "any_functions": ("quadratic_singletons", "implied_bounds", "presolve_blocks"),
        "dual_structure": ("dual_fixing", "dual_forcing", "best_points"),
        "split_domains": ("unions", "best_points"),
        "block_of_two": ("presolve_blocks", "postsolve_blocks"),
        "implied_ranges": ("function_signs", "redundant_rows"),
        "overlapping_rows": ("dominated_rows", "nonzero_cancellation"),
    }
    assert all(totals[f"{kind}: {name}"] for kind, names in fired.items() for name in names)
    assert {name for name in RULE_NAMES if not totals[name]} == {"farkas_proof"}  # it only refutes
    assert totals["infeasible"]
    assert totals["unbounded"]
    # Refuting a feasible system would be among the faults.
    assert totals["farkas_proof tried"] > 50
    assert totals["farkas_proof refuted"]
