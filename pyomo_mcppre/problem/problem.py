"""`Problem`: the one form in which a model travels from reading to solving."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.graph import Graph

# What a part of a problem came from: a component of the model, or a `Derived`. `str` names it.
Source = Any


@dataclass(frozen=True, slots=True, eq=False)
class Derived:
    """Something that we added for the sake of `origin`, such as the "slack" of a pair."""

    origin: Source
    role: str

    def __str__(self) -> str:
        return f"{self.origin}.{self.role}"


def origin_of(source: Source) -> Source:
    while isinstance(source, Derived):
        source = source.origin
    return source


def clip(value: float, lower: float, upper: float) -> float:
    return min(max(value, lower), upper)


@dataclass(slots=True)
class Variable:
    """`lower` and `upper` are the variable's own bounds. A pair's box is not among them."""

    source: Source
    lower: float = -math.inf
    upper: float = math.inf
    start: float = 0.0
    integer: bool = False


@dataclass(slots=True)
class Row:
    """lower <= function <= upper. `edited` means that its source no longer says so."""

    source: Source
    function: Function
    lower: float
    upper: float
    edited: bool = False


@dataclass(slots=True)
class Pair:
    """lower <= body <= upper, and `function` is >= 0 at lower, <= 0 at upper and 0 in between.

    Without finite bounds that is the equation function = 0, and `body` only names a partner.
    """

    source: Source
    body: Function
    lower: float
    upper: float
    function: Function
    edited: bool = False

    @property
    def is_equation(self) -> bool:
        return self.lower == -math.inf and self.upper == math.inf

    @property
    def is_box(self) -> bool:
        return self.lower > -math.inf and self.upper < math.inf


@dataclass(slots=True)
class Objective:
    """`sense` is 1 to minimise and -1 to maximise."""

    source: Source
    function: Function
    sense: int = 1
    edited: bool = False


@dataclass(frozen=True, slots=True)
class Size:
    """What a solver sees of a model. `nonzeros` counts both sides of a pair, and the objective."""

    variables: int
    constraints: int
    pairs: int
    nonzeros: int


@dataclass(slots=True)
class Problem:
    """Variables keep their numbers from step to step: one that is gone is just no longer used."""

    graph: Graph = field(default_factory=Graph)
    variables: list[Variable] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)
    pairs: list[Pair] = field(default_factory=list)
    objective: Objective | None = None

    def copy(self) -> Problem:
        """New lists of the same parts."""
        return Problem(self.graph, self.variables[:], self.rows[:], self.pairs[:], self.objective)

    def functions(self) -> Iterator[Function]:
        for row in self.rows:
            yield row.function
        for pair in self.pairs:
            yield pair.body
            yield pair.function
        if self.objective:
            yield self.objective.function

    def is_linear(self) -> bool:
        return not any(function.terms for function in self.functions())

    def has_integers(self) -> bool:
        return any(variable.integer for variable in self.variables)

    def used_variables(self) -> list[int]:
        return sorted(self._incidence()[0])

    def size(self) -> Size:
        used, nonzeros = self._incidence()
        return Size(len(used), len(self.rows), len(self.pairs), nonzeros)

    def _incidence(self) -> tuple[set[int], int]:
        """The variables that occur, and how often."""
        variables = self.graph.variables
        found = [variables(f) if f.terms else f.linear for f in self.functions()]
        # Many functions may share one long set.
        distinct = {id(part): part for part in found}.values() if self.graph.nodes else found
        return set().union(*distinct), sum(map(len, found))

    def stored_size(self) -> int:
        """The entries and nodes, with each shared one counted once."""
        sums = (node.data.linear for node in self.graph.nodes if node.op == "sum")
        linear = (function.linear for function in self.functions())
        return len(self.graph.nodes) + sum(map(len, sums)) + sum(map(len, linear))

    def start(self) -> list[float]:
        """The variables' starts, moved into their bounds."""
        return [clip(v.start, v.lower, v.upper) for v in self.variables]

    def add_variable(self, variable: Variable) -> Function:
        self.variables.append(variable)
        return Function.of_variable(len(self.variables) - 1)
