"""The form of a problem that Pyomo's `mpec.nl` and its NL writer can take."""

from dataclasses import replace

from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.intervals import INF
from pyomo_mcppre.problem.problem import Derived, Pair, Problem, Row, Variable


def one_sided(problem: Problem) -> Problem:
    result = problem.copy()
    _split_boxes(result)
    _give_each_side_a_column(result)
    return result


def _split_boxes(problem: Problem) -> None:
    """l <= x <= u with F becomes x >= l with F + v >= 0, and v >= 0 with u - x >= 0."""
    for number, pair in enumerate(problem.pairs[:]):
        if pair.is_box:
            excess = problem.add_variable(Variable(Derived(pair.source, "excess")))
            room = pair.body.scaled(-1.0, pair.upper)
            problem.pairs.append(Pair(Derived(pair.source, "upper"), excess, 0.0, INF, room, True))
            function = pair.function.copy().add(excess)
            problem.pairs[number] = replace(pair, function=function, upper=INF, edited=True)


def _give_each_side_a_column(problem: Problem) -> None:
    """The writer fails on a variable that is only ever a whole side, so it gets a copy."""
    sides: dict[int, None] = {}
    functions = [row.function for row in problem.rows]
    functions += [problem.objective.function] if problem.objective else []
    for pair in problem.pairs:
        for side in (pair.function,) if pair.is_equation else (pair.body, pair.function):
            entry = side.single()
            may_be_whole = not pair.edited or side.plain_variable() is not None
            if entry and may_be_whole and not pair.is_equation:
                sides[entry[0]] = None
            else:
                functions.append(side)
    in_rows = {j for function in functions for j in problem.graph.variables(function)}
    for j in sides:
        if j not in in_rows:
            source, start = problem.variables[j].source, problem.variables[j].start
            copy = problem.add_variable(Variable(Derived(source, "copy"), start=start))
            definition = copy.add(Function.of_variable(j), -1.0)
            problem.rows.append(Row(Derived(source, "copy_definition"), definition, 0.0, 0.0, True))
