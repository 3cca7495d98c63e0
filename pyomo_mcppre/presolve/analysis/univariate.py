"""A row as a function of one of its variables."""

import math
from collections.abc import Callable, Iterator
from typing import Any

from pyomo_mcppre.presolve.stack import PostsolvePoint
from pyomo_mcppre.presolve.workspace import WorkRow, Workspace
from pyomo_mcppre.presolve.workspace.limits import SHORT
from pyomo_mcppre.problem.evaluation import Evaluator
from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.graph import Graph
from pyomo_mcppre.problem.intervals import EVERYTHING, Ends, Interval, Overlay, Ranges, product
from pyomo_mcppre.problem.problem import clip
from pyomo_mcppre.problem.slopes import slope_of

# What the slope of a long term costs for each of its variables, relative to a linear entry.
_EFFORT_PER_VARIABLE = 10

_Scalar = Callable[[float], float]


def univariate_rows(work: Workspace, reader: object) -> Iterator[tuple[WorkRow, int]]:
    """The changed rows that are nonlinear in one variable, and hold no other."""
    for row in work.worklist.rows(reader) if work.nonlinear_column else ():
        if row.alive and len(row.nonlinear) == 1 and row.linear.keys() <= row.nonlinear:
            (j,) = row.nonlinear
            if j not in work.removed:
                yield row, j


def terms_with(work: Workspace, row: WorkRow, j: int) -> dict[int, float]:
    if j not in row.nonlinear:
        return {}
    known: Any = work.cache.get((terms_with, row))
    if known is None or known[0] is not row.terms:
        if not work.limit.spend(len(row.terms)):
            return row.terms
        known = work.cache[terms_with, row] = row.terms, {}
        for term, weight in row.terms.items():
            for k in work.graph.variables_below(term):
                known[1].setdefault(k, {})[term] = weight
    return known[1][j]


def slope(work: Workspace, row: WorkRow, j: int, within: Interval | None = None) -> Interval | None:
    """The range of the row's derivative in variable j, which may be held `within` a range."""
    coefficient, terms = row.linear.get(j, 0.0), terms_with(work, row, j)
    if not terms:
        return coefficient, coefficient
    below = work.graph.variables_below
    cost = len(terms) if len(terms) > SHORT else sum(len(below(term)) for term in terms)
    if not work.limit.spend(cost if cost <= SHORT else _EFFORT_PER_VARIABLE * cost):
        return None
    lower: Ends = work.lower if within is None else Overlay(work.lower, {j: within[0]})
    upper: Ends = work.upper if within is None else Overlay(work.upper, {j: within[1]})
    found = slope_of(work.graph, terms, j, lower, upper)
    return found and (found[0] + coefficient, found[1] + coefficient)


def part_in(work: Workspace, row: WorkRow, j: int) -> Function:
    """The entry and the terms of the row that hold variable j."""
    return Function(0.0, {j: row.linear[j]} if j in row.linear else {}, terms_with(work, row, j))


def separated(work: Workspace, function: Function, j: int) -> list[Function] | None:
    """Functions h_i of x_j alone with function = h_0 + sum(p_i h_i), and p_i >= 0 free of x_j."""
    graph = work.graph
    own, others = Function(0.0, dict(function.linear)), []
    for term, weight in function.terms.items():
        if len(graph.variables_below(term)) > SHORT:
            return None
        if graph.variables_below(term) == {j}:
            own.terms[term] = weight
        elif (factor := _factor_in(work, term, j)) is not None:
            others.append(factor.scaled(weight))
        else:
            return None
    return others if own.is_constant else [own, *others]


def _factor_in(work: Workspace, term: int, j: int) -> Function | None:
    """h, if the term is a product of h(x_j) and of a nonnegative function of the others."""
    graph, ranges = work.graph, Ranges(work.graph, work.lower, work.upper)
    own, rest, todo = Function(1.0), (1.0, 1.0), [(term, "mul")]
    for number, how in todo:
        (op, args, data), below = graph.nodes[number], graph.variables_below(number)
        if below == {j}:
            own = graph.apply(how, own, Function(0.0, {}, {number: 1.0}))
        elif j not in below:
            rest = product(rest, ranges(number) or EVERYTHING)  # 1 / p has the sign of p
        elif len(todo) > SHORT:
            return None
        elif op in ("mul", "div"):
            todo += [(args[0], how), (args[1], "mul" if op == how else "div")]
        elif op == "sum" and len(args) == 1 and not data.linear and not data.constant:
            rest = product(rest, data.weights * 2)
            todo.append((args[0], how))
        else:
            return None
    return own if rest[0] >= 0 else own.scaled(-1.0) if rest[1] <= 0 else None


def function_of(graph: Graph, function: Function, j: int, sign: float = 1.0) -> _Scalar:
    """t -> sign * function(x_j = t), for a function that holds no other variable."""
    return lambda at: sign * Evaluator(graph, {j: at})(function)


def restriction(point: PostsolvePoint, function: Function, j: int, sign: float = 1.0) -> _Scalar:
    """t -> sign * function(point with x_j = t). A call leaves t in the point."""

    def value(at: float) -> float:
        point.x[j] = at
        return sign * point.value(function)

    return value


def solve_scalar_mcp(f: _Scalar, box: Interval, start: float) -> float | None:
    """Solve x in box _|_ f(x): step against the sign of f, to a bound or a change of sign."""
    # A start at which f overflows gives way to a plainer one.
    for here in (clip(at, *box) for at in (start, 0.0, 1.0, -1.0)):
        if math.isfinite(value := f(here)):
            break
    step = 1e-3 * max(1.0, abs(here))
    for _ in range(600):
        if not math.isfinite(value):
            return None
        if value == 0 or here == box[value < 0]:
            return here
        there = clip(here - math.copysign(step, value), *box)
        beyond = f(there)
        if not math.isfinite(beyond):
            step /= 4
        elif (beyond > 0) != (value > 0):
            return root_between(f, (here, value), (there, beyond))
        else:
            here, value, step = there, beyond, 4 * step
    return None


def root_between(f: _Scalar, a: tuple[float, float], b: tuple[float, float]) -> float:
    """The root between two points (t, f(t)), by the Illinois method with halving as a safeguard.

    SciPy's brentq takes a second to import beside Pyomo.
    """
    weight, width = 1.0, abs(b[0] - a[0])
    for step in range(1, 600):
        at = middle = (a[0] + b[0]) / 2
        if not (a[1] and b[1]) or middle in (a[0], b[0]):
            break
        if step % 4 or abs(b[0] - a[0]) < width / 8:
            secant = b[0] + (a[0] - b[0]) * (b[1] / (b[1] - weight * a[1]))
            if secant == b[0]:
                secant = math.nextafter(b[0], a[0])
            at = secant if min(a[0], b[0]) < secant < max(a[0], b[0]) else middle
        width = width if step % 4 else abs(b[0] - a[0])
        new = at, f(at)
        a, b, weight = (a, new, weight / 2) if (new[1] > 0) == (b[1] > 0) else (b, new, 1.0)
    return min(a, b, key=lambda end: abs(end[1]))[0]
