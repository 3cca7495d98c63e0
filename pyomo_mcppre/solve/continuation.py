"""Follow the solution of a square problem as its data change, with derivatives that are kept."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pyomo_mcppre.problem.evaluation import Evaluator
from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.graph import Graph
from pyomo_mcppre.problem.operations import COMPARISONS
from pyomo_mcppre.problem.problem import Pair, Size
from pyomo_mcppre.solve.numerics.derivatives import VectorFunction
from pyomo_mcppre.solve.numerics.lcp import min_map
from pyomo_mcppre.solve.numerics.linear_solvers import LinearSystem
from pyomo_mcppre.solve.numerics.matrix import Array, Matrix, inf_norm
from pyomo_mcppre.solve.run import Run

_ITERATIONS = 20
# Steps that may pass without a new least residual.
_PATIENCE = 2
# A step of this share of each variable leaves an error of about its square.
_SMALL_STEP = 1e-6
# The largest condition number, after scaling, at which a solution counts as isolated.
_CONDITION = 1e9
# In compiled code, these may give a number for an argument that is undefined.
_SWITCHES = frozenset(("if", "max", "min", "and", "or", "not", *COMPARISONS))


class Continuation:
    """Newton's method on min(body - lower, function), from a nearby problem's solution.

    Each step holds a pair's body on its bound or its function at zero, whichever is nearer: the
    primal-dual active-set method. It converges fast near a solution whose Jacobian is regular, and
    returns no other, so that every doubtful case is left to the whole strategy.

    `pairs` are in the variables 0, 1, ... and the data -1, -2, .... Nothing here changes in a
    solve, so an answer never depends on the solves before it.
    """

    def __init__(self, graph: Graph, pairs: list[Pair], size: int, data: int) -> None:
        self._graph, self._size = graph, size
        self._sides = [pair.function for pair in pairs] + [pair.body for pair in pairs]
        self._order = [*range(size), *range(-1, -data - 1, -1)]
        self._function = VectorFunction(graph, self._sides, self._order)
        self._has_switches = any(node.op in _SWITCHES for node in graph.nodes)
        used = [[j for j in graph.variables(side) if j >= 0] for side in self._sides]
        self.nonzeros = sum(map(len, used))
        self._solved = _square_subset(pairs, used[len(pairs) :], size)
        own = [_plain(pair.body) for pair in pairs]
        self._boxed = np.flatnonzero([j is not None for j in own])
        self._own = np.array([j for j in own if j is not None], dtype=int)
        self._probe = np.random.default_rng(0).uniform(0.5, 1.5, size)

    @property
    def is_square(self) -> bool:
        return self._solved is not None

    def size(self, rows: int) -> Size:
        return Size(self._size, rows, len(self._sides) // 2 - rows, self.nonzeros)

    def solve(self, numbers: Sequence[Sequence[float]], run: Run) -> tuple[Array, float] | None:
        """The solution and its residual. `numbers` are those of a `ParametricModel`."""
        point, floor, ceiling, lower, upper = (np.array(part, dtype=float) for part in numbers)
        np.maximum.at(floor, self._own, lower[self._boxed])
        np.minimum.at(ceiling, self._own, upper[self._boxed])
        if (floor > ceiling).any() or (lower > upper).any():
            return None
        x = point[: self._size]  # a view: the data stay behind it
        with np.errstate(all="ignore"):
            is_regular = self._iterate(point, (floor, ceiling), (lower, upper), run)
            residual = self._residual(self._exact_values(point), lower, upper)
        is_solved = is_regular and residual <= run.tolerance / 2
        run.record("newton", 0.0, "solved" if is_solved else "stopped", None, residual)
        return (x, residual) if is_solved else None

    def _iterate(
        self, point: Array, bounds: tuple[Array, Array], box: tuple[Array, Array], run: Run
    ) -> bool:
        """Move the point. True if it ends with a small step on a regular Jacobian."""
        assert self._solved is not None
        size, solved, count, system = self._size, self._solved, len(box[0]), LinearSystem()
        x, lower, upper = point[:size], box[0][solved], box[1][solved]
        x[:] = np.clip(x, *bounds)
        values, least, idle = self._function.values(point), np.inf, 0
        columns = np.where(np.arange(len(point)) < size, np.arange(len(point)), -1)
        units, rows = np.append(_magnitudes(x), 0 * point[size:]), np.full(2 * count, -1)
        rows[solved] = rows[count + solved] = np.arange(size)
        for iteration in range(_ITERATIONS):
            jacobian = self._function.jacobian(point)
            if not iteration:
                weights = 1 / _row_norms(jacobian.scaled(np.ones(2 * count), units))
            function, body = values[solved], values[count + solved]
            by_function, by_body = weights[solved], weights[count + solved]
            at_lower = (body - lower) * by_body <= function * by_function
            at_upper = (body - upper) * by_body >= function * by_function
            is_held, end = at_lower | at_upper, np.where(at_lower, lower, upper)
            errors = np.where(is_held, (body - end) * by_body, function * by_function)
            merit = float(errors @ errors)
            least, idle = (merit, 0) if merit < least else (least, idle + 1)
            if idle > _PATIENCE or not np.isfinite(merit) or run.expired:
                return False
            # The other side of each pair stays in as zeros, so that one analysis serves all steps.
            chosen, sides = np.zeros(2 * count), solved + count * is_held
            chosen[sides] = weights[sides]
            factors = chosen[jacobian.rows] * units[jacobian.columns]
            data = np.where(factors != 0, jacobian.data * factors, 0.0)
            matrix = replace(jacobian, data=data).moved(rows, columns, (size, size))
            step = system.solve(matrix, -errors)
            if step is None or inf_norm(step) > _CONDITION * inf_norm(errors):
                return False
            step *= units[:size]
            x[:] = np.clip(x + step, *bounds)
            self._snap(x, solved[is_held], end[is_held], count, bounds)
            values = self._function.values(point)
            if (np.abs(step) <= _SMALL_STEP * _magnitudes(x)).all() and (
                idle or self._residual(values, *box) <= run.goal
            ):
                response = system.solve(matrix, self._probe)
                return response is not None and inf_norm(response) <= _CONDITION
        return False

    def _snap(
        self, x: Array, held: Array, ends: Array, count: int, bounds: tuple[Array, Array]
    ) -> None:
        """Put each variable that is held on its bound exactly there."""
        target = np.full(count, np.nan)
        target[held] = ends
        is_held = ~np.isnan(target := target[self._boxed])
        own = self._own[is_held]
        x[own] = np.clip(target[is_held], bounds[0][own], bounds[1][own])

    def _exact_values(self, point: Array) -> Array:
        """NaN wherever `check` would call a function undefined."""
        if not self._has_switches and self._function.is_smooth_at(point):
            return self._function.values(point)
        evaluate = Evaluator(self._graph, dict(zip(self._order, point.tolist(), strict=True)))
        return np.array([evaluate(side) for side in self._sides])

    @staticmethod
    def _residual(values: Array, lower: Array, upper: Array) -> float:
        function, body = values.reshape(2, -1)
        is_defined = np.isfinite(values).all()
        return inf_norm(min_map(body, lower, upper, function)) if is_defined else np.inf


def _square_subset(pairs: list[Pair], in_bodies: list[list[int]], size: int) -> Array | None:
    """The pair that goes with each variable. The others are only checked.

    Those are the inequality rows and, if there are too many, the pairs of fixed variables: by
    Walras's law, the market of a numeraire clears by itself.
    """
    chosen = [k for k, pair in enumerate(pairs) if pair.is_equation or pair.function != Function()]
    if len(chosen) != size:
        chosen = [k for k in chosen if pairs[k].is_equation or in_bodies[k]]
    if len(chosen) != size or not size:
        return None
    # Each pair in its own variable's place keeps the diagonal full.
    owner = {in_bodies[k][0]: k for k in chosen if len(in_bodies[k]) == 1}
    others = sorted(set(chosen) - set(owner.values()), reverse=True)
    return np.array([owner[j] if j in owner else others.pop() for j in range(size)])


def _plain(body: Function) -> int | None:
    j = body.plain_variable()
    return j if j is not None and j >= 0 else None


def _magnitudes(x: Array) -> Array:
    """Each variable's size. One that is nearly zero has the size 1, unless all are smaller."""
    return np.maximum(np.abs(x), min(1.0, inf_norm(x)))


def _row_norms(matrix: Matrix) -> Array:
    """From the finite entries, and 1 for a row that has none."""
    data = np.where(np.isfinite(matrix.data), matrix.data, 0.0)
    norms = Matrix(matrix.rows, matrix.columns, data, matrix.shape).row_norms()
    return np.where(norms > 0, norms, 1.0)
