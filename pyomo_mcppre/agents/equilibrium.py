"""From a solution of the optimality conditions to one of the game, and what may be claimed of it.

Where an agent can do better, the solve starts again from its better choice. If the others cannot
take that choice away, a cut asks the agent to do at least as well from then on, as in Blankenship
and Falk's method for semi-infinite programmes.
"""

import math
from dataclasses import replace

from pyomo.opt import TerminationCondition

from pyomo_mcppre.agents.deviations import Deviation
from pyomo_mcppre.agents.game import Game
from pyomo_mcppre.agents.verification import Verification, Verifier
from pyomo_mcppre.problem.problem import Problem, Row, Variable
from pyomo_mcppre.problem.residuals import residuals
from pyomo_mcppre.reformulate.settings import Settings
from pyomo_mcppre.solve.claims.conclusion import SolveResult
from pyomo_mcppre.solve.driver import Driver
from pyomo_mcppre.solve.run import Run
from pyomo_mcppre.solve.search import Unsuited

_ROUNDS = 12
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
        self._verifier = Verifier(self._game, self._problem)
        verdict = self._verify(found)
        if verdict.deviations and not self._game.later_logs():
            found, verdict = self._go_on(found, verdict)
        return self._refuted(found, verdict) if verdict.deviations else self._earned(found, verdict)

    def _go_on(self, found: SolveResult, verdict: Verification) -> tuple[SolveResult, Verification]:
        """The first point that no agent leaves, or else the one that they gain least by leaving."""
        best, cuts, hold = (found, verdict), list[Row](), False
        for turn in range(_ROUNDS):
            deviations = [d for d in verdict.deviations if max(map(abs, d.choice.values())) < _FAR]
            if not deviations or self._run.expired:
                break
            more = (self._verifier.reader.cut(d.response.player, d.choice) for d in deviations)
            new = [cut for cut in more if cut is not None and self._is_within_problem(cut)]
            cuts += new
            has_leader = self._problem.objective is not None
            # Without a cut, a leader returns to the point that suited it. Then hold its choice.
            hold = hold or (has_leader and ((turn > 0 and not new) or turn == _ROUNDS - 2))
            # Agents that all move at once may swap places for ever.
            moves = deviations if turn % 2 == 0 else deviations[:1]
            # A game is first tried as the square problem that it is.
            attempts = [cuts] if has_leader or turn > 1 else [[], cuts]
            for rows in attempts if cuts else [[]]:
                again = self._solve(found, moves, rows, hold)
                if again is not None:
                    break
            if again is None:
                if hold or not has_leader:
                    break
                hold = True
                continue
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
        starts = dict(enumerate(last.x or ()))
        for move in moves:
            starts.update(move.choice)
        variables = [replace(v, start=starts[j]) for j, v in enumerate(problem.variables)]
        for j in self._leading() if hold else ():
            variables[j] = Variable(variables[j].source, starts[j], starts[j], starts[j])
        run.say(f"{_gain(moves[0])}. Solving again from there.")
        run.resumed = not cuts
        restarted = replace(problem, variables=variables, rows=[*problem.rows, *cuts])
        try:
            found = Driver(restarted, self._settings, set(), run).solve()
        except Unsuited:  # the method that the user named cannot take the cuts
            return self._solve(last, moves, [], hold) if cuts else None
        if found.x is None or not self._is_feasible(found):
            return None
        residual = residuals(problem, found.x).residual
        found = replace(found, residual=residual, is_global=False, bound=last.bound)
        if hold:
            message = "Found the agents' best responses to one choice of the leader."
            return replace(found, ending=TerminationCondition.feasible, message=message)
        return found

    def _leading(self) -> set[int]:
        """The variables that are neither an agent's nor the own variable of a pair."""
        paired = {pair.body.plain_variable() for pair in self._problem.pairs}
        return {j for j in range(len(self._problem.variables)) if j not in paired}

    def _is_within_problem(self, cut: Row) -> bool:
        variables = self._problem.graph.variables(cut.function)
        return cut.function.is_finite and max(variables, default=0) < len(self._problem.variables)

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
            message = f"Time ran out before the best response of '{unproved}' was verified."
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
            objective = residuals(self._problem, found.x or []).objective
            ending = TerminationCondition.feasible
            return replace(found, ending=ending, message=message, objective=objective)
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
