"""Find the option that a subsolver rejects, by a trial on a tiny problem."""

from collections.abc import Callable
from functools import partial
from typing import Any

from pyomo_mcppre.errors import brief
from pyomo_mcppre.solve.backends import cyipopt, ipopt, pyomo_solver
from pyomo_mcppre.solve.run import Subsolver


def refuse_rejected_options(subsolver: Subsolver) -> None:
    """Before the solve, so that the outcome does not depend on whether it is ever called."""
    runs_with: Callable[[dict[str, Any]], bool] = partial(pyomo_solver.runs_with, subsolver)
    if subsolver.is_built_in:
        runs_with = cyipopt.runs_with if subsolver.choice == "cyipopt" else ipopt.runs_with
    if not subsolver.options or runs_with(subsolver.options) or not runs_with({}):
        return
    # One more option at a time, since a value may be wrong only beside another.
    taken: dict[str, Any] = {}
    for name, value in subsolver.options.items():
        taken[name] = value
        if not runs_with(taken):
            break
    advice = "Check its name and value in the subsolver's manual, or leave it out."
    if name == "linear_solver":
        advice = "Leave it out, or give 'mumps'. Most others need a library that Ipopt lacks."
    raise ValueError(
        f"The subsolver {subsolver.name} does not take the option "
        f"{str(name)[:80]} = {brief(value)}. {advice}"
    )
