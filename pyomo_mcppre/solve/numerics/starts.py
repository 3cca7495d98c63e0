"""Starting points: repaired where a function is undefined, and scattered for a restart."""

import math
import random
from collections.abc import Sequence

import numpy as np

from pyomo_mcppre.problem.evaluation import Evaluator
from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.graph import Graph
from pyomo_mcppre.problem.operations import DOMAINS, Domain
from pyomo_mcppre.problem.problem import clip
from pyomo_mcppre.solve.numerics.matrix import Array

_PASSES = 60
# Beyond 700, an exponential overflows.
_DOMAINS = DOMAINS | {
    "pow": DOMAINS["log"],
    **dict.fromkeys(("exp", "sinh", "cosh"), Domain(-math.inf, 700.0, True, 0.0)),
}


def scattered(
    x: Array, bounds: tuple[Array, Array], rng: np.random.Generator, reach: float
) -> Array:
    """A random point within the bounds, up to `reach` times each value's own size away."""
    if not reach:
        return x
    x, radius = np.clip(x, *bounds), reach * np.maximum(np.abs(x), 1.0)
    low, high = np.maximum(bounds[0], x - radius), np.minimum(bounds[1], x + radius)
    return low + rng.random(len(x)) * (high - low)


def repaired(
    graph: Graph,
    functions: Sequence[Function],
    variables: Sequence[int],
    x: Array,
    bounds: tuple[Array, Array],
    parameters: Sequence[float] = (0.0, 0.0),
) -> Array:
    """`x` with the fewest arguments found on or outside the edges of their domains.

    An argument with a linear part is moved along it; any other is moved at random.
    """
    point = dict(zip(variables, x.tolist(), strict=True))
    box = dict(zip(variables, zip(*(side.tolist() for side in bounds), strict=True), strict=True))
    terms = {term: 1.0 for function in functions for term in function.terms}
    rng = random.Random(0)
    best, fewest = x, math.inf
    for attempt in range(_PASSES):
        evaluate = Evaluator(graph, point, parameters)
        evaluate(Function(terms=terms))
        faults = _faults(graph, evaluate.node_values)
        undefined = sum(not math.isfinite(value) for value in evaluate.node_values.values())
        if len(faults) + undefined < fewest:
            best, fewest = x.copy(), len(faults) + undefined
            best[:] = list(point.values())
        if not faults:
            break
        before = point.copy()
        for argument, wanted in faults.items():
            node = graph.nodes[argument]
            linear = node.data.linear if node.op == "sum" else ()
            now = evaluate.node_values[argument] + sum(
                c * (point[j] - before[j]) for j, c in linear
            )
            # Later passes take shorter steps, so that arguments in conflict reach a compromise.
            if not _shift(linear, wanted - now, point, box, 0.7 if attempt else 1.0):
                for j in sorted(graph.variables_below(argument)):
                    reach = 10.0 ** rng.uniform(-1, attempt / 15)
                    step = reach * (rng.uniform(-1, 1) if attempt else rng.uniform(0.5, 1))
                    point[j] = _inside(float(before[j] + step), before[j], *box[j])
    return best


def _faults(graph: Graph, values: dict[int, float]) -> dict[int, float]:
    """The arguments that are defined but outside the open domain, each with a value to aim at."""
    faults = {}
    for number in values:
        op, args, _ = graph.nodes[number]
        if op == "div" and values[args[1]] == 0:
            faults[args[1]] = 1.0
        elif op in _DOMAINS and math.isfinite(value := values[args[0]]):
            low, high, _, good = _DOMAINS[op]
            exponent = graph.constant(args[1]) if op == "pow" else None
            if exponent is not None and exponent.is_integer() and (exponent >= 0 or value):
                continue
            if not low < value < high:
                faults[args[0]] = good
    return faults


def _shift(
    linear: Sequence[tuple[int, float]],
    change: float,
    point: dict[int, float],
    box: dict[int, tuple[float, float]],
    share: float,
) -> bool:
    """Change a linear form by the shortest step that its bounds allow. False if none moves it."""
    movable = [(j, c) for j, c in linear if point[j] != box[j][c * change > 0]]
    length = sum(c * c for _, c in movable)
    for j, c in movable:
        point[j] = _inside(point[j] + share * change * c / length, point[j], *box[j])
    return bool(movable)


def _inside(value: float, old: float, lower: float, upper: float) -> float:
    """`value`, or half the way from `old` to the bound that it passes."""
    bounded = clip(value, lower, upper)
    return value if bounded == value else (old + bounded) / 2
