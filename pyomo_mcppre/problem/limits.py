"""The limit of a function as one variable goes to an end of its range, by leading terms.

With t -> inf, the variable is t, -t, or a finite end +- 1/t. Each node is written as c g(t), as in
`growth.py`. Within the interval c, the other variables may take any value within their bounds.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.graph import Graph
from pyomo_mcppre.problem.growth import (
    ZERO,
    Asymptotics,
    Growth,
    Unknown,
    leading_term,
    scaled,
    times,
)
from pyomo_mcppre.problem.intervals import (
    EVERYTHING,
    INF,
    Ends,
    Interval,
    Overlay,
    Ranges,
    image,
    sign_of,
)
from pyomo_mcppre.problem.operations import COMPARISONS, JUMPS, OPERATIONS
from pyomo_mcppre.problem.slopes import slope_of

# Comparing two orders recurses once for each nested exponential.
_MAX_NODES = 200


class Limit(NamedTuple):
    """Every limit point lies in [low, high]. `peaks` says that +inf is one of them."""

    low: float
    high: float
    peaks: bool


def limit_of(
    graph: Graph, function: Function, j: int, bounds: tuple[Ends, Ends], direction: int, whole: bool
) -> Limit | None:
    """As x_j goes to its upper (1) or lower (-1) bound, through integers if `whole`.

    None unless the function is known to be defined near that end.
    """
    tail = _Tail(graph, j, bounds, direction, INF, whole)
    try:
        growth = tail.of(function)
        return Limit(*tail.range(growth), growth.peak > 0 and tail.trend(growth.order) > 0)
    except Unknown:
        return None


def range_on_ray(graph: Graph, function: Function, j: int, ray: Interval) -> Interval:
    """The range of a function of x_j alone on [a, inf) with a > 1, or on (-inf, -a]."""
    direction = 1 if ray[1] == INF else -1
    tail = _Tail(graph, j, ({j: ray[0]}, {j: ray[1]}), direction, min(map(abs, ray)), False)
    try:
        return tail.range(tail.of(function))
    except Unknown:
        return EVERYTHING


class _Tail(Asymptotics):
    """The leading term of each node, as x_j goes to one end."""

    def __init__(
        self,
        graph: Graph,
        j: int,
        bounds: tuple[Ends, Ends],
        direction: int,
        start: float,
        whole: bool,
    ) -> None:
        super().__init__(start)
        self._graph, self._j, self._direction, self._whole = graph, j, direction, whole
        self._end = bounds[direction > 0][j]
        self._ranges = Ranges(graph, *bounds)
        self._is_continuous = True
        self._known: dict[int, Growth | None] = {}

    def of(self, function: Function) -> Growth:
        graph, j = self._graph, self._j
        varying: set[int] = set()
        for number in graph.reachable(function.terms):
            op, args, data = graph.nodes[number]
            if not varying.isdisjoint(args) or (op == "sum" and j in dict(data.linear)):
                varying.add(number)
                if len(varying) > _MAX_NODES:
                    raise Unknown
                self._is_continuous &= op not in JUMPS
                self._known[number] = self._best_known(number)
        return self._affine(function.constant, function.linear.items(), function.terms.items())

    def _affine(
        self,
        constant: float,
        linear: Iterable[tuple[int, float]],
        terms: Iterable[tuple[int, float]],
    ) -> Growth:
        parts, rest = [], Function(constant)
        for j, c in linear:
            if j != self._j:
                rest.linear[j] = c
            elif c and abs(self._end) == INF:
                parts.append(leading_term((c * self._direction,) * 2, {0: 1.0}))
            elif c:
                rest.constant += c * self._end
                parts.append(leading_term((-c * self._direction,) * 2, {0: -1.0}))
        for term, weight in terms:
            if term in self._known:
                parts.append(scaled(self._node(term), weight))
            else:
                rest.terms[term] = weight
        level = self._ranges.of(rest)
        return self.sum(parts if level == ZERO else [*parts, leading_term(level)])

    def _node(self, number: int) -> Growth:
        if number not in self._known:
            return leading_term(self._ranges(number))
        if (growth := self._known[number]) is None:
            raise Unknown
        return growth

    def _best_known(self, number: int) -> Growth | None:
        try:
            growth = self._operation(number)
        except Unknown:
            bounds = self._ranges(number)
            return leading_term(bounds) if bounds and bounds[1] - bounds[0] < INF else None
        if growth.coefficient == ZERO and abs(self._end) < INF:
            return self._simple_zero(number) or growth
        return growth

    def _simple_zero(self, number: int) -> Growth | None:
        """A node that vanishes at a finite end, as 1 - y**2 does at 1, is its slope over t."""
        graph, j, end = self._graph, self._j, self._end
        lower, upper = self._ranges.lower, self._ranges.upper
        if Ranges(graph, Overlay(lower, {j: end}), Overlay(upper, {j: end}))(number) != ZERO:
            return None
        low, high = sorted((end, end - self._direction * 1e-9 * (1 + abs(end))))
        rate = slope_of(
            graph, {number: 1.0}, j, Overlay(lower, {j: low}), Overlay(upper, {j: high})
        )
        if rate is None or not sign_of(rate) or rate[1] - rate[0] == INF:
            return None
        return scaled(leading_term(rate, {0: -1.0}), -self._direction)

    def _operation(self, number: int) -> Growth:
        op, args, data = self._graph.nodes[number]
        if op == "sum":
            return self._affine(data.constant, data.linear, zip(args, data.weights, strict=True))
        if op == "if":
            low, high = self._node(args[0]).coefficient
            if (
                self._graph.nodes[args[0]].op not in (*COMPARISONS, "and", "or", "not")
                or low < high
            ):
                raise Unknown
            return self._node(args[1 if low else 2])
        a, b = self._node(args[0]), self._node(args[-1])
        if op in (*COMPARISONS, "max", "min"):
            lead = sign_of(self.sum((a, scaled(b, -1.0))).coefficient)
            if not lead:
                raise Unknown
            if op in COMPARISONS:
                return leading_term((float(OPERATIONS[op](lead, 0)),) * 2)
            return a if (lead > 0) == (op == "max") else b
        match op:
            case "mul":
                return self.power(a, 2.0) if args[0] == args[1] else times(a, b)
            case "div":
                return times(a, self.power(b, -1.0))
            case "sqrt":
                return self.power(a, 0.5)
            case "pow" if (exponent := self._graph.constant(args[1])) is not None:
                return self.power(a, exponent)
            case "pow":
                return self.exp(times(b, self.log(a)), number)
            case "exp":
                return self.exp(a, number)
            case "log" | "log10":
                return scaled(self.log(a), 1.0 if op == "log" else 1 / math.log(10))
            case "abs":
                result = leading_term(image("abs", a.coefficient), a.order)
                return result._replace(peak=max(result.peak, a.peak, -a.dip))
            case "floor" | "ceil":
                return self.sum((a, leading_term((-1.0, 0.0) if op == "floor" else (0.0, 1.0))))
            case "and" | "or" | "not":
                return leading_term(image(op, *(self._node(arg).coefficient for arg in args)))
            case "external":
                raise Unknown
        return self._transcendental(op, a, number)

    def _transcendental(self, op: str, a: Growth, number: int) -> Growth:
        low, high = self.range(a)
        side = 1 if low >= 1 else -1 if high <= -1 else 0
        if side and self.trend(a.order) > 0:
            size, sign = scaled(a, side), 1 if op == "cosh" else side
            # For u >= 1, sinh u and cosh u are [0.4, 0.6] exp u, their inverses log u + [0, 1].
            if op in ("sinh", "cosh"):
                return scaled(times(leading_term((0.4, 0.6)), self.exp(size, number)), sign)
            if op == "asinh" or (op == "acosh" and side > 0):
                return scaled(self.sum((self.log(size), leading_term((0.0, 1.0)))), sign)
            if op in ("sin", "cos"):
                reach = self._amplitude(self._graph.nodes[number].args[0])
                return Growth((-1.0, 1.0), {}, -reach, reach)
        # A limit at the edge of a domain may be approached from outside.
        if image(op, (math.nextafter(low, -INF), math.nextafter(high, INF))) is None:
            raise Unknown
        return leading_term(image(op, (low, high)))

    def _amplitude(self, angle: int) -> float:
        """How far to either side the sine of an angle that grows without limit keeps swinging."""
        op, args, data = self._graph.nodes[angle]
        if not self._whole:
            return 1.0 if self._is_continuous else -1.0
        if op != "sum" or args:
            return -1.0
        # Steps of this size come within half of it of every angle, unless they are whole turns.
        step = abs(math.remainder(dict(data.linear)[self._j], math.tau))
        return math.cos(step / 2) if 1e-3 < step < math.pi - 1e-3 else -1.0
