"""Look for a better choice of each agent whose problem is not proved convex.

Each box is sampled, and Ipopt polishes the promising samples. The agents' problems have no variable
in common, so one solve of their sum serves them all. A deviation that is found is certain; finding
none proves nothing.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyomo_mcppre.agents.responses import Response
from pyomo_mcppre.problem.evaluation import Evaluator
from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.graph import Graph, Node
from pyomo_mcppre.problem.operations import COMPARISONS, INTRINSICS
from pyomo_mcppre.problem.problem import Objective, Problem, Variable
from pyomo_mcppre.solve.backends.ipopt import Ipopt
from pyomo_mcppre.solve.forms.nlp import Nlp
from pyomo_mcppre.solve.numerics.matrix import Array
from pyomo_mcppre.solve.run import Run

_SAMPLES = 512
# One start is the best sample beyond each of these quantiles of the distance from the point.
_QUANTILES = (0.0, 0.5, 0.9)
_RANDOM_STARTS = 2
# A small barrier keeps a start in its own valley.
_TUNING = {"max_iter": 150, "mu_init": 1e-4, "bound_relax_factor": 0.0, "constr_viol_tol": 1e-9}
# The violation that a deviation may have, unless the point's own is larger.
_FEASIBLE = 1e-8
# The share of a cost that rounding may account for.
_ROUNDING = 1e-9

_ON_ARRAYS: dict[str, Callable[..., Any]] = {
    "mul": np.multiply,
    "div": np.divide,
    "pow": np.power,
    "abs": np.abs,
    "max": np.maximum,
    "min": np.minimum,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
    "if": np.where,
    **COMPARISONS,
    **{name: getattr(np, f"arc{name[1:]}" if name[0] == "a" else name) for name in INTRINSICS},
}


@dataclass(frozen=True, slots=True)
class Deviation:
    """With `choice` for its variables, the agent's objective is better by `gain`."""

    response: Response
    choice: dict[int, float]
    gain: float

    @property
    def agent(self) -> Any:
        return self.response.player.agent


def find_deviations(
    graph: Graph, responses: list[Response], point: list[float], run: Run
) -> list[Deviation]:
    """The best one found for each agent that has any, largest gain first."""
    here, rng = Evaluator(graph, point), np.random.default_rng(0)
    present = [response.measure(here) for response in responses]
    best = {
        k: Deviation(responses[k], {j: point[j] for j in responses[k].lower}, math.inf)
        for k, (cost, _) in enumerate(present)
        if cost == math.inf
    }
    least = [math.inf] * len(responses)

    def offer(x: Array) -> None:
        values = dict(zip(variables, x.tolist(), strict=True))
        evaluate = Evaluator(graph, values)
        for k, response in enumerate(responses):
            cost, violations = response.measure(evaluate)
            old_cost, old_violations = present[k]
            if cost >= least[k] or max(violations, default=0) > max([_FEASIBLE, *old_violations]):
                continue
            # What the violations are worth, at the rows' prices.
            slips = zip(response.multipliers, violations, old_violations, strict=True)
            margin = sum(abs(y) * (new + old) for y, new, old in slips) + _ROUNDING * abs(cost)
            if old_cost - cost > run.tolerance + margin:
                choice = {j: values[j] for j in response.lower}
                least[k], best[k] = cost, Deviation(response, choice, old_cost - cost)

    variables = [j for response in responses for j in response.lower]
    with np.errstate(all="ignore"):
        parts = [_starts(graph, r, point, rng) for r in responses if not run.expired]
        if variables and len(parts) == len(responses):
            starts = np.concatenate(parts, axis=1)
            offer(starts[0])
            nlp = Nlp(_joined(graph, responses, len(point)), variables)
            ipopt = Ipopt(nlp, run)
            for start in () if graph.externals else starts:
                if not run.expired:
                    x = ipopt.solve(replace(nlp.task, x=start, tuning=_TUNING)).x
                    offer(np.clip(x, nlp.task.lower, nlp.task.upper))
    return sorted(best.values(), key=lambda deviation: -deviation.gain)


def _joined(graph: Graph, responses: list[Response], size: int) -> Problem:
    problem, cost = Problem(graph, [Variable("held")] * size), Function()
    for response in responses:
        for j, lower in response.lower.items():
            problem.variables[j] = Variable("chosen", lower, response.upper[j])
        problem.rows += [row for row in response.rows if not row.function.is_constant]
        cost.add(response.cost)
    cost.constant = 0.0
    problem.objective = Objective("costs", cost)
    return problem


def _starts(graph: Graph, response: Response, point: list[float], rng: Any) -> Array:
    """A row for each start, the best sample first."""
    x = np.array([point[j] for j in response.lower])
    lower, upper = (np.array([*ends.values()]) for ends in (response.lower, response.upper))
    samples = _samples(x, lower, upper, rng)
    columns = dict(zip(response.lower, samples.T, strict=True))
    known: dict[int, Any] = {}

    def combination(constant: float, linear: Any, weights: Any, parts: list[Any]) -> Array:
        total = np.full(_SAMPLES, constant) + sum(c * columns[j] for j, c in linear)
        return total + sum(w * part for w, part in zip(weights, parts, strict=True))

    def visit(node: Node, parts: list[Any]) -> Any:
        if node.op == "sum":
            return combination(node.data.constant, node.data.linear, node.data.weights, parts)
        return _ON_ARRAYS[node.op](*parts) if node.op in _ON_ARRAYS else np.nan

    def values(f: Function) -> Array:
        graph.fold(f.terms, visit, known)
        parts = [known[term] for term in f.terms]
        return combination(f.constant, f.linear.items(), f.terms.values(), parts)

    cost, violation = values(response.cost), np.zeros(_SAMPLES)
    for row in response.rows:
        body = values(row.function)
        violation += np.abs(body - np.clip(body, row.lower, row.upper))
    is_defined = np.isfinite(cost + violation)
    ranked = np.lexsort((cost, violation, ~is_defined))[: max(is_defined.sum(), 1)]
    distance = np.abs((samples - x) / (1 + np.abs(x))).sum(axis=1)[ranked]
    limits = np.sort(distance)[[int(share * len(ranked)) for share in _QUANTILES]]
    chosen = [ranked[np.argmax(distance >= limit)] for limit in limits]
    # The nearest sample that moves every variable slides off a saddle.
    is_moved = (samples != x).all(axis=1)[ranked]
    chosen.append(ranked[np.lexsort((distance, ~is_moved))[0]])
    return samples[[*chosen, *rng.choice(ranked, _RANDOM_STARTS)]]


def _samples(x: Array, lower: Array, upper: Array, rng: Any) -> Array:
    """Even over a box, and at all scales around `x`. Some lie on bounds, or move few variables."""
    shape = _SAMPLES, len(x)
    reach = (1 + np.abs(x)) * 10 ** rng.uniform(-2, 2, (_SAMPLES, 1))
    samples = x + reach * rng.standard_normal(shape)
    width, share = upper - lower, rng.random(shape)
    is_even = np.isfinite(width) & (rng.random((_SAMPLES, 1)) < 0.75)
    samples = np.where(is_even, lower + width * (1.1 * share - 0.05), samples)
    if len(x) > 1:
        half = _SAMPLES // 2
        samples[:half] = np.where(rng.random(shape)[:half] * len(x) < 1.5, samples[:half], x)
    return np.clip(samples, lower, upper)
