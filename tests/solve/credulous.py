"""Verification alone, of a point that a subsolver has called optimal."""

import numpy as np

from pyomo_mcppre.model.read import read
from pyomo_mcppre.solve.claims.conclusion import conclude
from pyomo_mcppre.solve.claims.verification import measured, verify
from pyomo_mcppre.solve.incumbent import Candidate, Incumbent
from pyomo_mcppre.solve.run import Run


def taken_at_its_word(m, run=None, is_global=False, **point):
    """The result if no further solve is to be had. Its point is loaded into the model."""
    problem, run = read(m).problem, run or Run()
    x = np.array([float(point[variable.source.name]) for variable in problem.variables])
    best = measured(problem, x, Candidate(x, converged=True, is_global=is_global))
    found = Incumbent(best, run.tolerance, bool(problem.objective))
    with np.errstate(all="ignore"):
        result = conclude(problem, found, run, verify(problem, found, run, lambda *_: None))
    for variable, value in zip(problem.variables, result.x, strict=True):
        variable.source.set_value(value, skip_validation=True)
    return result
