"""Whether each agent's choice at a point is its best response."""

import math
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from pyomo_mcppre.agents.convexity import has_convex_lagrangian
from pyomo_mcppre.agents.deviations import Deviation, find_deviations
from pyomo_mcppre.agents.estimation import with_multipliers
from pyomo_mcppre.agents.game import Game
from pyomo_mcppre.agents.responses import ResponseReader
from pyomo_mcppre.clock import OutOfTime, check_time, until
from pyomo_mcppre.model.later_edits import LaterEdits
from pyomo_mcppre.model.unfixed import unfixed
from pyomo_mcppre.problem.evaluation import Evaluator
from pyomo_mcppre.problem.problem import Problem
from pyomo_mcppre.problem.residuals import residuals
from pyomo_mcppre.solve.run import Run

# The seconds that a point found at the time limit is still given.
_GRACE = 0.2


@dataclass(slots=True)
class Verification:
    """`unproved` are the agents that convexity does not vouch for, and that were searched."""

    unproved: list[Any] = field(default_factory=list)
    deviations: list[Deviation] = field(default_factory=list)
    is_finished: bool = True


class Verifier:
    """`problem` holds the conditions of `game`, perhaps presolved or reformulated since."""

    def __init__(self, game: Game, problem: Problem) -> None:
        self._later = game.later_logs()
        self._sources = [variable.source for variable in problem.variables]
        # Presolve fixes Vars that are still the agents' to choose.
        fixed = [v for p in game.players for v in p.variables if v.fixed] if self._later else []
        with unfixed(fixed):
            self.reader = ResponseReader(problem, game.players)

    def verify(self, x: Sequence[float], run: Run) -> Verification:
        """`x` satisfies the optimality conditions."""
        known = {id(v): (v, number) for v, number in zip(self._sources, x, strict=True)}
        for log in self._later:
            log._recover(known, LaterEdits())
        graph, point = self.reader.graph, self.reader.point(x, known)
        evaluate, doubtful = Evaluator(graph, point), []
        run = Run(run.tolerance, max(run.deadline, time.perf_counter() + _GRACE))
        with suppress(OutOfTime), until(run.deadline):
            for response in self.reader.responses(point):
                check_time()
                # A slope may be defined where its function is not: 1 / x beside log(x).
                is_defined = math.isfinite(evaluate(response.cost))
                if not (is_defined and has_convex_lagrangian(graph, response)):
                    doubtful.append(response)
            if not doubtful:
                return Verification()
            deviations = find_deviations(graph, doubtful, point, run)
            return Verification([r.player.agent for r in doubtful], deviations, not run.expired)
        return Verification(is_finished=False)


def judge(
    game: Game, problem: Problem, x: list[float], tolerance: float
) -> tuple[list[float], list[Deviation]]:
    """For `check`: `x` with the multipliers that suit it, and the agents that can do better."""
    verifier = Verifier(game, problem)
    x = with_multipliers(game, problem, verifier.reader, x, tolerance)
    if residuals(problem, x).residual > tolerance:
        return x, []
    return x, verifier.verify(x, Run(tolerance)).deviations
