"""A row as a function of one of its variables."""

import math
from collections.abc import Callable, Iterator
from typing import Any

from pyomo_mcppre.presolve.stack import PostsolvePoint
from pyomo_mcppre.presolve.workspace import WorkRow, Workspace
from pyomo_mcppre.presolve.workspace.worklist import SHORT
from pyomo_mcppre.problem.evaluation import Evaluator
from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.graph import Graph
from pyomo_mcppre.problem.intervals import Interval
from pyomo_mcppre.problem.problem import clip
from pyomo_mcppre.problem.slopes import slope_of

_Scalar = Callable[[float], float]


def univariate_rows(work: Workspace, reader: object) -> Iterator[tuple[WorkRow, int]]:
    """The changed rows that are nonlinear in one variable, and hold no other."""
    for row in work.worklist.rows(reader):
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
    if not work.limit.spend(cost):
        return None
    lower: Any = work.lower
    upper: Any = work.upper
    if within is not None:
        lower, upper = _Override(lower, j, within[0]), _Override(upper, j, within[1])
    found = slope_of(work.graph, terms, j, lower, upper)
    return found and (found[0] + coefficient, found[1] + coefficient)


class _Override:
    """A list with one entry changed."""

    def __init__(self, values: list[float], j: int, value: float) -> None:
        self.values, self.j, self.value = values, j, value

    def __getitem__(self, j: int) -> float:
        return self.value if j == self.j else self.values[j]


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
    here = clip(start, *box)
    value, step = f(here), 1e-3 * max(1.0, abs(here))
    for _ in range(200):
        if not math.isfinite(value):
            return None
        if value == 0 or here == box[value < 0]:
            return here
        there = clip(here - math.copysign(step, value), *box)
        beyond = f(there)
        if not math.isfinite(beyond):
            step /= 4
        elif (beyond > 0) != (value > 0):
            return _root_between(f, (here, value), (there, beyond))
        else:
            here, value, step = there, beyond, 4 * step
    return None


def _root_between(f: _Scalar, a: tuple[float, float], b: tuple[float, float]) -> float:
    """Secant and halving steps in turn. SciPy's brentq takes a second to import beside Pyomo."""
    for step in range(400):
        middle = (a[0] + b[0]) / 2
        if not (a[1] and b[1]) or middle in (a[0], b[0]):
            break
        at = a[0] + (b[0] - a[0]) * (a[1] / (a[1] - b[1]))
        at = at if step % 2 == 0 and min(a[0], b[0]) < at < max(a[0], b[0]) else middle
        new = at, f(at)
        a, b = (new, b) if (new[1] > 0) == (a[1] > 0) else (a, new)
    return min(a, b, key=lambda end: abs(end[1]))[0]
