"""Quadratic functions: multiplied out, and as sums of squares."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

from pyomo_mcppre.problem.components import connected_components
from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.graph import Graph, Node

# The most variables in one connected block whose eigenvalues are taken.
LARGEST_BLOCK = 200
_NEGLIGIBLE = 1e-11

# The coefficient of each product of at most two variables, by their sorted numbers.
Polynomial = dict[tuple[int, ...], float]


class TooLarge(Exception):
    pass


def is_quadratic(graph: Graph, function: Function) -> bool:
    return max(map(graph.degrees.__getitem__, function.terms), default=0) == 2


def polynomial_of(graph: Graph, function: Function) -> Polynomial | None:
    """None unless the degree is 2."""

    def visit(node: Node, parts: list[Polynomial]) -> Polynomial:
        if node.op == "sum":
            return _sum(node.data.constant, node.data.linear, node.data.weights, parts)
        return _product(parts[0], parts[0 if node.op == "pow" else 1])

    if not is_quadratic(graph, function):
        return None
    known = graph.fold(function.terms, visit, {})
    parts = [known[term] for term in function.terms]
    return _sum(function.constant, function.linear.items(), function.terms.values(), parts)


def _sum(
    constant: float,
    linear: Iterable[tuple[int, float]],
    weights: Iterable[float],
    parts: list[Polynomial],
) -> Polynomial:
    total: Polynomial = {(): constant} | {(j,): c for j, c in linear}
    for weight, part in zip(weights, parts, strict=True):
        for key, value in part.items():
            old = total.get(key, 0.0)
            new = old + weight * value
            total[key] = new if abs(new) > 1e-14 * abs(old) else 0.0
    return total


def _product(a: Polynomial, b: Polynomial) -> Polynomial:
    if max(len(a), len(b)) > LARGEST_BLOCK + 1:
        raise TooLarge
    total: Polynomial = {}
    for left, p in a.items():
        for right, q in b.items():
            key = tuple(sorted(left + right))
            total[key] = total.get(key, 0.0) + p * q
    return total


@dataclass(slots=True)
class Squares:
    """sum(f**2 for f in added) - sum(f**2 for f in subtracted) + constant + a linear rest."""

    added: list[Function] = field(default_factory=list)
    subtracted: list[Function] = field(default_factory=list)
    constant: float = 0.0
    scale: float = 0.0
    has_linear_rest: bool = False


def squares_of(polynomial: Polynomial) -> Squares:
    """Complete the squares, along the eigenvectors of each connected block."""
    squares = Squares(constant=polynomial.get((), 0.0), scale=abs(polynomial.get((), 0.0)))
    products = (key for key, value in polynomial.items() if value and len(key) == 2)
    blocks = [sorted(block) for block in connected_components(products)]
    inside = {j for block in blocks for j in block}
    squares.has_linear_rest = any(
        value and len(key) == 1 and key[0] not in inside for key, value in polynomial.items()
    )
    for block in blocks:
        values, vectors = _eigenpairs(polynomial, block)
        linear = [polynomial.get((j,), 0.0) for j in block]
        for value, vector in zip(values, vectors, strict=True):
            slope = sum(c * q for c, q in zip(linear, vector, strict=True))
            if abs(value) <= _NEGLIGIBLE * max(map(abs, values)):
                squares.has_linear_rest |= abs(slope) > _NEGLIGIBLE * max(map(abs, linear))
                continue
            root = math.sqrt(abs(value))
            entries = {j: root * q for j, q in zip(block, vector, strict=True) if abs(q) > 1e-15}
            part = Function(root * slope / (2 * value), entries)
            (squares.added if value > 0 else squares.subtracted).append(part)
            squares.constant -= slope**2 / (4 * value)
            squares.scale = max(squares.scale, slope**2 / abs(4 * value))
    return squares


def _eigenpairs(polynomial: Polynomial, block: list[int]) -> tuple[list[float], list[list[float]]]:
    if len(block) == 1:
        return [polynomial[block[0], block[0]]], [[1.0]]
    if len(block) > LARGEST_BLOCK:
        raise TooLarge
    import numpy as np

    upper = np.array([[polynomial.get((i, j), 0.0) for j in block] for i in block])
    values, vectors = np.linalg.eigh((upper + upper.T) / 2)
    return values.tolist(), vectors.T.tolist()
