"""A problem without pairs, in the arrays that subsolvers take."""

from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.problem import Problem
from pyomo_mcppre.solve.forms.scales import Scales
from pyomo_mcppre.solve.numerics.derivatives import NO_PARAMETERS, VectorFunction
from pyomo_mcppre.solve.numerics.matrix import Array, Matrix, inf_norm
from pyomo_mcppre.solve.numerics.starts import repaired


@dataclass(frozen=True, slots=True)
class NlpResult:
    """At a solution, gradient + jacobian' row_multipliers + bound_multipliers = 0."""

    x: Array
    status: str
    converged: bool
    row_multipliers: Array | None = None
    bound_multipliers: Array | None = None
    iterations: int = 0


@dataclass(frozen=True, slots=True)
class Task:
    """One solve. `warm` gives multipliers to start from, and `tuning` options for an Ipopt."""

    x: Array
    lower: Array
    upper: Array
    row_lower: Array
    row_upper: Array
    scales: Scales
    parameters: tuple[float, ...] = NO_PARAMETERS
    warm: NlpResult | None = None
    tuning: dict[str, Any] = field(default_factory=dict)


class Backend(Protocol):
    def solve(self, task: Task) -> NlpResult: ...


class Nlp:
    """`cost` is the objective, turned so that it is minimised."""

    def __init__(self, problem: Problem, variables: list[int]) -> None:
        self.problem, self.variables = problem, variables
        goal = problem.objective
        self.sense = goal.sense if goal else 1
        self._functions = [goal.function.scaled(goal.sense) if goal else Function()]
        self._functions += [row.function for row in problem.rows]
        self.cost = VectorFunction(problem.graph, self._functions[:1], variables)
        self.rows = VectorFunction(problem.graph, self._functions[1:], variables)
        own = [problem.variables[j] for j in variables]
        self.integer = np.array([variable.integer for variable in own], dtype=bool)
        lower = np.array([variable.lower for variable in own], dtype=float)
        upper = np.array([variable.upper for variable in own], dtype=float)
        self.task = Task(
            np.clip(np.array([variable.start for variable in own], dtype=float), lower, upper),
            lower,
            upper,
            np.array([row.lower for row in problem.rows], dtype=float),
            np.array([row.upper for row in problem.rows], dtype=float),
            Scales(np.ones(len(own)), np.ones(len(problem.rows)), 1.0),
        )

    def smooth_start(self, task: Task) -> Array:
        """The task's start, moved if a function or a derivative is undefined there."""
        x = np.clip(task.x, task.lower, task.upper)
        parts = self.cost, self.rows
        if all(part.is_smooth_at(x, task.parameters) for part in parts):
            return x
        graph, bounds = self.problem.graph, (task.lower, task.upper)
        return repaired(graph, self._functions, self.variables, x, bounds, task.parameters)

    def measure(self, x: Array, task: Task) -> tuple[float, float]:
        """The cost, and the largest violation of the task's rows and bounds."""
        values = np.concatenate([f.values(x, task.parameters) for f in (self.cost, self.rows)])
        if not np.isfinite(values).all():
            return np.inf, np.inf
        rows = values[1:] - np.clip(values[1:], task.row_lower, task.row_upper)
        return float(values[0]), max(
            inf_norm(rows), inf_norm(x - np.clip(x, task.lower, task.upper))
        )

    def linear_rows(self) -> tuple[Matrix, Array, Array]:
        """The matrix and its bounds, if all rows are linear."""
        constants = self.rows.constants
        return self.rows.linear, self.task.row_lower - constants, self.task.row_upper - constants

    def steepest_slope(self) -> float:
        """Of the cost, at the start."""
        return inf_norm(self.cost.jacobian(self.smooth_start(self.task)).dense())

    def with_integers_fixed(self, x: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Bounds that hold each integer variable at its nearest value. They cross if none can."""
        whole = np.round(x)
        return (
            np.where(self.integer, np.maximum(lower, whole), lower),
            np.where(self.integer, np.minimum(upper, whole), upper),
        )

    def rounded(self, x: Array) -> Array:
        """With the integer variables that are whole up to rounding made exactly so."""
        return np.where(self.integer & (np.abs(x - np.round(x)) < 1e-9), np.round(x), x)

    def values_of(self, x: Array) -> dict[int, float]:
        return dict(zip(self.variables, x.tolist(), strict=True))
