"""The workspace as a `Problem` again. What no rule has changed is the part that came in."""

from dataclasses import replace

from pyomo_mcppre.clock import check_time
from pyomo_mcppre.presolve.workspace import NO_VAR, WorkRow, Workspace
from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.intervals import INF
from pyomo_mcppre.problem.problem import Derived, Objective, Pair, Problem, Row, Variable


def export(work: Workspace) -> Problem:
    problem = Problem(work.graph, work.variables.copy())
    for j, variable in enumerate(work.variables):
        # Most variables have no bounds but their boxes, and never had.
        had_bounds = variable.lower > -INF or variable.upper < INF
        if had_bounds or work.lower[j] != work.box_lower[j] or work.upper[j] != work.box_upper[j]:
            problem.variables[j] = _variable(work, j)
    rows = list(work.rows)
    definitions = {
        row.defines: row for row in rows if row.defines != NO_VAR and _is_definition(work, row)
    }
    if work.square:
        _match_idle_variables(work, rows)
    for row in rows:
        check_time()
        row.activity = None
        if row is work.objective:
            problem.objective = Objective(row.source, row.function(), work.sense, row.edited)
        elif work.is_pair(row):
            problem.pairs.append(_pair(work, row, definitions.get(row.variable)))
        elif row.defines in definitions:
            continue
        elif (pair := _equation_as_pair(work, row)) is not None:
            problem.pairs.append(pair)
        else:
            ends = row.lower - row.constant, row.upper - row.constant
            edited = row.edited or row.written_with is not None or row.defines != NO_VAR
            function = Function(0.0, row.linear, row.terms)
            problem.rows.append(Row(row.source, function, *ends, edited))
    return problem


def _variable(work: Workspace, j: int) -> Variable:
    """A box does not become a bound, but a bound that the variable had follows a new box."""
    variable, row = work.variables[j], work.row_of[j]
    follows = row is not None and row.edited and work.has_box(j)
    lower, upper = work.lower[j], work.upper[j]
    if lower == work.box_lower[j]:
        lower = max(lower, variable.lower) if follows and variable.lower > -INF else variable.lower
    if upper == work.box_upper[j]:
        upper = min(upper, variable.upper) if follows and variable.upper < INF else variable.upper
    if lower == variable.lower and upper == variable.upper:
        return variable
    return replace(variable, lower=lower, upper=upper)


def _is_definition(work: Workspace, row: WorkRow) -> bool:
    """Whether the row still only says what the auxiliary variable of a pair is."""
    j = row.defines
    return (
        j in row.linear
        and row.is_equation
        and work.has_box(j)
        and not work.has_own_bounds(j)
        and len(work.column[j]) == 1
        and not work.nonlinear_column.get(j)
    )


def _pair(work: Workspace, row: WorkRow, definition: WorkRow | None) -> Pair:
    j = row.variable
    body, edited = Function(0.0, {j: 1.0}, {}), row.edited
    if definition is not None:
        body = definition.scaled(-1 / definition.linear[j])
        del body.linear[j]
        edited |= definition.edited
    else:
        edited |= isinstance(work.variables[j].source, Derived)
    # Pyomo's own transformations fail on a side that is constant, unless we write it.
    edited = edited or not (row.linear or row.nonlinear)
    return Pair(row.source, body, work.box_lower[j], work.box_upper[j], row.function(), edited)


def _equation_as_pair(work: Workspace, row: WorkRow) -> Pair | None:
    j = row.variable
    if j == NO_VAR or (row.written_with is None and (work.rows_with(j) or not work.square)):
        return None
    edited = row.edited or row.written_with != j
    if edited and not work.square:
        return None
    return Pair(row.source, Function.of_variable(j), -INF, INF, row.function(), edited)


def _match_idle_variables(work: Workspace, rows: list[WorkRow]) -> None:
    """A free variable that is left in no row still counts, as the partner of an equation."""
    unmatched = [row for row in rows if row.variable == NO_VAR]
    for j, row in enumerate(work.row_of):
        if unmatched and row is None and j not in work.removed and not work.rows_with(j):
            work.match(unmatched.pop(), j)
