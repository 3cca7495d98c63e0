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
        status = _STATUS.get(stats["return_status"], stats["return_status"])
        x, rows, bounds = (found[name].nonzeros() for name in ("x", "lam_g", "lam_x"))
        return padded.outcome(status, x, rows, bounds, stats["iter_count"])


def runs_with(options: dict[str, Any]) -> bool:
    """Ipopt looks for a linear solver's library, and at options together, only as it starts."""
    try:
        with muted_thread(), interruptible():
            solver = _trial(options)
            solver(x0=1)
    except (RuntimeError, NotImplementedError):
        return False
    return solver.stats()["return_status"] != "Invalid_Option"


def has_option(name: str) -> bool:
    try:
        with muted_thread():
            _trial({name: ""})
    except RuntimeError as error:
        return "No such IPOPT option" not in str(error)
    return True


def _trial(options: dict[str, Any]) -> Any:
    """Ipopt prints a refusal whatever its print_level, so callers mute it."""
    x, own = ca.SX.sym("x"), {"option_file_name": "", "sb": "yes", **options}
    return ca.nlpsol("trial", "ipopt", {"x": x, "f": x * x}, QUIET | {"ipopt": own})
