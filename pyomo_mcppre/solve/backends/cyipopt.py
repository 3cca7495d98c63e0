"""cyipopt, called directly with the same derivatives as the built-in Ipopt."""

import re
from contextlib import suppress
from types import SimpleNamespace
from typing import Any

import casadi as ca
import numpy as np

from pyomo_mcppre.solve.backends.ipopt_interface import STATUSES, Padded, Padding, ipopt_options
from pyomo_mcppre.solve.forms.nlp import Nlp, NlpResult, Task
from pyomo_mcppre.solve.numerics.derivatives import CompiledFunction
from pyomo_mcppre.solve.run import Run

_STATUS = {code: ours for code, _, ours in STATUSES}
_INVALID_OPTION = -12
_COUNT = re.compile(r"(iters?|steps|level|order|soc|percent|history|resets|trigger|scaling)$")


class CyIpopt:
    def __init__(self, nlp: Nlp, run: Run) -> None:
        self._pad, self._run = Padding(nlp), run

    def solve(self, task: Task) -> NlpResult:
        import cyipopt

        padded = self._pad(task)
        given = padded.arguments
        callbacks = self._callbacks(padded)
        bounds = (np.clip(given[name], -1e20, 1e20) for name in ("lbx", "ubx", "lbg", "ubg"))
        solver = cyipopt.Problem(len(given["x0"]), len(given["lbg"]), callbacks, *bounds)
        for name, value in ipopt_options(task, self._run).items():
            # The user's have been tried. An older Ipopt may lack one of ours, and do without it.
            _set_option(solver, name, value)
        warm = {}
        if "lam_g0" in given:
            bound_multipliers = given["lam_x0"]
            warm = {"lagrange": list(given["lam_g0"])}
            warm |= {
                "zl": list(np.maximum(-bound_multipliers, 0)),
                "zu": list(np.maximum(bound_multipliers, 0)),
            }
        x, info = solver.solve(given["x0"], **warm)
        status = _STATUS.get(info["status"], info["status_msg"].decode())
        bound_multipliers = info["mult_x_U"] - info["mult_x_L"]
        return padded.outcome(status, x, info["mult_g"], bound_multipliers, callbacks.iterations)

    def _callbacks(self, padded: Padded) -> Any:
        def result(function: Any, k: int) -> CompiledFunction:
            inputs = function.mx_in()
            return CompiledFunction(ca.Function("result", inputs, [function.call(inputs)[k]]))

        def intermediate(mode: int, iteration: int, *progress: Any) -> bool:
            callbacks.iterations = iteration
            return not self._run.expired

        functions, p = padded.functions, padded.arguments["p"]
        cost, rows = result(functions.nlp, 0), result(functions.nlp, 1)
        gradient, jacobian = result(functions.grad_f, 1), result(functions.jac_g, 1)
        hessian = CompiledFunction(functions.hess_lag)
        callbacks = SimpleNamespace(
            objective=lambda x: cost(x, p)[0],
            gradient=lambda x: gradient(x, p),
            constraints=lambda x: rows(x, p),
            jacobian=lambda x: jacobian(x, p),
            jacobianstructure=lambda: jacobian.places,
            hessian=lambda x, y, sigma: hessian(x, p, sigma, y),
            hessianstructure=lambda: hessian.places[::-1],
            intermediate=intermediate,
            iterations=0,
        )
        return callbacks


def runs_with(options: dict[str, Any]) -> bool:
    """Whether Ipopt takes these options, and starts on min x^2."""
    import cyipopt

    callbacks = SimpleNamespace(
        objective=lambda x: x[0] ** 2,
        gradient=lambda x: 2 * x,
        hessian=lambda x, y, sigma: np.array([2 * sigma]),
    )
    solver = cyipopt.Problem(1, 0, callbacks, [-2.0], [2.0])
    quiet = {"print_level": 0, "sb": "yes"}
    settings = [*quiet.items(), ("option_file_name", ""), *options.items(), *quiet.items()]
    if not all(_set_option(solver, name, value) for name, value in settings):
        return False
    return solver.solve(np.ones(1))[1]["status"] != _INVALID_OPTION


def _set_option(solver: Any, name: str, value: Any) -> bool:
    """Ipopt wants a real option as a float, even where the user wrote a whole number."""
    spellings = [float(value), value] if isinstance(value, int) else [value]
    # It prints a complaint about the wrong type, so the likelier goes first.
    for spelling in spellings[::-1] if _COUNT.search(name) else spellings:
        with suppress(TypeError, OverflowError):
            solver.add_option(name, spelling)
            return True
    return False
