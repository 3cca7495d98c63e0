"""A scalar function of the variables: sparse, and linear as far as it can be."""

from __future__ import annotations

import math
from dataclasses import dataclass, field


@dataclass(slots=True)
class Function:
    """constant + sum(c * variable j for j, c in linear) + sum(w * node k for k, w in terms).

    The nodes are nonlinear expressions, kept in the problem's `Graph`.
    """

    constant: float = 0.0
    linear: dict[int, float] = field(default_factory=dict)
    terms: dict[int, float] = field(default_factory=dict)

    @staticmethod
    def of_variable(variable: int) -> Function:
        return Function(0.0, {variable: 1.0})

    @property
    def is_constant(self) -> bool:
        return not self.linear and not self.terms

    @property
    def is_finite(self) -> bool:
        total = sum(self.linear.values(), self.constant)
        return math.isfinite(sum(self.terms.values(), total) if self.terms else total)

    def single(self) -> tuple[int, float] | None:
        """(j, a) if the function is a * variable j + constant."""
        if len(self.linear) != 1 or self.terms:
            return None
        return next(iter(self.linear.items()))

    def plain_variable(self) -> int | None:
        """j if the function is just variable j."""
        entry = self.single()
        return entry[0] if entry and entry[1] == 1 and not self.constant else None

    def copy(self) -> Function:
        return Function(self.constant, self.linear.copy(), self.terms.copy())

    def scaled(self, factor: float, shift: float = 0.0) -> Function:
        """factor * self + shift."""
        return Function(
            factor * self.constant + shift,
            {j: factor * c for j, c in self.linear.items()},
            {k: factor * w for k, w in self.terms.items()},
        )

    def add(self, other: Function, factor: float = 1.0) -> Function:
        """Add factor * other in place. Entries that cancel stay, as zeros."""
        self.constant += factor * other.constant
        for mine, theirs in ((self.linear, other.linear), (self.terms, other.terms)):
            for key, value in theirs.items():
                mine[key] = mine.get(key, 0.0) + factor * value
        return self
