"""A proof, by one linear programme, that a problem has no feasible point."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from pyomo_mcppre.errors import InfeasibleError
from pyomo_mcppre.problem.problem import Source, origin_of
from pyomo_mcppre.solve.backends.highs import Programme
from pyomo_mcppre.solve.lifted import Lifted
from pyomo_mcppre.solve.matrix import Matrix
from pyomo_mcppre.solve.nlp import Nlp
from pyomo_mcppre.solve.run import Run


def refute(lifted: Lifted, run: Run) -> None:
    """Raise if the linear rows and the bounds, the pairs' own included, cannot hold together.

    The rows are loosened by the least amounts that let them hold. One of those must be clearly
    above the tolerance, so that no rounding in HiGHS passes for a proof.
    """
    rows = [row for row in lifted.problem.rows if not row.function.terms]
    if not rows or run.expired:
        return
    nlp = Nlp(replace(lifted.problem, rows=rows, objective=None), lifted.variables)
    matrix, lower, upper = nlp.linear_rows()
    count, size = matrix.shape
    shape, places = (count, size + 2 * count), np.arange(2 * count)
    give = Matrix(places % count, size + places, np.repeat((1.0, -1.0), count), shape)
    found = Programme(give + matrix, lower, upper, np.zeros(shape[1], dtype=bool)).minimise(
        np.repeat((0.0, 1.0), (size, 2 * count)),
        np.concatenate((nlp.task.lower, np.zeros(2 * count))),
        np.concatenate((nlp.task.upper, np.full(2 * count, np.inf))),
        run,
    )
    if found.status != "solved" or found.x is None or not found.bound > 0:
        return
    amounts = found.x[size:].reshape(2, count).sum(axis=0)
    terms = replace(matrix, data=np.abs(matrix.data)) @ np.abs(found.x[:size])
    clear = amounts > max(run.tolerance, 1e-6) + 1e-9 * terms
    if clear.any():
        worst = (rows[i].source for i in np.argsort(-amounts) if clear[i])
        raise InfeasibleError(
            "The linear rows and bounds contradict each other: at best they are off by "
            f"{found.bound:.2g} in all, in {first_names(worst)}."
        )


def first_names(sources: Iterable[Source]) -> str:
    origins = list({id(origin): origin for origin in map(origin_of, sources)}.values())
    more = f" and {len(origins) - 3} more" if len(origins) > 3 else ""
    return ", ".join(f"'{origin}'" for origin in origins[:3]) + more
