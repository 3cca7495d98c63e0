"""A function of one variable, by interval subdivision: its minimum, and where it is in a range."""

from __future__ import annotations

import heapq
import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from pyomo_mcppre.presolve.analysis.univariate import function_of, root_between
from pyomo_mcppre.presolve.workspace import FAR, Workspace
from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.intervals import EVERYTHING, INF, Interval, Ranges, meet
from pyomo_mcppre.problem.limits import Limit, limit_of, range_on_ray
from pyomo_mcppre.problem.preimages import DefinedRanges
from pyomo_mcppre.problem.slopes import slope_over

_MAX_PIECES = 500
# Each rule may look at this many boxes, one more for every other nonzero, and more as it succeeds.
_FIRST_BOXES = 1000
_BOXES_PER_REDUCTION = 200
# A long function counts as several boxes.
_NODES_PER_BOX = 30
# The relative gap by which a best point may miss a function's minimum.
_GAP = 1e-11
# From here on, the leading term of a function says more than its interval extension.
_RAY = 16.0


def may_look(work: Workspace, boxes: int = 1) -> bool:
    """Charge the current rule for evaluating a function over so many boxes, unless it may not."""
    work.check_limits()
    spent = work.cache.setdefault(may_look, Counter())
    earned = work.original_nonzeros // 2 + _BOXES_PER_REDUCTION * work.counts[work.rule]
    if spent[work.rule] + boxes > _FIRST_BOXES + earned:
        return False
    spent[work.rule] += boxes
    return True


class Enclosure(NamedTuple):
    """`trend` is 1 or -1 if the function is defined and monotone on the piece, and else 0."""

    low: float
    high: float
    trend: int
    is_defined: bool


class Curve:
    """A function of x_j alone. Points at which it is undefined do not count."""

    def __init__(self, work: Workspace, function: Function, j: int) -> None:
        self.work, self.function, self.j = work, function, j
        self.integer = work.variables[j].integer
        self.value = function_of(work.graph, function, j)
        weights = (*function.linear.values(), *function.terms.values())
        self._boxes = 1 + len(work.graph.reachable(function.terms)) // _NODES_PER_BOX
        self._unit = min(1.0, max(map(abs, weights), default=0.0))

    def slope(self, piece: Interval) -> Interval | None:
        return self._slope(Ranges(self.work.graph, {self.j: piece[0]}, {self.j: piece[1]}))

    def _slope(self, ranges: Ranges) -> Interval | None:
        rate, c = slope_over(ranges, self.function.terms, self.j), self.function.linear.get(self.j)
        return rate and (rate[0] + (c or 0.0), rate[1] + (c or 0.0))

    def limit(self, piece: Interval, direction: int) -> Limit | None:
        bounds = {self.j: piece[0]}, {self.j: piece[1]}
        return limit_of(self.work.graph, self.function, self.j, bounds, direction, self.integer)

    def enclose(self, piece: Interval) -> Enclosure:
        """By the interval extension, the mean value form, and the values at the ends."""
        (a, b), graph, j = piece, self.work.graph, self.j
        ranges = Ranges(graph, {j: a}, {j: b})
        natural = ranges.of(self.function)
        if natural is None:
            partly = DefinedRanges(graph, {j: a}, {j: b}).of(self.function)
            return Enclosure(*(partly or EVERYTHING), 0, False)
        fall, rise = self._slope(ranges) or EVERYTHING
        trend, bounds = 1 if fall >= 0 else -1 if rise <= 0 else 0, EVERYTHING
        if trend:
            ends = [self._end(piece, side) for side in (-trend, trend)]
            bounds = ends[0][0], ends[1][1]
        elif b - a < INF:
            middle, spread = self.value((a + b) / 2), max(rise, -fall) * (b - a) / 2
            bounds = (middle - spread, middle + spread) if math.isfinite(middle) else bounds
        elif max(a, -b) >= _RAY:
            bounds = range_on_ray(graph, self.function, j, piece)
        return Enclosure(*(meet(natural, bounds) or natural), trend, True)

    def _end(self, piece: Interval, side: int) -> Interval:
        if abs(piece[side > 0]) == INF:
            limit = self.limit(piece, side)
            return (limit.low, limit.high) if limit else EVERYTHING
        value = self.value(piece[side > 0])
        return (value, value) if math.isfinite(value) else EVERYTHING

    def cut(self, piece: Interval) -> float:
        """Where to split a piece: near its middle, or some way along a ray."""
        a, b = piece
        if a < 0 < b and b - a > _RAY:
            return 0.0
        near, far = sorted(piece, key=abs)
        if abs(far) > _RAY * (1 + abs(near)):
            return near + math.copysign(1 + 3 * abs(near), far)
        return (a + b) // 2 if self.integer else (a + b) / 2

    def stays_above(self, level: float, pieces: Sequence[Interval]) -> bool:
        """Whether it is proved that no value on the pieces is below `level`, to within the gap."""
        if not math.isfinite(level):
            return False
        return self._search(pieces, level - self._gap(level), math.nan) is not None

    def minimiser(self, pieces: Sequence[Interval]) -> float | None:
        """A point of the pieces with the least value. None unless it is proved and attained."""
        best = self._search(pieces, INF, None)
        if best is None or best in (pieces[0][0], pieces[-1][1]):
            return best
        # Far out, rounding attains a limit that the function does not: tanh(20) is 1.
        least = self.value(best)
        for direction, ray in ((1, (best, pieces[-1][1])), (-1, (pieces[0][0], best))):
            if ray[1] - ray[0] == INF and self.slope(ray) != (0, 0):
                limit = self.limit(ray, direction)
                if limit is None or limit.high <= least + self._gap(least):
                    return None
        return best

    def _gap(self, level: float) -> float:
        return _GAP * (self._unit + abs(level))

    def _search(self, pieces: Sequence[Interval], least: float, best: float | None) -> float | None:
        """Branch and bound. Given a `best`, it ends with None at any value below `least`."""
        may_improve = best is None
        todo = [(-INF, piece) for piece in pieces]
        trials = [end for piece in pieces for end in piece if abs(end) < INF]
        for _ in range(_MAX_PIECES):
            for point in trials:
                if -INF < (value := self.value(point)) < least:
                    if not may_improve:
                        return None
                    least, best = value, point
            if not todo or (least < INF and todo[0][0] >= least - 1e-4 * self._gap(least)):
                return best
            a, b = piece = heapq.heappop(todo)[1]
            trials = []
            if b - a <= self.integer:
                continue
            if not may_look(self.work, self._boxes) or max(a, -b) > FAR:
                return None
            bound = self.enclose(piece).low
            if bound >= least:
                continue
            if b - a > 1e-9 * (1 + min(abs(a), abs(b))):
                trials = [cut := self.cut(piece)]
                heapq.heappush(todo, (bound, (a, cut)))
                heapq.heappush(todo, (bound, (cut, b)))
            elif least == INF or bound < least - 1000 * self._gap(least):
                return None
        return None

    def level_set(self, target: Interval, piece: Interval, scale: float) -> LevelSet:
        """Where on the piece the function may lie in `target`. `scale` is that of its constant."""
        found = _LevelSets(self, target, scale)
        todo = [piece]
        for _ in range(_MAX_PIECES // 5):
            if not todo or not may_look(self.work, self._boxes):
                break
            todo += found.examine(todo.pop())
        return LevelSet(merged(found.pieces + todo), found.is_exact and not todo, found.end_scale)


class LevelSet(NamedTuple):
    """The pieces hold every solution, and nothing else if `is_exact`. Their ends have `scale`."""

    pieces: list[Interval]
    is_exact: bool
    scale: float


def merged(pieces: Sequence[Interval]) -> list[Interval]:
    """The same union, as disjoint intervals in order."""
    union: list[Interval] = []
    for low, high in sorted(pieces):
        if union and low <= union[-1][1]:
            union[-1] = union[-1][0], max(high, union[-1][1])
        else:
            union.append((low, high))
    return union


class _LevelSets:
    """A piece is left out only if the function misses the target by a margin that is a proof."""

    def __init__(self, curve: Curve, target: Interval, scale: float) -> None:
        self._curve, self._target = curve, target
        self._scale = max(scale, *(abs(end) for end in target if abs(end) < INF), 0.0)
        margin = 2 * curve.work.tol.epsilon * (1000 + self._scale)
        self._loose = target[0] - margin, target[1] + margin
        self.pieces: list[Interval] = []
        self.is_exact, self.end_scale = True, 0.0

    def examine(self, piece: Interval) -> list[Interval]:
        """Keep what belongs of the piece, and return the parts that are still to be examined."""
        curve, (a, b) = self._curve, piece
        low, high, trend, is_defined = curve.enclose(piece)
        if not meet((low, high), self._loose):
            return []
        if is_defined and self._target[0] <= low and high <= self._target[1]:
            self.pieces.append(piece)
            return []
        if trend and math.isfinite(b - a) and math.isfinite(curve.value(a) + curve.value(b)):
            self._cross(piece)
            return []
        if b - a < 1e-5 * (1 + min(abs(a), abs(b))) or max(a, -b) > FAR:
            self.pieces.append(piece)
            self.is_exact = False
            return []
        # Off centre, since a root at a round number would be found twice, once from each side.
        cut = a + 0.4817 * (b - a) if b - a <= _RAY else curve.cut(piece) + 0.0183
        cut = cut if cut < b else curve.cut(piece)
        return [(cut, b), (a, cut)]

    def _cross(self, piece: Interval) -> None:
        part = self._monotone_part(piece, self._target)
        # An end that lies on the edge of the target may be the start of a plateau.
        roots = [t for t in part or () if t not in piece or self._curve.value(t) in self._target]
        scales = [self._error_scale(root) for root in roots]
        if part and max(scales, default=0.0) <= FAR:
            self.end_scale = max([self.end_scale, *scales])
        else:
            part, self.is_exact = self._monotone_part(piece, self._loose), False
        if part:
            self.pieces.append(part)

    def _monotone_part(self, piece: Interval, target: Interval) -> Interval | None:
        value = self._curve.value
        (least, a), (most, b) = sorted((value(end), end) for end in piece)
        if not meet((least, most), target):
            return None

        def crossing(level: float) -> float:
            return root_between(lambda t: value(t) - level, (a, least - level), (b, most - level))

        first = a if least >= target[0] else crossing(target[0])
        last = b if most <= target[1] else first if target[0] == target[1] else crossing(target[1])
        return min(first, last), max(first, last)

    def _error_scale(self, root: float) -> float:
        step = 1e-6 * (1 + abs(root))
        fall, rise = self._curve.slope((root - step, root + step)) or EVERYTHING
        steepness = max(fall, -rise)
        size = self._scale + sum(map(abs, self._curve.function.terms.values()))
        # Where it is too steep, the last digit of the root decides whether the row holds.
        return abs(root) + size / steepness if 0 < steepness < FAR / (step + abs(root)) else INF
