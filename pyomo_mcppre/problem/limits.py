"""The limit of a function as one variable goes to an end of its range, by leading terms.

With t -> inf, the variable is t, -t, or a finite end +- 1/t. Each node is written as c g(t). The
coefficient c is an interval, in which the other variables may take any value within their bounds.
The order g is a product of powers of t, log t, log log t, ..., and of the exponentials that occur.
So y / (1 + y) is 1, sqrt(y) - log(y) is 1 t**0.5, and y sin(y) is [-1, 1] t.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.graph import Graph
from pyomo_mcppre.problem.intervals import (
    EVERYTHING,
    INF,
    Ends,
    Interval,
    Overlay,
    Ranges,
    image,
    product,
    reciprocal,
    sign_of,
)
from pyomo_mcppre.problem.operations import COMPARISONS, JUMPS, OPERATIONS
from pyomo_mcppre.problem.slopes import slope_of

# Comparing two orders recurses once for each nested exponential.
_MAX_NODES = 200
_CANCELLED = 1e-12
_ZERO: Interval = (0.0, 0.0)

# The exponent of each factor. 0 is t, -1 is log t, and so on; k + 1 is the exponential in node k.
Order = dict[int, float]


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
    except _Unknown:
        return None


def range_on_ray(graph: Graph, function: Function, j: int, ray: Interval) -> Interval:
    """The range of a function of x_j alone on [a, inf) with a > 1, or on (-inf, -a]."""
    direction = 1 if ray[1] == INF else -1
    tail = _Tail(graph, j, ({j: ray[0]}, {j: ray[1]}), direction, min(map(abs, ray)), False)
    try:
        return tail.range(tail.of(function))
    except _Unknown:
        return EVERYTHING


class _Unknown(Exception):
    pass


class _Growth(NamedTuple):
    """f / g is in `coefficient`. For an oscillation, lim inf f / g <= dip and lim sup >= peak."""

    coefficient: Interval
    order: Order
    dip: float
    peak: float


def _growth(coefficient: Interval | None, order: Order | None = None) -> _Growth:
    if coefficient is None or not coefficient[0] <= coefficient[1]:
        raise _Unknown
    return _Growth(coefficient, order or {}, coefficient[1], coefficient[0])


def _times(a: _Growth, b: _Growth) -> _Growth:
    result = _growth(product(a.coefficient, b.coefficient), _combined(a.order, b.order, 1.0))
    for wave, factor in ((a, b), (b, a)):
        if sign := sign_of(factor.coefficient):
            down, up = (wave.dip, wave.peak)[::sign]
            dip = min(result.dip, product((down, down), factor.coefficient)[1])
            peak = max(result.peak, product((up, up), factor.coefficient)[0])
            result = result._replace(dip=dip, peak=peak)
    return result


def _scaled(a: _Growth, factor: float) -> _Growth:
    return a if factor == 1 else _times(a, _growth((factor, factor)))


def _combined(a: Order, b: Order, power: float) -> Order:
    """a b**power."""
    exponents = {k: round(a.get(k, 0.0) + power * b.get(k, 0.0), 12) for k in a.keys() | b.keys()}
    return {k: exponent for k, exponent in exponents.items() if exponent}


def _added(p: float, q: float) -> float:
    return 0.0 if abs(p + q) <= _CANCELLED * abs(p) < INF else p + q


class _Tail:
    """Coefficients hold for all t >= `start`, or only in the limit if that is inf."""

    def __init__(
        self,
        graph: Graph,
        j: int,
        bounds: tuple[Ends, Ends],
        direction: int,
        start: float,
        whole: bool,
    ) -> None:
        self._graph, self._j, self._direction = graph, j, direction
        self._start, self._whole = start, whole
        self._end = bounds[direction > 0][j]
        self._ranges = Ranges(graph, *bounds)
        self._is_continuous = True
        self._known: dict[int, _Growth | None] = {}
        self._logarithms: dict[int, _Growth] = {}

    def of(self, function: Function) -> _Growth:
        graph, j = self._graph, self._j
        varying: set[int] = set()
        for number in graph.reachable(function.terms):
            op, args, data = graph.nodes[number]
            if not varying.isdisjoint(args) or (op == "sum" and j in dict(data.linear)):
                varying.add(number)
                if len(varying) > _MAX_NODES:
                    raise _Unknown
                self._is_continuous &= op not in JUMPS
                self._known[number] = self._best_known(number)
        return self._affine(function.constant, function.linear.items(), function.terms.items())

    def trend(self, order: Order) -> int:
        """1 if g -> inf, -1 if g -> 0, and 0 if g = 1."""
        if not order:
            return 0
        if max(order) <= 0:
            return 1 if order[max(order)] > 0 else -1
        logarithm = self._logarithm(order)
        if not sign_of(logarithm.coefficient) or self.trend(logarithm.order) <= 0:
            raise _Unknown
        return sign_of(logarithm.coefficient)

    def range(self, growth: _Growth) -> Interval:
        size = self._size(growth.order)
        if size[0] == INF and not sign_of(growth.coefficient):
            return EVERYTHING
        return product(growth.coefficient, size)

    def _size(self, order: Order) -> Interval:
        """The range of g."""
        if not order:
            return 1.0, 1.0
        if self._start == INF:
            return (INF, INF) if self.trend(order) > 0 else _ZERO
        if max(order) > 0:
            return image("exp", self.range(self._logarithm(order))) or EVERYTHING
        # g is monotone where the exponent of its first factor outweighs the pull of the others.
        factors = [self._start]
        while len(factors) <= -min(order):
            factors.append(math.log(factors[-1]))
            if factors[-1] <= 1:
                raise _Unknown
        first = max(order)
        pull = sum(abs(e) for k, e in order.items() if e * order[first] < 0)
        if pull and pull >= abs(order[first]) * factors[1 - first]:
            return 0.0, INF
        exponent = sum(e * math.log(factors[-k]) for k, e in order.items())
        return image("exp", (exponent, INF) if order[first] > 0 else (-INF, exponent)) or EVERYTHING

    def _logarithm(self, order: Order) -> _Growth:
        return self._sum(
            _scaled(self._logarithms[k] if k > 0 else _growth((1.0, 1.0), {k - 1: 1.0}), exponent)
            for k, exponent in order.items()
        )

    def _sum(self, parts: Iterable[_Growth]) -> _Growth:
        total, *others = [*parts] or [_growth(_ZERO)]
        for part in others:
            ratio = _combined(part.order, total.order, -1.0)
            if self.trend(ratio) > 0:
                total, part, ratio = part, total, _combined({}, ratio, -1.0)
            if ratio:
                part = _growth(product(part.coefficient, self._size(ratio)))
            (low, high), (least, most) = total.coefficient, part.coefficient
            dip = min(_added(total.dip, most), _added(part.dip, high))
            peak = max(_added(total.peak, least), _added(part.peak, low))
            total = _Growth((_added(low, least), _added(high, most)), total.order, dip, peak)
        return total

    def _affine(
        self,
        constant: float,
        linear: Iterable[tuple[int, float]],
        terms: Iterable[tuple[int, float]],
    ) -> _Growth:
        parts, rest = [], Function(constant)
        for j, c in linear:
            if j != self._j:
                rest.linear[j] = c
            elif c and abs(self._end) == INF:
                parts.append(_growth((c * self._direction,) * 2, {0: 1.0}))
            elif c:
                rest.constant += c * self._end
                parts.append(_growth((-c * self._direction,) * 2, {0: -1.0}))
        for term, weight in terms:
            if term in self._known:
                parts.append(_scaled(self._node(term), weight))
            else:
                rest.terms[term] = weight
        level = self._ranges.of(rest)
        return self._sum(parts if level == _ZERO else [*parts, _growth(level)])

    def _node(self, number: int) -> _Growth:
        if number not in self._known:
            return _growth(self._ranges(number))
        if (growth := self._known[number]) is None:
            raise _Unknown
        return growth

    def _best_known(self, number: int) -> _Growth | None:
        try:
            growth = self._operation(number)
        except _Unknown:
            bounds = self._ranges(number)
            return _growth(bounds) if bounds and bounds[1] - bounds[0] < INF else None
        if growth.coefficient == _ZERO and abs(self._end) < INF:
            return self._simple_zero(number) or growth
        return growth

    def _simple_zero(self, number: int) -> _Growth | None:
        """A node that vanishes at a finite end, as 1 - y**2 does at 1, is its slope over t."""
        graph, j, end = self._graph, self._j, self._end
        lower, upper = self._ranges.lower, self._ranges.upper
        if Ranges(graph, Overlay(lower, {j: end}), Overlay(upper, {j: end}))(number) != _ZERO:
            return None
        low, high = sorted((end, end - self._direction * 1e-9 * (1 + abs(end))))
        rate = slope_of(
            graph, {number: 1.0}, j, Overlay(lower, {j: low}), Overlay(upper, {j: high})
        )
        if rate is None or not sign_of(rate) or rate[1] - rate[0] == INF:
            return None
        return _scaled(_growth(rate, {0: -1.0}), -self._direction)

    def _operation(self, number: int) -> _Growth:
        op, args, data = self._graph.nodes[number]
        if op == "sum":
            return self._affine(data.constant, data.linear, zip(args, data.weights, strict=True))
        if op == "if":
            low, high = self._node(args[0]).coefficient
            if (
                self._graph.nodes[args[0]].op not in (*COMPARISONS, "and", "or", "not")
                or low < high
            ):
                raise _Unknown
            return self._node(args[1 if low else 2])
        a, b = self._node(args[0]), self._node(args[-1])
        if op in (*COMPARISONS, "max", "min"):
            lead = sign_of(self._sum((a, _scaled(b, -1.0))).coefficient)
            if not lead:
                raise _Unknown
            if op in COMPARISONS:
                return _growth((float(OPERATIONS[op](lead, 0)),) * 2)
            return a if (lead > 0) == (op == "max") else b
        match op:
            case "mul":
                return self._power(a, 2.0) if args[0] == args[1] else _times(a, b)
            case "div":
                return _times(a, self._power(b, -1.0))
            case "sqrt":
                return self._power(a, 0.5)
            case "pow" if (exponent := self._graph.constant(args[1])) is not None:
                return self._power(a, exponent)
            case "pow":
                return self._exp(_times(b, self._log(a)), number)
            case "exp":
                return self._exp(a, number)
            case "log" | "log10":
                return _scaled(self._log(a), 1.0 if op == "log" else 1 / math.log(10))
            case "abs":
                result = _growth(image("abs", a.coefficient), a.order)
                return result._replace(peak=max(result.peak, a.peak, -a.dip))
            case "floor" | "ceil":
                return self._sum((a, _growth((-1.0, 0.0) if op == "floor" else (0.0, 1.0))))
            case "and" | "or" | "not":
                return _growth(image(op, *(self._node(arg).coefficient for arg in args)))
            case "external":
                raise _Unknown
        return self._transcendental(op, a, number)

    def _power(self, base: _Growth, exponent: float) -> _Growth:
        if not sign_of(base.coefficient) and (exponent < 0 or not exponent.is_integer()):
            raise _Unknown
        coefficient = (
            reciprocal(base.coefficient)
            if exponent == -1
            else image("pow", base.coefficient, (exponent, exponent))
        )
        result = _growth(coefficient, _combined({}, base.order, exponent))
        if not sign_of(base.coefficient) and base.dip < 0 < base.peak and exponent < 100:
            down, up = max(base.dip, -1.0) ** exponent, min(base.peak, 1.0) ** exponent
            return result._replace(dip=down if down < 0 else result.dip, peak=max(result.peak, up))
        return result

    def _exp(self, power: _Growth, number: int) -> _Growth:
        if self.trend(power.order) <= 0:
            return _growth(image("exp", self.range(power)))
        self._logarithms[number + 1] = power
        return _growth((1.0, 1.0), {number + 1: 1.0})

    def _log(self, a: _Growth) -> _Growth:
        level = _growth(image("log", a.coefficient))
        return self._sum((self._logarithm(a.order), level)) if a.order else level

    def _transcendental(self, op: str, a: _Growth, number: int) -> _Growth:
        low, high = self.range(a)
        side = 1 if low >= 1 else -1 if high <= -1 else 0
        if side and self.trend(a.order) > 0:
            size, sign = _scaled(a, side), 1 if op == "cosh" else side
            # For u >= 1, sinh u and cosh u are [0.4, 0.6] exp u, their inverses log u + [0, 1].
            if op in ("sinh", "cosh"):
                return _scaled(_times(_growth((0.4, 0.6)), self._exp(size, number)), sign)
            if op == "asinh" or (op == "acosh" and side > 0):
                return _scaled(self._sum((self._log(size), _growth((0.0, 1.0)))), sign)
            if op in ("sin", "cos"):
                reach = self._amplitude(self._graph.nodes[number].args[0])
                return _Growth((-1.0, 1.0), {}, -reach, reach)
        # A limit at the edge of a domain may be approached from outside.
        if image(op, (math.nextafter(low, -INF), math.nextafter(high, INF))) is None:
            raise _Unknown
        return _growth(image(op, (low, high)))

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
