"""Judge presolve on random nonlinear models with a planted solution, and on a grid around it.

No good point may be lost, no point of the reduced model may come back bad, and an unbounded
objective must be seen to fall. For a longer run: python planted.py FIRST COUNT
"""

import itertools
import math
import operator
import random
import re
import sys
from collections import Counter
from functools import partial
from unittest import mock

import pyomo.environ as pyo
from presolving import add, model_with, presolve, run_seeds
from pyomo.environ import Expr_if, atan, ceil, cos, exp, floor, log, sin, sqrt, tanh

from pyomo_mcppre import InfeasibleError, UnboundedError
from pyomo_mcppre.model.read import read
from pyomo_mcppre.presolve.rules import RULE_NAMES, duals
from pyomo_mcppre.presolve.workspace.limits import LimitReached
from pyomo_mcppre.problem.operations import INTRINSICS
from pyomo_mcppre.problem.residuals import residuals

FREE, UP = (None, None), (0, None)
GRID = [k / 4 for k in range(-12, 13)]
BOUNDS = [FREE, UP, (None, 1), (0, 2), (-2, 1), (0.5, 3), (-3, -0.5), (-1, 1)]
UNARY = [getattr(pyo, name) for name in INTRINSICS] + [abs, exp, log, sqrt]
UNARY += [lambda a, p=p: a**p for p in (2, 2, 2, 2, 3, 4, -1, -2, 0.5, 1.5, -0.5)]
UNARY += [lambda a: 2**a, lambda a: a * a, lambda a: Expr_if(a >= 0.3, sqrt(a), -a)]
BINARY = [operator.mul, operator.mul, operator.truediv, operator.add, operator.sub, operator.pow]
# Functions on y >= 0 that rise, saturate, level off, swing, or have a pole.
CURVES = [
    *(sqrt, tanh, atan, floor, sin, cos, log, exp),
    *(lambda y, p=p: y**p for p in (1, 1, 1, 2, 3, 0.3, -1)),
    lambda y: log(1 + y),
    lambda y: y / (1 + y),
    lambda y: y**2 / (1 + y**2),
    lambda y: y * exp(-y),
    lambda y: y * sin(y),
    lambda y: y + 2 * sin(y),
    lambda y: y * (y - 1) ** 2,
    lambda y: y - 3 * sqrt(y),
    lambda y: y - abs(y - 2),
    lambda y: Expr_if(y <= 1, y, 1),
    lambda y: sin(y) * cos(2 * y),
    lambda y: log(2 - y),
]
RISING = [lambda a: a, lambda a: a**3 + a, lambda a: exp(a) + a, lambda a: a + tanh(a)]
RISING += [lambda a: a**3, exp, atan, lambda a: 2 * a + sin(a)]
BENT = [lambda a: a**2, lambda a: (a - 1) ** 2, lambda a: a**3 - 2 * a, lambda a: a * (a - 2)]
BENT += [abs, lambda a: sin(2 * a), lambda a: 1 / a, lambda a: exp(a) - 2 * a, lambda a: a**4]
# These bring in variables of their own, to which a point of the original gives no value.
SKIPPED = ("exchange_pivots", "parallel_columns", "range_rows", "duplicate_columns")
SAMPLES = 40


def random_expression(rng, variables, depth):
    if not depth:
        return rng.choice((1, 1, -1, 2)) * rng.choice(variables) + rng.choice((0, 0, 1, -0.5))
    first = random_expression(rng, variables, depth - 1)
    if rng.random() < 0.7:
        return rng.choice(UNARY)(first)
    return rng.choice(BINARY)(first, random_expression(rng, variables, rng.randrange(depth)))


def started(rng, **bounds):
    """A model whose variables start at the point that is planted."""
    m = model_with(**bounds)
    variables = list(m.component_data_objects(pyo.Var))
    for v in variables:
        low, high = -math.inf if v.lb is None else v.lb, math.inf if v.ub is None else v.ub
        v.value = rng.choice([t for t in GRID[:: 4 if v.is_integer() else 2] if low <= t <= high])
    return m, variables


def has_value(expression):
    try:
        return math.isfinite(pyo.value(expression, exception=False))
    except (ArithmeticError, TypeError, ValueError):
        return False


def zeroed(expression):
    """Shifted to be 0 at the start, if it is defined there."""
    level = float(pyo.value(expression)) if has_value(expression) else 0
    return expression - (level if abs(level) < 100 else 0)


def planted_pair(rng, variable, function):
    """A pair in a random box, or an equation, that holds at the start."""
    at, function, push = variable.value, zeroed(function), rng.choice((0, 1))
    return rng.choice(
        (
            (variable >= at, function + push >= 0),
            (variable >= at - 1, function >= 0),
            (variable <= at + 0.5, function <= 0),
            (pyo.inequality(at - 2, variable, at), function - push),
            (pyo.inequality(at - 1, variable, at + 1), function),
            function == 0,
        )
    )


def any_functions(rng):
    m, variables = started(rng, x=rng.choice(BOUNDS), **{rng.choice("yyyn"): rng.choice(BOUNDS)})

    def function():
        parts = (
            random_expression(rng, rng.choice((variables, variables[:1], variables[1:])), depth)
            for depth in rng.choice(((1,), (1,), (1, 0), (1, 1), (2,), (0,)))
        )
        total = sum(rng.choice((1, -1)) * part for part in parts)
        return zeroed(total) + rng.choice((0, 0, 0, 0.5, 1, -1))

    rows = {}
    for k in range(rng.randint(0, 2)):
        body = function()
        rows[f"row{k}"] = rng.choice((body >= 0, body >= 0, body == 0, pyo.inequality(0, body, 1)))
    if rng.random() < 0.4:
        box = rng.choice((m.x >= 0, pyo.inequality(0, m.x, 2)))
        rows["pair"] = (box, function() >= 0 if box.nargs() == 2 else function())
    return add(m, function() if rng.random() < 0.7 else None, **rows)


def dual_structure(rng):
    """The slides' model: min f(x) + k(y), with rows g(x) + c(y) >= 0."""
    side, name = rng.choice((1, 1, -1)), rng.choice("yyyyn")
    bounds = rng.choice((UP, UP, UP, (0, 2), FREE) if side > 0 else ((None, 0),))
    m, (x, y) = started(rng, x=rng.choice(BOUNDS), **{name: bounds})
    lean = rng.choice((1, -1))

    def curve(sign):
        part = (sign if rng.random() < 0.85 else -sign) * rng.choice(CURVES)(side * y)
        return part * rng.choice((1, 1, 1, 2, x, 1 + x**2))

    rows = {
        f"row{k}": zeroed(rng.choice((x, -x, sin(x))) + curve(lean)) + rng.choice((0, 1, 3)) >= 0
        for k in range(rng.randint(1, 2))
    }
    cost = cos(3 * x) + (curve(-lean) if rng.random() < 0.6 else 0)
    return add(m, cost, **rows)


def split_domains(rng):
    name = rng.choice("xxxn")
    m, (x, y) = started(rng, **{name: rng.choice((FREE, (-3, 3), UP))}, y=rng.choice(BOUNDS))
    rows = {}
    for k in range(rng.randint(1, 3)):
        body = zeroed(rng.choice((1, 1, -1)) * rng.choice(BENT)(x))
        rows[f"row{k}"] = rng.choice((body >= 0, body >= 0, body >= -1, body >= -1, body == 0))
    link = zeroed(rng.choice((x, -x, x**2, x * y)) + rng.choice((y, -y, y**2)))
    if rng.random() < 0.3:
        rows = {"own": planted_pair(rng, x, rng.choice(BENT)(x))}
    rows["link"] = rng.choice((link >= 0, link >= -2, planted_pair(rng, y, link)))
    return add(m, rng.choice((None, None, (x - 0.7) ** 2 + sin(y), x * y)), **rows)


def block_of_two(rng):
    m, (y, z, x) = started(rng, y=FREE, z=FREE, x=(-3, 3))
    outside = rng.choice((0, 0, x, sin(x)))

    def function(own, other):
        diagonal = rng.choice((1, 1, 1, 1, 2, -1)) * rng.choice(RISING * 3 + BENT)(own)
        coupling = rng.choice((1, -1, 0.5, -0.5, 2, 0)) * rng.choice((other, other, atan(other)))
        return diagonal + coupling + rng.choice((1, -2)) * outside

    return add(
        m,
        cos(3 * x) * x if rng.random() < 0.5 else None,
        first=planted_pair(rng, y, function(y, z)),
        second=planted_pair(rng, z, function(z, y)),
    )


def implied_ranges(rng):
    m, (a, b, y, z) = started(rng, a=FREE, b=FREE, y=FREE, z=FREE)
    limit = -rng.choice((a + b, a + b, a**2 + b**2, exp(a) + b))
    signed = rng.choice((1, -1)) * rng.choice(BENT + RISING)(a) + rng.choice((0, z, b))
    room = rng.choice((0, 1, 5, 20))
    rows = {
        "of_a": (a >= a.value, zeroed(a + y + b * z) >= 0),
        "of_b": (b >= b.value - 1, zeroed(b + y - a * z) >= 0),
        "limit": (y >= y.value, zeroed(limit) + rng.choice((0, 1)) >= 0),
        "signed": (z >= z.value, zeroed(signed) + room >= 0),
    }
    if rng.random() < 0.4:
        a.setlb(a.value - 1)
        b.setlb(b.value - 1)
        rows["row"] = zeroed(rng.choice(BENT + RISING)(a) + b**2) <= 1 + 5 * room
    return add(m, **rows)


def rounding(rng):
    """A value that presolve can compute only roughly, at a jump, a root, a pole or an underflow."""
    m, (x, y) = started(rng, x=FREE, y=(0.5, 3))
    x.value = at = rng.choice((3.0, 1.0, 0.3, 7.0, 450.0, 1e-6, rng.uniform(1, 9)))
    a, b = rng.choice((0.1, 0.7, 1 / 3, 1e-7, 1.1e7)), rng.choice((0, 0, 0.1, 1000.1))
    source = rng.choice((operator.eq, operator.le, operator.ge))(a * (x + b), a * (at + b))
    gap = rng.choice((x - at, at - x, 0.1 * x - 0.1 * at))
    term = rng.choice(
        (
            *(floor(gap), ceil(gap), Expr_if(gap >= 0, 1, 0), Expr_if(gap > 0, 1, 0)),
            *(sqrt(gap), gap**0.25, gap * y, log(1 + gap), pyo.acos(1 - gap), 1 / (gap + 1e-3)),
            *(exp(-x) ** 2, exp(-x) * exp(-2 * x), x**-150 if at > 1 else x**50),
        )
    )
    body = rng.choice((1, -1)) * 10.0 ** rng.randint(-8, 8) * term + rng.choice((0, y, y**2))
    link = zeroed(rng.choice((x * y, x + y, y)))
    return add(
        m,
        source=source,
        sensitive=rng.choice((operator.eq, operator.ge))(body, pyo.value(body)),
        link=rng.choice((link == 0, link >= 0, link <= 0)),
    )


KINDS = [any_functions, dual_structure, split_domains, block_of_two]
KINDS += [any_functions, dual_structure, implied_ranges, rounding]


def samples(rng, variables, start):
    """The start, and points of the grid that share some of its coordinates."""
    axes = [
        [t for t in GRID if v.lower <= t <= v.upper and not (v.integer and t % 1)] or [at]
        for v, at in zip(variables, start, strict=True)
    ]
    points = {tuple(start): None}
    for _ in range(SAMPLES):
        pairs = zip(axes, start, strict=True)
        points[tuple(rng.choice(axis) if rng.random() < 0.7 else at for axis, at in pairs)] = None
    return points


def kept_of(original, reduced):
    """`presolved.y_start` stands for y."""
    number = {v.source.local_name: j for j, v in enumerate(original.variables)}
    return [number[v.source.local_name.split("_")[0]] for v in reduced.variables]


def assert_falls(problem, x, message):
    """Much farther out, some value of the named variable is better than any nearer one."""
    name = re.search(r"as '(\w+)' (rises|falls)( towards (\S+),)?", message)
    j = next(j for j, v in enumerate(problem.variables) if str(v.source) == name[1])
    sign = 1 if name[2] == "rises" else -1

    def least(exponents):
        costs = [math.inf]
        for k, turn in itertools.product(exponents, range(1, 8)):
            x[j] = float(name[4]) - sign * turn / 10.0**k if name[3] else sign * (10.0**k + turn)
            if (verdict := residuals(problem, x)).residual <= 1e-6:
                costs.append(verdict.objective)
        return min(costs)

    near, far = least((0, 1)), least((2, 2.5, 3, 6, 12, 15))
    # Where exp overflows in a row, nothing far out can be judged.
    assert far < near - 0.5 or far == math.inf, (near, far)


def check(rng, kind):
    """Run one random case. Returns the counts of the rules, and of the way it ended."""
    try:
        model = kind(rng)
        original = read(model).problem
    except (ValueError, ArithmeticError):  # a constant such as 1/0
        return Counter(malformed=1)
    start = original.start()
    judged = [(x, residuals(original, x)) for x in samples(rng, original.variables, start)]
    if (
        kind is rounding
    ):  # a row in tiny units holds to 1e-14 at points that are far from solving it
        judged = judged[:1]
    feasible = [(x, verdict) for x, verdict in judged if verdict.residual <= 1e-14]
    share = rng.choice((1, 1, 0.7))
    rules = [name for name in RULE_NAMES if rng.random() < share and name not in SKIPPED]
    try:
        log = presolve(model, rules=rules)
    except UnboundedError as error:
        # The ray is one of the model as presolve had it then, so stop there instead.
        with mock.patch.object(duals, "UnboundedError", LimitReached):
            presolve(model, rules=rules)
        reduced = read(model).problem
        if feasible:
            assert_falls(
                reduced, [feasible[0][0][j] for j in kept_of(original, reduced)], str(error)
            )
        return Counter(unbounded=1)
    except InfeasibleError:
        assert not feasible
        return Counter(infeasible=1)

    reduced = read(model).problem
    kept = kept_of(original, reduced)
    tolerance = 1e-5 if kind is rounding else 1e-7
    for x, verdict in feasible:
        projected = residuals(reduced, [x[j] for j in kept])
        assert projected.residual <= tolerance, x
        if verdict.objective is not None and abs(verdict.objective) < 1e6:
            assert projected.objective <= verdict.objective + 1e-7 * (1 + abs(verdict.objective)), x
    points = samples(rng, reduced.variables, [start[j] for j in kept])
    points = ((y, residuals(reduced, y)) for y in points)
    for y, verdict in itertools.islice((p for p in points if p[1].residual <= 1e-13), 4):
        for variable, value in zip(reduced.variables, y, strict=True):
            variable.source.set_value(value, skip_validation=True)
        log.postsolve(restore=False)
        if not feasible and verdict.objective is not None and not has_value(model.objective):
            continue  # the reader takes x * log(y) for 0 once x is fixed at 0
        x = [variable.source.value for variable in original.variables]
        back = residuals(original, x)
        assert back.residual <= tolerance * (1 + min(1e3, max(map(abs, x), default=0))), x
        assert back.objective is None or back.objective <= verdict.objective + 1e-7, x
    return Counter(log.counts) + Counter(f"{kind.__name__}: {name}" for name in log.counts)


def check_seed(seed):
    return check(random.Random(seed), KINDS[seed % len(KINDS)])


run = partial(run_seeds, check_seed)

if __name__ == "__main__":
    totals, faults = run(*map(int, sys.argv[1:]))
    print(*(f"{name}: {n}" for name, n in totals.most_common() if ":" not in name), sep="\n")
    print(*faults, f"{len(faults)} faults", sep="\n")
    sys.exit(bool(faults))
