"""The arithmetic of leading terms c g(t), as t -> inf.

The coefficient c is an interval. The order g is a product of powers of t, log t, log log t, ...,
and of the exponentials that occur. So t / (1 + t) is 1, sqrt(t) - log(t) is 1 t**0.5, and t sin(t)
is [-1, 1] t.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

from pyomo_mcppre.problem.intervals import (
    EVERYTHING,
    INF,
    Interval,
    image,
    product,
    reciprocal,
    sign_of,
)

_CANCELLED = 1e-12
ZERO: Interval = (0.0, 0.0)

# The exponent of each factor. 0 is t, -1 is log t, and so on; k + 1 is the exponential in node k.
Order = dict[int, float]


class Unknown(Exception):
    """Leading terms do not decide the limit."""


class Growth(NamedTuple):
    """f / g is in `coefficient`. For an oscillation, lim inf f / g <= dip and lim sup >= peak."""

    coefficient: Interval
    order: Order
    dip: float
    peak: float


def leading_term(coefficient: Interval | None, order: Order | None = None) -> Growth:
    if coefficient is None or not coefficient[0] <= coefficient[1]:
        raise Unknown
    return Growth(coefficient, order or {}, coefficient[1], coefficient[0])


def times(a: Growth, b: Growth) -> Growth:
    result = leading_term(product(a.coefficient, b.coefficient), _combined(a.order, b.order, 1.0))
    for wave, factor in ((a, b), (b, a)):
        if sign := sign_of(factor.coefficient):
            down, up = (wave.dip, wave.peak)[::sign]
            dip = min(result.dip, product((down, down), factor.coefficient)[1])
            peak = max(result.peak, product((up, up), factor.coefficient)[0])
            result = result._replace(dip=dip, peak=peak)
    return result


def scaled(a: Growth, factor: float) -> Growth:
    return a if factor == 1 else times(a, leading_term((factor, factor)))


def _combined(a: Order, b: Order, power: float) -> Order:
    """a b**power."""
    exponents = {k: round(a.get(k, 0.0) + power * b.get(k, 0.0), 12) for k in a.keys() | b.keys()}
    return {k: exponent for k, exponent in exponents.items() if exponent}


def _added(p: float, q: float) -> float:
    return 0.0 if abs(p + q) <= _CANCELLED * abs(p) < INF else p + q


class Asymptotics:
    """Coefficients hold for all t >= `start`, or only in the limit if that is inf."""

    def __init__(self, start: float) -> None:
        self._start = start
        self._logarithms: dict[int, Growth] = {}

    def trend(self, order: Order) -> int:
        """1 if g -> inf, -1 if g -> 0, and 0 if g = 1."""
        if not order:
            return 0
        if max(order) <= 0:
            return 1 if order[max(order)] > 0 else -1
        logarithm = self._logarithm(order)
        if not sign_of(logarithm.coefficient) or self.trend(logarithm.order) <= 0:
            raise Unknown
        return sign_of(logarithm.coefficient)

    def range(self, growth: Growth) -> Interval:
        size = self._size(growth.order)
        if size[0] == INF and not sign_of(growth.coefficient):
            return EVERYTHING
        return product(growth.coefficient, size)

    def _size(self, order: Order) -> Interval:
        """The range of g."""
        if not order:
            return 1.0, 1.0
        if self._start == INF:
            return (INF, INF) if self.trend(order) > 0 else ZERO
        if max(order) > 0:
            return image("exp", self.range(self._logarithm(order))) or EVERYTHING
        # g is monotone where the exponent of its first factor outweighs the pull of the others.
        factors = [self._start]
        while len(factors) <= -min(order):
            factors.append(math.log(factors[-1]))
            if factors[-1] <= 1:
                raise Unknown
        first = max(order)
        pull = sum(abs(e) for k, e in order.items() if e * order[first] < 0)
        if pull and pull >= abs(order[first]) * factors[1 - first]:
            return 0.0, INF
        exponent = sum(e * math.log(factors[-k]) for k, e in order.items())
        return image("exp", (exponent, INF) if order[first] > 0 else (-INF, exponent)) or EVERYTHING

    def _logarithm(self, order: Order) -> Growth:
        return self.sum(
            scaled(
                self._logarithms[k] if k > 0 else leading_term((1.0, 1.0), {k - 1: 1.0}), exponent
            )
            for k, exponent in order.items()
        )

    def sum(self, parts: Iterable[Growth]) -> Growth:
        total, *others = [*parts] or [leading_term(ZERO)]
        for part in others:
            ratio = _combined(part.order, total.order, -1.0)
            if self.trend(ratio) > 0:
                total, part, ratio = part, total, _combined({}, ratio, -1.0)
            if ratio:
                part = leading_term(product(part.coefficient, self._size(ratio)))
            (low, high), (least, most) = total.coefficient, part.coefficient
            dip = min(_added(total.dip, most), _added(part.dip, high))
            peak = max(_added(total.peak, least), _added(part.peak, low))
            total = Growth((_added(low, least), _added(high, most)), total.order, dip, peak)
        return total

    def power(self, base: Growth, exponent: float) -> Growth:
        if not sign_of(base.coefficient) and (exponent < 0 or not exponent.is_integer()):
            raise Unknown
        coefficient = (
            reciprocal(base.coefficient)
            if exponent == -1
            else image("pow", base.coefficient, (exponent, exponent))
        )
        result = leading_term(coefficient, _combined({}, base.order, exponent))
        if not sign_of(base.coefficient) and base.dip < 0 < base.peak and exponent < 100:
            down, up = max(base.dip, -1.0) ** exponent, min(base.peak, 1.0) ** exponent
            return result._replace(dip=down if down < 0 else result.dip, peak=max(result.peak, up))
        return result

    def exp(self, power: Growth, number: int) -> Growth:
        if self.trend(power.order) <= 0:
            return leading_term(image("exp", self.range(power)))
        self._logarithms[number + 1] = power
        return leading_term((1.0, 1.0), {number + 1: 1.0})

    def log(self, a: Growth) -> Growth:
        level = leading_term(image("log", a.coefficient))
        return self.sum((self._logarithm(a.order), level)) if a.order else level
