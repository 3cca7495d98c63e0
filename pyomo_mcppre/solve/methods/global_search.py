"""`global`: global optima, and proofs that there is none, of linear problems."""

import gc
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyomo_mcppre.errors import InfeasibleError, UnboundedError
from pyomo_mcppre.problem.problem import Pair
from pyomo_mcppre.reformulate.one_sided import in_numbers
from pyomo_mcppre.reformulate.proved_bounds import ProvedBounds
from pyomo_mcppre.solve.backends.highs import LinearProgram
from pyomo_mcppre.solve.forms.mpcc import Mpcc
from pyomo_mcppre.solve.forms.nlp import Nlp
from pyomo_mcppre.solve.method import Candidate, Incumbent, Method, Part, Run
from pyomo_mcppre.solve.methods.elastic_lp import ElasticLp, first_names
from pyomo_mcppre.solve.numerics.branch_and_bound import BranchAndBound, Subproblem, cutoff
from pyomo_mcppre.solve.numerics.matrix import Array, Matrix, inf_norm

INF = math.inf
_RAY = "On one branch, a ray improves the objective without limit."


@dataclass(frozen=True)
class GlobalSearch(Method):
    """Branch on a = 0 or b = 0 over LP or MILP relaxations, which HiGHS solves.

    Bard and Moore, SIAM J. Sci. Stat. Comput. 11 (1990). A pair with proved bounds gets a <= M z,
    b <= M (1 - z) instead: Fortuny-Amat and McCarl, J. Oper. Res. Soc. 32 (1981).
    """

    name = "global"
    nodes: float = INF
    gap: float = 1e-6
    largest_m: float = 1e5  # a larger one would leak through HiGHS's tolerance on integers

    def objection(self, part: Part) -> str:
        problem = part.problem
        parts: list[Any] = [*problem.pairs, *problem.rows, *filter(None, [problem.objective])]
        for each in parts:
            if each.function.terms or (isinstance(each, Pair) and each.body.terms):
                return f"'{each.source}' is nonlinear"
        return ""

    def solve(self, part: Part, incumbent: Incumbent, run: Run) -> None:
        mpcc, own = part.mpcc, replace(incumbent, best=Candidate(incumbent.best.x))
        search = _LpRelaxation(mpcc, own, run, self.largest_m)
        nlp, task = search.nlp, search.nlp.task
        tree = BranchAndBound(mpcc, nlp.integer, search, self.gap)
        incumbent.bound = tree.search(Subproblem(task.lower, task.upper, task.x), run, self.nodes)
        found, proved = own.cost < INF, incumbent.bound >= cutoff(own.cost, 2 * self.gap)
        objective = nlp.sense * own.cost if found and mpcc.problem.objective else None
        status = ("solved" if found else "infeasible") if proved else "stopped"
        status += f" after {search.effort:.0f} nodes"
        run.record(self.name, 0.0, status, objective, own.best.residual)
        incumbent.offer(replace(own.best, converged=proved and found, is_global=proved and found))
        if proved and not found:
            ElasticLp().solve(part, incumbent, run)
            # If the first LP was already empty, only the elastic LP can tell that from rounding.
            if search.has_choices or nlp.integer.any():
                variables = (mpcc.problem.variables[j] for j in nlp.variables)
                choices = [pair.source for pair, _ in mpcc.pairs]
                names = first_names(choices + [v.source for v in variables if v.integer])
                raise InfeasibleError(
                    f"A complete search shows that no choice for {names} fits the rows."
                )


class _LpRelaxation:
    def __init__(self, mpcc: Mpcc, incumbent: Incumbent, run: Run, largest_m: float) -> None:
        self._mpcc, self.incumbent, self._run, self.effort = mpcc, incumbent, run, 0.0
        self.nlp = nlp = Nlp(mpcc.problem, mpcc.variables)
        matrix, lower, upper = nlp.linear_rows()
        self._costs = nlp.cost.linear.dense()[0]
        self._branch = LinearProgram(matrix, lower, upper, np.zeros_like(nlp.integer))

        limits = ProvedBounds(mpcc.original)
        sizes = [limits.upper_bound(f) for pair, s in mpcc.pairs for f in in_numbers(pair, s.end)]
        # The margin covers the rounding in a proved bound.
        big = np.maximum(np.array(sizes).reshape(-1, 2), 0.0) * (1 + 1e-9)
        chosen = np.flatnonzero((big <= largest_m).all(axis=1))
        self._switches = count = len(chosen)
        # Whether emptiness can be due to more than the linear rows.
        self.has_choices = count > 0
        big, signs, bounds = big[chosen], mpcc.signs[chosen], mpcc.bounds[chosen]
        # a <= M z and b <= M (1 - z)
        places, (height, width) = matrix.shape[0] + np.arange(2 * count), matrix.shape
        shape = height + 2 * count, width + count
        slacks = Matrix(places, mpcc.columns[chosen].ravel(), signs.ravel(), shape)
        switches = Matrix(places, width + np.arange(2 * count) // 2, (big * (-1, 1)).ravel(), shape)
        self._relaxed = LinearProgram(
            slacks + switches + matrix,
            np.concatenate((lower, np.full(2 * count, -INF))),
            np.concatenate((upper, (signs * bounds + big * (0, 1)).ravel())),
            np.concatenate((nlp.integer, np.ones(count, dtype=bool))),
        )

    def relax(self, node: Subproblem) -> tuple[float, Array | None]:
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
            if not self._mpcc.undecided(node.lower, node.upper).any():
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

    def offer(self, node: Subproblem, x: Array) -> None:
        """Solve on the point's branch. The point itself serves only when there is no time left."""
        mpcc, nlp = self._mpcc, self.nlp
        closed = mpcc.nearest_branch(x, node.lower, node.upper)
        lower, upper = nlp.with_integers_fixed(x, *mpcc.closed(node.lower, node.upper, closed))
        point = np.where(nlp.integer, np.round(x), x) if self._run.expired else None
        if (lower <= upper).all():
            found = self._branch.minimise(self._costs, lower, upper, self._run)
            if found.status == "unbounded":
                raise UnboundedError(_RAY)
            point = point if found.x is None else found.x
        if point is not None:
            cost, violation = nlp.measure(point, nlp.task)
            residual = max(violation, inf_norm(mpcc.errors(point)))
            self.incumbent.offer(Candidate(point, residual, cost, converged=True, stage=1))
