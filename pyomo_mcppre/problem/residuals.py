"""How far a point is from satisfying a problem."""

import heapq
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from pyomo_mcppre.problem.evaluation import Evaluator
from pyomo_mcppre.problem.problem import Problem, Source

_NAMED = 3


@dataclass(frozen=True, slots=True)
class Residuals:
    """`worst` holds the largest violations, largest first. An undefined function counts as inf."""

    worst: list[tuple[float, Source]]
    objective: float | None

    @property
    def residual(self) -> float:
        return self.worst[0][0] if self.worst else 0.0

    def describe(self, tolerance: float) -> str:
        return ", ".join(
            f"'{source}' " + ("is undefined" if amount == math.inf else f"is off by {amount:.2g}")
            for amount, source in self.worst
            if amount > tolerance
        )


def min_map(value: float, lower: float, upper: float, function: float) -> float:
    """The residual of one pair: zero exactly when it holds."""
    if not math.isfinite(value + function):
        return math.inf
    return abs(max(min(value - lower, function), value - upper))


def residuals(problem: Problem, x: Sequence[float]) -> Residuals:
    evaluate = Evaluator(problem.graph, x)
    found = list(violations(problem, x, evaluate))
    objective = None
    if problem.objective:
        objective = evaluate(problem.objective.function)
        if not math.isfinite(objective):
            found.append((math.inf, problem.objective.source))
    return Residuals(heapq.nlargest(_NAMED, found, key=lambda entry: entry[0]), objective)


def violations(
    problem: Problem, x: Sequence[float], evaluate: Evaluator
) -> Iterator[tuple[float, Source]]:
    for pair in problem.pairs:
        body, function = evaluate(pair.body), evaluate(pair.function)
        yield min_map(body, pair.lower, pair.upper, function), pair.source
    for row in problem.rows:
        yield _outside(evaluate(row.function), row.lower, row.upper), row.source
    for variable, value in zip(problem.variables, x, strict=False):
        amount = _outside(value, variable.lower, variable.upper)
        if variable.integer and amount < math.inf:
            amount = max(amount, abs(value - round(value)))
        yield amount, variable.source


def _outside(value: float, lower: float, upper: float) -> float:
    return max(0.0, lower - value, value - upper) if math.isfinite(value) else math.inf
