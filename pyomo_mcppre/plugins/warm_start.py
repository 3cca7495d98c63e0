"""Whether the values that a model holds look like the solution of a nearby problem."""

from collections.abc import Sequence
from typing import Any

from pyomo_mcppre.problem.evaluation import Evaluator
from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.problem import Problem

# A condition nearly holds if it is off by at most this share of the sizes of its terms.
NEARLY = 0.1


def is_warm(problem: Problem, tolerance: float) -> bool:
    """The start is no default, every row and pair nearly holds, and not every pair is biactive."""
    if _is_default(problem):
        return False
    x = problem.start()
    evaluate = Evaluator(problem.graph, x)

    def nearly_holds(function: Function, violation: float) -> bool:
        if violation <= tolerance:
            return True
        size = abs(function.constant) + sum([abs(c * x[j]) for j, c in function.linear.items()])
        size += sum([abs(w * evaluate.node_values[k]) for k, w in function.terms.items()])
        return violation <= NEARLY * size

    is_biactive = []
    for pair in problem.pairs:
        body, value = evaluate(pair.body), evaluate(pair.function)
        above, below = body - pair.lower, pair.upper - body
        if not (
            nearly_holds(pair.body, -min(above, below))
            and (nearly_holds(pair.body, above) or nearly_holds(pair.function, value))
            and (nearly_holds(pair.body, below) or nearly_holds(pair.function, -value))
        ):
            return False
        if not pair.is_equation:
            is_biactive.append(max(min(above, below), abs(value)) <= tolerance)
    for row in problem.rows:
        value = evaluate(row.function)
        if not nearly_holds(row.function, max(row.lower - value, value - row.upper)):
            return False
    return not (is_biactive and all(is_biactive))


def _is_default(problem: Problem) -> bool:
    """A value is missing, or all are zero, or each indexed Var has one, as from `initialize=1`."""
    values: dict[int, list[float]] = {}
    for variable in problem.variables:
        if variable.source.value is None:
            return True
        values.setdefault(id(variable.source.parent_component()), []).append(variable.start)
    indexed = [members for members in values.values() if len(members) > 1]
    is_uniform = bool(indexed) and all(min(members) == max(members) for members in indexed)
    return is_uniform or not any(problem.start())


def look_computed(values: Sequence[Any]) -> bool:
    """As if a solver had left them: a tenth of the nonzero values have over nine digits.

    This needs no reading of the model. A wrong guess costs a few Newton steps.
    """
    nonzero = [value for value in values if isinstance(value, float) and value]
    needed = sum(map(bool, values)) / 10
    for count, _ in enumerate((v for v in nonzero if float(f"{v:.9g}") != v), 1):
        if count >= needed:
            return True
    return False
