"""The Ipopt in CasADi's wheel."""

import math
from typing import Any

import casadi as ca

from pyomo_mcppre.solve.backends.compiled_calls import interruptible, muted_thread
from pyomo_mcppre.solve.backends.ipopt_interface import QUIET, STATUSES, Padding, ipopt_options
from pyomo_mcppre.solve.backends.ipopt_stop import StopCallback
from pyomo_mcppre.solve.forms.nlp import Nlp, NlpResult, Task
from pyomo_mcppre.solve.run import Run

_STATUS = {theirs: ours for _, theirs, ours in STATUSES}


class Ipopt:
    def __init__(self, nlp: Nlp, run: Run) -> None:
        self._pad, self._run = Padding(nlp), run

    def solve(self, task: Task) -> NlpResult:
        padded, own = self._pad(task), ipopt_options(task, self._run)
        if self._run.left < math.inf:
            own["max_wall_time"] = min(self._run.left + 1e-6, own.get("max_wall_time", math.inf))
        options = padded.functions.options | {"ipopt": own}
        if self._run.is_called_off:
            options["iteration_callback"] = StopCallback(self._run.is_called_off)
        with interruptible():
            try:
                solver = ca.nlpsol("nlpec", "ipopt", padded.functions.nlp, options)
                found = solver(**padded.arguments)
            except RuntimeError as error:
                return NlpResult(task.x, f"error: {str(error).strip().splitlines()[-1]}", False)
        stats = solver.stats()
        if stats["return_status"] == "Invalid_Option" and (given := self._run.subsolver.options):
            # It looks for a linear solver's library, and at options together, only as it starts.
            listed = ", ".join(f"{name} = {value!r}" for name, value in given.items())
            raise ValueError(
                f"The built-in Ipopt cannot run with the options {listed}. Check them in Ipopt's "
                "manual. A linear_solver other than 'mumps' may need a library of its own."
            )
        status = _STATUS.get(stats["return_status"], stats["return_status"])
        x, rows, bounds = (found[name].nonzeros() for name in ("x", "lam_g", "lam_x"))
        return padded.outcome(status, x, rows, bounds, stats["iter_count"])


def takes_option(name: str, value: Any) -> bool:
    x = ca.SX.sym("x")
    options = QUIET | {"ipopt": {"option_file_name": "", name: value}}
    try:
        with muted_thread():  # Ipopt prints its refusal whatever its print_level
            ca.nlpsol("check", "ipopt", {"x": x, "f": x * x}, options)
    except (RuntimeError, NotImplementedError):
        return False
    return True
