"""What a formulation is written on: a Pyomo model in place, or a new `Problem`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.problem import Pair, Source

# A number, or an expression of the target's own kind, with Python's arithmetic operators and abs.
Term = Any
# lower <= body <= upper. An absent bound is None, and an equation has one object as both bounds.
Relation = tuple[Term, Term, Term]
# big_m(term, the same in numbers, the user's big-M) is at least `term` at every feasible point.
# The user's is for where nothing can be proved. Without it, that raises `MissingBound`.
FindBigM = Callable[[Term, Function, "float | None"], Term]


@dataclass(slots=True)
class SymbolicPair:
    """A pair in the target's terms. `pair` has the same in numbers, at the data's present values.

    An infinite bound is None. Where only `upper` is finite, `function` is negated, so that the
    function of a singly bounded pair is always nonnegative.
    """

    pair: Pair
    lower: Term
    body: Term
    upper: Term
    function: Term
    body_is_variable: bool
    # Whether the two bounds are equal, and will stay so.
    is_fixed: bool


class Logic(Protocol):
    def sos1(self, source: Source, variables: list[Term]) -> None: ...

    def disjunction(
        self, source: Source, cases: list[list[Relation]], bigm: float | None
    ) -> None: ...


class Target(Protocol):
    mu: tuple[Term, Term]
    # Has sqrt, exp and log.
    maths: Any
    logic: Logic | None
    big_m: FindBigM

    def total(self, terms: list[Term]) -> Term: ...

    def share(self, source: Source, term: Term) -> Term:
        """`term`, to be used several times."""

    def variable(self, source: Source, lower: Term, upper: Term, start: float) -> Term: ...

    def binary(self, source: Source, start: bool) -> Term: ...

    def row(self, source: Source, lower: Term, body: Term, upper: Term) -> None:
        """Add a `Relation`."""

    def bound(self, source: Source, condition: SymbolicPair) -> None:
        """Keep the condition's body in its box."""

    def penalise(self, penalty: Term) -> None:
        """Make the objective worse by `penalty`."""
