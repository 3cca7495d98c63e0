"""What a method is, and the part of a problem that it is given."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Protocol

from pyomo_mcppre.problem.problem import Problem
from pyomo_mcppre.solve.forms.mcp import Mcp, as_mcp
from pyomo_mcppre.solve.forms.mpcc import Mpcc
from pyomo_mcppre.solve.forms.subproblems import NlpSubproblems
from pyomo_mcppre.solve.incumbent import Candidate, Incumbent
from pyomo_mcppre.solve.run import Run, Subsolver


class Method(Protocol):
    """A frozen dataclass, whose fields are its constants. One without a name is not logged."""

    name: ClassVar[str] = ""  # in the tee log, and for the option method

    def objection(self, part: Part) -> str:
        """Why it cannot take the part. Empty if it can."""
        return ""

    def solve(self, part: Part, incumbent: Incumbent, run: Run) -> None:
        """Offer points to the incumbent. Raises on a proof of infeasibility or unboundedness."""


@dataclass
class Part:
    """A problem in some of its variables. Each of its forms is built once, when needed."""

    problem: Problem
    variables: list[int]
    subsolver: Subsolver

    def __post_init__(self) -> None:
        self.has_integers = any(self.problem.variables[j].integer for j in self.variables)

    @cached_property
    def mcp(self) -> Mcp | None:
        is_ours = self.subsolver.is_default and not self.has_integers
        return as_mcp(self.problem, self.variables) if is_ours else None

    @property
    def square(self) -> Mcp:
        assert self.mcp, self.why_not_square
        return self.mcp

    @property
    def why_not_square(self) -> str:
        if not self.subsolver.is_default:
            return "it calls no subsolver, but one is named"
        if self.problem.objective or self.has_integers:
            return "it has integer variables" if self.has_integers else "it has an objective"
        return "" if self.mcp else "it does not have one pair or equation for each variable"

    @property
    def why_not_lcp(self) -> str:
        reason = "it is not affine, or a pair's box is not on its own Var"
        return self.why_not_square or ("" if self.square.lcp else reason)

    @cached_property
    def mpcc(self) -> Mpcc:
        return Mpcc(self.problem, self.variables)

    @cached_property
    def nlps(self) -> NlpSubproblems:
        return NlpSubproblems(self.mpcc)


def report(name: str, point: Candidate, incumbent: Incumbent, run: Run) -> None:
    """Log and offer the point of a method for square problems."""
    status = "solved" if point.residual <= run.tolerance else "stopped"
    run.record(name, 0.0, status, None, point.residual)
    incumbent.offer(point)
