"""Into the scales of a `scaling_factor` Suffix before a solve, and out of them after it."""

from dataclasses import replace

from pyomo_mcppre.problem.problem import Problem
from pyomo_mcppre.problem.residuals import residuals
from pyomo_mcppre.problem.scaling import Scaling
from pyomo_mcppre.reformulate.discrete import given_big_m
from pyomo_mcppre.reformulate.settings import Settings
from pyomo_mcppre.solve.claims.conclusion import SolveResult


def scaled_settings(settings: Settings, problem: Problem, scaling: Scaling) -> Settings:
    """A big-M is given in the model's own units, and must cover both of its pair's sides."""
    sizes = {
        str(pair.source): size * max(scaling.of_sides(pair, scaling.units))
        for pair in problem.pairs
        if (size := given_big_m(settings.bigm, pair)) is not None
    }
    return replace(settings, bigm=sizes) if sizes else settings


def as_written(found: SolveResult, problem: Problem, scaling: Scaling) -> SolveResult:
    """The residual stays in the user's scales, since those are what the test uses."""
    if found.x is None:
        return found
    x = scaling.to_written(found.x)
    objective = None if found.objective is None else residuals(problem, x).objective
    bound = None if found.bound is None else found.bound / scaling.objective
    return replace(found, x=x, objective=objective, bound=bound)
