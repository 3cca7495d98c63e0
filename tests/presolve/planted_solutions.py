"""Judge presolve on random nonlinear models with a planted solution, and on a grid around it.

No good point may be lost, no point of the reduced model may come back bad, and an unbounded
objective must be seen to fall. For a longer run: python planted_solutions.py FIRST COUNT
"""

import itertools
import logging
import math
import operator
import random
import re
import sys
from collections import Counter
from functools import partial
from unittest import mock

import pyomo.environ as pyo
from presolving import add, model_with, presolve, run_seeds, values
from pyomo.core.expr import differentiate
from pyomo.environ import Expr_if, atan, ceil, cos, exp, floor, log, sin, sqrt, tanh

from pyomo_mcppre import InfeasibleError, UnboundedError
from pyomo_mcppre.model.read import read
from pyomo_mcppre.presolve.rules import RULE_NAMES, SCHEDULE, duals, farkas
from pyomo_mcppre.presolve.rules.rule import Keeps
from pyomo_mcppre.presolve.workspace.limits import LimitReached
from pyomo_mcppre.problem.operations import INTRINSICS
from pyomo_mcppre.problem.residuals import residuals

FREE, UP = (None, None), (0, None)
GRID = [k / 4 for k in range(-12, 13)]
BOUNDS = [FREE, UP, (None, 1), (0, 2), (-2, 1), (0.5, 3), (-3, -0.5), (-1, 1)]
UNARY = [getattr(pyo, name) for name in INTRINSICS] + [abs, exp, log, sqrt]
UNARY += [lambda a, p=p: a**p for p in (2, 2, 2, 2, 3, 4, -1, -2, 0.5, 1.5, -0.5)]
UNARY += [lambda a: 0 * log(a), lambda a: 0 * sqrt(a) + a]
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
# These add variables to which a point of the original gives no value. `convex_kkt` has them.
SKIPPED = ("exchange_pivots", "parallel_columns", "range_rows", "duplicate_columns")
# These may shift a multiplier that is left, so that the planted one no longer fits.
CHOOSING = {r.name for r in SCHEDULE if r.keeps is Keeps.SOME_SOLUTION} - {"dominated_rows"}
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


def overlapping_rows(rng):
    """KKT conditions. One row follows from another, or just fails to; one holds an equation."""
    m, variables = started(
        rng, u=FREE, v=FREE, w=FREE, a=FREE, b=FREE, y=FREE, z=FREE, s=FREE, t=FREE
    )
    primal, (u, v, w, a, b) = variables[:5], (x - x.value for x in variables[:5])

    def entry():
        return rng.choice((1, -1, 2, -0.5, 3))

    equation = entry() * (u + 2 * v) + entry() * a + rng.choice((0, entry())) * b
    longer = entry() * equation + entry() * w + rng.choice((0, 0, entry())) * a
    gap = rng.choice((0, 0, 1, 2.0**-16))
    strong = entry() * (u - v) + entry() * a + entry() * b + gap
    # At the start a and b are at their lower bounds. Without the gap, `weak` can be the tight row.
    follows = rng.random() < 0.6
    weak = rng.choice((1, 2, 0.5)) * (strong if follows else strong - gap)
    weak += rng.choice((1, 2)) * a + rng.choice((0, 1)) * b + follows * rng.choice((0, 1))
    m.z.value = rng.choice((0, 1.5))
    m.s.value = 0 if gap else rng.choice((0, 2))
    m.t.value = 1 if gap and not follows else 0
    priced = [(m.y, equation), (m.z, longer), (m.s, strong), (m.t, weak)]
    rows = {"equation": rng.choice((equation == 0, (m.y, equation == 0)))}
    rows |= {f"row{k}": (y >= 0, row >= 0) for k, (y, row) in enumerate(priced[1:])}
    for x in primal:
        prices = sum(differentiate(row, wrt=x) * y for y, row in priced)
        function = zeroed(rng.choice(RISING + BENT[:4])(x) - prices)
        if x is m.a or x is m.b:
            rows[f"of_{x}"] = (x >= x.value, function + rng.choice((0, 1)) >= 0)
        else:
            rows[f"of_{x}"] = (x, function == 0)
    return add(m, rng.choice((None, None, None, cos(m.u) + m.a)), **rows)


def tight_system(rng, shortfall):
    """Rows g >= 0, tight at the start but for rounding, whose sum is `-shortfall`, scaled."""
    m, variables = started(rng, **{name: rng.choice(BOUNDS) for name in "abcd"})
    unit = 10.0 ** rng.randint(-3, 10)
    for v in variables:  # the start stays at a bound, or within them
        v.bounds = [None if end is None else end * unit for end in v.bounds]
        v.value *= unit
    bodies = [
        sum(rng.uniform(-1, 1) * 10 ** rng.randint(0, 2) * v for v in rng.sample(variables, 3))
        for _ in range(rng.randint(2, 4))
    ]
    bodies.append(-sum(bodies))
    rows = {}
    for k, body in enumerate(bodies):
        side = body - pyo.value(body) - shortfall * (1 + 100 * unit) >= 0
        m.add_component(f"y{k}", y := pyo.Var(initialize=0))
        rows[f"row{k}"] = rng.choice((side, side, (y >= 0, side)))
    return add(m, **rows)


def check_tight_system(rng):
    """No weights may refute a feasible system. Where HiGHS has none, the nearest are tried."""
    counts, dual_ray = Counter(), farkas._dual_ray

    def suggest(work, rows, iterations):
        counts["farkas_proof tried"] += 1
        even = {row: (1 if row.upper == math.inf else -1) / len(rows) for row in rows}
        return dual_ray(work, rows, iterations) or even

    shortfall = rng.choice((0, 0, 0, -1e-15, -1e-12, -1e-8, 1e-2))
    with mock.patch.object(farkas, "_dual_ray", suggest):
        try:
            presolve(tight_system(rng, shortfall), rules=["farkas_proof"])
        except InfeasibleError:
            assert shortfall > 0
            return Counter(["farkas_proof refuted"])
    return counts if shortfall <= 0 else Counter()


def whole_numbers(rng):
    """A big-M row and an equation with one fraction, beside a curve."""
    m, (x, n, nb) = started(rng, x=(0, 2), n=rng.choice((FREE, (-2, 1))), nb=(0, 1))
    factor = rng.choice((1.5, 0.25, 2, 0.3 + 0.1 * sin(x), x))
    big_m = rng.choice((x, x, tanh(x))) - rng.choice((1, 3, 100)) * rng.choice((nb, 1 - nb))
    rows = {
        "whole": zeroed(rng.choice((1, 2, -3)) * n + factor * nb) == 0,
        "big_m": big_m <= max(0, pyo.value(big_m)),
        "curve": zeroed(rng.choice(RISING)(x) + n * nb) >= -1,
    }
    return add(m, cos(3 * x) + sin(n + nb), **{k: rows[k] for k in rng.sample(sorted(rows), 2)})


def cone(rng):
    m, (x, y, t) = started(rng, x=FREE, y=rng.choice(BOUNDS), t=rng.choice(BOUNDS))
    side, axis = x + rng.choice((0, 1, -2)) * y, rng.choice((1, -2)) * t + rng.choice((0, 1))
    side -= pyo.value(side) - rng.choice((0, 0.5, 1)) * pyo.value(axis)
    return add(m, cos(x) + sin(y * t), cone=side**2 + (y - y.value) ** 2 <= axis**2)


def convex_kkt(rng):
    """KKT conditions of a strictly convex programme. Its rows repeat, bound and span each other."""
    m, primal = started(rng, **dict.fromkeys("abcde", FREE))
    moves, rows, priced = [x - x.value for x in primal], {}, []

    def combination(count):
        return sum(rng.choice((1, -1, 2, -0.5)) * move for move in rng.sample(moves, count))

    def price(row, is_equation=False, gap=0):
        name = f"y{len(priced)}"
        m.add_component(name, y := pyo.Var(initialize=0 if gap else rng.choice((0, 1, 2))))
        rows[f"of_{name}"] = (y, row == 0) if is_equation else (y >= 0, row + gap >= 0)
        priced.append((y, row))

    first, second = combination(3), combination(rng.randint(3, 4))
    for shape in rng.sample(("bound", "range", "twice", "span", "equation", "boxed"), 2):
        if shape == "bound":
            price(rng.choice(moves), gap=rng.choice((0, 1)))
        elif shape in ("range", "twice"):
            price(first)
            price(*((-first, False, 2) if shape == "range" else (2 * first,)))
        elif shape == "span":
            for row in (third := combination(3), second, third + second):
                price(row, is_equation=True)
        else:
            price(row := combination(4), is_equation=True)
            if shape == "boxed":
                m.z = pyo.Var(initialize=0)
                rows["of_z"] = (pyo.inequality(0, m.z, 1), exp(moves[0]) + moves[1] ** 2)
                priced.append((m.z, row))
    for x in primal:
        prices = sum(differentiate(row, wrt=x) * y for y, row in priced)
        function = zeroed(rng.choice((x, x, x + tanh(x), x**3 + x)) - prices)
        at_bound = (x >= x.value, function + rng.choice((0, 1)) >= 0)
        rows[f"of_{x}"] = rng.choice((at_bound, (x >= x.value - 1, function >= 0), function == 0))
    return add(m, **rows), primal


def check_convex_kkt(rng):
    """The planted primal point is the only one. So a solve can judge rules that add variables."""
    model, primal = convex_kkt(rng)
    planted, original = values(*primal), read(model).problem
    share = rng.choice((1, 0.7, 0.4))
    log = presolve(model, rules=[name for name in RULE_NAMES if rng.random() < share])
    results = pyo.SolverFactory("nlpec").solve(model, presolve=False, testtol=1e-9)
    pyo.assert_optimal_termination(results)
    log.postsolve()
    assert residuals(original, [v.source.value for v in original.variables]).residual <= 1e-7
    assert math.dist(values(*primal), planted) <= 1e-6
    return Counter(log.counts)


KINDS = [any_functions, dual_structure, split_domains, block_of_two]
KINDS += [any_functions, dual_structure, implied_ranges, rounding]
KINDS += [overlapping_rows, tight_system, whole_numbers, cone, convex_kkt]
OWN_CHECKS = {tight_system: check_tight_system, convex_kkt: check_convex_kkt}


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
    """`presolved.y_start` stands for y. Any other new variable gets None."""
    number = {v.source.local_name: j for j, v in enumerate(original.variables)}
    return [number.get(v.source.local_name.removesuffix("_start")) for v in reduced.variables]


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
    # A row in tiny units holds to 1e-14 at points that are far from solving it, and the value of a
    # new variable is known only at the start.
    if kind in (rounding, overlapping_rows, cone):
        judged = judged[:1]
    feasible = [(x, verdict) for x, verdict in judged if verdict.residual <= 1e-14]
    share = rng.choice((1, 1, 0.7))
    rules = [name for name in RULE_NAMES if rng.random() < share and name not in SKIPPED]
    if kind is overlapping_rows:
        assert feasible
        rules = [name for name in rules if name not in CHOOSING]
    cones = rng.choice((True, "abs", "binary")) if kind is cone else False
    try:
        log = presolve(model, rules=rules, cones=cones)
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

    def project(x):
        pairs = zip(reduced.variables, kept, strict=True)
        return [v.start if j is None else x[j] for v, j in pairs]

    for x, verdict in feasible:
        projected = residuals(reduced, project(x))
        assert projected.residual <= tolerance, x
        if verdict.objective is not None and abs(verdict.objective) < 1e6:
            assert projected.objective <= verdict.objective + 1e-7 * (1 + abs(verdict.objective)), x
    points = samples(rng, reduced.variables, project(start))
    points = ((y, residuals(reduced, y)) for y in points)
    for y, verdict in itertools.islice((p for p in points if p[1].residual <= 1e-13), 4):
        for variable, value in zip(reduced.variables, y, strict=True):
            variable.source.set_value(value, skip_validation=True)
        log.postsolve(restore=False)
        x = [variable.source.value for variable in original.variables]
        back = residuals(original, x)
        assert back.residual <= tolerance * (1 + min(1e3, max(map(abs, x), default=0))), x
        assert back.objective is None or back.objective <= verdict.objective + 1e-7, x
    return Counter(log.counts) + Counter(f"{kind.__name__}: {name}" for name in log.counts)


def check_seed(seed):
    rng, kind = random.Random(seed), KINDS[seed % len(KINDS)]
    return OWN_CHECKS[kind](rng) if kind in OWN_CHECKS else check(rng, kind)


run = partial(run_seeds, check_seed)

if __name__ == "__main__":
    logging.disable(logging.WARNING)
    totals, faults = run(*map(int, sys.argv[1:]))
    print(*(f"{name}: {n}" for name, n in totals.most_common() if ":" not in name), sep="\n")
    print(*faults, f"{len(faults)} faults", sep="\n")
    sys.exit(bool(faults))
