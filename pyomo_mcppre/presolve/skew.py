"""Rows whose variable is their multiplier, in the sense of Ferris and Munson's Theorem 1.

Row i is skew if its variable y lives in a cone, and y occurs exactly in the pairs of the row's own
variables, with the opposite sign. Then y can move whenever the row is tight, and its only effect is
that of a Lagrange multiplier on those variables' pairs. Rows can be scaled: only signs matter.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from pyomo_mcppre.presolve.stack import PostsolvePoint
from pyomo_mcppre.presolve.workspace import NO_VAR, WorkRow, Workspace
from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.intervals import INF, Interval
from pyomo_mcppre.problem.problem import clip
from pyomo_mcppre.problem.residuals import min_map


def has_multiplier(work: Workspace, row: WorkRow) -> bool:
    """Whether the row is linear, and its variable lives in a cone and may be moved."""
    y = row.variable
    return (
        y != NO_VAR
        and (row.lower == 0 or row.upper == 0)
        and not row.terms
        and y not in row.linear
        and work.is_free_for_postsolve(y)
    )


def skew_sign(work: Workspace, row: WorkRow) -> int:
    """1 if the row is skew; -1 for an equation that would be with its sign changed; else 0.

    The row's variables must have no bounds but their boxes. The sign of an equation among their
    rows means nothing, so it is not looked at.
    """
    if row.skew_sign is None:
        if not work.limit.spend(len(row.linear)):
            return 0
        row.skew_sign = _skew_sign(work, row)
    return row.skew_sign


def _skew_sign(work: Workspace, row: WorkRow) -> int:
    if not has_multiplier(work, row) or len(work.column[row.variable]) != len(row.linear):
        return 0
    column, row_of = work.column[row.variable], work.row_of
    lower, upper, box_lower, box_upper = work.lower, work.upper, work.box_lower, work.box_upper
    opposite = same = False
    for j, coefficient in row.linear.items():
        other = row_of[j]
        if other is None or other not in column:
            return 0
        if lower[j] != box_lower[j] or upper[j] != box_upper[j]:
            return 0
        if other.lower != other.upper:
            if (coefficient > 0) == (column[other] > 0):
                same = True
            else:
                opposite = True
    return 1 if not same else -1 if row.is_equation and not opposite else 0


def apex(work: Workspace, y: int) -> float:
    """The value at which a multiplier has no effect on its own row."""
    lower, upper = work.box(y)
    return lower if lower > -INF else upper if upper < INF else 0.0


@dataclass(frozen=True, slots=True)
class MultiplierMoved:
    """A row was moved into its variables' boxes. Recover its multiplier from their functions.

    Ferris and Munson's problem (1.7) in one dimension. The multiplier stays, or moves just far
    enough for the first or the last of its rows to vanish: whichever leaves the least residual.
    """

    multiplier: int
    cone: Interval
    row: Function
    # Each variable, with its box and its function as they were before.
    pairs: tuple[tuple[int, Interval, Function], ...]

    def undo(self, point: PostsolvePoint) -> None:
        y, x = self.multiplier, point.x
        start, own = x[y], point.value(self.row)
        states = [(x[j], box, point.value(f), f.linear[y]) for j, box, f in self.pairs]
        roots = [start - value / slope for _, _, value, slope in states if math.isfinite(value)]

        def residual(choice: float) -> float:
            return min_map(choice, *self.cone, own) + sum(
                min_map(at, *box, value + slope * (choice - start))
                for at, box, value, slope in states
            )

        choices = (start, min(roots, default=start), max(roots, default=start))
        x[y] = min((clip(choice, *self.cone) for choice in choices), key=residual) + 0.0


def record_multiplier(work: Workspace, row: WorkRow, pairs: Iterable[tuple[int, WorkRow]]) -> None:
    """Call this before changing the boxes. The multiplier must then leave the problem."""
    y = row.variable
    before = tuple((j, work.box(j), other.copy()) for j, other in pairs)
    work.stack.records.append(MultiplierMoved(y, work.box(y), row.copy(), before))
