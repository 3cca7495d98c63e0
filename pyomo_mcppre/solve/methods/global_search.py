"""`global`: global optima, and proofs that there is none, by SCIP."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_mcppre.problem.problem import Pair, origin_of
from pyomo_mcppre.solve.forms.decompose import independent_parts
from pyomo_mcppre.solve.forms.minlp import OPERATIONS
from pyomo_mcppre.solve.method import Candidate, Incumbent, Method, Part, Run
from pyomo_mcppre.solve.methods.global_points import LocalSolver, with_slacks
from pyomo_mcppre.solve.numerics.matrix import Array

if TYPE_CHECKING:
    from pyomo_mcppre.solve.methods.global_part import PartSearch

INF = math.inf


@dataclass(frozen=True)
class GlobalSearch(Method):
    """Branch and cut on pairs, integers and nonconvex terms, in each independent part.

    One tree for several parts would be the product of their trees. `local` gives each part its
    first incumbent. A limit of -1 is none.
    """

    name = "global"
    local: LocalSolver | None = None
    nodes: int = -1
    idle_nodes: int = -1  # since the last better point
    linear_gap: float = 1e-6
    nonlinear_gap: float = 1e-4  # each further digit costs a spatial search dearly
    most_parts: int = 128

    def objection(self, part: Part) -> str:
        problem, seen = part.problem, set[int]()
        parts: list[Any] = [*problem.pairs, *problem.rows, *filter(None, [problem.objective])]
        for each in parts:
            terms = [*each.function.terms, *(each.body.terms if isinstance(each, Pair) else ())]
            seen.update(numbers := problem.graph.reachable(terms, seen))
            for op, _, data in (problem.graph.nodes[k] for k in reversed(numbers)):
                if op not in OPERATIONS:
                    name = "Expr_if" if op == "if" else op
                    if op == "external":
                        name = f"the ExternalFunction '{problem.graph.externals[data].component}'"
                    return f"'{origin_of(each.source)}' uses {name}, which SCIP does not take"
        return ""

    def solve(self, part: Part, incumbent: Incumbent, run: Run) -> None:
        from pyomo_mcppre.solve.backends.scip import Scip
        from pyomo_mcppre.solve.methods.global_part import PartSearch

        gap = self.linear_gap if part.problem.is_linear() else self.nonlinear_gap
        gap = gap if run.gap is None else run.gap
        limits = {"limits/totalnodes": self.nodes, "limits/stallnodes": self.idle_nodes}
        parts = self._split(part)
        columns = [np.searchsorted(part.variables, own.variables) for own in parts]
        with Scip() as scip:
            labels = [f"part {k + 1:<4}" for k in range(len(parts))] if len(parts) > 1 else [""]
            searches = [
                PartSearch(own, gap, limits, self.local, scip, run, label)
                for own, label in zip(parts, labels, strict=True)
            ]
            if incumbent.best.residual <= run.tolerance:
                for search, own, places in zip(searches, parts, columns, strict=True):
                    x = with_slacks(own, incumbent.best.x[places])
                    search.points.add(x, is_exact=incumbent.cost < INF)
            for search in searches:
                if not search.points.lp:  # a linear search first tries LPs, which are far cheaper
                    search.points.solve_locally()
            self._in_turn(searches, run)
            self._in_turn([search for search in searches if search.status == "timelimit"], run)
            if len(searches) > 1 and all(search.is_proved for search in searches):
                self._narrow(searches, gap, run)
        x = np.array(part.problem.start())[part.variables]
        for search, places in zip(searches, columns, strict=True):
            x[places] = search.best.x[: len(places)]
        x = with_slacks(part, x) if len(parts) > 1 else searches[0].best.x
        self._conclude(list(zip(parts, searches, strict=True)), x, part, incumbent, run)

    def _split(self, part: Part) -> list[Part]:
        goal, pieces = part.problem.objective, independent_parts(part.problem, self.most_parts)
        if len(pieces) < 2 or (goal and goal.function.is_constant):  # which no piece would keep
            return [part]
        return [Part(*piece, part.subsolver) for piece in pieces]

    def _in_turn(self, searches: "list[PartSearch]", run: Run) -> None:
        """Each has an equal share of the time that is left."""
        deadline = run.deadline
        for k, search in enumerate(searches):
            if run.expired:
                return
            if deadline < INF:
                run.deadline -= run.left * (1 - 1 / (len(searches) - k))
            try:
                search.search()
            finally:
                run.deadline = deadline

    def _narrow(self, searches: "list[PartSearch]", gap: float, run: Run) -> None:
        """Search on if the gaps add up to too much, as when costs of both signs cancel."""
        room = gap * abs(sum(search.best.cost for search in searches))
        costly = [search for search in searches if search.bound > -INF]
        if sum(s.best.cost - s.bound - s.absolute_gap for s in costly) <= room:
            return
        share = room / len(costly)
        wide = [s for s in costly if s.best.cost - s.bound > max(share, s.absolute_gap)]
        for search in wide:
            search.status, search.gap = "timelimit", 0.0  # unless it gets its turn
            search.absolute_gap = max(share, search.absolute_gap)
        self._in_turn(wide, run)

    def _conclude(
        self,
        found: "list[tuple[Part, PartSearch]]",
        x: Array,
        part: Part,
        incumbent: Incumbent,
        run: Run,
    ) -> None:
        searches, goal = [search for _, search in found], part.problem.objective
        points = [search.best for search in searches]
        is_proved = all(search.is_proved for search in searches)
        cost, residual = sum(p.cost for p in points), max(p.residual for p in points)
        if cost < INF:
            converged = all(
                s.is_proved or (s.best.converged and s.status not in ("", "timelimit"))
                for s in searches
            )
            stage = int(is_proved or all(point.stage for point in points))
            incumbent.offer(Candidate(x, residual, cost, converged, stage, is_proved))
        if goal:
            incumbent.bound = sum(
                min(s.bound, s.best.cost) for own, s in found if own.problem.objective
            )
        incumbent.diverged |= any(s.points.diverged and not s.is_proved for s in searches)
        if doubt := next((search.doubt for search in searches if search.doubt), ""):
            incumbent.note = f"The global search proves nothing, because {doubt}."
            if self.nodes == self.idle_nodes == -1:  # or else nobody has asked for a proof
                run.warn(incumbent.note)
        nodes = sum(search.nodes for search in searches)
        status = f"{'solved' if is_proved else 'stopped'} after {nodes} nodes"
        objective = goal.sense * cost if goal and cost < INF else None
        run.record(self.name, 0.0, status, objective, residual)
