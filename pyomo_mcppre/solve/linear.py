"""Global solutions, and proofs that there is none, for linear problems with pairs and integers."""

from __future__ import annotations

import gc
import math

import numpy as np

from pyomo_mcppre.errors import InfeasibleError, UnboundedError
from pyomo_mcppre.problem.problem import Problem
from pyomo_mcppre.reformulate.limits import Limits
from pyomo_mcppre.solve.backends.highs import Programme
from pyomo_mcppre.solve.lifted import Lifted
from pyomo_mcppre.solve.matrix import Array, Matrix, largest
from pyomo_mcppre.solve.nlp import Nlp
from pyomo_mcppre.solve.refutation import first_names, refute
from pyomo_mcppre.solve.run import Answer, Run
from pyomo_mcppre.solve.tree import Node, Tree, cutoff

INF = math.inf
_GAP = 1e-6
# A larger big-M would leak through HiGHS's tolerance on integers. The tree branches instead.
_LARGEST_M = 1e5
_RAY = "On one branch, a ray improves the objective without limit."


def is_linear(problem: Problem) -> bool:
    return not any(function.terms for function in problem.functions())


def solve_globally(lifted: Lifted, run: Run, nodes: float = INF) -> Answer:
    """Branch on pairs over linear relaxations. Raises if the problem is infeasible or unbounded."""
    search = _Search(lifted, run)
    nlp, task = search.nlp, search.nlp.task
    tree = Tree(lifted, nlp.integer, search, _GAP)
    bound = tree.search(Node(task.lower, task.upper, task.x), run, nodes)
    found = search.cost < INF
    proved = bound >= cutoff(search.cost, 2 * _GAP)
    objective = nlp.sense * search.cost if found and lifted.problem.objective else None
    status = ("solved" if found else "infeasible") if proved else "stopped"
    run.record(
        "global", 0.0, f"{status} after {search.effort:.0f} nodes", objective, search.residual
    )
    if proved and not found:
        refute(lifted, run)
        # If the first LP was already empty, the proof is for `refute` to give or withhold.
        if search.has_choices or nlp.integer.any():
            variables = (lifted.problem.variables[j] for j in nlp.variables)
            choices = [source for source, _, _ in lifted.couples]
            choices += [variable.source for variable in variables if variable.integer]
            raise InfeasibleError(
                f"A complete search shows that no choice for {first_names(choices)} fits the rows."
            )
    done = proved and found
    return Answer(nlp.values_of(search.best), search.residual, done, done, nlp.sense * bound)


class _Search:
    """A couple whose gaps both have proved bounds gets a binary variable for HiGHS."""

    def __init__(self, lifted: Lifted, run: Run) -> None:
        self._lifted, self._run = lifted, run
        self.nlp = nlp = Nlp(lifted.problem, lifted.variables)
        self.best, self.cost, self.residual, self.effort = nlp.task.x, INF, INF, 0.0
        matrix, lower, upper = nlp.linear_rows()
        self._costs = nlp.cost.linear.dense()[0]
        self._branch = Programme(matrix, lower, upper, np.zeros_like(nlp.integer))

        limits = Limits(lifted.original)
        sizes = [limits.most(gap.function) for _, *both in lifted.couples for gap in both]
        # The margin covers the rounding in a proved bound.
        big = np.maximum(np.array(sizes).reshape(-1, 2), 0.0) * (1 + 1e-9)
        chosen = np.flatnonzero((big <= _LARGEST_M).all(axis=1))
        self._switches = count = len(chosen)
        # Whether emptiness can be due to more than the linear rows.
        self.has_choices = count > 0
        big, signs, bounds = big[chosen], lifted.signs[chosen], lifted.bounds[chosen]
        # first gap <= M z, and second gap <= M (1 - z)
        places, (height, width) = matrix.shape[0] + np.arange(2 * count), matrix.shape
        shape = height + 2 * count, width + count
        gaps = Matrix(places, lifted.columns[chosen].ravel(), signs.ravel(), shape)
        switches = Matrix(places, width + np.arange(2 * count) // 2, (big * (-1, 1)).ravel(), shape)
        self._relaxed = Programme(
            gaps + switches + matrix,
            np.concatenate((lower, np.full(2 * count, -INF))),
            np.concatenate((upper, (signs * bounds + big * (0, 1)).ravel())),
            np.concatenate((nlp.integer, np.ones(count, dtype=bool))),
        )

    def relax(self, node: Node) -> tuple[float, Array | None]:
        self.effort += 1
        if self.effort % 1000 == 0:
            gc.collect(0)  # collection is paused during a solve, and SciPy leaves cycles behind
        zeros, size = np.zeros(self._switches), len(node.lower)
        costs = np.concatenate((self._costs, zeros))
        lower, upper = np.concatenate((node.lower, zeros)), np.concatenate((node.upper, zeros + 1))
        found = self._relaxed.minimise(costs, lower, upper, self._run)
        if found.status == "infeasible":
            return INF, None
        x, self.has_choices = found.x, True
        if found.status == "unbounded" and x is not None:
            if not self._lifted.undecided(node.lower, node.upper).any():
                raise UnboundedError(_RAY)
            # A point far along the ray shows which pair to branch on. It proves nothing.
            far = self._relaxed.minimise(
                costs,
                np.maximum(lower, np.round(x) - 1e4),
                np.minimum(upper, np.round(x) + 1e4),
                self._run,
            )
            x = x if far.x is None else far.x
        return found.bound + self.nlp.cost.constants[0], None if x is None else x[:size]

    def offer(self, node: Node, x: Array) -> None:
        """Solve on the point's branch. The point itself serves only when there is no time left."""
        lifted, nlp = self._lifted, self.nlp
        closed = lifted.nearest_branch(x, node.lower, node.upper)
        lower, upper = nlp.with_integers_fixed(x, *lifted.closed(node.lower, node.upper, closed))
        point = np.where(nlp.integer, np.round(x), x) if self._run.expired else None
        if (lower <= upper).all():
            found = self._branch.minimise(self._costs, lower, upper, self._run)
            if found.status == "unbounded":
                raise UnboundedError(_RAY)
            point = point if found.x is None else found.x
        if point is not None:
            cost, violation = nlp.measure(point, nlp.task)
            residual = max(violation, largest(lifted.errors(point)))
            if residual <= self._run.tolerance and cost < self.cost:
                self.best, self.cost, self.residual = point, cost, residual
