"""Small random linear MCPs and MPECs, rich in the coincidences that presolve looks for."""

import math
from dataclasses import dataclass, field, replace

import pyomo.environ as pyo
from pyomo.core.expr import EqualityExpression, InequalityExpression, RangedExpression
from pyomo.mpec import Complementarity, complements

INF = math.inf
FREE = (-INF, INF)
ENTRIES = (1, -1, 1, -1, 2, -2, 3, 0.5)


@dataclass
class Affine:
    entries: dict
    constant: float = 0.0

    def at(self, x):
        return self.constant + sum(c * x[j] for j, c in self.entries.items())

    def times(self, factor, shift=0.0):
        entries = {j: factor * c for j, c in self.entries.items()}
        return Affine(entries, factor * self.constant + shift)


@dataclass
class Linear:
    """A pair is (body, lower, upper, function); a row is (function, lower, upper)."""

    bounds: list = field(default_factory=list)
    integers: set = field(default_factory=set)
    rows: list = field(default_factory=list)
    pairs: list = field(default_factory=list)
    objective: Affine | None = None
    sense: int = 1

    def variable(self, bounds=FREE):
        self.bounds.append(bounds)
        return len(self.bounds) - 1

    def violation(self, x):
        def outside(value, lower, upper):
            return max(0, lower - value, value - upper)

        worst = [outside(value, *bounds) for value, bounds in zip(x, self.bounds, strict=True)]
        worst += [abs(x[j] - round(x[j])) for j in self.integers]
        worst += [outside(function.at(x), lower, upper) for function, lower, upper in self.rows]
        for body, lower, upper, function in self.pairs:
            worst.append(abs(max(min(body.at(x) - lower, function.at(x)), body.at(x) - upper)))
        return max(worst, default=0.0)


def random_linear(rng):
    kind = rng.choice(("lp", "lp", "lp", "sparse", "sparse", "rows", "split"))
    if kind == "rows":
        return with_upper_level(rng, Linear(), [], rng.randint(2, 5))
    boxes, matrix = {"lp": optimality_system, "sparse": sparse_system, "split": split_system}[kind](
        rng
    )
    if rng.random() < 0.2:
        rng.choice(matrix)[rng.randrange(len(boxes))] = rng.choice(ENTRIES)
    case, x = planted(rng, boxes, matrix)
    if rng.random() < 0.4:
        with_upper_level(rng, case, x, rng.randint(0, 2))
    return respelled(rng, case) if rng.random() < 0.5 else case


def random_box(rng):
    low = rng.choice((0, 0, 0, 1, -2))
    half, box = (low, INF), (low, low + rng.choice((1, 2, 3, 1, 2, 0)))
    return rng.choice((half, half, half, (-INF, low), box, box, FREE))


def random_entries(rng, count, most=3):
    length = min(count, rng.choice((0, *range(1, most + 1), *range(1, most + 1), 2, most)))
    return {j: rng.choice(ENTRIES) for j in rng.sample(range(count), length)}


def related_rows(rng, count, width, most):
    """Some are multiples of an earlier one, and some the sum of two."""
    rows = []
    for _ in range(count):
        draw = rng.random()
        if rows and draw < 0.2:
            factor = rng.choice((1, -1, 2))
            rows.append({j: factor * c for j, c in rng.choice(rows).items()})
        elif len(rows) > 1 and draw < 0.35:
            a, b = rng.sample(rows, 2)
            rows.append({j: c for j in a | b if (c := a.get(j, 0) + b.get(j, 0))})
        else:
            rows.append(random_entries(rng, width, most))
    return rows


def with_a_twin_column(rng, rows, width):
    if width > 1 and rng.random() < 0.3:
        (j, k), factor = rng.sample(range(width), 2), rng.choice((1, -1, 2))
        for row in rows:
            row.pop(k, None)
            if j in row:
                row[k] = factor * row[j]
    return rows


def optimality_system(rng):
    n, m = rng.randint(1, 5), rng.randint(1, 4)
    rows = with_a_twin_column(rng, related_rows(rng, m, n, rng.choice((2, 3, 5))), n)
    cones = ((0, INF), (0, INF), (-INF, 0), (1, INF), FREE, FREE, FREE)
    boxes = [random_box(rng) for _ in range(n)] + [rng.choice(cones) for _ in range(m)]
    if m > 1 and rng.random() < 0.15:  # the two ends of a range
        rows[1], boxes[n], boxes[n + 1] = dict(rows[0]), (0, INF), (-INF, 0)
    matrix = [{n + i: -row[j] for i, row in enumerate(rows) if j in row} for j in range(n)]
    if rng.random() < 0.3:
        for j in rng.sample(range(n), rng.randint(1, n)):
            matrix[j][j] = rng.choice((1, 2, -1))
    return boxes, matrix + rows


def sparse_system(rng):
    n = rng.randint(1, 6)
    matrix = with_a_twin_column(rng, related_rows(rng, n, n, 3), n)
    for j, row in enumerate(matrix):
        if rng.random() < 0.3:
            row[j] = rng.choice((1, 2, 3))
    return [random_box(rng) for _ in range(n)], matrix


def split_system(rng):
    """A block that may have several solutions, and pairs that depend on it."""
    block = rng.choice(([{0: -1}], [{0: 1, 1: 2}, {0: 2, 1: 1}], [{0: -1, 1: 1}, {0: 0.5, 1: -2}]))
    n = len(block) + rng.randint(2, 3)
    others = [{0: rng.choice(ENTRIES)} | random_entries(rng, n) for _ in range(len(block), n)]
    boxes = [rng.choice(((0, INF), (0, 2))) for _ in block] + [random_box(rng) for _ in others]
    return boxes, [dict(row) for row in block] + others


def value_in(rng, lower, upper):
    ends = [end for end in (lower, upper) if abs(end) < INF]
    return rng.choice([*ends, min(max(rng.randint(-2, 3), lower), upper)])


def planted(rng, boxes, matrix):
    """Constants that make a degenerate point a solution, now and then spoilt."""
    x = [value_in(rng, *box) for box in boxes]
    case = Linear([FREE] * len(boxes))
    for j, ((lower, upper), entries) in enumerate(zip(boxes, matrix, strict=True)):
        level = rng.choice((0, 1, 2)) * (1 if x[j] == lower else -1 if x[j] == upper else 0)
        level += rng.choice((-1, 1)) if rng.random() < 0.05 else 0
        function = Affine(dict(entries), level - Affine(entries).at(x))
        case.pairs.append(
            (Affine({j: 1}), lower, upper, function.times(rng.choice((1, 1, 2, 0.25))))
        )
    return case, x


def with_upper_level(rng, case, x, count):
    for _ in range(count):
        j = case.variable(random_box(rng))
        if rng.random() < 0.35:
            case.integers.add(j)
            case.bounds[j] = rng.choice(((0, 1), (0, 1), (-1, 3), (0, INF)))
        x.append(value_in(rng, *case.bounds[j]))
        for *_, function in case.pairs:
            if rng.random() < 0.2:
                function.entries[j] = rng.choice(ENTRIES)
                function.constant -= function.entries[j] * x[j]
    n = len(x)
    for entries in related_rows(rng, rng.randint(0, 2 if case.pairs else 5), n, 4):
        level = Affine(entries).at(x) + (rng.choice((-1, 0.5)) if rng.random() < 0.1 else 0)
        below, above = rng.choice(
            ((0, 0), (0, 0), (0, INF), (INF, 0), (1, INF), (INF, 0.5), (1, 1))
        )
        case.rows.append((Affine(entries), level - below, level + above))
    if rng.random() < 0.1:
        entries = {}
        for bounds, coefficient in (((0, 1), rng.choice((0.5, 1.25))), ((-2, 3), 2), ((0, 4), -1)):
            entries[case.variable(bounds)] = coefficient
        case.integers.update(entries)
        case.rows.append((Affine(entries), *[rng.choice((1, 1.5, 0.25))] * 2))
    if n > 2 and rng.random() < 0.08:  # two rows, and the opposite of their sum
        a, b = (Affine(random_entries(rng, n, 4) | {n - 1: sign}) for sign in (1, -2))
        total = {j: c for j in range(n) if (c := a.entries.get(j, 0) + b.entries.get(j, 0))}
        case.rows += [(a, a.at(x), INF), (b, b.at(x), INF)]
        case.rows.append((Affine(total), -INF, a.at(x) + b.at(x) - rng.choice((0, 0.5))))
    for j in range(n - count):
        if rng.random() < 0.08:
            case.bounds[j] = (x[j] - rng.choice((0, 1, INF)), x[j] + rng.choice((0, 1, INF)))
        elif rng.random() < 0.04:
            case.integers.add(j)
            case.bounds[j] = (x[j] - 2, x[j] + 2)
    if rng.random() < 0.25:
        body, function = Affine(random_entries(rng, n, 2)), Affine(random_entries(rng, n, 2))
        level = body.at(x)
        function.constant = rng.choice((0, 1)) - function.at(x)
        case.pairs.append((body, level, level + rng.choice((INF, INF, 2)), function))
    if rng.random() < 0.8:
        case.objective, case.sense = Affine(random_entries(rng, n, 4)), rng.choice((1, -1))
    return case


def respelled(rng, case):
    """With plain equations, slacks, a multiplier for each bound, and repeats of what pairs say."""
    pairs, case.pairs = case.pairs, []
    for body, lower, upper, function in pairs:
        j = next(iter(body.entries)) if list(body.entries.values()) == [1] else None
        draw = rng.random()
        if j is not None and rng.random() < 0.3:
            case.bounds[j] = max(case.bounds[j][0], lower), min(case.bounds[j][1], upper)
        if (lower, upper) == FREE and draw < 0.7:
            case.rows.append((function.times(rng.choice((1, -1))), 0, 0))
        elif draw < 0.15:
            slack = case.variable((0, INF) if upper == INF and rng.random() < 0.5 else FREE)
            case.rows.append((Affine(function.entries | {slack: -1}, function.constant), 0, 0))
            case.pairs.append((body, lower, upper, Affine({slack: 1})))
        elif draw < 0.3:
            rest = function.times(1)
            for end, sign in ((lower, 1), (upper, -1)):
                if abs(end) < INF:
                    multiplier = case.variable(rng.choice((FREE, (0, INF))))
                    rest.entries[multiplier] = -sign
                    case.pairs.append(
                        (Affine({multiplier: 1}), 0, INF, body.times(sign, -sign * end))
                    )
            case.rows.append((rest, 0, 0))
        elif draw < 0.4:
            ends = sorted((1 - 2 * lower, 1 - 2 * upper))
            case.pairs.append((body.times(-2, 1), *ends, function.times(-1)))
        else:
            case.pairs.append((body, lower, upper, function))
            if draw < 0.5 and upper == INF:
                case.rows.append((function.times(2), 0, INF))
    return case


def rescaled(rng, case):
    """The same problem in units from 1e-3 to 1e3, and the factors that take its points back."""

    def unit():
        return 10 ** rng.uniform(-3, 3)

    def convert(function, factor):
        return Affine(
            {j: c * units[j] for j, c in function.entries.items()}, function.constant
        ).times(factor)

    units = [1.0 if j in case.integers else unit() for j in range(len(case.bounds))]
    new = replace(case, rows=[], pairs=[])
    new.bounds = [(low / u, high / u) for (low, high), u in zip(case.bounds, units, strict=True)]
    for function, lower, upper in case.rows:
        factor = unit()
        new.rows.append((convert(function, factor), factor * lower, factor * upper))
    for body, lower, upper, function in case.pairs:
        if len(body.entries) == 1:
            u = units[next(iter(body.entries))]
            body, lower, upper = Affine(body.entries, body.constant / u), lower / u, upper / u
        else:
            body = convert(body, 1)
        new.pairs.append((body, lower, upper, convert(function, unit())))
    new.objective = case.objective and convert(case.objective, 1)
    return new, units


def to_model(rng, case):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(len(case.bounds)), bounds=lambda _, j: case.bounds[j])
    m.zero = pyo.Param(initialize=0, mutable=True)
    for j in case.integers:
        m.x[j].domain = pyo.Integers

    def expression(function):
        terms = sum(c * m.x[j] if c != 1 else m.x[j] for j, c in function.entries.items())
        return terms + function.constant if function.entries else m.zero + function.constant

    def relation(lower, body, upper):
        if upper == INF or lower == -INF:
            return InequalityExpression((lower, body) if upper == INF else (body, upper), False)
        return RangedExpression((lower, body, upper), False)

    m.row = pyo.Constraint(range(len(case.rows)))
    for i, (function, lower, upper) in enumerate(case.rows):
        body = expression(function)
        m.row[i] = (
            EqualityExpression((body, lower)) if lower == upper else relation(lower, body, upper)
        )
    m.pair = Complementarity(range(len(case.pairs)))
    for i, (body, lower, upper, function) in enumerate(case.pairs):
        body, function = expression(body), expression(function)
        if (lower, upper) == FREE:
            sides = body, EqualityExpression((function, 0))
        elif upper - lower < INF:
            sides = relation(lower, body, upper), function
        else:
            ends = (0, INF) if upper == INF else (-INF, 0)
            sides = relation(lower, body, upper), relation(ends[0], function, ends[1])
        m.pair.add(i, complements(*(sides if rng.random() < 0.7 else sides[::-1])))
    if case.objective:
        m.objective = pyo.Objective(expr=expression(case.objective), sense=case.sense)
    return m
