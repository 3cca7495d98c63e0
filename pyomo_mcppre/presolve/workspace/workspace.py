"""Rules read the state freely, but change it only here, where every change is accounted for."""

from collections.abc import Mapping

from pyomo_mcppre.presolve.stack import Substituted
from pyomo_mcppre.presolve.workspace.bookkeeping import NO_ENTRIES, Bookkeeping
from pyomo_mcppre.presolve.workspace.conditioning import scale_of_substitution
from pyomo_mcppre.presolve.workspace.row import NO_VAR, WorkRow
from pyomo_mcppre.presolve.workspace.state import Undefined
from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.intervals import INF
from pyomo_mcppre.problem.problem import Source, Variable


class Workspace(Bookkeeping):
    # Changes to rows

    def add_row(self, source: Source, function: Function, lower: float, upper: float) -> WorkRow:
        row = WorkRow(source, function, lower, upper)
        if lower > -INF or upper < INF:
            self._center(row)
        self.rows[row] = None
        column = self.column
        for j, coefficient in row.linear.items():
            column[j][row] = coefficient
        self.nonzeros += len(row.linear)
        if row.terms:
            self._index_terms(row)
        self.worklist.add_row(row)
        return row

    def drop(self, row: WorkRow) -> None:
        """Remove a row, and let go of its entries. A pair's box becomes its variable's bounds."""
        self.note(row.source, "was removed")
        self._unpair(row)
        row.alive = False
        del self.rows[row]
        self.worklist.count_dropped(row)
        row.version += 1
        self.nonzeros -= row.length
        column = self.column
        for j in row.linear:
            del column[j][row]
        self._columns_changed(row.linear)
        for j in row.nonlinear:
            del self.nonlinear_column[j][row]
            self._column_changed(j)
        row.linear, row.activity = NO_ENTRIES, None

    def set_range(self, row: WorkRow, lower: float, upper: float) -> None:
        """Make the row a plain constraint. A pair's box becomes its variable's own bounds."""
        self.note(row.source, "became an equation" if lower == upper else "became an inequality")
        self._unpair(row)
        row.lower, row.upper = lower, upper
        self._center(row)
        self._edited(row)

    def set_entry(self, row: WorkRow, j: int, coefficient: float, shift: float = 0.0) -> None:
        """Give variable j a new, nonzero coefficient, and add `shift` to the row."""
        self.nonzeros += j not in row.linear
        row.linear[j] = self.column[j][row] = coefficient
        self._shift(row, shift, abs(shift))
        self._column_changed(j)
        self._edited(row)

    def add_multiple(self, row: WorkRow, equation: WorkRow, factor: float) -> None:
        """Add a multiple of a linear equation, which stays, to the row."""
        self.note(row.source, "had {} times an equation added to it", factor)
        self._add(row, equation, factor, equation.scale)
        self._columns_changed(equation.linear)
        self._edited(row)

    def negate(self, row: WorkRow) -> None:
        """Change the sign of an equation, or of a pair whose variable is about to be negated."""
        row.constant = -row.constant
        row.terms = {term: -weight for term, weight in row.terms.items()}
        for j, coefficient in row.linear.items():
            row.linear[j] = self.column[j][row] = -coefficient
            self._column_changed(j)
        row.version += 1
        self.touch(row)

    def match(self, equation: WorkRow, j: int) -> None:
        """Guess that the free x_j is the equation's multiplier. Their old partners are matched."""
        other_row, other = self.row_of[j], equation.variable
        if other_row is not equation:
            for row, k in ((other_row, other), (equation, j)):
                if row is not None:
                    row.variable = k
                    self.touch(row)
                if k != NO_VAR:
                    self.row_of[k] = row
                    self._bounds_changed(k, relaxed=False)

    def substitute_in_terms(
        self, row: WorkRow, values: Mapping[int, float | Function], known: dict[int, Function]
    ) -> None:
        """Substitute values or affine functions for variables in the row's nonlinear terms."""
        before = {j for j in row.nonlinear if j not in values}.union(row.linear)
        result = self.graph.substitute(row.terms, values, known)
        scale = scale_of_substitution(self, row, values) if result.is_finite else None
        if scale is None:
            reductions = [
                self.fixed_in.get(j, self.reductions) for j in row.nonlinear if j in values
            ]
            raise Undefined(max(reductions) - 1)
        row.terms = {}
        self._add(row, result, 1.0, max(scale, abs(result.constant)))
        self._index_terms(row)
        row.edited |= not before <= row.nonlinear.union(row.linear) or not row.length
        # With x fixed at 0, other solvers would read x * log(y) as 0.
        row.edited = row.edited or self.graph.has_zero_weight(row)
        row.version += 1
        self.touch(row)

    # Changes to variables

    def add_variable(self, variable: Variable) -> int:
        self.add_variables([variable])
        return len(self.variables) - 1

    def add_variables(self, variables: list[Variable]) -> None:
        first, count = len(self.variables), len(variables)
        self.variables += variables
        self.column += [{} for _ in variables]
        self.row_of += [None] * count
        self.box_lower += [-INF] * count
        self.box_upper += [INF] * count
        self.lower += [variable.lower for variable in variables]
        self.upper += [variable.upper for variable in variables]
        self.bound_scale += [0.0] * count
        self.worklist.add_variables(dict.fromkeys(range(first, first + count)))
        for j, variable in enumerate(variables, first):
            if variable.integer or variable.lower > variable.upper:
                self.has_integers |= variable.integer
                self._intersect(j, -INF, INF, 0.0)

    def tighten(self, j: int, lower: float, upper: float, scale: float = 0.0) -> None:
        """Cut down the variable's own bounds."""
        if lower > self.lower[j] or upper < self.upper[j]:
            self._intersect(j, lower, upper, scale)
            self.note(self.variables[j].source, "was bounded to [{}, {}]", *self._bounds(j))
            self._bounds_changed(j, relaxed=False)

    def set_box(self, j: int, row: WorkRow, lower: float, upper: float, scale: float = 0.0) -> None:
        """Make `row` the pair of variable j in a new box. Its bounds can only get tighter."""
        if row.is_equation:
            self.match(row, j)
        elif row.variable != j:
            self._unpair(row)
        self.pair_up(j, row, lower, upper, scale)
        what = "became an equation" if row.is_equation else "got the box [{}, {}]"
        self.box_changes.append((j, len(self.journal.events)))
        self.note(row.source, what, lower, upper)
        self._edited(row)
        self._bounds_changed(j, relaxed=False)

    def pair_up(self, j: int, row: WorkRow, lower: float, upper: float, scale: float = 0.0) -> None:
        """`set_box` for a new row, without the bookkeeping."""
        if (before := self.row_of[j]) is not None:
            before.variable = NO_VAR
        row.variable, self.row_of[j] = j, row
        self.box_lower[j], self.box_upper[j] = lower, upper
        row.lower = 0.0 if upper == INF else -INF
        row.upper = 0.0 if lower == -INF else INF
        self._intersect(j, lower, upper, scale)

    def set_free(self, j: int) -> None:
        """Take away all bounds of variable j. Its pair becomes an equation."""
        row = self.row_of[j]
        if row is not None and self.has_box(j):
            self.pair_up(j, row, -INF, INF)
            self._edited(row)
            self._release_definition(j)
        self.lower[j], self.upper[j] = -INF, INF
        self._bounds_changed(j, relaxed=True)

    def fix(self, j: int, value: float, permanent: bool = True, scale: float = 0.0) -> None:
        """Remove a variable that has no pair. Unless `permanent`, postsolve will move it."""
        value += 0.0
        if permanent:
            self._intersect(j, value, value, scale)
            value = self.stack.fixed[j] = self.lower[j]
            self.note(self.variables[j].source, "was fixed at {}", value)
        else:
            self.stack.provisional[j] = value
            self.note(self.variables[j].source, "was left for postsolve to choose")
        size = max(abs(value), self.bound_scale[j])
        for row, coefficient in self._take_column(j).items():
            self._shift(row, coefficient * value, abs(coefficient) * size)
            row.edited |= not permanent or j in self.protected
            self.touch(row)
        # Nonlinear terms are rewritten later, for many variables at once.
        for row in self.nonlinear_column.get(j, ()):
            self.fixed_in[j] = self.reductions
            row.edited |= j in self.protected
            self.touch(row)

    def substitute(self, j: int, equation: WorkRow) -> None:
        """Solve the equation for variable j, which has no box, and remove both."""
        if equation.variable != NO_VAR or self.row_of[j] is not None:
            self.match(equation, j)
        rest = equation.function()
        self.drop(equation)
        self.note(self.variables[j].source, "was substituted out")
        pivot = rest.linear.pop(j)
        self.stack.records.append(Substituted(j, pivot, rest))
        for row, coefficient in self._take_column(j).items():
            self._add(row, rest, -coefficient / pivot, equation.scale)
            if rest.terms:
                self._index_terms(row)
            self._edited(row)
        known: dict[int, Function] = {}
        for row in list(self.nonlinear_column.get(j, ())):
            self.substitute_in_terms(row, {j: rest.scaled(-1 / pivot)}, known)
            row.edited = True

    def replace_variable(self, j: int, variable: Variable) -> int:
        """Hand the column of variable j to a new variable, and leave j for a record to choose.

        The row of j is left without a variable, so the caller must give it one.
        """
        if (own_row := self.row_of[j]) is not None:
            self._unpair(own_row)
        new = self.add_variable(variable)
        self.note(self.variables[j].source, "was left for postsolve to choose")
        self.bound_scale[new] = self.bound_scale[j]
        for row, coefficient in self._take_column(j).items():
            self.set_entry(row, new, coefficient)
        return new
