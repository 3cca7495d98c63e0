"""What becomes of a variable's rows as it goes to infinity, or to a bound that it cannot take."""

import math
from fractions import Fraction

from pyomo_mcppre.presolve.analysis import univariate
from pyomo_mcppre.presolve.analysis.curves import Curve
from pyomo_mcppre.presolve.analysis.locks import Locks, is_best, losses, min_slope
from pyomo_mcppre.presolve.analysis.propagation import Propagation
from pyomo_mcppre.presolve.workspace import FAR, WorkRow, Workspace
from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.intervals import EVERYTHING, INF, Interval, Overlay, Ranges
from pyomo_mcppre.problem.limits import Limit, limit_of

# A slope above this, all the way out, shows that a row rises without limit.
_STEADY = 1e-7
# How far out a function may start to be level, beyond the variable's start.
_DISTANCES = (0.0, 1.0, 10.0, 1e2, 1e3, 1e4, 1e6)
_UNKNOWN = Limit(-INF, INF, False)


class FarEnd:
    """x_j goes in `direction` to `end`. A row's gain is lock * row: more of it is better."""

    def __init__(self, work: Workspace, j: int, direction: int, rows: Locks) -> None:
        self.work, self.j, self.direction, self.rows = work, j, direction, rows
        self._bounds = work.lower[j], work.upper[j]
        self.end = self._bounds[direction > 0]
        self._integer = work.variables[j].integer
        start = min(max(work.variables[j].start, self._bounds[0]), self._bounds[1])
        if start == self.end:
            start -= direction * min(1.0, self._bounds[1] - self._bounds[0])
        self.start = float(round(start)) if self._integer else start

    def is_open(self) -> bool:
        """Whether the end is infinite, or a function is undefined there."""
        work, j = self.work, self.j
        if abs(self.end) == INF:
            return True
        rows = [row for row in work.nonlinear_column[j] if not work.graph.is_total(row)]
        if not rows or self._integer or abs(self.end) > FAR or self.start == self.end:
            return False
        at_end = Ranges(work.graph, *(Overlay(b, {j: self.end}) for b in (work.lower, work.upper)))
        return any(at_end(k) is None for row in rows for k in univariate.terms_with(work, row, j))

    def has_room(self) -> bool:
        """Whether x_j is not known to be stuck on its pole."""
        if abs(self.end) == INF:
            return True
        proved = Propagation.of(self.work)
        other = (proved.upper, proved.lower)[self.direction > 0][self.j]
        return self.work.tol.is_violation(abs(other - self.end), abs(self.end))

    def peaks(self, row: WorkRow) -> bool:
        """Whether the row's gain exceeds every number, arbitrarily near the end."""
        return self._gain(row).peaks

    def holds(self, row: WorkRow) -> bool:
        """Whether the constraint holds near the end, for all values of the other variables."""
        least = self._gain(row).low
        if abs(least) == INF:
            return least > 0
        return self.work.tol.is_violation(least + self.worst_of_rest(row), row.scale + abs(least))

    def is_monotone(self, row: WorkRow) -> bool:
        """Whether the row's gain never falls on the way."""
        return min_slope(self.work, row, self.j, self.direction * self.rows[row]) >= 0

    def is_best(self, row: WorkRow) -> bool:
        """Whether the row's gain tends to its supremum."""
        if self.is_monotone(row):
            return True
        curves = losses(self.work, row, self.j, self.rows[row])
        return curves is not None and all(map(self._tends_to_infimum, curves))

    def is_rest_defined(self, row: WorkRow) -> bool:
        work = self.work
        ranges, rest = Ranges(work.graph, work.lower, work.upper), self._rest(row)
        return work.graph.is_total(rest) or ranges.of(rest) is not None

    def worst_of_rest(self, row: WorkRow) -> float:
        """The least slack of the constraint, without its terms in x_j."""
        work, lock = self.work, self.rows[row]
        if not work.limit.spend(row.length):
            return -INF
        low, high = Ranges(work.graph, work.lower, work.upper).of(self._rest(row)) or EVERYTHING
        return low - row.lower if lock > 0 else row.upper - high

    def resting_point(self, rows: list[WorkRow]) -> tuple[float, float] | None:
        """(x, step): these rows are at their best at x, and at each multiple of the step beyond it.

        A step of 0 means every point beyond it.
        """
        if not rows:
            return self.start, float(self._integer)
        if abs(self.end) < INF or any(self.j not in row.nonlinear for row in rows):
            return None
        curves: list[Curve] = []
        for row in rows:
            if (found := losses(self.work, row, self.j, self.rows[row])) is None:
                return None
            curves += found
        farthest = self._ray(_DISTANCES[-1])
        waves = [curve for curve in curves if curve.slope(farthest) != (0, 0)]
        level = [curve for curve in curves if curve not in waves]
        period = self._period([wave.function for wave in waves]) if waves else float(self._integer)
        if period is None:
            return None
        ray = next(
            r for r in map(self._ray, _DISTANCES) if all(c.slope(r) == (0, 0) for c in level)
        )
        near = ray[self.direction < 0]
        turn = [
            (min(near, near + self.direction * period), max(near, near + self.direction * period))
        ]
        point = waves[0].minimiser(turn) if waves else near
        if point is None or not is_best(waves[1:], point, turn):
            return None
        return (point, period) if is_best(level, point, [self._bounds]) else None

    def _ray(self, distance: float) -> Interval:
        near = self.start + self.direction * distance
        return (near, INF) if self.direction > 0 else (-INF, near)

    def _rest(self, row: WorkRow) -> Function:
        own = univariate.terms_with(self.work, row, self.j)
        linear = {k: c for k, c in row.linear.items() if k != self.j}
        return Function(row.constant, linear, {k: w for k, w in row.terms.items() if k not in own})

    def _gain(self, row: WorkRow) -> Limit:
        """The limit of the gain's terms in x_j."""
        work, j, lock = self.work, self.j, self.rows[row]
        part, bounds = univariate.part_in(work, row, j).scaled(lock), (work.lower, work.upper)
        limit = limit_of(work.graph, part, j, bounds, self.direction, self._integer) or _UNKNOWN
        if limit == _UNKNOWN and abs(self.end) == INF:
            ray = self._ray(1 + abs(self.start))
            if min_slope(work, row, j, self.direction * lock, ray) >= _STEADY:
                return Limit(INF, INF, True)
        return limit

    def _tends_to_infimum(self, loss: Curve) -> bool:
        limit, other = loss.limit(self._bounds, self.direction), self._bounds[self.direction < 0]
        if limit is None or limit.high == -INF:
            return limit is not None
        # -y exp(-y) is as good at 0 as in the limit, and then 0 may be the only feasible value.
        if abs(other) < INF and loss.value(other) <= limit.high:
            return False
        return loss.stays_above(limit.high, [self._bounds])

    def _period(self, functions: list[Function]) -> float | None:
        """A common period, if x_j occurs only as in sin(a x_j + b) and cos(a x_j + b)."""
        graph, j, rates = self.work.graph, self.j, {}
        roots = [term for function in functions for term in function.terms]
        if self._integer or any(function.linear.get(j) for function in functions):
            return None
        for number in graph.reachable(roots):
            op, args, data = graph.nodes[number]
            if op == "sum" and data.linear:
                rates[number] = abs(data.linear[0][1])
            if not rates.keys().isdisjoint(args) and op not in ("sin", "cos"):
                return None
        if not rates.keys().isdisjoint(roots) or not (slowest := min(rates.values(), default=0)):
            return None
        ratios = {r / slowest: Fraction(r / slowest).limit_denominator(12) for r in rates.values()}
        if any(abs(ratio - exact) > 1e-14 * ratio for ratio, exact in ratios.items()):
            return None
        return math.tau / slowest * math.lcm(*(exact.denominator for exact in ratios.values()))
