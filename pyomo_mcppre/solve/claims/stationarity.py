"""Multipliers at a solution of the model as written, and the stationarity that they show.

The kinds are those of Scheel and Scholtes, Math. Oper. Res. 25 (2000).
"""

import math
import time
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from pyomo_mcppre.clock import OutOfTime, until
from pyomo_mcppre.problem.problem import Problem
from pyomo_mcppre.problem.scaling import Factors, Scaling
from pyomo_mcppre.solve.claims.branch import Point, StackedProblem
from pyomo_mcppre.solve.claims.conclusion import Assessment
from pyomo_mcppre.solve.claims.kkt import KktProgram, Signs
from pyomo_mcppre.solve.numerics.matrix import Array
from pyomo_mcppre.solve.run import Run

_MOST_PROGRAMMES = 200
# Multipliers with so many times the allowed error show no stationarity, but still serve as duals.
_ROUGHLY = 100

_FREE: Signs = ("+-", "+-")
_STRONG: Signs = ("+", "+")
_BRANCHES = (("+-", "+"), ("+", "+-"))
_CASES = {"M": (_STRONG, ("", "+-"), ("+-", "")), "C": (_STRONG, ("-", "-"))}


def assess(
    problem: Problem,
    x: Sequence[float],
    tolerance: float,
    factors: Factors | None = None,
    seconds: float = math.inf,
) -> Assessment:
    """In the user's scales, if there are any. The multipliers are in the model's own units."""
    goal, count, size = problem.objective, len(problem.rows), len(problem.variables)
    if goal is None or goal.function.is_constant:
        return Assessment("strong", [0.0] * count, [0.0] * size, [(0.0, 0.0)] * len(problem.pairs))
    scaling, run = Scaling(problem, factors or {}), Run(tolerance, time.perf_counter() + seconds)
    kind, found = "unknown", None
    with np.errstate(all="ignore"), suppress(OutOfTime), until(run.deadline):
        stack = StackedProblem(scaling.scaled() if factors else problem, tolerance)
        kind, found = _classified(Point(stack, np.array(scaling.to_scaled(x))), run)
    if found is None:
        return Assessment()
    sides = np.array([scaling.of_sides(pair, scaling.units) for pair in problem.pairs])
    weights = [scaling.of(row.source) for row in problem.rows], sides.T.ravel(), scaling.units
    found = found * np.concatenate(weights) * (goal.sense / scaling.objective) + 0.0
    # A pair with only an upper end has the sides upper - body >= 0 and -function >= 0.
    signs = [-1.0 if p.lower == -math.inf and p.upper < math.inf else 1.0 for p in problem.pairs]
    pairs = zip(
        *((signs * found[part] + 0.0).tolist() for part in (stack.bodies, stack.sides)), strict=True
    )
    return Assessment(kind, found[:count].tolist(), found[-size:].tolist(), list(pairs))


def _classified(here: Point, run: Run) -> tuple[str, Array | None]:
    """A side that is nearly zero may have a multiplier only if its pair counts as biactive."""
    fallback = None
    if here.is_defined and np.isfinite(here.slopes.data).all():
        for is_rough in (False, True)[: 1 + bool(here.conditions.problem.pairs)]:
            search = _KindSearch(KktProgram(here, max(run.tolerance, 1e-7), is_rough, run), run)
            kind, found = search.classify()
            if kind != "unknown":
                return kind, found
            fallback = found if fallback is None else fallback
    return "unknown", fallback


class _KindSearch:
    def __init__(self, program: KktProgram, run: Run) -> None:
        self._program, self._run, self._budget = program, run, _MOST_PROGRAMMES

    def classify(self) -> tuple[str, Array | None]:
        count = self._program.biactive
        error, found = self._program.solve([_STRONG] * count)
        if error <= 1:
            return "strong", found
        error, weak = self._program.solve([_FREE] * count) if count else (error, found)
        if error > 1:
            return "unknown", weak if error <= _ROUGHLY else None
        if self._on_every_branch([_STRONG] * count):
            return "B", self._in_some_case([_FREE] * count, _CASES["M"], otherwise=weak)
        for kind, cases in _CASES.items():
            self._budget = _MOST_PROGRAMMES
            if (found := self._in_some_case([_FREE] * count, cases)) is not None:
                return kind, found
        return "weak", weak

    def _on_every_branch(self, signs: list[Signs]) -> bool:
        """Whether no branch has a direction of descent. Strong signs settle both sides at once."""
        if self._solve(signs) is not None:
            return True
        loose = self._solve([_FREE if s == _STRONG else s for s in signs])
        undecided = [k for k, s in enumerate(signs) if s == _STRONG]
        if loose is None or not undecided:
            return False
        k = min(undecided, key=lambda k: min(self._program.of_pair(k, loose)))
        return all(self._on_every_branch([*signs[:k], s, *signs[k + 1 :]]) for s in _BRANCHES)

    def _in_some_case(
        self, signs: list[Signs], cases: Sequence[Signs], otherwise: Array | None = None
    ) -> Array | None:
        """Multipliers that have, at each pair, the signs of one of `cases`."""
        if (found := self._solve(signs)) is None:
            return otherwise
        for k in range(len(signs)):
            seen = ["" if abs(m) <= 1e-7 else "+-"[m < 0] for m in self._program.of_pair(k, found)]
            if signs[k] == _FREE and not any(seen[0] in a and seen[1] in b for a, b in cases):
                tries = (self._in_some_case([*signs[:k], s, *signs[k + 1 :]], cases) for s in cases)
                return next((found for found in tries if found is not None), otherwise)
        return found

    def _solve(self, signs: list[Signs]) -> Array | None:
        """Multipliers with these signs, if the conditions hold with any."""
        self._budget -= 1
        if self._budget < 0 or self._run.expired:
            return None
        error, found = self._program.solve(signs)
        return found if error <= 1 else None
