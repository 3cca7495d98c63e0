"""What verification tells the user, in messages and in warnings."""

import numpy as np

from pyomo_mcppre.problem.problem import Problem
from pyomo_mcppre.solve.claims.branch import Point
from pyomo_mcppre.solve.claims.line_search import Descent
from pyomo_mcppre.solve.methods.elastic_lp import first_names
from pyomo_mcppre.solve.numerics.matrix import Array, inf_norm

# A value is far out beyond this, if it is also so many times every constant of the model.
FAR, _BEYOND_DATA = 1e8, 1e4


def residual_fades(problem: Problem, variables: Array) -> str:
    return (
        "The point passes testtol only because the residual fades: Newton's method from there "
        f"runs off in {_names(problem, variables)}. Check the model, or give a bound."
    )


def collapsed(problem: Problem, variables: Array) -> str:
    return (
        f"The point passes testtol only because {_names(problem, variables)} came next to where "
        "the model is undefined. Fix one price, give bounds, or scale those variables."
    )


def descends(problem: Problem, x: Array, descent: Descent) -> str:
    if descent.is_blocked:
        return "The objective's slope still descends, towards points where the model is undefined."
    if descent.runs_off is not None:
        way = "rises" if descent.x[descent.runs_off] > x[descent.runs_off] else "falls"
        return (
            f"The objective keeps improving as {_names(problem, np.array([descent.runs_off]))} "
            f"{way}, so it may be unbounded, or have no optimum. Bound that variable."
        )
    moved = np.array([np.abs(descent.x - x).argmax()])
    return (
        f"The point is not the best that was seen: a change in {_names(problem, moved)} improves "
        f"the objective by {descent.gain:.3g}. The automatic strategy would go on from there."
    )


def not_isolated(problem: Problem, variables: Array) -> str:
    return (
        f"The solution is not isolated: there are others nearby, with other values of "
        f"{_names(problem, variables)}. If those are prices, fix one as the numeraire."
    )


def far_out(problem: Problem, here: Point) -> str:
    """Empty for an ordinary point. A bound that stands for infinity is not among the data."""
    if inf_norm(here.x) < FAR:
        return ""
    stacked, nodes = here.stacked, here.stacked.graph.nodes
    sums = [nodes[k].data for k in stacked.nodes if nodes[k].op == "sum"]
    numbers = [end for row in problem.rows for end in (row.lower, row.upper)]
    numbers += [n for s in sums for n in (s.constant, *s.weights, *(c for _, c in s.linear))]
    data = np.concatenate((numbers, stacked.constants, stacked.linear.data, stacked.weights.data))
    j = int(np.abs(here.x).argmax())
    if abs(here.x[j]) < _BEYOND_DATA * inf_norm(data[np.isfinite(data)]):
        return ""
    return (
        f"The solution is far out: '{problem.variables[j].source}' is {here.x[j]:.3g}, far beyond "
        "every constant in the rows. Look for a missing constraint, or for a wrong unit."
    )


def _names(problem: Problem, variables: Array) -> str:
    return first_names(problem.variables[j].source for j in variables.tolist())
