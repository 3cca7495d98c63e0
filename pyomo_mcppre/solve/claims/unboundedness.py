"""A claim of unboundedness stands only with a feasible point, and a ray from it."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pyomo_mcppre.problem.problem import Derived, Problem, Row
from pyomo_mcppre.problem.residuals import residuals
from pyomo_mcppre.solve.backends.highs import LinearProgram
from pyomo_mcppre.solve.claims.branch import BranchBounds, Point, StackedProblem
from pyomo_mcppre.solve.claims.expansion import times_sizes
from pyomo_mcppre.solve.claims.line_search import RADIUS, LineSearch
from pyomo_mcppre.solve.numerics.matrix import Array
from pyomo_mcppre.solve.run import Run

# If the first point's branch has no ray, points are sought that cost so many times less.
_LEVELS = (1e3, 1e6, 1e9)
# A row's change along a ray is zero if it is this share of its terms.
_CANCELLED = 1e-10
_SINGLE_VARIABLES = 20


def ray_origin(
    problem: Problem, x: Array, run: Run, feasible_point: Callable[[Problem], Array | None]
) -> Array | None:
    """A feasible point from which the cost falls without limit. The search begins at x."""
    assert problem.objective
    conditions = StackedProblem(problem, run.tolerance)
    conditions.integer[:] = False  # whole multiples of a ray's direction keep them whole
    first = Point(conditions, x)
    if _has_ray(first, run) or _falls_at_a_pole(problem, x, run):
        return x
    cost, source = float(first.values[-1]), Derived(problem.objective.source, "level")
    for level in _LEVELS:
        cut = Row(source, conditions.cost, -math.inf, cost - level * (1 + abs(cost)))
        far = feasible_point(replace(problem, rows=[*problem.rows, cut]))
        if far is None:
            return None
        if _has_ray(Point(conditions, far), run):
            return far
        if not problem.is_linear():
            return x  # presolve's ray is a curve here, and this point lies far along one
    return None


def _has_ray(here: Point, run: Run) -> bool:
    branch = here.nearest
    return branch is not None and (_linear_ray(here, branch, run) or _curved_ray(here, branch))


def _falls_at_a_pole(problem: Problem, x: Array, run: Run) -> bool:
    """Follow one variable towards a bound at which the cost is undefined, as log(y) is at 0."""
    goal = problem.objective
    assert goal
    own = () if problem.graph.is_total(goal.function) else problem.graph.variables(goal.function)

    def cost(j: int, value: float) -> float:
        found = residuals(problem, [*x[:j].tolist(), value, *x[j + 1 :].tolist()])
        return (
            goal.sense * (found.objective or 0.0) if found.residual <= run.tolerance else math.inf
        )

    for j in sorted(own)[:_SINGLE_VARIABLES]:
        for end, inward in ((problem.variables[j].lower, 1), (problem.variables[j].upper, -1)):
            if abs(end) < math.inf and cost(j, end) == math.inf:
                a, b, c = (cost(j, end + inward * (1 + abs(end)) * t) for t in (1e-6, 1e-10, 1e-14))
                if a < math.inf and b - c > 0.9 * (a - b) > 0:
                    return True
    return False


def _linear_ray(here: Point, branch: BranchBounds, run: Run) -> bool:
    """In the branch's recession cone, moving only variables that occur in no nonlinear term."""
    stacked, size = here.stacked, len(here.x)
    moves = np.ones(size, dtype=bool)
    moves[list(stacked.graph.nonlinear_variables(stacked.all_terms))] = False
    matrix = stacked.linear.moved(
        np.arange(len(here.values)), np.where(moves, np.arange(size), -1), stacked.linear.shape
    )
    matrix = matrix.scaled(1 / np.maximum(matrix.row_norms(), 1e-300))
    low, high = (np.where(np.isinf(end), end, 0.0) for end in (branch.low, branch.high))
    lower, upper = (np.sign(end) * (np.isinf(end) & moves) for end in (branch.lower, branch.upper))
    costs = matrix.transposed @ (np.arange(len(low)) == len(low) - 1).astype(float)
    program = LinearProgram(matrix, low, high, np.zeros(size, dtype=bool))
    if (ray := program.minimise(costs, lower, upper, run).x) is None:
        return False
    ray = np.clip(ray, lower, upper)
    for direction in (ray, np.where(np.abs(ray) > 1e-12, ray, 0.0)):
        change, noise = matrix @ direction, _CANCELLED * times_sizes(matrix, direction)
        if change[-1] < -noise[-1] and ((low - noise <= change) & (change <= high + noise)).all():
            return True
    return False


def _curved_ray(here: Point, branch: BranchBounds) -> bool:
    """Follow one of the objective's variables as far as floats go, while the rows hold."""
    stacked, line = here.stacked, LineSearch(here)
    own = sorted(stacked.graph.variables(here.conditions.cost)) if stacked.terms else []
    ends = ((1.0, branch.upper), (-1.0, branch.lower))
    open_ways = [(j, sign) for j in own for sign, end in ends if np.isinf(end[j])]
    open_ways.sort(key=lambda way: way[1] * line.gradient[way[0]])
    for j, sign in open_ways[:_SINGLE_VARIABLES]:
        found = line.along(branch, sign * RADIUS * (np.arange(len(here.x)) == j), 0.0)
        if found and found.runs_off is not None and found.gain > 10 * line.scale:
            return True
    return False
