"""Whether the rounding in a value decides what a nonlinear term becomes.

0.3 / 0.1 is 2.9999999999999996. At that x, floor(x) is 2, (3 - x)**0.25 is 1e-4, and
(x - 3) y = 0 says that y = 0. None of this is true at x = 3.
"""

from collections.abc import Mapping

from pyomo_mcppre.presolve.workspace.row import WorkRow
from pyomo_mcppre.presolve.workspace.state import State
from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.intervals import (
    EVERYTHING,
    INF,
    ROUNDING,
    Interval,
    OuterRanges,
    Overlay,
    Ranges,
)
from pyomo_mcppre.problem.operations import JUMPS, PARTIAL

# A root or a pole that magnifies the error of its argument this much has lost too many digits.
_MAX_CONDITION = 1e4
# The bound on an error is about a hundred times the error, so this one would fail `check`.
_MAX_ERROR = 1e-4
# These are defined at the edge of their domain, so a solution may lie there.
_ROOTS = ("sqrt", "pow", "asin", "acos", "acosh")


def may_stand_in(work: State, z: int, x: int, is_shifted: bool) -> bool:
    """Whether a computed multiple of z, perhaps shifted by a constant, may replace x in terms.

    Not at a jump. Nor where x may lie at the foot of a root, since postsolve could miss it.
    """
    graph, rows = work.graph, work.nonlinear_column.get(x, ())
    if any(graph.is_under_jump(x, row.terms) for row in rows):
        return False
    partial = [row for row in rows if not graph.is_total(row)]
    if not partial:
        return True
    if work.variables[z].integer or not work.limit.spend(sum(len(row.terms) for row in partial)):
        return False
    hair = 1e-9 * is_shifted
    lower, upper = {x: work.lower[x] - hair}, {x: work.upper[x] + hair}
    ranges = Ranges(graph, Overlay(work.lower, lower), Overlay(work.upper, upper))
    terms = [term for row in partial for term in row.terms if x in graph.variables_below(term)]
    return all(ranges(k) for k in graph.reachable(terms) if graph.nodes[k].op in _ROOTS)


def scale_of_substitution(
    work: State, row: WorkRow, values: Mapping[int, float | Function]
) -> float | None:
    """The scale of the constant that the values add to the row. None if rounding decides."""
    graph = work.graph
    point = {j: v for j in row.nonlinear if isinstance(v := values.get(j), float | int)}
    scales = {j: _scale(work, j, value) for j, value in point.items()}
    if not any(point.values()) and not any(scales.values()):
        return 0.0
    plain, outer = Ranges(graph, point, point), OuterRanges(graph, point, point, scales)
    computed = {j for j, scale in scales.items() if scale}
    terms = [term for term in row.terms if not point.keys().isdisjoint(graph.variables_below(term))]
    constant: set[int] = set()
    for number in graph.reachable(terms):
        op, args, data = graph.nodes[number]
        is_moved = op in JUMPS and not computed.isdisjoint(graph.variables_below(number))
        if constant.issuperset(args) and (op != "sum" or all(j in point for j, _ in data.linear)):
            constant.add(number)
            if (is_moved or op in PARTIAL) and plain(number) and _magnifies(outer, number):
                return None
            continue
        factors = constant.intersection(args) if op in ("mul", "div") else ()
        if is_moved or any(_is_noise(plain, outer, k) for k in factors):
            return None
    error = size = 0.0
    for term in constant.intersection(terms):
        if (ends := outer(term)) and ends[1] - ends[0] < INF:
            error += abs(row.terms[term]) * (ends[1] - ends[0])
            size += abs(row.terms[term] * ends[0])
    is_harmless = row is work.objective or error <= _MAX_ERROR + 10 * ROUNDING * size
    return error / (4 * ROUNDING) if is_harmless else None


def _scale(work: State, j: int, value: float) -> float:
    """0 for a value that is exact: an integer, or a bound as the user wrote it."""
    variable = work.variables[j]
    if variable.integer or value in (variable.lower, variable.upper):
        return 0.0
    return max(work.bound_scale[j], abs(value))


def _magnifies(outer: OuterRanges, number: int) -> bool:
    """Whether the node is far less certain than its arguments."""
    after = _relative_width(outer(number))
    before = max(_relative_width(outer(arg)) for arg in outer.graph.nodes[number].args)
    return before < INF and after > _MAX_CONDITION * max(before, ROUNDING)


def _is_noise(plain: Ranges, outer: OuterRanges, number: int) -> bool:
    """Whether the node came out as a number that rounding cannot tell from 0."""
    value, error = plain(number), outer(number)
    return bool(value and error and value != (0, 0) and error[0] <= 0 <= error[1])


def _relative_width(interval: Interval | None) -> float:
    low, high = interval or EVERYTHING
    return (high - low) / (1 + min(abs(low), abs(high))) if high - low < INF else INF
