"""Solve the independent parts of a problem in turns, so that no time is left unused."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pyomo_mcppre.problem.problem import Problem
from pyomo_mcppre.solve.method import Candidate, Incumbent, Part, Run
from pyomo_mcppre.solve.strategy import Step, follow

# A problem, and the variables that it uses.
PartProblem = tuple[Problem, list[int]]

# An interrupted method loses its work. With this share of the time that is left, no part is
# interrupted if the limit is at least 4/3 of what all of them need.
_GENEROUS = 0.75


def solve_in_turns(parts: Sequence[PartProblem], steps: list[Step], run: Run) -> list[Incumbent]:
    """The best point of each part. Variables that no method has given a value are NaN.

    Turns are generous until one runs out. From then on the parts share the time, so that one
    that fails leaves some for the others, and those that were cut short get what those leave.
    """
    found = [
        Incumbent(Candidate(np.full(len(variables), np.nan)), run.tolerance, bool(own.objective))
        for own, variables in parts
    ]
    waiting, least = list(range(len(parts))), _GENEROUS
    while waiting and not run.expired:
        unfinished, size = [], sum(len(parts[k][1]) for k in waiting)
        for place, k in enumerate(waiting):
            # Half by count and half by size: each solve also has a fixed cost.
            own = len(parts[k][1])
            share = (1 / (len(waiting) - place) + (own / size if size else 1.0)) / 2
            size -= own
            if not _turn(parts[k], found[k], steps, run, max(share, least)):
                unfinished.append(k)
                least = 0.0
        waiting = sorted(unfinished, key=lambda k: found[k].is_solved)
    return found


def with_start(part: PartProblem, x: Sequence[float]) -> PartProblem:
    """The part, starting at those values of its variables that are finite."""
    problem, variables = part
    moved = problem.variables[:]
    for j, value in zip(variables, x, strict=False):
        if math.isfinite(value):
            moved[j] = replace(moved[j], start=value)
    return replace(problem, variables=moved), variables


def _turn(part: PartProblem, found: Incumbent, steps: list[Step], run: Run, share: float) -> bool:
    """Go on from the best point, for a share of the time that is left. False if that runs out."""
    deadline, bound = run.deadline, found.bound
    if found.best.residual < math.inf:
        part = with_start(part, found.best.x.tolist())
    try:
        if deadline < math.inf:
            run.deadline -= run.left * (1 - share)
        follow(steps, Part(*part, run.subsolver), found, run)
        found.bound = max(found.bound, bound)
        return found.best.is_global or not run.expired
    finally:
        run.deadline = deadline
