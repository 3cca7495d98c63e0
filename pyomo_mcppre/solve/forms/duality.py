"""What follows from the pairs' products being zero, where the pairs are optimality conditions.

There the products of a multiplier and a primal variable cancel in a sum over the pairs, as they do
in the proof of strong duality. No relaxation of single pairs sees that.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pyomo_mcppre.clock import check_time
from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.quadratic import Polynomial, TooLarge, polynomial_of
from pyomo_mcppre.reformulate.one_sided import in_numbers
from pyomo_mcppre.solve.backends.highs import LinearProgram
from pyomo_mcppre.solve.forms.mpcc import Mpcc
from pyomo_mcppre.solve.numerics.matrix import Matrix
from pyomo_mcppre.solve.run import Run

_CANCELLED = 1e-12
# A plane through a larger bound would be mostly rounding.
_LARGEST_BOUND = 1e6
# Products for each entry of the pairs. There are more where both sides are long.
_MOST_PRODUCTS = 4


class Product(NamedTuple):
    """weight * x[first] * x[second], and the planes that lie below it within the bounds."""

    first: int
    second: int
    weight: float
    planes: list[Function]


class DualityCut(NamedTuple):
    """linear + sum(products) <= 0, in the variables of an `Mpcc`."""

    linear: Function
    products: list[Product]


def duality_cut(mpcc: Mpcc, lower: Sequence[float], upper: Sequence[float]) -> DualityCut | None:
    """The sum of all products is at most zero. McCormick's planes replace those that remain.

    None if none cancels, or if one has no plane below it within the proved bounds.
    """
    zeros = _pair_products(mpcc)
    total = _combined((1.0, zero) for zero in zeros)
    for zero in _equation_products(mpcc, total):
        ratios = sorted(total.get(key, 0.0) / c for key, c in zero.items() if len(key) == 2)
        ratio = ratios[len(ratios) // 2]
        if ratio and 2 * sum(math.isclose(r, ratio) for r in ratios) > len(ratios):
            _add(total, -ratio, zero)
    left = {key: weight for key, weight in total.items() if len(key) == 2}
    if len(left) >= len({key for zero in zeros for key in zero if len(key) == 2}):
        return None
    linear, products = _linear_part(total), []
    for (i, j), weight in left.items():
        planes = _planes(i, j, weight, lower, upper)
        if not planes:
            return None
        if len(planes) == 1:
            linear.add(planes[0])
        else:
            products.append(Product(i, j, weight, planes))
    linear.linear = {j: c for j, c in linear.linear.items() if c}
    return DualityCut(linear, products)


def linear_objective(mpcc: Mpcc, run: Run) -> Function | None:
    """A linear function that equals a quadratic objective at every solution, if one is found.

    So it is with price times quantity, where the price is a multiplier. An LP looks for multiples
    of products that are zero, with which all of the objective's products cancel.
    """
    problem = mpcc.problem
    if not problem.objective or any(row.function.terms for row in problem.rows):
        return None
    try:
        goal = polynomial_of(problem.graph, problem.objective.function)
    except TooLarge:
        return None
    if goal is None or not (zeros := _pair_products(mpcc)):
        return None
    keys = {key for zero in zeros for key in zero if len(key) == 2}
    zeros += _equation_products(mpcc, keys)
    keys.update(key for zero in zeros for key in zero if len(key) == 2)
    if any(c and len(key) == 2 and key not in keys for key, c in goal.items()):
        return None
    place = {key: k for k, key in enumerate(sorted(keys))}
    columns = [{key: c for key, c in zero.items() if len(key) == 2} for zero in zeros]
    matrix = Matrix.of_rows(columns, place, len(place)).transposed  # type: ignore[arg-type]
    target, free = np.array([-goal.get(key, 0.0) for key in place]), np.full(len(zeros), np.inf)
    program = LinearProgram(matrix, target, target, np.zeros(len(zeros), dtype=bool))
    multiples = program.minimise(np.zeros(len(zeros)), -free, free, run).x
    if multiples is None:
        return None
    total = _combined([(1.0, goal), *zip(multiples.tolist(), zeros, strict=True)])
    return None if any(len(key) == 2 for key in total) else _linear_part(total)


def _pair_products(mpcc: Mpcc) -> list[Polynomial]:
    """One for each linear pair. On a box, (x - l) w + (u - x) v = x F - l w + u v, as F = w - v."""
    factors: list[tuple[Function, Function, Function]] = []
    for pair, side in mpcc.pairs:
        if pair.body.terms or pair.function.terms:
            continue
        if not pair.is_box:
            factors.append((*in_numbers(pair, side.end), Function()))
        elif side.end == "lower":
            factors.append((pair.body, pair.function, side.multiplier.function.scaled(-pair.lower)))
        else:
            factors[-1][2].add(side.multiplier.function, pair.upper)
    entries = sum(len(a.linear) + len(b.linear) for a, b, _ in factors)
    if sum(len(a.linear) * len(b.linear) for a, b, _ in factors) > _MOST_PRODUCTS * entries:
        return []
    one = Function(1.0)
    return [_combined([(1.0, _times(a, b)), (1.0, _times(rest, one))]) for a, b, rest in factors]


def _equation_products(mpcc: Mpcc, keys: Iterable[tuple[int, ...]]) -> Iterator[Polynomial]:
    """y (a'x - b), for each equation a'x = b and each y that `keys` multiply by most of its x."""
    partners: dict[int, list[int]] = defaultdict(list)
    for i, j in [key for key in keys if len(key) == 2]:
        partners[i].append(j)
        partners[j].append(i)
    problem = mpcc.original
    equations = [r.function.scaled(1.0, -r.lower) for r in problem.rows if r.lower == r.upper]
    for function in equations + [pair.function for pair in problem.pairs if pair.is_equation]:
        met = Counter(y for j in function.linear for y in partners[j] if not function.terms)
        for y, count in met.items():
            if 2 * count >= len(function.linear):
                yield _times(Function.of_variable(y), function)


def _times(a: Function, b: Function) -> Polynomial:
    check_time()
    product: Polynomial = {}
    right = {(): b.constant} | {(j,): c for j, c in b.linear.items()}
    for left, c in [((), a.constant), *(((j,), c) for j, c in a.linear.items())]:
        _add(product, c, {tuple(sorted(left + key)): d for key, d in right.items()})
    return product


def _combined(parts: Iterable[tuple[float, Polynomial]]) -> Polynomial:
    total: Polynomial = {}
    for factor, part in parts:
        _add(total, factor, part)
    return total


def _add(total: Polynomial, factor: float, part: Polynomial) -> None:
    """In place. An entry that cancels, up to rounding, goes."""
    for key, c in part.items():
        new = total.pop(key, 0.0) + factor * c
        if abs(new) > _CANCELLED * abs(factor * c):
            total[key] = new


def _linear_part(polynomial: Polynomial) -> Function:
    linear = {key[0]: c for key, c in polynomial.items() if len(key) == 1}
    return Function(polynomial.get((), 0.0), linear)


def _planes(
    i: int, j: int, weight: float, lower: Sequence[float], upper: Sequence[float]
) -> list[Function]:
    """w (x_i - p)(x_j - q) >= 0 at two corners (p, q) of the box, if those are finite."""
    ends = (lower[j], upper[j]) if weight > 0 else (upper[j], lower[j])
    corners = [(lower[i], ends[0]), (upper[i], ends[1])]
    if i == j:  # one secant below a concave square, and any tangent below a convex one
        corners = corners[:1] if weight < 0 else [*corners, (0.0, 0.0)]
    return [
        Function(-weight * p * q, {i: weight * q}).add(Function(0.0, {j: weight * p}))
        for p, q in dict.fromkeys(corners)
        if max(abs(p), abs(q)) <= _LARGEST_BOUND
    ]
