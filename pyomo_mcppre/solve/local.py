"""Local solutions of an MPEC by NLP solves: relax the pairs, then finish on the branch found."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyomo_mcppre.solve.backends.choice import backend_for
from pyomo_mcppre.solve.lifted import Lifted
from pyomo_mcppre.solve.matrix import Array, largest
from pyomo_mcppre.solve.nlp import Backend, Nlp, Outcome, Task
from pyomo_mcppre.solve.run import Answer, Run
from pyomo_mcppre.solve.tree import Node, cutoff

INF = math.inf
# How often the two sides of biactive pairs are swapped in search of descent.
_SWAPS = 8
# The share of the objective that is not worth another solve.
GAP = 1e-4


@dataclass(frozen=True, slots=True)
class Point:
    """`exact` means that the subsolver converged on a branch, where every pair holds exactly."""

    outcome: Outcome
    cost: float
    residual: float
    exact: bool = False


class Local:
    """Solves NLPs over one lifted problem, and keeps the best point that any of them gives.

    The products of gaps are rows in one NLP, and a penalty in the other. The one that is wanted
    first also serves, with the products switched off, for branches and for nodes of a tree.
    """

    def __init__(self, lifted: Lifted, run: Run, penalty_first: bool) -> None:
        self.lifted, self.run = lifted, run
        self._built: dict[bool, tuple[Nlp, Backend]] = {}
        self._tried: set[bytes] = set()
        self.diverged = False
        self.nlp, self._backend = self.built(penalty_first)
        self._unlinked = self.relaxed(self.nlp, INF)
        self.effort = 0.0
        self.best = self._judge(Outcome(self.nlp.task.x, "not started", False))

    @property
    def is_solved(self) -> bool:
        return self._rank(self.best)[0] == 0

    @property
    def cost(self) -> float:
        return self.best.cost if self.best.exact else INF

    @property
    def answer(self) -> Answer:
        # So far out, a slope may be too small to see although the cost goes on falling.
        runs_off = self.diverged or largest(self.best.outcome.x) > 1e15
        note = "It may be unbounded: the cost fell without limit." if runs_off else ""
        values = self.nlp.values_of(self.best.outcome.x)
        return Answer(values, self.best.residual, self.is_solved and not runs_off, note=note)

    def built(self, penalty: bool) -> tuple[Nlp, Backend]:
        if penalty not in self._built:
            nlp = Nlp(self.lifted.with_products(penalty), self.lifted.variables)
            self._built[penalty] = nlp, backend_for(nlp, self.run)
        return self._built[penalty]

    def relaxed(self, nlp: Nlp, mu: float) -> Task:
        """The task with gap * gap <= mu."""
        row_upper = nlp.task.row_upper.copy()
        row_upper[len(self.lifted.problem.rows) :] = mu
        return replace(nlp.task, row_upper=row_upper)

    def note(self, method: str, mu: float, outcome: Outcome) -> Point:
        """Judge the end of a solve, record it, and keep it if it is the best."""
        point = self._judge(outcome, on_branch=method == "branch")
        objective = self.nlp.sense * point.cost if self.lifted.problem.objective else None
        self.run.record(method, mu, outcome.status, objective, point.residual)
        self.diverged |= method == "branch" and outcome.status == "diverging" and point.cost < -1e9
        if self._rank(point) < self._rank(self.best):
            self.best = point
        return point

    def finish(self, near: Outcome) -> bool:
        """Close the smaller gap of each couple, then swap where both are zero and that descends.

        Returns False if that branch has been solved before.
        """
        closed = self.lifted.nearest_branch(near.x, self._unlinked.lower, self._unlinked.upper)
        key = closed.tobytes() + np.round(near.x[self.nlp.integer]).astype(int).tobytes()
        if key in self._tried:
            return False
        cost = INF
        for _ in range(_SWAPS):
            point = self._solve_branch(near, closed)
            if point is None or not point.exact or not point.cost < cutoff(cost, 1e-7):
                break
            self._tried.add(key)
            near, cost = point.outcome, point.cost
            swapped = self._descents(near, closed)
            if not swapped.any():
                break
            closed = closed ^ swapped[:, None]
        return True

    def relax(self, node: Node) -> tuple[float, Array | None]:
        """For the tree. The limit is only local, unless the relaxation is convex."""
        tuning = {"max_iter": 60 if self.is_solved else 200, "tol": 1e-7}
        task = replace(self._unlinked, x=node.start, lower=node.lower, upper=node.upper)
        outcome = self._backend.solve(replace(task, tuning=tuning))
        point = self.note("neighbour", INF, outcome)
        self.effort += outcome.iterations + 5
        if outcome.converged:
            return point.cost, outcome.x
        if outcome.status == "locally infeasible":
            return INF, None
        if outcome.status == "diverging":
            return -INF, np.clip(outcome.x, node.start - 1e3, node.start + 1e3)
        return -INF, None if self.is_solved else outcome.x

    def offer(self, node: Node, x: Array) -> None:
        self._tried.clear()  # a branch that is not convex may have a better point elsewhere
        self.finish(Outcome(x, "solved", True))

    def settle_on_bounds(self) -> None:
        """Put the variables that are nearly on a bound on it, if the cost is no worse there.

        Where a bound is active with a zero multiplier, Ipopt stays the square root of its
        tolerance away.
        """
        task, near = self._unlinked, self.best.outcome
        if not (self.best.exact and self.lifted.problem.objective):
            return
        nearest = np.where(near.x - task.lower <= task.upper - near.x, task.lower, task.upper)
        distance = np.abs(near.x - nearest)
        if ((distance > 1e-6) & (distance < 1e-4)).any():
            held = distance < 1e-4
            bounds = np.where(held, nearest, task.lower), np.where(held, nearest, task.upper)
            closed = self.lifted.nearest_branch(near.x, task.lower, task.upper)
            point = self._solve_within(near, *self.lifted.closed(*bounds, closed), iterations=10)
            if point and point.exact and cutoff(point.cost, 1e-10) <= self.cost:
                self.best = point

    def _solve_branch(self, near: Outcome, closed: Array) -> Point | None:
        bounds = self.lifted.closed(self._unlinked.lower, self._unlinked.upper, closed)
        # A warm solve that takes long is on the wrong branch.
        iterations = 500 if near.row_multipliers is None else 100
        return self._solve_within(near, *bounds, iterations if self.lifted.couples else 3000)

    def _solve_within(
        self, near: Outcome, lower: Array, upper: Array, iterations: int
    ) -> Point | None:
        task, (lower, upper) = self._unlinked, self.nlp.with_integers_fixed(near.x, lower, upper)
        if (lower > upper).any() or self.run.expired:
            return None
        tuning: dict[str, Any] = {"bound_relax_factor": 1e-10, "tol": 1e-9, "max_iter": iterations}
        warm = None
        if near.row_multipliers is not None:
            rows, plain = np.zeros(len(task.row_lower)), len(self.lifted.problem.rows)
            rows[:plain] = near.row_multipliers[:plain]
            warm, tuning["mu_init"] = replace(near, row_multipliers=rows), 1e-6
        task = replace(task, x=near.x, lower=lower, upper=upper, warm=warm, tuning=tuning)
        return self.note("branch", 0.0, self._backend.solve(task))

    def _descents(self, outcome: Outcome, closed: Array) -> Array:
        """The couples with both gaps zero in which the cost falls as the closed one opens."""
        lifted, x = self.lifted, outcome.x
        biactive = lifted.can_close(self._unlinked.lower, self._unlinked.upper).all(axis=1)
        biactive &= lifted.gaps(x).max(axis=1, initial=0.0) <= 1e-6
        if outcome.row_multipliers is None or not lifted.problem.objective or not biactive.any():
            return np.zeros_like(biactive)
        slopes = self.nlp.cost.jacobian(x).dense()[0]
        slopes += self.nlp.rows.jacobian(x).transposed @ outcome.row_multipliers
        return biactive & ((lifted.signs * slopes[lifted.columns])[closed] < -1e-7)

    def _judge(self, outcome: Outcome, on_branch: bool = False) -> Point:
        x = outcome.x
        cost, violation = self.nlp.measure(x, self._unlinked)
        fractions = (x - np.round(x))[self.nlp.integer]
        residual = max(violation, largest(self.lifted.errors(x)), largest(fractions))
        exact = on_branch and outcome.converged and residual <= self.run.tolerance / 2
        return Point(outcome, cost, residual, exact)

    def _rank(self, point: Point) -> tuple[int, bool, float]:
        """Solved points come first, then feasible ones, then the least infeasible.

        A function and its slack may differ by as much as the slack and zero, hence the half.
        """
        if point.residual > self.run.tolerance / 2:
            return 2, True, point.residual
        if not self.lifted.problem.objective:
            return 0, not point.exact, point.residual
        return int(not point.outcome.converged), not point.exact, point.cost
