"""A quadratic constraint in one variable allows an interval, or the union of two."""

from __future__ import annotations

import math

from pyomo_mcppre.presolve.row import WorkRow
from pyomo_mcppre.presolve.rules.singletons import replace_by_bounds
from pyomo_mcppre.presolve.univariate import univariate_rows
from pyomo_mcppre.presolve.workspace import Workspace
from pyomo_mcppre.problem.quadratic import polynomial_of


def quadratic_singletons(work: Workspace) -> None:
    for row, j in univariate_rows(work, quadratic_singletons):
        terms = polynomial_of(work.graph, row) if work.is_constraint(row) else None
        if terms and terms.get((j, j)):
            _solve(work, row, j, terms[j, j], terms.get((j,), 0.0), terms.get((), 0.0))


def _solve(work: Workspace, row: WorkRow, j: int, a: float, b: float, c: float) -> None:
    """a x**2 + b x + c lies in the row's range where (x - vertex)**2 lies in [inner, outer]."""
    margins, vertex = work.margins, -b / (2 * a)
    lowest = c - a * vertex**2
    scale = max(row.scale, abs(c), abs(a) * vertex**2)
    inner, outer = sorted((end - lowest) * math.copysign(1, a) for end in (row.lower, row.upper))
    if margins.is_violation(-outer, scale):
        work.infeasible("the quadratic {} holds for no value of {}", row, j)
    if not all(
        margins.is_zero(v, scale) or margins.is_positive(abs(v), scale) for v in (inner, outer)
    ):
        return
    near, far = (
        math.sqrt(v / abs(a)) if margins.is_positive(v, scale) else 0.0 for v in (inner, outer)
    )
    if outer < 0 and not margins.is_zero(outer, scale):
        return
    radius = near or (far if far < math.inf else 0.0)
    blur = abs(vertex) + (scale / (abs(a) * radius) if radius else 0.0)
    pieces = (
        [(vertex - far, vertex - near), (vertex + near, vertex + far)]
        if near
        else [(vertex - far, vertex + far)]
    )
    pieces = [
        (low, high)
        for low, high in pieces
        if not margins.is_violation(
            max(low - work.upper[j], work.lower[j] - high), blur + work.blur[j]
        )
    ]
    if not pieces:
        work.infeasible("the quadratic {} holds for no value of {} within its bounds", row, j)
    if len(pieces) == 1:
        replace_by_bounds(work, row, j, pieces[0], blur)
