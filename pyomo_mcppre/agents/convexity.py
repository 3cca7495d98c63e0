"""A proof that an agent's stationary point is its best response, where convexity gives one.

If the Lagrangian at the point's multipliers is convex over the box, the point minimises it, and so
minimises the cost over the rows: the Lagrangian sufficiency theorem. Convexity is proved by the
composition rules of Boyd and Vandenberghe, section 3.2, and by eigenvalues for a quadratic.
"""

import math
from collections.abc import Iterable

from pyomo_mcppre.agents.responses import Response
from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.graph import Graph, Node
from pyomo_mcppre.problem.intervals import Ranges
from pyomo_mcppre.problem.quadratic import TooLarge, polynomial_of, squares_of

# What is known of a node, as bits.
_UNKNOWN, _CONVEX, _CONCAVE, _AFFINE = 0, 1, 2, 3
_ROUNDING = 1e-12


def has_convex_lagrangian(graph: Graph, response: Response) -> bool:
    terms = dict(response.cost.terms)
    for row, multiplier in zip(response.rows, response.multipliers, strict=True):
        for term, weight in row.function.terms.items():
            terms[term] = terms.get(term, 0.0) - multiplier * weight
    terms = {term: weight for term, weight in terms.items() if weight}
    ranges = Ranges(graph, response.lower, response.upper)
    known = graph.fold(terms, lambda node, parts: _curvature(graph, ranges, node, parts), {})
    doubtful = {k: w for k, w in terms.items() if not _scaled(known[k], w) & _CONVEX}
    if not doubtful:
        return True
    quadratic = {k: w for k, w in terms.items() if graph.degrees[k] == 2}
    return doubtful.keys() <= quadratic.keys() and (
        _is_convex_quadratic(graph, doubtful) or _is_convex_quadratic(graph, quadratic)
    )


def _is_convex_quadratic(graph: Graph, terms: dict[int, float]) -> bool:
    try:
        polynomial = polynomial_of(graph, Function(0.0, {}, terms))
        if polynomial is None:
            return False
        # With a unit diagonal, no curvature is lost as rounding beside a far larger one.
        diagonal = {
            key[0]: c for key, c in polynomial.items() if len(key) == 2 and key[0] == key[1]
        }
        entries: list[tuple[int, ...]] = [k for k, c in polynomial.items() if len(k) == 2 and c]
        if any(diagonal.get(j, 0.0) <= 0 for key in entries for j in key):
            return False
        unit = {k: polynomial[k] / math.sqrt(diagonal[k[0]] * diagonal[k[1]]) for k in entries}
        return not squares_of(unit).subtracted
    except TooLarge:
        return False


def _scaled(curvature: int, weight: float) -> int:
    return curvature if weight > 0 or curvature in (_UNKNOWN, _AFFINE) else _AFFINE - curvature


def _curvature(graph: Graph, ranges: Ranges, node: Node, parts: list[int]) -> int:
    op, args, data = node
    if op == "sum":
        result = _AFFINE
        for part, weight in zip(parts, data.weights, strict=True):
            result &= _scaled(part, weight) if weight else _UNKNOWN  # 0 * f keeps f's domain
        return result
    if op == "exp":
        return parts[0] & _CONVEX
    if op in ("log", "log10", "sqrt"):
        return parts[0] & _CONCAVE
    if op in ("abs", "cosh"):
        return _CONVEX if parts[0] == _AFFINE else _UNKNOWN
    if op == "mul" and _returns_to_scale(graph, args) <= 1 + _ROUNDING:
        return _CONCAVE
    if op == "mul":  # u * u, or the entropy u * log(u)
        for u, other in (args, args[::-1]):
            if graph.degrees[u] == 1 and (u == other or graph.nodes[other][:2] == ("log", (u,))):
                return _CONVEX
    if op == "pow" and (power := graph.constant(args[1])) is not None:
        return _power(ranges, args[0], parts[0], power)
    if op == "div" and (numerator := graph.constant(args[0])) is not None:
        return _scaled(_power(ranges, args[1], parts[1], -1.0), numerator)
    return _UNKNOWN


def _returns_to_scale(graph: Graph, factors: Iterable[int]) -> float:
    """The sum of a Cobb-Douglas function's exponents. It is concave if that is at most 1."""
    total, todo = 0.0, list(factors)
    while todo and total <= 1 + _ROUNDING:
        op, args, data = graph.nodes[todo.pop()]
        power = 0.5 if op == "sqrt" else graph.constant(args[1]) if op == "pow" else None
        is_multiple = op == "sum" and len(args) == 1 and not (data.constant or data.linear)
        if op == "mul" or (is_multiple and data.weights[0] > 0):
            todo += args
        elif power is not None and 0 < power < 1 and graph.degrees[args[0]] == 1:
            total += power
        else:
            return math.inf
    return math.inf if todo else total


def _power(ranges: Ranges, base: int, curvature: int, power: float) -> int:
    is_nonnegative = (ranges(base) or (-math.inf,))[0] >= 0
    # A fractional power is defined only for such a base, and an affine one keeps that set convex.
    is_defined_on_half_line = is_nonnegative or not float(power).is_integer()
    if 0 < power < 1:
        return curvature & _CONCAVE
    if power < 0:
        return _CONVEX if curvature & _CONCAVE and is_defined_on_half_line else _UNKNOWN
    if curvature == _AFFINE and (is_defined_on_half_line or power % 2 == 0):
        return _CONVEX
    return curvature & _CONVEX if is_nonnegative else _UNKNOWN
