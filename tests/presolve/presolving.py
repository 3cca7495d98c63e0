"""What the tests of presolve share."""

from collections import Counter

import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

import pyomo_mcppre


def presolve(model, **options):
    return pyo.TransformationFactory("mcp.presolve").apply_to(model, **options)


def model_with(**variables):
    """Each keyword is a Var with its bounds. A name that starts with n is an integer."""
    model = pyo.ConcreteModel()
    for name, bounds in variables.items():
        domain = pyo.Integers if name.startswith("n") else pyo.Reals
        model.add_component(name, pyo.Var(bounds=bounds, domain=domain))
    return model


def add(model, objective=None, **parts):
    """A tuple is a pair, and anything else a constraint."""
    if objective is not None:
        model.objective = pyo.Objective(expr=objective)
    for name, part in parts.items():
        is_pair = isinstance(part, tuple)
        component = (
            Complementarity(expr=complements(*part)) if is_pair else pyo.Constraint(expr=part)
        )
        model.add_component(name, component)
    return model


def solved(model, **options):
    """Presolve, solve what is left without presolve, postsolve, and check the original."""
    log = presolve(model, **options)
    results = pyo.SolverFactory("nlpec").solve(model, presolve=False, testtol=1e-7)
    pyo.assert_optimal_termination(results)
    log.postsolve()
    assert pyomo_mcppre.check(model).residual <= 1e-6
    return log


def run_seeds(check_seed, first, count):
    """The sum of the counts that the seeds return, and a line for each seed that raises."""
    totals, faults = Counter(), []
    for seed in range(first, first + count):
        try:
            totals += check_seed(seed)
        except Exception as fault:
            faults.append(f"seed {seed}: {fault!r}")
    return totals, faults


def values(*variables):
    return [variable.value for variable in variables]
