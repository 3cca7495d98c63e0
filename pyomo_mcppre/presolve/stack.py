"""Postsolve: records that give removed variables their values, newest first.

No record changes a variable that is still in the problem. Where a reduction needs that, it brings
in a new variable. So whatever was true of a variable before presolve stays true after it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

from pyomo_mcppre.problem.evaluation import Evaluator
from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.graph import Graph
from pyomo_mcppre.problem.problem import clip


@dataclass(slots=True)
class PostsolvePoint:
    graph: Graph
    x: list[float]

    def value(self, function: Function) -> float:
        """NaN where the function is undefined."""
        return Evaluator(self.graph, self.x)(function)


class Record(Protocol):
    def undo(self, point: PostsolvePoint) -> None: ...


@dataclass(frozen=True, slots=True)
class Substituted:
    """variable = -(the rest of its equation) / its coefficient."""

    variable: int
    coefficient: float
    rest: Function

    def undo(self, point: PostsolvePoint) -> None:
        value = -point.value(self.rest) / self.coefficient
        if math.isfinite(value):
            point.x[self.variable] = value + 0.0


@dataclass(slots=True)
class Stack:
    graph: Graph
    records: list[Record] = field(default_factory=list)
    fixed: dict[int, float] = field(default_factory=dict)
    # The values at which the other variables left, and from which records move them.
    provisional: dict[int, float] = field(default_factory=dict)
    # Variables that are left in no row, with their bounds and whether they are integer.
    idle: dict[int, tuple[float, float, bool]] = field(default_factory=dict)

    def postsolve(self, x: Sequence[float]) -> list[float]:
        point = PostsolvePoint(self.graph, [float(value) for value in x])
        for j, (lower, upper, integer) in self.idle.items():
            point.x[j] = clip(float(round(point.x[j])) if integer else point.x[j], lower, upper)
        for j, value in (*self.fixed.items(), *self.provisional.items()):
            point.x[j] = value
        for record in reversed(self.records):
            record.undo(point)
        return point.x
