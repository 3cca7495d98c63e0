"""Whether the values that a model holds look like the solution of a nearby problem."""

from collections.abc import Sequence
from itertools import chain
from typing import Any

from pyomo_mcppre.problem.evaluation import Evaluator
from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.problem import Pair, Problem, Row

# A condition nearly holds if it is off by at most this share of the sizes of its terms.
_NEARLY = 0.1
# A change to the data may upset this share of the conditions, as a new initial state does.
_UPSET = 0.05


def is_warm(problem: Problem, tolerance: float, has_data: bool) -> bool:
    """The start is no default, the rows and pairs nearly hold, and not every pair is biactive.

    `has_data` says that the model has mutable Params or fixed Vars.
    """
    if _is_default(problem):
        return False
    x = problem.start()
    evaluate, count = Evaluator(problem.graph, x), len(problem.pairs) + len(problem.rows)
    spare = _UPSET * count if has_data and problem.objective and look_computed(x) else 0
    is_biactive = []

    def nearly_holds(function: Function, violation: float) -> bool:
        if violation <= tolerance:
            return True
        size = abs(function.constant) + sum([abs(c * x[j]) for j, c in function.linear.items()])
        size += sum([abs(w * evaluate.node_values[k]) for k, w in function.terms.items()])
        return violation <= _NEARLY * size

    def pair_holds(pair: Pair) -> bool:
        body, value = evaluate(pair.body), evaluate(pair.function)
        above, below = body - pair.lower, pair.upper - body
        if not pair.is_equation:
            is_biactive.append(max(min(above, below), abs(value)) <= tolerance)
        return (
            nearly_holds(pair.body, -min(above, below))
            and (nearly_holds(pair.body, above) or nearly_holds(pair.function, value))
            and (nearly_holds(pair.body, below) or nearly_holds(pair.function, -value))
        )

    def row_holds(row: Row) -> bool:
        value = evaluate(row.function)
        return nearly_holds(row.function, max(row.lower - value, value - row.upper))

    for holds in chain(map(pair_holds, problem.pairs), map(row_holds, problem.rows)):
        if not holds and (spare := spare - 1) < 0:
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
    needed = sum(map(bool, values)) / 10
    for value in values:
        # Digits at the very end do not count: 0.1 * 3 has them too.
        if isinstance(value, float) and abs(float(f"{value:.9g}") - value) > 1e-13 * abs(value):
            needed -= 1
            if needed <= 0:
                return True
    return False
