"""The steps of which changes are made. They keep columns, caches and the worklist up to date."""

from collections.abc import Mapping
from typing import Any, NoReturn

from pyomo_mcppre.presolve.workspace.row import NO_VAR, WorkRow
from pyomo_mcppre.presolve.workspace.state import Contradiction, State
from pyomo_mcppre.presolve.workspace.tolerances import CANCELLED, next_integer
from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.intervals import INF, Interval

# Shared by all removed rows and columns, and never written to.
NO_ENTRIES: dict[Any, float] = {}


class Bookkeeping(State):
    def touch(self, row: WorkRow) -> None:
        row.activity = row.skew_sign = row.signature = None
        self.worklist.add_row(row)

    def _bounds(self, j: int) -> Interval:
        return self.lower[j], self.upper[j]

    def _intersect(self, j: int, lower: float, upper: float, scale: float) -> None:
        old_lower, old_upper = self.lower[j], self.upper[j]
        lower = old_lower if old_lower > lower else lower
        upper = old_upper if old_upper < upper else upper
        if scale > self.bound_scale[j]:
            self.bound_scale[j] = scale
        if self.has_integers and self.variables[j].integer:
            lower = next_integer(lower, self.bound_scale[j])
            upper = 0.0 - next_integer(-upper, self.bound_scale[j])
        if lower > upper:
            scale = max(abs(lower), self.bound_scale[j])
            if self.variables[j].integer or self.tol.is_violation(lower - upper, scale):
                self._crossed(j, lower, upper)
            lower = upper = old_upper if lower > old_upper else max(old_lower, upper)
        self.lower[j], self.upper[j] = lower, upper

    def _crossed(self, j: int, lower: float, upper: float) -> NoReturn:
        kind = "an integer " if self.variables[j].integer else ""
        reason = self.reason(f"{{}} would have to be {kind}>= {lower:g} and <= {upper:g}", j)
        row = self.row_of[j]
        causes = (row.source,) if row is not None and self.has_box(j) else ()
        causes += self._reason.subjects
        raise Contradiction(reason._replace(subjects=reason.subjects + causes))

    def _unpair(self, row: WorkRow) -> None:
        j = row.variable
        if j != NO_VAR:
            row.variable, self.row_of[j] = NO_VAR, None
            self.box_lower[j], self.box_upper[j] = -INF, INF
            self._bounds_changed(j, relaxed=False)
            self._release_definition(j)

    def _release_definition(self, j: int) -> None:
        """Rules spare the equation that defines a side of a pair, but only while that is a pair."""
        if (row := self.definitions.pop(j, None)) is not None and row.alive:
            row.defines, row.edited = NO_VAR, True
            self.touch(row)
            self._columns_changed(row.linear)

    def _take_column(self, j: int) -> dict[WorkRow, float]:
        if (row := self.row_of[j]) is not None:
            assert not self.has_box(j), "A variable can leave only after its pair."
            row.variable, self.row_of[j] = NO_VAR, None
            self.touch(row)
        column, self.column[j] = self.column[j], NO_ENTRIES
        for row in column:
            del row.linear[j]
        self.nonzeros -= len(column)
        self.removed.add(j)
        self.worklist.add_variable(j)
        return column

    def _add(self, row: WorkRow, function: Function, factor: float, scale: float) -> None:
        linear, column, before = row.linear, self.column, len(row.linear)
        for j, coefficient in function.linear.items():
            entry = factor * coefficient
            if j in linear:
                old = linear[j]
                entry += old
                if abs(entry) <= CANCELLED * abs(old):
                    del linear[j], column[j][row]
                    continue
            linear[j] = column[j][row] = entry
        self.nonzeros += len(linear) - before
        if function.terms:
            row.terms = self.graph.added(row.terms, function.terms, factor)
        if function.constant or scale:
            self._shift(row, factor * function.constant, abs(factor) * scale)

    def _shift(self, row: WorkRow, amount: float, scale: float) -> None:
        if scale > row.scale:
            row.scale = scale
        if amount:
            total = row.constant + amount
            row.constant = 0.0 if self.tol.is_zero(total, abs(amount)) else total

    def _center(self, row: WorkRow) -> None:
        for end in (row.lower, row.upper):
            if row.scale < abs(end) < INF:
                row.scale = abs(end)
        if row.lower == row.upper:
            self._shift(row, -row.lower, 0.0)
            row.lower = row.upper = 0.0

    def _index_terms(self, row: WorkRow) -> None:
        inside = self.graph.nonlinear_variables(row)
        for j in sorted(row.nonlinear ^ inside):
            if j in inside:
                self.nonlinear_column.setdefault(j, {})[row] = None
            else:
                del self.nonlinear_column[j][row]
            self._column_changed(j)
        self.nonzeros += len(inside) - len(row.nonlinear)
        row.nonlinear = inside

    def _edited(self, row: WorkRow) -> None:
        row.edited = True
        row.version += 1
        row.activity = row.skew_sign = row.signature = None
        self.worklist.add_row(row)

    def _column_changed(self, j: int) -> None:
        self.worklist.add_variable(j)
        if (row := self.row_of[j]) is not None:
            row.skew_sign = None
            self.worklist.add_row(row)

    def _columns_changed(self, variables: Mapping[int, Any]) -> None:
        self.worklist.add_variables(variables)
        add_row = self.worklist.add_row
        for row in map(self.row_of.__getitem__, variables):
            if row is not None:
                row.skew_sign = None
                add_row(row)

    def _bounds_changed(self, j: int, relaxed: bool) -> None:
        self._column_changed(j)
        rows = self.rows_with(j)
        self.worklist.add_rows(rows)
        for row in rows:
            row.activity = row.skew_sign = None
        for row in rows if relaxed else ():
            row.version += 1
