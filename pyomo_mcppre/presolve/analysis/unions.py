"""Domains that are not convex: a union of intervals for one variable, or of boxes for a block.

A union names the rows from which it follows, and lapses when one of them changes. So, unlike a
propagated bound, it may justify removing any other row.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable
from typing import NamedTuple

from pyomo_mcppre.presolve.analysis.curves import Curve, merged
from pyomo_mcppre.presolve.analysis.propagation import padded
from pyomo_mcppre.presolve.workspace import WorkRow, Workspace
from pyomo_mcppre.problem.intervals import EVERYTHING, INF, ROUNDING, Interval, meet
from pyomo_mcppre.problem.preimages import DefinedRanges, preimage

_MAX_CASES = 32

# An interval for each of some variables.
Case = dict[int, Interval]


class Union(NamedTuple):
    """Every solution of `rows` lies in one of the cases.

    If `is_exact`, a case that is a point, or is in one variable, holds only solutions.
    """

    cases: list[Case]
    rows: tuple[WorkRow, ...]
    is_exact: bool
    scale: float


def variable_of(row: WorkRow) -> int | None:
    """The variable in which the row is nonlinear, if it holds no other."""
    is_univariate = len(row.nonlinear) == 1 and row.linear.keys() <= row.nonlinear
    return next(iter(row.nonlinear)) if is_univariate else None


class Unions:
    def __init__(self, work: Workspace) -> None:
        self._work = work
        # The variables that have had several cases, and those whose cases are new.
        self.split: set[int] = set()
        self.fresh: dict[int, None] = {}
        self._of_row: dict[WorkRow, tuple[object, Union | None]] = {}
        self._of_block: dict[int, tuple[object, Union]] = {}

    @staticmethod
    def of(work: Workspace) -> Unions:
        if Unions not in work.cache:
            work.cache[Unions] = Unions(work)
        return work.cache[Unions]

    def add_block(self, union: Union) -> None:
        for j in union.cases[0]:
            self._of_block[j] = self._state(union.rows), union
        self._announce(union)

    def of_row(self, row: WorkRow) -> Union | None:
        """The solutions of a row in one variable."""
        j = variable_of(row)
        if j is None or j in self._work.removed or row is self._work.objective:
            return None
        state = self._state([row]), self._work.lower[j], self._work.upper[j]
        if row not in self._of_row or self._of_row[row][0] != state:
            self._of_row[row] = state, (union := self._solutions(row, j))
            if union and len(union.cases) > 1:
                self._announce(union)
        return self._of_row[row][1]

    def of_variables(self, variables: Iterable[int]) -> list[Union]:
        found: dict[int, Union] = {}
        for j in variables:
            rows = self._work.nonlinear_column.get(j, ())
            if self._work.limit.spend(len(rows)):
                found |= {id(union): union for union in map(self.of_row, rows) if union}
            if j in self._of_block:
                state, union = self._of_block[j]
                if state == self._state(union.rows):
                    found[id(union)] = union
        return list(found.values())

    def joined(self, unions: Iterable[Union]) -> Union:
        """The cases that all of them allow, within the bounds."""
        cases: list[Case] = [{}]
        rows: list[WorkRow] = []
        scale = 0.0
        for union in unions:
            size = max(scale, union.scale)
            both = [self._meet(a, b, size) for a, b in itertools.product(cases, union.cases)]
            if len(possible := [case for case in both if case is not None]) <= _MAX_CASES:
                cases, rows, scale = possible, [*rows, *union.rows], size
        return Union(cases, tuple(rows), False, scale)

    def pieces(self, j: int, rows: Iterable[WorkRow]) -> list[Interval]:
        """The intervals that the bounds and these rows in x_j alone leave it."""
        bounds = self._work.lower[j], self._work.upper[j]
        union = self.joined(filter(None, map(self.of_row, rows)))
        return merged([case.get(j, bounds) for case in union.cases])

    def _state(self, rows: Iterable[WorkRow]) -> object:
        return [(row.version, row.length, row.variable, row.lower, row.upper) for row in rows]

    def _announce(self, union: Union) -> None:
        self.split.update(union.cases[0])
        self.fresh.update(dict.fromkeys(union.cases[0]))

    def _meet(self, a: Case, b: Case, scale: float) -> Case | None:
        work, both = self._work, dict(a)
        for j, (low, high) in b.items():
            least, most = a.get(j, (work.lower[j], work.upper[j]))
            low, high = max(low, least), min(high, most)
            size = scale + work.bound_scale[j] + min(abs(low), abs(high), 1 / work.tol.epsilon)
            if work.variables[j].integer:
                slack = work.tol.epsilon * (1000 + size)
                low = float(math.ceil(low - slack)) if low > -INF else low
                high = float(math.floor(high + slack)) if high < INF else high
            if low > high and (
                work.variables[j].integer or work.tol.is_violation(low - high, size)
            ):
                return None
            both[j] = min(low, high), max(low, high)
        return both

    def _solutions(self, row: WorkRow, j: int) -> Union | None:
        work, is_own_pair = self._work, row.variable == j and self._work.is_pair(row)
        target = (0.0, 0.0) if is_own_pair else (row.lower, row.upper)
        if target == EVERYTHING:
            return None
        # A steep function may hold just beyond a bound that rounding has moved.
        low, high, size = work.lower[j], work.upper[j], work.bound_scale[j]
        piece = low - ROUNDING * (abs(low) + size), high + ROUNDING * (abs(high) + size)
        curve = Curve(work, row, j)
        if not work.is_defined(row):
            ranges = DefinedRanges(work.graph, work.lower, work.upper, work.bound_scale)
            for _, part in preimage(row, padded(row, target), ranges):
                piece = meet(piece, part) or piece
        pieces, is_exact, scale = curve.level_set(target, piece, row.scale)
        for end, sign in zip(work.box(j), (1, -1), strict=True) if is_own_pair else ():
            if abs(end) < INF and self._may_hold_at(curve, end, sign, row.scale):
                pieces = merged([*pieces, (end, end)])
                is_exact &= work.tol.is_nonnegative(sign * curve.value(end), row.scale)
        return Union([{j: piece} for piece in pieces], (row,), is_exact, scale)

    def _may_hold_at(self, curve: Curve, end: float, sign: int, scale: float) -> bool:
        """Whether sign * F may be nonnegative at that end of the box, or within rounding of it."""
        near = end, end + sign * self._work.tol.epsilon * (1000 + abs(end))
        low, high, _, _ = curve.enclose((min(near), max(near)))
        return not self._work.tol.is_violation(-high if sign > 0 else low, scale)
