"""Say what shape each quadratic constraint has, and write cones as conic solvers want them."""

import math

from pyomo_mcppre.errors import logger
from pyomo_mcppre.presolve.analysis.propagation import Propagation
from pyomo_mcppre.presolve.rules.rule import Cost, Keeps, Phase, rule
from pyomo_mcppre.presolve.workspace import WorkRow, Workspace
from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.intervals import INF, combination
from pyomo_mcppre.problem.problem import Derived, Variable
from pyomo_mcppre.problem.quadratic import (
    Squares,
    TooLarge,
    is_quadratic,
    polynomial_of,
    squares_of,
)

_CONE = "second-order cone"


@rule("cones", Cost.SLOW, Keeps.ALL_SOLUTIONS, Phase.CLOSING)
def cones(work: Workspace) -> None:
    """Classify x'Qx + c'x + d <= 0 by its eigenvalues; on request write a cone as |u| <= t.

    Munson's slides, second-order cone constraints.
    """
    for row in [row for row in work.rows if row.terms and work.is_constraint(row)]:
        work.check_limits()
        try:
            shape, squares = _classify(work, row)
        except TooLarge:
            shape, squares = "too large to classify", None
        if shape:
            work.journal.shapes.append((row.source, shape))
        if shape == _CONE and squares and work.options.cones:
            _rewrite(work, row, squares)


def _classify(work: Workspace, row: WorkRow) -> tuple[str | None, Squares | None]:
    if not is_quadratic(work.graph, row):
        return None, None
    if (row.lower == -INF) == (row.upper == INF):
        return "none of these", None
    function = row.scaled(1.0, -row.upper) if row.upper < INF else row.scaled(-1.0, row.lower)
    polynomial = polynomial_of(work.graph, function) or {}
    squares = squares_of(polynomial)
    if not squares.subtracted:
        return "convex", squares
    if not squares.added:
        return "reverse convex", squares
    is_cone = len(squares.subtracted) == 1 and not squares.has_linear_rest
    if is_cone and work.tol.is_nonnegative(squares.constant, squares.scale):
        return _CONE, squares
    return "none of these", squares


def _rewrite(work: Workspace, row: WorkRow, squares: Squares) -> None:
    """sum(u**2) <= t**2 and t >= 0, with a variable for each u and for t."""
    proved, (axis,) = Propagation.of(work), squares.subtracted
    ranges = [(proved.lower[j], proved.upper[j]) for j in axis.linear]
    low, high = combination(axis.constant, list(axis.linear.values()), ranges)
    is_signed = low >= -work.tol.epsilon or high <= work.tol.epsilon
    if not is_signed and work.options.cones is True:
        return
    if not is_signed and work.options.cones == "binary" and high - low == INF:
        logger.warning(
            f"The cone '{row}' stays as it is: cones='binary' needs bounds on "
            f"{', '.join(repr(str(work.variables[j].source)) for j in axis.linear)}."
        )
        return
    work.begin("{} is a second-order cone", row)
    parts = list(squares.added)
    if not work.tol.is_zero(squares.constant, squares.scale):
        parts.append(Function(math.sqrt(squares.constant)))
    sides = [_variable_for(work, row, f"side{number}", part) for number, part in enumerate(parts)]
    if is_signed:
        height = _variable_for(work, row, "height", axis.scaled(1.0 if high > -low else -1.0))
    elif work.options.cones == "abs":
        height = _variable_for(work, row, "height", work.graph.apply("abs", axis))
        work.variables[height].start = abs(work.start_of(axis))
    else:
        height = _either_half(work, row, axis, low, high)
    work.tighten(height, 0.0, INF)
    cone = Function()
    for j, sign in (*((j, 1.0) for j in sides), (height, -1.0)):
        cone.add(work.graph.apply("pow", Function.of_variable(j), Function(2.0)), sign)
    work.drop(row)
    work.add_row(row.source, cone, -INF, 0.0)
    work.note(row.source, "was written again in conic form")


def _variable_for(work: Workspace, row: WorkRow, role: str, part: Function) -> int:
    if (j := part.plain_variable()) is not None:
        return j
    j = work.add_variable(Variable(Derived(row.source, role), start=work.start_of(part)))
    definition = part.copy().add(Function.of_variable(j), -1.0)
    work.add_row(Derived(row.source, f"{role}_definition"), definition, 0.0, 0.0)
    return j


def _either_half(work: Workspace, row: WorkRow, axis: Function, low: float, high: float) -> int:
    """A height that is at most the axis if a binary is 1, and at most its negative if it is 0."""
    start = work.start_of(axis)
    height = work.add_variable(Variable(Derived(row.source, "height"), start=abs(start)))
    up = work.add_variable(Variable(Derived(row.source, "up"), 0.0, 1.0, float(start >= 0), True))
    for role, sign, reach in (
        ("if_up", 1.0, Function(-2 * low, {up: 2 * low, height: -1.0})),
        ("if_down", -1.0, Function(0.0, {up: 2 * high, height: -1.0})),
    ):
        work.add_row(Derived(row.source, role), reach.add(axis, sign), 0.0, INF)
    return height
