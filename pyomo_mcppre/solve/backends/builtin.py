"""The Ipopt and the Bonmin in CasADi's wheel."""

from __future__ import annotations

import math
from typing import Any

import casadi as ca
import numpy as np

from pyomo_mcppre.solve.backends.derivatives import STATUSES, Padded, Padding, ipopt_options
from pyomo_mcppre.solve.backends.native import interruptible, silenced
from pyomo_mcppre.solve.nlp import Nlp, Outcome, Task
from pyomo_mcppre.solve.run import Run

_STATUS = {theirs: ours for _, theirs, ours in STATUSES}
_STATUS |= {"SUCCESS": "solved", "INFEASIBLE": "locally infeasible", "LIMIT_EXCEEDED": "time limit"}
_QUIET = {"print_time": False, "show_eval_warnings": False, "error_on_fail": False}


class Ipopt:
    def __init__(self, nlp: Nlp, run: Run) -> None:
        self._pad, self._run = Padding(nlp), run
        # With integer variables, some of the user's options may be for Bonmin alone.
        given = run.subsolver.options if nlp.integer.any() else {}
        self._foreign = {name for name in given if not takes_option("ipopt", name, given[name])}

    def solve(self, task: Task) -> Outcome:
        padded, options = self._pad(task), ipopt_options(task, self._run)
        options = {name: options[name] for name in options if name not in self._foreign}
        if self._run.left < math.inf:
            options["max_wall_time"] = min(
                self._run.left + 1e-6, options.get("max_wall_time", 1e20)
            )
        return _solve(padded, "ipopt", {"ipopt": options})


class Bonmin:
    def __init__(self, nlp: Nlp, run: Run) -> None:
        self._pad, self._run, self._integer = Padding(nlp), run, nlp.integer

    def solve(self, task: Task) -> Outcome:
        padded = self._pad(task)
        options = {"bb_log_level": 0, "nlp_log_level": 0, "time_limit": min(self._run.left, 1e10)}
        options |= {"max_wall_time": min(self._run.left + 1e-6, 1e10)}
        options |= ipopt_options(task, self._run)
        discrete = np.zeros(len(padded.arguments["x0"]), dtype=bool)
        discrete[: padded.size] = self._integer
        with silenced():
            found = _solve(padded, "bonmin", {"bonmin": options, "discrete": discrete.tolist()})
        # Without a solution, Bonmin leaves its largest number in every variable.
        x = found.x if np.abs(found.x).max() < 1e30 else task.x
        return Outcome(x, found.status, found.converged)


def takes_option(plugin: str, name: str, value: Any) -> bool:
    x = ca.SX.sym("x")
    try:
        with silenced():
            solver = ca.nlpsol(
                "check", plugin, {"x": x, "f": x * x}, {plugin: {name: value}} | _QUIET
            )
            solver(x0=0)
    except (RuntimeError, NotImplementedError):
        return False
    return True


def _solve(padded: Padded, plugin: str, options: dict[str, Any]) -> Outcome:
    functions = padded.functions
    options |= {
        "grad_f": functions.grad_f,
        "jac_g": functions.jac_g,
        "hess_lag": functions.hess_lag,
    }
    options |= {"calc_lam_p": False, "no_nlp_grad": True, "calc_f": False, "calc_g": False}
    if plugin == "bonmin":
        options |= {"calc_lam_x": False, "calc_multipliers": False}
    with interruptible():
        try:
            solver = ca.nlpsol("nlpec", plugin, functions.nlp, options | _QUIET)
            found = solver(**padded.arguments)
        except RuntimeError as error:
            reason = str(error).strip().splitlines()[-1]
            return Outcome(padded.arguments["x0"][: padded.size], f"error: {reason}", False)
    stats = solver.stats()
    status = _STATUS.get(stats["return_status"], stats["return_status"].replace("_", " ").lower())
    x, rows, bounds = (found[name].nonzeros() for name in ("x", "lam_g", "lam_x"))
    return padded.outcome(status, x, rows, bounds, stats.get("iter_count", 0))
