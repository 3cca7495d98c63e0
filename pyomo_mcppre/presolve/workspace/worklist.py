"""What has changed since a rule last looked."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator
from itertools import chain
from typing import TypeVar

from pyomo_mcppre.presolve.workspace.limits import SHORT, WorkLimit
from pyomo_mcppre.presolve.workspace.row import WorkRow

T = TypeVar("T")

# A reduction saves a solver what it costs to look at about this many rows. So a rule that finds
# nothing among so many would probably not pay on the others.
_SAMPLE = 32
# The clock is read once for so many rows or variables.
_BATCH = 32


class _Timed(list[T]):
    """A list that ends presolve, between two of its items, once the time is up."""

    limit: WorkLimit

    def __iter__(self) -> Iterator[T]:
        return chain.from_iterable(map(self._from, range(0, len(self), _BATCH)))

    def _from(self, start: int) -> list[T]:
        self.limit.check_time()
        return self[start : start + _BATCH]


class Worklist:
    """A log of changed rows and one of changed variables, with a cursor for each reader."""

    def __init__(self, limit: WorkLimit) -> None:
        self.long_rows_are_due = True
        # Whether a reader gets only a sample: from `rows_to_scan`, and from the other methods.
        self.samples_scans = self.samples_all = False
        self.samples = 0
        self.held_back: dict[Hashable, list] = {}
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
        return self._handed_out(self._changed_rows(reader), (reader, "rows"), self.samples_all)

    def rows_to_scan(self, reader: Hashable) -> list[WorkRow]:
        """The same for a rule that reads every entry: long rows wait until the others are done."""
        rows, deferred = self._changed_rows(reader), self._deferred[reader]
        due = [row for row in rows if len(row.linear) <= SHORT >= len(row.nonlinear)]
        if len(due) < len(rows):
            long = [row for row in rows if len(row.linear) > SHORT or len(row.nonlinear) > SHORT]
            deferred.update(dict.fromkeys(long))
        if self.long_rows_are_due and deferred:
            # Reading an entry is cheaper than pivoting on it, so it is charged less.
            due += [row for row in deferred if row.alive and self._limit.spend(row.length // 8)]
            deferred.clear()
        return self._handed_out(due, (reader, "scan"), self.samples_scans)

    def variables(self, reader: Hashable) -> list[int]:
        """The variables whose column or bounds have changed since `reader` last asked."""
        start, self._variable_cursor[reader] = self._variable_cursor[reader], len(self._variables)
        changed = list(dict.fromkeys(self._variables[start:]))
        return self._handed_out(changed, (reader, "variables"), self.samples_all)

    def _changed_rows(self, reader: Hashable) -> list[WorkRow]:
        span = self._row_cursor[reader], len(self._rows)
        if span[0] == span[1]:
            return []
        self._row_cursor[reader] = self._rows_read = span[1]
        # Neighbouring rules mostly ask for the same rows.
        if span != self._last_span:
            self._last_span = span
            self._last_rows = [row for row in dict.fromkeys(self._rows[span[0] :]) if row.alive]
        return self._last_rows

    def _handed_out(self, items: list[T], key: Hashable, sampled: bool) -> list[T]:
        """A sample leaves the rest for the reader's next request that is not sampled."""
        if sampled and len(items) > _SAMPLE:
            self.samples += 1
            self.held_back.setdefault(key, []).extend(items)
            # Multiples of the golden ratio are evenly spread, and follow no period of the model.
            places = {int(k * 0.6180339887 % 1 * len(items)) for k in range(_SAMPLE)}
            return [items[place] for place in sorted(places)]
        if self.held_back and not sampled and key in self.held_back:
            items = list(dict.fromkeys(self.held_back.pop(key) + items))
        if len(items) <= _BATCH:
            return items
        timed = _Timed(items)
        timed.limit = self._limit
        return timed
