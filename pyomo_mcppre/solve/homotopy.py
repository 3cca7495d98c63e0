"""Two ways to approach a solution of an MPEC through a sequence of well-posed NLPs."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from pyomo_mcppre.solve.local import GAP, Local
from pyomo_mcppre.solve.matrix import Array, largest
from pyomo_mcppre.solve.tree import cutoff

_ITERATIONS = 500
# After a solve of no more iterations than this, mu falls by two orders of magnitude and not one.
_EASY = 15


def relax(local: Local, x: Array, mu: float = 1.0) -> None:
    """Scholtes's relaxation gap * gap <= mu for falling mu, each solve warm from the last."""
    nlp, backend = local.built(penalty=False)
    warm, failures = None, 0
    while mu > 1e-14 and failures < 2 and not local.run.expired:
        # Ipopt's own tolerances must stay well below mu, or a product could exceed it unnoticed.
        tuning: dict[str, Any] = {"tol": min(1e-6, max(1e-3 * mu, 1e-10)), "max_iter": _ITERATIONS}
        tuning["bound_relax_factor"] = min(1e-8, 0.1 * mu)
        if warm:
            tuning["mu_init"] = min(0.1 * mu, 1e-4)
        outcome = backend.solve(replace(local.relaxed(nlp, mu), x=x, warm=warm, tuning=tuning))
        point = local.note("relaxation", mu, outcome)
        if outcome.converged and point.residual <= 1e-3:
            is_new = local.finish(outcome)
            # No branch nearby can be better than the relaxation.
            if local.best.exact and (not is_new or cutoff(local.cost, GAP) <= point.cost):
                return
            if local.is_solved and max(point.residual, mu) <= 1e-6:
                return
        if outcome.status == "locally infeasible" and not warm:
            return
        x, warm, failures = outcome.x, outcome, 0 if outcome.converged else failures + 1
        if outcome.converged:
            # A mu above the largest product would change nothing.
            mu = min(mu, max(largest(local.lifted.gaps(x).prod(axis=1)), 1e-3 * mu))
        mu *= 0.01 if outcome.iterations <= _EASY else 0.1
    if warm:
        local.finish(warm)


def penalise(local: Local, x: Array) -> None:
    """The products are added to the cost, with a weight that grows until they vanish."""
    nlp, backend = local.built(penalty=True)
    weight, warm = min(max(1.0, nlp.steepest_slope()), 1e4), None
    for _ in range(7):
        tuning: dict[str, Any] = {"mu_init": 1e-4} if warm else {"mu_strategy": "adaptive"}
        tuning |= {"max_iter": _ITERATIONS} | penalty_tuning(1 / weight)
        task = replace(nlp.task, x=x, parameters=(weight, 0.0), warm=warm, tuning=tuning)
        outcome = backend.solve(task)
        point = local.note("penalty", 1 / weight, outcome)
        if point.residual <= 1e-4:
            local.finish(outcome)
        if local.is_solved or local.run.expired or outcome.status == "locally infeasible":
            return
        if outcome.status != "diverging":
            x, warm = outcome.x, outcome
        weight *= 10


def penalty_tuning(mu: float) -> dict[str, Any]:
    """Ipopt lets a gap be slightly negative, which a large weight would turn into a reward."""
    return {"bound_relax_factor": min(1e-8, 1e-6 * mu), "slack_move": min(1e-12, 1e-6 * mu)}
