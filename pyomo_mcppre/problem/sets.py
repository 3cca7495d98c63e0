"""Special ordered sets, and the pairs that say the same."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from pyomo_mcppre.problem.evaluation import Evaluator
from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.problem import Derived, Pair, Problem, Row, Source, Variable

INF = math.inf
_SPLIT = "split"


class OrderedSet(NamedTuple):
    """At most `level` members are nonzero, and those are neighbours. A member may be a constant."""

    source: Source
    level: int
    members: list[Function]

    def residual(self, values: Sequence[float]) -> float:
        """The largest of min(head, tail) over the pairs of `add_as_pairs`."""
        sizes = [abs(value) for value in values]
        if not math.isfinite(sum(sizes)):
            return INF
        worst, head, tail = 0.0, 0.0, sum(sizes[self.level :])
        for size, leaving in zip(sizes, sizes[self.level :], strict=False):
            head += size
            worst, tail = max(worst, min(head, tail)), tail - leaving
        return worst


@dataclass(slots=True)
class SosProblem(Problem):
    """For a subsolver that takes sets. Their members are plain variables."""

    sets: list[OrderedSet] = field(default_factory=list)


def add_as_pairs(problem: Problem, sets: Sequence[OrderedSet]) -> None:
    """For each k, the head |x_1| + ... + |x_k| or the tail from member k + level on is zero.

    To branch on such a pair is to split the set as Beale and Tomlin do. Each sum is a new
    variable, so the size stays linear.
    """
    start = problem.start() if sets else []
    evaluate = Evaluator(problem.graph, start)

    def new(source: Source, value: float) -> Function:
        start.append(value)
        return problem.add_variable(Variable(source, 0.0, INF, value))

    def magnitude(member: Function, source: Source) -> Function:
        """Or more: that allows no point which the set forbids."""
        if (j := member.plain_variable()) is None:
            return Function(abs(member.constant))
        if problem.variables[j].lower >= 0:
            return member
        size = new(source, abs(start[j]))
        problem.rows.extend(Row(source, size.copy().add(member, s), 0.0, INF) for s in (1, -1))
        return size

    def running_sums(sizes: list[Function], source: Source, role: str) -> list[Function]:
        sums = sizes[:1]
        for k, size in enumerate(sizes[1:], 2):
            name, total = Derived(source, f"{role}_{k}"), sums[-1].copy().add(size)
            sums.append(new(name, evaluate(total)))
            problem.rows.append(Row(name, total.add(sums[-1], -1.0), 0.0, 0.0))
        return sums

    for source, level, members in sets:
        if len(members) <= level:
            continue
        sizes = [magnitude(x, Derived(source, f"size_{k}")) for k, x in enumerate(members, 1)]
        heads = running_sums(sizes[:-level], source, "head")
        tails = running_sums(sizes[: level - 1 : -1], source, "tail")[::-1]
        for k, (head, tail) in enumerate(zip(heads, tails, strict=True), 1):
            name = Derived(source, f"{_SPLIT}_{k}")
            problem.pairs.append(Pair(name, head.copy(), 0.0, INF, tail.copy()))


def has_sets(problem: Problem) -> bool:
    """Whether any of its pairs comes from a set."""
    sources = (pair.source for pair in problem.pairs)
    return any(isinstance(s, Derived) and s.role.startswith(_SPLIT) for s in sources)
