"""Any Pyomo solver, which gets a model of its own that is built from the problem."""

import numpy as np

from pyomo_mcppre.model.standalone import Standalone
from pyomo_mcppre.solve.forms.nlp import Nlp, NlpResult, Task
from pyomo_mcppre.solve.run import Run


class PyomoSolver:
    def __init__(self, nlp: Nlp, run: Run, integers: bool) -> None:
        self._nlp, self._run = nlp, run
        self._standalone = Standalone(nlp.problem, nlp.variables, integers)

    def solve(self, task: Task) -> NlpResult:
        standalone, subsolver = self._standalone, self._run.subsolver
        standalone.set_variables(
            self._nlp.smooth_start(task).tolist(), task.lower.tolist(), task.upper.tolist()
        )
        standalone.set_rows(task.row_lower.tolist(), task.row_upper.tolist())
        standalone.set_parameters(task.parameters)
        status, converged = standalone.solve(subsolver.choice, subsolver.options, self._run.left)
        return NlpResult(np.array(standalone.values()), status, converged)
