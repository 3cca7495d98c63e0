"""From a solution of the optimality conditions to one of the game, and what may be claimed of it.

Where an agent can do better, the solve starts again from its better choice. If the others cannot
take that choice away, a cut asks the agent to do at least as well from then on, as in Blankenship
and Falk's method for semi-infinite programmes.
"""

import math
from dataclasses import replace

from pyomo.opt import TerminationCondition

from pyomo_mcppre.agents.deviations import Deviation
from pyomo_mcppre.agents.estimation import with_multipliers
from pyomo_mcppre.agents.game import Game
from pyomo_mcppre.agents.verification import Verification, Verifier
from pyomo_mcppre.clock import until
from pyomo_mcppre.problem.problem import Problem, Row, Variable
from pyomo_mcppre.problem.residuals import residuals
from pyomo_mcppre.problem.sets import has_sets
from pyomo_mcppre.reformulate.settings import Settings
from pyomo_mcppre.solve.claims.conclusion import SolveResult
from pyomo_mcppre.solve.driver import Driver
from pyomo_mcppre.solve.run import Run
from pyomo_mcppre.solve.search import Unsuited

_ROUNDS = 10
# A choice this large only shows that the agent's problem is unbounded.
_FAR = 1e12
_PROOFS = (TerminationCondition.infeasible, TerminationCondition.infeasibleOrUnbounded)


class EquilibriumSearch:
    """`problem` holds the optimality conditions of `game`."""

    def __init__(self, game: Game, problem: Problem, settings: Settings, run: Run) -> None:
        self._game, self._problem, self._run = game, problem, run
        # Presolve may choose among stationary points, whatever the start.
        self._settings = replace(settings, extra={**settings.extra, "presolve": None})
        self._irregular = next((p.agent for p in game.players if not p.is_regular), None)

    def conclude(self, found: SolveResult) -> SolveResult:
        """`found` is the result for the conditions."""
        for warning in self._game.outdated():
            self._run.warn(warning)
        if self._irregular is not None:
            found = replace(found, bound=None)
        if not self._is_feasible(found):
            return self._without_point(found)
        self._warn_of_loose_variables()
        with until(math.inf):  # reading the agents takes no longer than reading the model did
            self._verifier = Verifier(self._game, self._problem)
        verdict = self._verify(found)
        if verdict.deviations and not self._game.later_logs():
            found, verdict = self._go_on(found, verdict, hold=False)
            if verdict.deviations and self._problem.objective:
                found, verdict = self._go_on(found, verdict, hold=True)
        return self._refuted(found, verdict) if verdict.deviations else self._earned(found, verdict)

    def _go_on(
        self, found: SolveResult, verdict: Verification, hold: bool
    ) -> tuple[SolveResult, Verification]:
        """The first point that no agent leaves, or else the one that they gain least by leaving.

        With `hold`, the leader keeps its choice.
        """
        best, cuts = (found, verdict), list[Row]()
        is_led = self._problem.objective is not None
        for turn in range(_ROUNDS):
            moves = [d for d in verdict.deviations if max(map(abs, d.choice.values())) < _FAR]
            new = [cut for cut in map(self._cut, moves) if cut is not None]
            # Without a new cut, a leader would return to the point that suited it.
            if not moves or self._run.expired or (is_led and not hold and turn and not new):
                break
            cuts += new
            # Agents that all move at once may swap places for ever.
            moves = moves[:1] if turn % 2 else moves
            # A game is first tried as the square problem that it is.
            attempts = [[], cuts] if cuts and not is_led and turn < 2 else [cuts]
            again = next(filter(None, (self._solve(found, moves, a, hold) for a in attempts)), None)
            if again is None:
                break
            found, verdict = again, self._verify(again)
            if not verdict.deviations:
                return found, verdict
            if verdict.deviations[0].gain < best[1].deviations[0].gain:
                best = found, verdict
        return best

    def _solve(
        self, last: SolveResult, moves: list[Deviation], cuts: list[Row], hold: bool
    ) -> SolveResult | None:
        problem, run = self._problem, self._run
        chosen = {j: number for move in moves for j, number in move.choice.items()}
        starts = [chosen.get(j, number) for j, number in enumerate(last.x or ())]
        starts = with_multipliers(self._game, problem, self._verifier.reader, starts, run.tolerance)
        variables = [replace(v, start=starts[j]) for j, v in enumerate(problem.variables)]
        for j in self._leading() if hold else ():
            variables[j] = Variable(variables[j].source, starts[j], starts[j], starts[j])
        run.say(f"{_gain(moves[0])}. Solving again from there.")
        run.resumed = not cuts
        restarted = replace(problem, variables=variables, rows=[*problem.rows, *cuts])
        if hold:  # or the leader would still pick among the stationary points
            restarted.objective = None
        try:
            found = Driver(restarted, self._settings, set(), run).solve()
        except Unsuited:  # the method that the user named cannot take the cuts
            return self._solve(last, moves, [], hold) if cuts else None
        if found.x is None or not self._is_feasible(found):
            return None
        found = replace(found, is_global=False, bound=last.bound)
        if hold:
            message = "Found the agents' best responses to one choice of the leader."
            return self._merely_feasible(found, message)
        return found

    def _merely_feasible(self, found: SolveResult, message: str) -> SolveResult:
        objective = residuals(self._problem, found.x or []).objective
        ending = TerminationCondition.feasible
        return replace(found, ending=ending, message=message, objective=objective)

    def _leading(self) -> set[int]:
        """The variables that are neither an agent's nor the own variable of a pair."""
        paired = {pair.body.plain_variable() for pair in self._problem.pairs}
        return {j for j in range(len(self._problem.variables)) if j not in paired}

    def _cut(self, move: Deviation) -> Row | None:
        cut = self._verifier.reader.cut(move.response.player, move.choice)
        if cut is None or not cut.function.is_finite:
            return None
        variables = self._problem.graph.variables(cut.function)
        return cut if max(variables, default=0) < len(self._problem.variables) else None

    def _warn_of_loose_variables(self) -> None:
        """A Var that was meant for `owns` is otherwise given any value that suits."""
        problem = self._problem
        if problem.objective or has_sets(problem) or self._game.later_logs():
            return
        free = {j for j, v in enumerate(problem.variables) if v.lower < v.upper}
        equations = len(problem.pairs) + sum(row.lower == row.upper for row in problem.rows)
        if len(free) > equations and len(used := free & {*problem.used_variables()}) > equations:
            loose = min(used & self._leading(), default=min(used))
            self._run.warn(
                f"The game has more Vars than conditions, so '{problem.variables[loose].source}' "
                "or another that no agent chooses has an arbitrary value. Give it to an agent with "
                "owns(), pair it with a market, or fix it. pyomo_mcppre.diagnose(model) names them."
            )

    def _is_feasible(self, found: SolveResult) -> bool:
        return found.x is not None and found.residual <= self._run.tolerance

    def _verify(self, found: SolveResult) -> Verification:
        return self._verifier.verify(found.x or [], self._run)

    def _without_point(self, found: SolveResult) -> SolveResult:
        if found.ending not in _PROOFS or self._irregular is None:
            return found
        proof = found.message.removeprefix("The model is proved infeasible. ")
        return SolveResult(
            TerminationCondition.noSolution,
            "The optimality conditions have no solution, which does not prove that the model has "
            f"none: {self._may_be_missed()}. {proof}",
        )

    def _may_be_missed(self) -> str:
        return (
            f"the agent '{self._irregular}' has a nonlinear constraint, a root or a kink, so its "
            "optimum need not satisfy them"
        )

    def _refuted(self, found: SolveResult, verdict: Verification) -> SolveResult:
        worst, more = verdict.deviations[0], len(verdict.deviations) - 1
        fault = _gain(worst) + (f", and {more} more can improve too" if more else "")
        self._run.warn(
            f"{fault}. The point satisfies the optimality conditions, but is no equilibrium. "
            "Check the sense of that objective, or start from another point."
        )
        is_late = self._run.expired
        return replace(
            found,
            ending=TerminationCondition.maxTimeLimit
            if is_late
            else TerminationCondition.noSolution,
            message=f"No equilibrium was found, which does not prove that there is none. {fault}.",
            residual=worst.gain,
            is_global=False,
        )

    def _earned(self, found: SolveResult, verdict: Verification) -> SolveResult:
        """No agent was seen to do better."""
        unproved = verdict.unproved[0] if verdict.unproved else None
        if not verdict.is_finished:
            message = "Time ran out before the agents' best responses were verified."
            self._run.warn(message)
            ending = TerminationCondition.maxTimeLimit
            return replace(found, ending=ending, message=message, is_global=False)
        if found.ending == TerminationCondition.unbounded and (
            unproved is not None or any(pair.function.terms for pair in self._problem.pairs)
        ):
            message = (
                "Found a feasible point. The objective is unbounded over the agents' optimality "
                "conditions, but those are not proved to give best responses along the ray."
            )
            return self._merely_feasible(found, message)
        if found.ending != TerminationCondition.optimal:
            return found
        if unproved is not None:
            reason = (
                f"No agent was found to do better, but '{unproved}' is not proved convex, "
                "so that is no proof."
            )
        elif found.is_global and self._problem.objective and self._irregular is not None:
            reason = f"It is the best that the conditions allow, but {self._may_be_missed()}."
        else:
            return found
        lead = "Found a local optimum." if self._problem.objective else "Found a solution."
        return replace(found, message=f"{lead} {reason}", is_global=False)


def _gain(deviation: Deviation) -> str:
    player = deviation.response.player
    if deviation.gain == math.inf:
        return f"The objective '{player.objective}' of the agent '{player.agent}' is undefined"
    return f"The agent '{player.agent}' can improve '{player.objective}' by {deviation.gain:.3g}"
