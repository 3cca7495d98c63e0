"""The problems that are solved next, when a point has turned out to be no solution."""

import math
from dataclasses import replace
from typing import Any

from pyomo_mcppre.problem.problem import Problem, clip
from pyomo_mcppre.solve.claims.convergence import Pole
from pyomo_mcppre.solve.numerics.matrix import Array

_ANCHORS = 3
# A variable that ran off is kept within so many times its start's size.
_REACH = 10.0


def started_at(problem: Problem, x: Array) -> Problem:
    starts = zip(problem.variables, x.tolist(), strict=False)
    return replace(problem, variables=[replace(own, start=value) for own, value in starts])


def anchored(problem: Problem, pole: Pole) -> list[Problem]:
    """Each fixes one variable away from the pole, as a numeraire is fixed. Its pair then lapses."""
    ends = dict(zip(pole.variables.tolist(), pole.ends.tolist(), strict=True))
    start, found = problem.start(), []
    for j, end in ends.items():
        if abs(start[j] - end) < 1e-3:  # the start has collapsed too
            own = problem.variables[j]
            start[j] = clip(end + (1.0 if end < own.upper else -1.0), own.lower, own.upper)
    variables = [replace(own, start=x) for own, x in zip(problem.variables, start, strict=True)]
    for j in list(ends)[:_ANCHORS]:
        box: dict[str, Any] = {"lower": start[j], "upper": start[j]}
        pairs = [replace(p, **box) if p.body.plain_variable() == j else p for p in problem.pairs]
        found.append(replace(problem, variables=variables[:], pairs=pairs))
        found[-1].variables[j] = replace(variables[j], **box)
    return found


def confined(problem: Problem, x: Array, runaways: Array) -> Problem:
    """With a bound on the way by which each of these variables ran off to x."""
    narrower = problem.copy()
    for j in runaways.tolist():
        own, size = problem.variables[j], abs(float(x[j]))
        start = own.start if abs(own.start) < size / 2 else 0.0
        limit = math.copysign(min(_REACH * max(1.0, abs(start)), size / 2), x[j])
        limit = clip(limit, own.lower, own.upper)
        ends = {"upper": limit} if x[j] > 0 else {"lower": limit}
        narrower.variables[j] = replace(own, start=start, **ends)
    return narrower
