"""A proof, by one linear programme, that a problem has no feasible point."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from pyomo_mcppre.errors import InfeasibleError
from pyomo_mcppre.problem.problem import Source, origin_of
from pyomo_mcppre.solve.backends.highs import LinearProgram
from pyomo_mcppre.solve.forms.nlp import Nlp
from pyomo_mcppre.solve.method import Incumbent, Method, Part, Run
from pyomo_mcppre.solve.numerics.matrix import Matrix


@dataclass(frozen=True)
class ElasticLp(Method):
    """Minimise sum(s + t) over lower <= A x + s - t <= upper: the linear rows and all bounds.

    One of s and t must be clearly above the tolerance, so that no rounding in HiGHS passes for a
    proof. Chinneck, Feasibility and Infeasibility in Optimization (2008), section 6.1.4.
    """

    def solve(self, part: Part, incumbent: Incumbent, run: Run) -> None:
        mpcc = part.mpcc
        rows = [row for row in mpcc.problem.rows if not row.function.terms]
        if not rows or run.expired:
            return
        nlp = Nlp(replace(mpcc.problem, rows=rows, objective=None), mpcc.variables)
        matrix, lower, upper = nlp.linear_rows()
        count, size = matrix.shape
        shape, places = (count, size + 2 * count), np.arange(2 * count)
        elastic = Matrix(places % count, size + places, np.repeat((1.0, -1.0), count), shape)
        found = LinearProgram(
            elastic + matrix, lower, upper, np.zeros(shape[1], dtype=bool)
        ).minimise(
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
