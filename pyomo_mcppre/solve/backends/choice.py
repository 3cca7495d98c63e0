"""Which backend solves an `Nlp`."""

from pyomo_mcppre.solve.backends.cyipopt import CyIpopt
from pyomo_mcppre.solve.backends.ipopt import Ipopt
from pyomo_mcppre.solve.backends.pyomo_solver import PyomoSolver
from pyomo_mcppre.solve.forms.nlp import Backend, Nlp
from pyomo_mcppre.solve.run import Run


def backend_for(nlp: Nlp, run: Run, integers: bool = False) -> Backend:
    """Only a Pyomo solver takes `integers`. Otherwise the caller fixes or branches on them."""
    if not run.subsolver.is_built_in:
        return PyomoSolver(nlp, run, integers)
    return CyIpopt(nlp, run) if run.subsolver.choice == "cyipopt" else Ipopt(nlp, run)
