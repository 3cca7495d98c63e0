"""`integers`: a search of limited length chooses the integer variables and the members of sets."""

import math
from dataclasses import dataclass, replace

from pyomo_mcppre.errors import InfeasibleError, UnboundedError
from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.sets import has_sets
from pyomo_mcppre.solve.evidence import GAP
from pyomo_mcppre.solve.forms.nlp import Nlp, NlpResult, Task
from pyomo_mcppre.solve.method import Candidate, Incumbent, Method, Part, Run
from pyomo_mcppre.solve.methods.branch_nlp import BranchNlp
from pyomo_mcppre.solve.methods.global_search import GlobalSearch
from pyomo_mcppre.solve.methods.neighbour_search import NeighbourSearch
from pyomo_mcppre.solve.numerics.branch_and_bound import cutoff


@dataclass(frozen=True)
class _ShortSearch(GlobalSearch):
    name = "integers"


@dataclass(frozen=True)
class Minlp(Method):
    """SCIP with local solves, until `idle_nodes` nodes have brought no better point.

    A Pyomo subsolver instead solves with a b <= mu and whole integers for falling mu, and then on
    the branch that it has found.
    """

    name = _ShortSearch.name
    idle_nodes: int = 2000
    iterations: int = 30_000  # of a tree over NLPs, for functions that SCIP does not take
    schedule: tuple[float, ...] = (1e-2, 1e-5, 1e-8)

    def objection(self, part: Part) -> str:
        is_ours = part.has_integers or has_sets(part.problem)
        return "" if is_ours else "it has no integer variable and no SOS constraint"

    def solve(self, part: Part, incumbent: Incumbent, run: Run) -> None:
        if not run.subsolver.is_built_in:
            return self._relax(part, incumbent, run)
        local = NeighbourSearch().solve if part.has_integers else None
        search = _ShortSearch(local, idle_nodes=self.idle_nodes)
        if search.objection(part):
            return NeighbourSearch(unsolved_budget=self.iterations).solve(part, incumbent, run)
        return search.solve(part, incumbent, run)

    def _relax(self, part: Part, incumbent: Incumbent, run: Run) -> None:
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


@dataclass(frozen=True)
class MinlpBackend:
    """`Minlp` as the subsolver of a reformulation that has integer variables."""

    nlp: Nlp
    run: Run

    def solve(self, task: Task) -> NlpResult:
        problem, variables = self.nlp.problem.copy(), self.nlp.variables
        for j, start in zip(variables, task.x.tolist(), strict=True):
            problem.variables[j] = replace(problem.variables[j], start=start)

        def at_mu(function: Function) -> Function:
            return problem.graph.with_parameters(function, task.parameters)

        problem.rows = [replace(row, function=at_mu(row.function)) for row in problem.rows]
        if goal := problem.objective:
            problem.objective = replace(goal, function=at_mu(goal.function))
        found = Incumbent(Candidate(task.x), self.run.tolerance, bool(goal))
        quiet = replace(self.run, solves=[], say=lambda line: None)
        try:
            Minlp().solve(Part(problem, variables, quiet.subsolver), found, quiet)
        except (InfeasibleError, UnboundedError) as proof:  # of the reformulation alone
            status = "infeasible" if isinstance(proof, InfeasibleError) else "diverging"
            return NlpResult(task.x, status, False)
        failure = "time limit" if quiet.expired else "stalled"
        return NlpResult(found.best.x, "solved" if found.is_solved else failure, found.is_solved)
