"""Which backend solves an `Nlp`."""

from pyomo_mcppre.solve.backends.barrier import Barrier
from pyomo_mcppre.solve.backends.cyipopt import CyIpopt
from pyomo_mcppre.solve.backends.ipopt import Ipopt
from pyomo_mcppre.solve.backends.pyomo_solver import PyomoSolver
from pyomo_mcppre.solve.forms.nlp import Backend, Nlp
from pyomo_mcppre.solve.run import Run

# Of one factorisation. Beyond this it has dense blocks, which Ipopt's MUMPS hands to the BLAS.
_OPERATIONS = 2e8


def backend_for(nlp: Nlp, run: Run, integers: bool = False) -> Backend:
    """Only a Pyomo solver takes `integers`. Otherwise the caller fixes or branches on them."""
    if not run.subsolver.is_built_in:
        return PyomoSolver(nlp, run, integers)
    return CyIpopt(nlp, run) if run.subsolver.choice == "cyipopt" else Ipopt(nlp, run)


def barrier_for(nlp: Nlp, run: Run) -> Backend | None:
    """Our own method, unless the user has chosen or tuned a subsolver."""
    if not run.subsolver.is_default or run.subsolver.options:
        return None
    barrier = Barrier(nlp, run)
    return barrier if barrier.operations <= _OPERATIONS else None
