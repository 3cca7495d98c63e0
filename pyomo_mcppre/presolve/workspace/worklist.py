"""What has changed since a rule last looked, and the limit on repeated work."""

from collections import Counter, defaultdict
from collections.abc import Hashable

from pyomo_mcppre.presolve.workspace.row import WorkRow

# Work on up to this many entries does not count against the limit.
SHORT = 64
_EFFORT_PER_ENTRY = 30
# Interval arithmetic on a node is slow and seldom decides anything, so its limit is apart.
_FIRST_EVALUATIONS = 2000
EVALUATIONS_PER_REDUCTION = 20


class WorkLimit:
    """Keeps the time linear in the nonzeros: repeated work on long rows would be quadratic."""

    def __init__(self) -> None:
        # How many more nodes may be evaluated on intervals.
        self.evaluations = _FIRST_EVALUATIONS
        self._effort = 100_000
        self._runs: Counter[str] = Counter()

    def allow_for(self, entries: int, rows: int) -> None:
        self._effort += _EFFORT_PER_ENTRY * (entries + rows)
        self.evaluations += 2 * rows

    def spend(self, cost: int) -> bool:
        """Charge for work on `cost` entries. If that exceeds the limit, the work is skipped."""
        if cost <= SHORT:
            return True
        if cost > self._effort:
            return False
        self._effort -= cost
        return True

    def may_run(self, rule: str, times: int) -> bool:
        """For a rule that looks at the whole problem, and so may run only a few times."""
        self._runs[rule] += 1
        return self._runs[rule] <= times


class Worklist:
    """A log of changed rows and one of changed variables, with a cursor for each reader."""

    def __init__(self, limit: WorkLimit) -> None:
        self.long_rows_are_due = True
        self._limit = limit
        self._rows: list[WorkRow] = []
        self._rows_read = self._dropped = 0
        self._last_span = 0, 0
        self._last_rows: list[WorkRow] = []
        self._variables: list[int] = []
        self._row_cursor: Counter[Hashable] = Counter()
        self._variable_cursor: Counter[Hashable] = Counter()
        self._deferred: defaultdict[Hashable, dict[WorkRow, None]] = defaultdict(dict)
        self.add_variable = self._variables.append

    def add_row(self, row: WorkRow) -> None:
        if row.queue_position < self._rows_read:
            row.queue_position = len(self._rows)
            self._rows.append(row)

    def count_dropped(self, row: WorkRow) -> None:
        """Now and then, overwrite the log's dropped rows by this one, to free their memory."""
        self._dropped += 1
        if self._dropped > 1000 + len(self._rows) // 20:
            self._dropped = 0
            self._rows = [other if other.alive else row for other in self._rows]

    def rows(self, reader: Hashable) -> list[WorkRow]:
        """The rows that have changed since `reader` last asked. A rule must check `alive`."""
        span = self._row_cursor[reader], len(self._rows)
        if span[0] == span[1]:
            return []
        self._row_cursor[reader] = self._rows_read = span[1]
        # Neighbouring rules mostly ask for the same rows.
        if span != self._last_span:
            self._last_span = span
            self._last_rows = [row for row in dict.fromkeys(self._rows[span[0] :]) if row.alive]
        return self._last_rows

    def rows_to_scan(self, reader: Hashable) -> list[WorkRow]:
        """The same for a rule that reads every entry: long rows wait until the others are done."""
        rows, deferred = self.rows(reader), self._deferred[reader]
        due = [row for row in rows if len(row.linear) <= SHORT >= len(row.nonlinear)]
        if len(due) < len(rows):
            long = [row for row in rows if len(row.linear) > SHORT or len(row.nonlinear) > SHORT]
            deferred.update(dict.fromkeys(long))
        if self.long_rows_are_due and deferred:
            # Reading an entry is cheaper than pivoting on it, so it is charged less.
            due += [row for row in deferred if row.alive and self._limit.spend(row.length // 8)]
            deferred.clear()
        return due

    def variables(self, reader: Hashable) -> list[int]:
        """The variables whose column or bounds have changed since `reader` last asked."""
        start, end = self._variable_cursor[reader], len(self._variables)
        if start == end:
            return []
        self._variable_cursor[reader] = end
        return list(dict.fromkeys(self._variables[start:]))
