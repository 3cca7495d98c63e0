"""`integers`: a MINLP solver chooses the integer variables."""

import math
from dataclasses import dataclass, replace

from pyomo_mcppre.solve.method import Incumbent, Method, Part, Run
from pyomo_mcppre.solve.methods.branch_nlp import GAP, BranchNlp
from pyomo_mcppre.solve.numerics.branch_and_bound import cutoff


@dataclass(frozen=True)
class Minlp(Method):
    """Solve with a b <= mu and whole integers for falling mu, then on the branch that is found.

    The built-in solver is Bonmin: Bonami and others, Discrete Optimization 5 (2008).
    """

    name = "integers"
    schedule: tuple[float, ...] = (1e-2, 1e-5, 1e-8)

    def objection(self, part: Part) -> str:
        return "" if part.has_integers else "it has no integer variable"

    def solve(self, part: Part, incumbent: Incumbent, run: Run) -> None:
        nlps, nlp = part.nlps, part.nlps.built(penalty=False)
        x = nlp.task.x
        for mu in self.schedule if part.mpcc.pairs else self.schedule[:1]:
            result = nlps.solve(nlp, replace(nlps.relaxed(nlp, mu), x=x), run, integers=True)
            point = nlps.report(self.name, mu, result, incumbent, run)
            if result.converged:
                x = result.x
                BranchNlp().finish(result, part, incumbent, run)
            if run.expired or cutoff(incumbent.cost, GAP) <= point.cost < math.inf:
                break
