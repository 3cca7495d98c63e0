"""Whether a local optimum is good enough to end the search."""

import math
from dataclasses import dataclass, field

# The share of the objective that is not worth another solve, and not worth another method.
GAP, NEAR = 1e-4, 1e-3
# Homotopies that end within this share of each other agree.
_AGREED = 0.02


@dataclass
class Evidence:
    """What the methods have seen of the cost. None of it is a proof.

    `unit` stands in for a cost near zero. `relaxed` is the least cost of a problem without the
    pairs, and `loosest` a rough value of it, at which `broken` pairs did not hold.
    `ends` are where homotopies ended.
    """

    unit: float
    relaxed: float = -math.inf
    loosest: float = math.inf
    broken: float = math.inf
    ends: list[float] = field(default_factory=list)
    has_branched: bool = False
    tree_bound: float = -math.inf  # finite if the tree's relaxations could be solved

    def saw_relaxation(self, cost: float, broken: int) -> None:
        self.loosest, self.broken = min(self.loosest, cost), min(self.broken, broken)

    def below(self, cost: float, share: float = GAP) -> float:
        """What a cost must fall below to be better by that share."""
        return cost - share * max(abs(cost), self.unit) if math.isfinite(cost) else cost

    def is_bounded(self, cost: float) -> bool:
        return self.below(cost, NEAR) <= self.relaxed

    def is_far(self, cost: float, share: float) -> bool:
        """Whether the pairs cost so much that another path may be better by that share."""
        return not self.below(cost, share) <= self.loosest < math.inf

    def supports(self, cost: float) -> bool:
        """The relaxed problem is hardly better, two homotopies agree, or branching has looked."""
        agreeing = sum(self.below(end, _AGREED) <= cost for end in self.ends if end < math.inf)
        return self.is_bounded(cost) or agreeing > 1 or self.tree_bound > -math.inf
