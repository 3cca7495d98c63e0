"""The user's start, which may be a solution already."""

from dataclasses import dataclass

from pyomo_mcppre.solve.forms.nlp import NlpResult
from pyomo_mcppre.solve.method import Incumbent, Method, Part, Run


@dataclass(frozen=True)
class GivenStart(Method):
    """Offer the start as it is."""

    def solve(self, part: Part, incumbent: Incumbent, run: Run) -> None:
        if part.mcp:
            incumbent.offer(part.mcp.candidate(part.mcp.start, stage=0))
        else:
            incumbent.offer(part.nlps.candidate(NlpResult(part.nlps.unlinked.x, "given", False)))
