"""The problem whose solutions are the points that pass the test at a tolerance."""

from dataclasses import replace

from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.problem import Derived, Problem, Source, Variable


def widened(problem: Problem, tolerance: float) -> Problem:
    """Each side of a pair gains a new variable within the tolerance. Integers stay whole."""
    wide = Problem(problem.graph, objective=problem.objective)
    for variable in problem.variables:
        room = 0.0 if variable.integer else tolerance
        wide.variables.append(
            replace(variable, lower=variable.lower - room, upper=variable.upper + room)
        )
    for row in problem.rows:
        wide.rows.append(replace(row, lower=row.lower - tolerance, upper=row.upper + tolerance))

    def loose(function: Function, source: Source) -> Function:
        error = Variable(Derived(source, "error"), -tolerance, tolerance)
        return wide.add_variable(error).add(function)

    for pair in problem.pairs:
        body, function = loose(pair.body, pair.source), loose(pair.function, pair.source)
        wide.pairs.append(replace(pair, body=body, function=function))
    return wide
