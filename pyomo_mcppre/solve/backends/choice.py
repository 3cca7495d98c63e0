"""Which backend solves an `Nlp`."""

from pyomo_mcppre.solve.backends.bonmin import Bonmin
from pyomo_mcppre.solve.backends.cyipopt import CyIpopt
from pyomo_mcppre.solve.backends.ipopt import Ipopt, takes_option
from pyomo_mcppre.solve.backends.pyomo_solver import PyomoSolver
from pyomo_mcppre.solve.forms.nlp import Backend, Nlp
from pyomo_mcppre.solve.run import Run, Subsolver


def backend_for(nlp: Nlp, run: Run, integers: bool = False) -> Backend:
    """Without `integers`, the caller fixes the integer variables or branches on them."""
    if not run.subsolver.is_built_in:
        return PyomoSolver(nlp, run, integers)
    if integers:
        return Bonmin(nlp, run)
    return CyIpopt(nlp, run) if run.subsolver.choice == "cyipopt" else Ipopt(nlp, run)


def check_options(subsolver: Subsolver) -> None:
    """Raise on an option that Ipopt refuses, even if it is then never called."""
    for name, value in subsolver.options.items() if subsolver.is_built_in else ():
        if not takes_option(name, value):
            raise ValueError(
                f"The subsolver does not take the option {name} = {value!r}. "
                "Check its name and value in Ipopt's manual."
            )
