"""What presolve knows about a problem at one moment, and the account that it keeps of its work."""

from collections import Counter
from collections.abc import Mapping
from typing import Any, NoReturn

from pyomo_mcppre.presolve.journal import Event, Journal, Reason
from pyomo_mcppre.presolve.stack import Stack
from pyomo_mcppre.presolve.workspace.limits import (
    EVALUATIONS_PER_REDUCTION,
    LimitReached,
    WorkLimit,
)
from pyomo_mcppre.presolve.workspace.row import NO_VAR, WorkRow
from pyomo_mcppre.presolve.workspace.tolerances import FAR, Tolerances
from pyomo_mcppre.presolve.workspace.worklist import Worklist
from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.graph import Graph
from pyomo_mcppre.problem.intervals import EVERYTHING, INF, Interval, Ranges
from pyomo_mcppre.problem.problem import Source, Variable

Subject = WorkRow | int
EQUATION: Interval = (0.0, 0.0)


class Contradiction(Exception):
    """The problem has no solution. The only argument is the `Reason`."""


class Undefined(Exception):
    """Values made a function undefined or ill-conditioned. The argument counts the safe reductions.

    It proves nothing: the cause may be rounding at the edge of a domain, or a branch not taken.
    """


class State:
    def __init__(self, graph: Graph, options: Any, max_reductions: float = INF) -> None:
        self.graph = graph
        self.options = options
        self.tol = Tolerances(options.tolerance)
        self.limit = WorkLimit(options.timelimit)
        self.worklist = Worklist(self.limit)
        self.journal = Journal()
        self.stack = Stack(graph)
        # What rules keep from one call to the next.
        self.cache: dict[Any, Any] = {}

        self.rows: dict[WorkRow, None] = {}
        # For explaining a contradiction: the source of each original row, the variable whose pair
        # it is, and its other variables; and each variable that got a box, with the event's number.
        self.original_entries: list[tuple[Any, ...]] = []
        self.box_changes: list[tuple[int, int]] = []
        self.objective: WorkRow | None = None
        self.sense = 1
        # A square MCP must stay one: no side constraints, and rows leave only with variables.
        self.square = False
        self.nonzeros = 0
        self.original_nonzeros = 0
        self.original_pairs = 0

        self.variables: list[Variable] = []
        self.column: list[dict[WorkRow, float]] = []
        self.nonlinear_column: dict[int, dict[WorkRow, None]] = {}
        self.row_of: list[WorkRow | None] = []
        # The box of a variable's pair; and that box cut down to the variable's own bounds.
        self.box_lower: list[float] = []
        self.box_upper: list[float] = []
        self.lower: list[float] = []
        self.upper: list[float] = []
        # The largest number from which a variable's bounds were computed: it sets their error.
        self.bound_scale: list[float] = []
        self.has_integers = False
        self.protected: set[int] = set()
        self.removed: set[int] = set()
        # The equation that `defines` each auxiliary variable.
        self.definitions: dict[int, WorkRow] = {}
        # The reduction that fixed each variable of a nonlinear term.
        self.fixed_in: dict[int, int] = {}

        self.rule = ""
        self.counts: Counter[str] = Counter()
        self.reductions = 0
        self._reason = Reason("", "", ())
        self._max_reductions = max_reductions

    # Questions

    def box(self, j: int) -> Interval:
        return self.box_lower[j], self.box_upper[j]

    def has_box(self, j: int) -> bool:
        return self.box_lower[j] > -INF or self.box_upper[j] < INF

    def has_own_bounds(self, j: int) -> bool:
        return self.lower[j] != self.box_lower[j] or self.upper[j] != self.box_upper[j]

    def is_free(self, j: int) -> bool:
        return self.lower[j] == -INF and self.upper[j] == INF

    def function_range(self, j: int, value: float, scale: float = 0.0) -> Interval | None:
        """The range that l <= x_j <= u _|_ F allows F at x_j = value. None if rounding decides."""
        lower, upper = self.box(j)
        if lower == upper:
            return EVERYTHING
        scale = max(abs(value), scale, self.bound_scale[j])
        for slack, f_range in ((value - lower, (0.0, INF)), (upper - value, (-INF, 0.0))):
            if self.tol.is_nonnegative(-slack, scale):
                return f_range
            if not self.tol.is_positive(slack, scale):
                return None
        return EQUATION

    def is_pair(self, row: WorkRow) -> bool:
        return row.variable != NO_VAR and row.lower != row.upper

    def is_constraint(self, row: WorkRow) -> bool:
        return row is not self.objective and not self.is_pair(row)

    def is_removable(self, j: int) -> bool:
        """Whether variable j is continuous, linear in every row, and needed by nobody else."""
        is_needed = j in self.protected or self.nonlinear_column.get(j)
        return not (is_needed or self.variables[j].integer)

    def is_free_for_postsolve(self, j: int) -> bool:
        """Whether postsolve may choose x_j: nothing but its box and its column restricts it."""
        return self.is_removable(j) and not self.has_own_bounds(j) and not self.has_huge_bound(j)

    def has_huge_bound(self, j: int) -> bool:
        return FAR < abs(self.lower[j]) < INF or FAR < abs(self.upper[j]) < INF

    def is_defined(self, row: WorkRow) -> bool:
        """Whether the row is defined within all bounds. If not, it restricts its variables."""
        if not row.terms or self.graph.is_total(row):
            return True
        ranges = Ranges(self.graph, self.lower, self.upper)
        return all(ranges(term) is not None for term in row.terms)

    def spare_nonzeros(self) -> int:
        """How many may be added before the model has more than it came with."""
        # A pair's own variable counts too, and any row that is left may be written as a pair.
        saved_sides = max(0, self.original_pairs - len(self.rows))
        return max(0, self.original_nonzeros - self.nonzeros + saved_sides)

    def start_of(self, function: Function) -> float:
        """The linear part at the starting point: the start of a new variable defined by it."""
        starts = (c * self.variables[j].start for j, c in function.linear.items())
        return function.constant + sum(starts)

    def rows_with(self, j: int) -> Mapping[WorkRow, Any]:
        nonlinear = self.nonlinear_column.get(j)
        return {**self.column[j], **nonlinear} if nonlinear else self.column[j]

    # Reductions begin and end

    def check_limits(self) -> None:
        if self.reductions >= self._max_reductions:
            raise LimitReached
        self.limit.check_time()

    def begin(self, because: str, *subjects: Subject) -> None:
        """Start a reduction. `because` has a {} for each of the first subjects."""
        self.check_limits()
        self.reductions += 1
        if self.nonlinear_column and any(isinstance(s, WorkRow) and s.terms for s in subjects):
            self.limit.evaluations += EVALUATIONS_PER_REDUCTION
        self.counts[self.rule] += 1
        self._reason = self.reason(because, *subjects)

    def set_reason(self, because: str, *subjects: Subject) -> None:
        """Give the next steps of this reduction a reason of their own."""
        self._reason = self.reason(because, *subjects)

    def reason(self, because: str, *subjects: Subject) -> Reason:
        sources = [(self.variables[s] if isinstance(s, int) else s).source for s in subjects]
        return Reason(self.rule, because, tuple(sources))

    def infeasible(self, because: str, *subjects: Subject) -> NoReturn:
        raise Contradiction(self.reason(because, *subjects))

    def note(self, source: Source, what: str, *numbers: float) -> None:
        self.journal.events.append(Event(source, what, numbers, self._reason))
