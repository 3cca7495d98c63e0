"""Multipliers for a point that came without any, so that `check` can judge the agents there."""

import math

import numpy as np

from pyomo_mcppre.agents.game import Game
from pyomo_mcppre.agents.optimality import LEVEL, SIGN
from pyomo_mcppre.agents.responses import ResponseReader
from pyomo_mcppre.problem.evaluation import Evaluator
from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.problem import Derived, Pair, Problem, clip
from pyomo_mcppre.problem.residuals import residuals
from pyomo_mcppre.solve.backends.highs import LinearProgram
from pyomo_mcppre.solve.numerics.derivatives import VectorFunction
from pyomo_mcppre.solve.numerics.matrix import Matrix
from pyomo_mcppre.solve.run import Run

INF = math.inf
# The conditions are linear in the multipliers, unless the user's own expressions are not.
_PASSES = 3


def with_multipliers(
    game: Game, problem: Problem, reader: ResponseReader, x: list[float], tolerance: float
) -> list[float]:
    """`x`, with the multipliers that violate the conditions least. NaN in `x` means no value.

    A multiplier that has a value and that the user's expressions hold is part of the point.
    """
    graph, x = problem.graph, x.copy()
    added = [pair for pair in problem.pairs if isinstance(pair.source, Derived)]
    written = [pair for pair in problem.pairs if not isinstance(pair.source, Derived)]
    users = Problem(graph, problem.variables, problem.rows, written, problem.objective)
    used = {j for f in (*users.functions(), *reader.functions) for j in graph.variables(f)}
    multipliers = {id(y) for y in game.multipliers}
    unknown, levels = [], set()
    for j, variable in enumerate(problem.variables):
        source = game.origin(variable.source)
        role = source.role if isinstance(source, Derived) else None
        is_given = j in used and not math.isnan(x[j])
        if role == LEVEL:
            levels.add(j)
        elif role == SIGN or (id(variable.source) in multipliers and not is_given):
            unknown.append(j)
            x[j] = 0.0 if math.isnan(x[j]) else x[j]
    _set_levels(problem, added, levels, x)
    best, least = x, residuals(problem, x).residual
    for _ in range(_PASSES if unknown else 0):
        if least <= tolerance or (step := _step(problem, unknown, best, tolerance)) is None:
            break
        residual = residuals(problem, step).residual
        if residual > least:
            break
        best, least = step, residual
    return best


def _set_levels(problem: Problem, added: list[Pair], levels: set[int], x: list[float]) -> None:
    """The level of a range is the row's body, moved into the range."""
    boxes = {j: pair for pair in added if (j := pair.body.plain_variable()) in levels}
    for j in levels:
        x[j] = 0.0
    evaluate = Evaluator(problem.graph, x)
    for pair in added if levels else ():
        for j in levels.intersection(pair.function.linear):
            x[j] = clip(evaluate(pair.function), boxes[j].lower, boxes[j].upper)


def _step(
    problem: Problem, unknown: list[int], x: list[float], tolerance: float
) -> list[float] | None:
    """An LP: the least sum of violations, linearised in `unknown`, on the point's active set."""
    column = {j: k for k, j in enumerate(unknown)}
    lower = np.array([problem.variables[j].lower for j in unknown])
    upper = np.array([problem.variables[j].upper for j in unknown])
    evaluate, keys = Evaluator(problem.graph, x), column.keys()
    rows: list[tuple[Function, float, float]] = [
        (r.function, r.lower, r.upper) for r in problem.rows
    ]
    for pair in problem.pairs:
        own = pair.body.plain_variable()
        if own is not None and own in column and not pair.is_equation:
            k, slack = column[own], evaluate(pair.function)
            lower[k] = pair.upper if slack < -tolerance and pair.upper < INF else pair.lower
            upper[k] = pair.lower if slack > tolerance and pair.lower > -INF else pair.upper
        else:
            body = evaluate(pair.body)
            at_lower, at_upper = body <= pair.lower + tolerance, body >= pair.upper - tolerance
            rows.append((pair.function, -INF if at_upper else 0.0, INF if at_lower else 0.0))
    rows = [
        row
        for row in rows
        if not keys.isdisjoint(problem.graph.variables(row[0])) and math.isfinite(evaluate(row[0]))
    ]
    if not rows or problem.graph.externals:
        return None
    held = {j: number for j, number in enumerate(x) if j not in column}
    known: dict[int, Function] = {}
    functions = [
        Function(0.0, {j: c for j, c in f.linear.items() if j in column}).add(
            problem.graph.substitute(f.terms, held, known)
        )
        for f, _, _ in rows
    ]
    start, count, size = np.array([x[j] for j in unknown]), len(rows), len(unknown)
    jacobian = VectorFunction(problem.graph, functions, unknown).jacobian(start)
    offset = np.array([evaluate(f) for f, _, _ in rows]) - jacobian @ start
    if not np.isfinite(offset).all():
        return None
    shape, places = (count, size + 2 * count), np.arange(2 * count)
    matrix = Matrix(jacobian.rows, jacobian.columns, jacobian.data, shape)
    matrix += Matrix(places // 2, size + places, 1.0 - 2 * (places % 2), shape)
    ends = (np.array([row[side] for row in rows]) - offset for side in (1, 2))
    found = LinearProgram(matrix, next(ends), next(ends), np.zeros(shape[1], dtype=bool)).minimise(
        np.concatenate((np.zeros(size), np.ones(2 * count))),
        np.concatenate((lower, np.zeros(2 * count))),
        np.concatenate((upper, np.full(2 * count, INF))),
        Run(),
    )
    if found.x is None:
        return None
    return [found.x[column[j]].item() if j in column else number for j, number in enumerate(x)]
