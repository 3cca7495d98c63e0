"""How large a function can be at a feasible point, as far as that can be proved."""

import math
from collections.abc import Sequence
from functools import cached_property

from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.intervals import combination
from pyomo_mcppre.problem.preimages import DefinedRanges
from pyomo_mcppre.problem.problem import Problem
from pyomo_mcppre.reformulate.target import Term


class MissingBound(ValueError):
    """A big-M is needed, but none was given and none can be proved."""


class ProvedBounds:
    """Bounds are propagated when they are first needed."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    @cached_property
    def bounds(self) -> tuple[Sequence[float], Sequence[float]]:
        from pyomo_mcppre.presolve.analysis.propagation import proved_bounds  # slow to import

        return proved_bounds(self._problem)

    @cached_property
    def _ranges(self) -> DefinedRanges:
        return DefinedRanges(self._problem.graph, *self.bounds)

    def upper_bound(self, function: Function) -> float:
        lower, upper = self.bounds
        weights = [*function.linear.values(), *function.terms.values()]
        parts = [(lower[j], upper[j]) for j in function.linear]
        parts += map(self._ranges.range, function.terms)
        return combination(function.constant, weights, parts)[1]

    def big_m(self, term: Term, function: Function, given: float | None) -> float:
        """A `FindBigM` for data that do not change."""
        most = self.upper_bound(function)
        if most < math.inf:
            return most
        if given is None:
            raise MissingBound(self._obstacle(function))
        return given

    def _obstacle(self, function: Function) -> str:
        problem, (lower, upper) = self._problem, self.bounds
        nonlinear = sorted(problem.graph.nonlinear_variables(function))
        needs = [(j, c > 0) for j, c in function.linear.items()]
        for j, is_upper in needs + [(j, is_upper) for j in nonlinear for is_upper in (True, False)]:
            if math.isinf(upper[j] if is_upper else lower[j]):
                end = "upper" if is_upper else "lower"
                return f"'{problem.variables[j].source}' has no {end} bound"
        return "the function has no finite range that intervals can prove"
