"""What a formulation is written on: a Pyomo model in place, or a new `Problem`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Protocol

from pyomo_mcppre.problem.problem import Pair, Source

# A number, or an expression of the target's own kind, with Python's arithmetic operators and abs.
Term = Any


@dataclass(slots=True)
class Condition:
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


class Target(Protocol):
    mu: tuple[Term, Term]
    # Has sqrt, exp and log.
    maths: Any

    def total(self, terms: list[Term]) -> Term: ...

    def share(self, source: Source, term: Term) -> Term:
        """`term`, to be used several times."""

    def variable(self, source: Source, lower: Term, upper: Term, start: float) -> Term: ...

    def row(self, source: Source, lower: Term, body: Term, upper: Term) -> None:
        """An absent bound is None. An equation has one object as both bounds."""

    def bound(self, source: Source, condition: Condition) -> None:
        """Keep the condition's body in its box."""

    def penalise(self, penalty: Term) -> None:
        """Make the objective worse by `penalty`."""
