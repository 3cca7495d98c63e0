"""`simplex`: square problems that are the optimality conditions of a linear programme."""

from dataclasses import dataclass

import numpy as np

from pyomo_mcppre.solve.backends.highs import primal_and_dual
from pyomo_mcppre.solve.method import Incumbent, Method, Part, Run, report
from pyomo_mcppre.solve.numerics.lcp import Lcp
from pyomo_mcppre.solve.numerics.matrix import Array, Matrix


@dataclass(frozen=True)
class LpSimplex(Method):
    """If the matrix is [[0, -A'], [A, 0]] in some order, let HiGHS solve the LP behind it.

    The conditions describe a saddle point of c'x - y'(Ax + b) over two boxes. Maximising over
    l <= y <= u leaves the cost -l s + u t for Ax + b = s - t, with s, t >= 0. Cottle, Pang and
    Stone, The Linear Complementarity Problem (1992), section 1.2.
    """

    name = "simplex"

    def objection(self, part: Part) -> str:
        is_lp = part.mcp and part.mcp.lcp and part.mcp.lcp.dual_variables is not None
        return part.why_not_square or ("" if is_lp else "it is not an LP's optimality conditions")

    def solve(self, part: Part, incumbent: Incumbent, run: Run) -> None:
        if (lcp := part.square.lcp) and (x := _solve_as_lp(lcp, run)) is not None:
            report(self.name, part.square.candidate(x), incumbent, run)


def _solve_as_lp(problem: Lcp, run: Run) -> Array | None:
    loose, part = problem.without_fixed()
    matrix, constants, lower, upper = part.matrix, part.constants, part.lower, part.upper
    dual = problem.dual_variables
    assert dual is not None
    low, high = (np.flatnonzero(np.isfinite(side[dual])) for side in (lower, upper))
    width, slacks = int((~dual).sum()), len(low) + len(high)
    shape = int(dual.sum()), width + slacks
    numbers = (np.where(side, np.cumsum(side) - 1, -1) for side in (dual, ~dual))
    signs = np.repeat((-1.0, 1.0), (len(low), len(high)))
    found = primal_and_dual(
        np.concatenate((constants[~dual], -lower[dual][low], upper[dual][high])),
        matrix.moved(next(numbers), next(numbers), shape)
        + Matrix(np.concatenate((low, high)), width + np.arange(slacks), signs, shape),
        -constants[dual],
        np.concatenate((lower[~dual], np.zeros(slacks))),
        np.concatenate((upper[~dual], np.full(slacks, np.inf))),
        run,
    )
    if found is None:
        return None
    point, both = problem.lower.copy(), np.empty(len(dual))
    both[~dual], both[dual] = found[0][:width], found[1]
    point[loose] = np.clip(both, lower, upper)
    return point
