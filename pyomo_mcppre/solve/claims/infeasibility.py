"""A proof of infeasibility stands only if it also holds with every condition eased by the test."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from pyomo_mcppre.clock import OutOfTime, until
from pyomo_mcppre.errors import InfeasibleError
from pyomo_mcppre.presolve.options import CONFIG as PRESOLVE_CONFIG
from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.preimages import DefinedRanges
from pyomo_mcppre.problem.problem import Derived, Problem, Row, Variable
from pyomo_mcppre.problem.residuals import residuals
from pyomo_mcppre.problem.scaling import Scaling
from pyomo_mcppre.problem.widening import widened
from pyomo_mcppre.solve.conditions import SOLVED
from pyomo_mcppre.solve.methods.elastic_lp import ElasticLp
from pyomo_mcppre.solve.methods.global_search import GlobalSearch
from pyomo_mcppre.solve.presolving import Presolver
from pyomo_mcppre.solve.run import Run
from pyomo_mcppre.solve.strategy import Step
from pyomo_mcppre.solve.time_sharing import solve_in_turns

# The second search may take so many times as long as the first proof, and at least so long.
_PATIENCE, _LEAST_SECONDS = 10, 10.0
# Seconds that presolve gets for it even past the limit, so that a small model keeps its proof.
_GRACE = 0.25
# The share of a function's numbers to which a search is trusted, with and without nonlinear terms.
_LINEAR, _NONLINEAR = 1e-10, 1e-6
# Shares of the tolerance by which the rows are eased, to look for a point that just passes.
_SHARES = (0.5, 0.98)


def is_confirmed(problem: Problem, run: Run, seconds: float) -> bool:
    """Whether no point passes the test. The first proof took `seconds`."""
    if residuals(problem, problem.start()).residual <= run.tolerance:
        return False
    now = time.perf_counter()
    quiet = Run(min(run.tolerance, 1e-7), max(run.deadline, now + _GRACE))
    try:
        with until(quiet.deadline):
            loose = _with_loose_integers(without_objective(problem), run.tolerance)
            refuse_crossed_bounds(wide := widened(loose, run.tolerance))
            Presolver(set(), quiet)(wide, PRESOLVE_CONFIG())
            quiet.deadline = min(run.deadline, now + max(_LEAST_SECONDS, _PATIENCE * seconds))
            _search(_linear_relaxation(_beyond_rounding(loose, run.tolerance, _LINEAR)), quiet)
            if not loose.is_linear():
                _search(_beyond_rounding(loose, 10 * run.tolerance, _NONLINEAR), quiet)
    except InfeasibleError:
        return True
    except OutOfTime:
        pass
    return False


def _search(problem: Problem, run: Run) -> None:
    if variables := problem.used_variables():
        solve_in_turns([(problem, variables)], [Step(~SOLVED, [ElasticLp(), GlobalSearch()])], run)


def _beyond_rounding(problem: Problem, tolerance: float, share: float) -> Problem:
    """Widened by at least a share of each function's largest number, as a library would round."""
    parts: list[Any] = [*problem.rows, *problem.pairs]
    factors: dict[int, float] = {}
    for part in parts:
        function = part.function
        numbers = function.constant, *function.linear.values(), *function.terms.values()
        factor = tolerance / max(tolerance, share * max(map(abs, numbers)))
        factors[id(part.source)] = min(factor, factors.get(id(part.source), 1.0))
    return widened(Scaling(problem, factors).weighted(), tolerance)


def eased(problem: Problem, tolerance: float) -> Iterator[Problem]:
    """The problem, and then ever wider ones whose points pass the test. Bounds stay as they are."""
    yield problem
    for share in _SHARES:
        wide = widened(problem, share * tolerance)
        for j, own in enumerate(problem.variables):
            if own.lower <= own.upper:
                wide.variables[j] = own
        yield wide


def without_objective(problem: Problem) -> Problem:
    """A free row in its place keeps the points out at which it is undefined."""
    goal = problem.objective
    if goal is None or problem.graph.is_total(goal.function):
        return replace(problem, objective=None)
    domain = Row(goal.source, goal.function, -math.inf, math.inf)
    return replace(problem, rows=[*problem.rows, domain], objective=None)


def refuse_crossed_bounds(problem: Problem) -> None:
    """Subsolvers raise on these."""
    parts: list[Any] = [*problem.variables, *problem.rows, *problem.pairs]
    for part in parts:
        if part.lower > part.upper:
            raise InfeasibleError(f"The lower bound of '{part.source}' is above its upper bound.")


def _with_loose_integers(problem: Problem, tolerance: float) -> Problem:
    """The test lets an integer variable miss a whole number too, and a big-M magnifies that."""
    if not problem.has_integers():
        return problem
    loose, values, known = problem.copy(), dict[int, Function](), dict[int, Function]()
    for j, own in enumerate(problem.variables):
        if own.integer:
            room = 2 * tolerance
            loose.variables[j] = replace(own, lower=own.lower - room, upper=own.upper + room)
            # `widened` will give it the tolerance.
            miss = loose.add_variable(Variable(Derived(own.source, "miss"), 0.0, 0.0))
            values[j] = miss.add(Function.of_variable(j))

    def with_misses(function: Function) -> Function:
        total = problem.graph.substitute(function.terms, values, known)
        for j, c in function.linear.items():
            total.add(values.get(j) or Function.of_variable(j), c)
        return total.scaled(1.0, function.constant)

    for k, row in enumerate(problem.rows):
        if row.function.terms:
            loose.rows[k] = replace(row, function=with_misses(row.function))
        else:  # presolve and the search do better with a wider row than with more variables
            room = tolerance * sum(abs(c) for j, c in row.function.linear.items() if j in values)
            loose.rows[k] = replace(row, lower=row.lower - room, upper=row.upper + room)
    loose.pairs = [
        replace(pair, body=with_misses(pair.body), function=with_misses(pair.function))
        for pair in problem.pairs
    ]
    return loose


def _linear_relaxation(problem: Problem) -> Problem:
    """With a variable for each nonlinear term, within the term's range."""
    relaxed, of_term = problem.copy(), dict[int, Function]()
    lower, upper = [v.lower for v in problem.variables], [v.upper for v in problem.variables]
    ranges = DefinedRanges(problem.graph, lower, upper)

    def linear(function: Function, source: Any) -> Function:
        total = Function(function.constant, dict(function.linear))
        for term, weight in function.terms.items():
            if term not in of_term:
                low, high = ranges.range(term)
                ends = (low, high) if low <= high else (-math.inf, math.inf)
                of_term[term] = relaxed.add_variable(Variable(Derived(source, "term"), *ends))
            total.add(of_term[term], weight)
        return total

    relaxed.rows = [replace(row, function=linear(row.function, row.source)) for row in problem.rows]
    relaxed.pairs = [
        replace(p, body=linear(p.body, p.source), function=linear(p.function, p.source))
        for p in problem.pairs
    ]
    return relaxed
