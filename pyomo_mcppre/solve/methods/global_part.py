"""The global search of one connected part: what SCIP is asked, and what is believed of it."""

import copy
import math
from dataclasses import replace
from typing import Any, NoReturn

from pyomo_mcppre.errors import InfeasibleError
from pyomo_mcppre.solve.backends.scip import Scip
from pyomo_mcppre.solve.forms.duality import linear_objective
from pyomo_mcppre.solve.forms.minlp import SosProgram
from pyomo_mcppre.solve.method import Candidate, Incumbent, Part, Run
from pyomo_mcppre.solve.methods.elastic_lp import ElasticLp, first_names
from pyomo_mcppre.solve.methods.global_points import LocalSolver, PointPool
from pyomo_mcppre.solve.numerics.matrix import inf_norm

INF = math.inf
_CLOSED = ("optimal", "gaplimit")
_LIMITS = ("timelimit", "totalnodelimit", "stallnodelimit")
# For a second search, after one that crashed or whose word did not stand up.
_CAREFUL = {"numerics/feastol": 1e-9, "nlp/disable": True, "presolving/maxrounds": 0}
# With more entries than this, the LPs of a quick search are not quick.
_SMALL = 1000
# A floor lies this many times as deep as the best cost or the floor before it.
_DEEPER = 1e3
_FAR = 1e15


class PartSearch:
    """Costs are the objective, turned so that it is minimised.

    `status` is SCIP's latest. `doubt` says why there is no proof, unless a limit is the reason.
    """

    def __init__(
        self,
        part: Part,
        gap: float,
        limits: dict[str, int],
        local: LocalSolver | None,
        scip: Scip,
        run: Run,
        label: str,
    ) -> None:
        self._part, self._limits, self._scip, self._run = part, limits, scip, run
        self._is_small = part.problem.size().nonzeros <= _SMALL
        mpcc = part.mpcc
        if (goal := part.problem.objective) and (linear := linear_objective(mpcc, run)):
            mpcc = copy.copy(mpcc)
            mpcc.problem = replace(mpcc.problem, objective=replace(goal, function=linear))
        self._is_small &= mpcc.problem.is_linear()
        if not self._is_small:
            scip.prepare()
        self._program = SosProgram(mpcc)
        self.points = PointPool(part, mpcc, self._program, local, run, label)
        # The size of a cost that counts as small. An objective near zero has no relative gap.
        self._unit = min(1.0, 1 / self._program.scale)
        self.gap, self.absolute_gap = gap, min(gap, 1e-6) * self._unit
        self.status, self.doubt, self.bound, self.nodes = "", "", -INF, 0
        self._depth = 0.0

    @property
    def is_proved(self) -> bool:
        return self.status in _CLOSED and not self.doubt

    @property
    def best(self) -> Candidate:
        """A point whose pairs hold exactly, unless another is clearly better."""
        exact, rough = self.points.exact, self.points.rough
        limit = rough.cost + self._slack(rough.cost)
        is_as_good = exact.cost <= limit or self._is_closed(exact.cost)
        return exact if exact.cost < INF and (is_as_good or self.doubt) else rough

    def search(self) -> None:
        """Raises on a proof of infeasibility, or on a ray."""
        if self._is_small and not self.status:
            self._attempt({}, is_quick=True)
            if self.is_proved:
                return
        self._scip.prepare()
        self._program.add_duality_cut()
        self._attempt({})
        if self.doubt and not self._program.doubt and not self._run.expired:
            self._attempt(_CAREFUL)
        if self.doubt and self.points.exact.cost == INF and not self.points.has_run_locally:
            self.points.solve_locally()

    def _attempt(self, settings: dict[str, Any], is_quick: bool = False) -> None:
        points, program = self.points, self._program
        if not self._part.problem.objective and points.exact.cost < INF:
            self.status, self.doubt = "optimal", ""
            return
        if not (self._depth or program.is_cost_bounded or points.is_relaxation_bounded):
            self._lower_floor()
        gaps = {"limits/gap": self.gap, "limits/absgap": self.absolute_gap * program.scale}
        # On pairs, our local solves find more than SCIP's heuristics do, in less time.
        heuristics = "DEFAULT" if self._part.has_integers else "OFF" if points.lp else "FAST"
        while True:
            given = gaps | self._limits | settings
            found = self._scip.search(
                program.data, points.start, given, points, self._run, is_quick, heuristics
            )
            self.status, self.nodes = found.status, self.nodes + found.nodes
            points.polish(look_for_ray=bool(self._depth))
            bound = found.bound / program.scale - program.unseen
            if not (self._depth and bound <= points.floor):
                break
            bound = -INF
            if self.status not in _CLOSED:
                break
            if not self._lower_floor():
                self.doubt, points.diverged = "the cost may fall without limit", True
                return
        self.doubt = self._judge(bound, is_last=settings is _CAREFUL, is_quick=is_quick)
        points.show_bound(self.bound, self.nodes)

    def _lower_floor(self) -> bool:
        cost = self.points.best.cost
        depth = _DEEPER * max(self._depth, abs(cost) if cost < INF else 0.0, _DEEPER * self._unit)
        is_possible = depth * self._program.scale < _FAR
        if is_possible or not self._depth:
            self._depth = min(depth, _FAR / self._program.scale)
            self.points.floor = self._program.set_floor(self._depth) + 1e-3 * self._depth
        return is_possible

    def _judge(self, bound: float, is_last: bool, is_quick: bool) -> str:
        """Take the bound of the latest search, or say why that search does not stand up."""
        points, best = self.points, self.points.best
        if not self._part.problem.objective and best.cost < INF:
            self.status = "optimal"
            return ""
        if self._program.doubt:
            return self._program.doubt
        if self.status in ("infeasible", "inforunbd"):
            if best.cost < INF:
                return "SCIP calls the model infeasible, though it has a feasible point"
            self._raise_infeasible()
        if self.status not in (*_CLOSED, *_LIMITS):
            return f"SCIP ended with the status '{self.status}'"
        if points.exact.cost < max(bound, self.bound) - self._slack(points.exact.cost):
            self.bound = -INF
            return "a feasible point is better than SCIP's bound"
        if best.cost < INF and inf_norm(best.x) >= _FAR:
            return "the best point is too far out for SCIP's arithmetic"
        self.bound = max(self.bound, bound)
        if self.status in _CLOSED and not self._is_closed(points.exact.cost):
            # Some optima are beyond a local solver, and then SCIP's own point has to serve.
            may_serve = (is_last or points.exact.cost == INF) and not is_quick
            if not (may_serve and self._is_closed(best.cost)):
                return "SCIP's optimum holds only within SCIP's own tolerances"
        return ""

    def _slack(self, cost: float) -> float:
        """The gap, and what SCIP's tolerance on the rows may take off its bound."""
        rounding = (1e-6 if self.points.lp else 1e-5) * max(abs(cost), self._unit)
        return max(self.gap * abs(cost), self.absolute_gap) + rounding

    def _is_closed(self, cost: float) -> bool:
        return cost < INF and cost - self.bound <= self._slack(cost)

    def _raise_infeasible(self) -> NoReturn:
        """The driver believes it only after a second search, within the test's tolerance."""
        part, run = self._part, self._run
        ElasticLp().solve(part, Incumbent(self.points.best, run.tolerance, False), run)
        variables = (part.problem.variables[j] for j in part.variables)
        choices = [pair.source for pair, _ in part.mpcc.pairs]
        if names := first_names(choices + [v.source for v in variables if v.integer]):
            raise InfeasibleError(
                f"A complete search shows that no choice for {names} fits the rows."
            )
        names = first_names(row.source for row in part.mpcc.problem.rows)
        raise InfeasibleError(f"A complete search shows that no point satisfies {names}.")
