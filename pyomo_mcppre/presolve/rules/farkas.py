"""Infeasibility that no single row shows, but a weighted sum of the linear rows does."""

from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from pyomo_mcppre.presolve.analysis.row_arrays import RowArrays
from pyomo_mcppre.presolve.rules.rule import Cost, Keeps, Phase, rule
from pyomo_mcppre.presolve.workspace import CANCELLED, WorkRow, Workspace
from pyomo_mcppre.problem.intervals import EVERYTHING

# Iterations times nonzeros: some milliseconds of the simplex method.
_SIMPLEX_WORK = 2_000_000
# With fewer iterations than this for each row, it would seldom come to an end.
_ITERATIONS_PER_ROW = 0.5
# Relative to the largest. Smaller weights are rounding.
_MIN_WEIGHT = 1e-13


@rule("farkas_proof", Cost.EXHAUSTIVE, Keeps.ALL_SOLUTIONS, Phase.CLOSING)
def farkas_proof(work: Workspace) -> None:
    """Prove infeasibility by weights y for which y'g(x) >= y'l has no solution within the bounds.

    Here g >= l are the linear rows, with F >= 0 for each x >= l _|_ F. HiGHS only suggests y.
    """
    if work.options.adaptive:  # the solver has a linear programme of its own for this
        return
    rows = [r for r in work.rows if r.linear and not r.terms and (r.lower, r.upper) != EVERYTHING]
    iterations = _SIMPLEX_WORK // (1 + sum(len(row.linear) for row in rows))
    if len(rows) > 1 and iterations >= _ITERATIONS_PER_ROW * len(rows):
        # HiGHS fixes its number of workers for each thread that calls it. The user's stays free.
        with ThreadPoolExecutor(1) as thread:
            weights = thread.submit(_dual_ray, work, rows, iterations).result()
        if weights and _contradict(work, weights):
            work.infeasible("a weighted sum of {} and other rows cannot hold", *weights)


def _dual_ray(work: Workspace, rows: list[WorkRow], iterations: int) -> dict[WorkRow, float]:
    """Weights whose sizes add up to 1: positive on a row's lower end, negative on its upper."""
    import highspy

    arrays = RowArrays(work, rows)
    used, columns = np.unique(arrays.columns, return_inverse=True)
    lower, upper = (np.array([side[j] for j in used.tolist()]) for side in (work.lower, work.upper))
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("presolve", "off")
    highs.setOptionValue("threads", 1)
    highs.setOptionValue("simplex_iteration_limit", iterations)
    highs.addVars(len(used), lower, upper)
    matrix = len(columns), arrays.starts.astype(np.int32), columns.astype(np.int32), arrays.values
    if highs.addRows(len(rows), arrays.lower, arrays.upper, *matrix) == highspy.HighsStatus.kError:
        return {}
    highs.run()
    if highs.getModelStatus() != highspy.HighsModelStatus.kInfeasible:
        return {}
    _, has_ray, ray = highs.getDualRay()
    if not has_ray or not 0 < (total := np.abs(ray).sum()) < np.inf:
        return {}
    weights = zip(rows, (ray / total).tolist(), strict=True)
    return {row: weight for row, weight in weights if abs(weight) > _MIN_WEIGHT}


def _contradict(work: Workspace, weights: dict[WorkRow, float]) -> bool:
    """Whether the greatest value of the weighted sum falls short of what its rows demand."""
    entries: defaultdict[int, list[float]] = defaultdict(list)
    shortfall = scale = 0.0
    for row, weight in weights.items():
        shortfall += weight * ((row.lower if weight > 0 else row.upper) - row.constant)
        scale += abs(weight) * row.scale
        for j, entry in row.linear.items():
            entries[j].append(weight * entry)
    for j, parts in entries.items():
        total, size = sum(parts), sum(map(abs, parts))
        bound = work.upper[j] if total > 0 else work.lower[j]
        if np.isfinite(bound) or abs(total) > CANCELLED * size:
            shortfall -= total * bound
            scale += abs(total) * work.bound_scale[j] + size * abs(bound)
    return work.tol.is_violation(shortfall, scale)
