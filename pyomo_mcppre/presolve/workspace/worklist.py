"""What has changed since a rule last looked."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from itertools import chain
from typing import Any, Generic, TypeVar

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


class _Changes(Generic[T]):
    """A log with a cursor for each reader. What changes twice between readings is entered once."""

    def __init__(self) -> None:
        self.entries: list[T] = []
        self.pending: dict[T, Any] = {}
        self._cursors: dict[Hashable, int] = {}
        self._last_span = 0, 0
        self._last_read: list[T] = []

    def skip(self, reader: Hashable) -> int:
        """Move the reader to the end, and return where it was."""
        if self.pending:
            self.entries += self.pending
            self.pending.clear()
        start, self._cursors[reader] = self._cursors.get(reader, 0), len(self.entries)
        return start

    def read(self, reader: Hashable) -> list[T]:
        if (start := self.skip(reader)) == len(self.entries):
            return []
        # Neighbouring rules mostly ask for the same stretch.
        if (start, len(self.entries)) != self._last_span:
            self._last_span = start, len(self.entries)
            self._last_read = list(dict.fromkeys(self.entries[start:]))
        return self._last_read


class Worklist:
    def __init__(self, limit: WorkLimit) -> None:
        self.long_rows_are_due = True
        # Whether a reader gets only a sample: of the rows that it scans, and of everything.
        self.samples_scans = self.samples_all = False
        self.samples = 0
        self.held_back: dict[Hashable, list] = {}
        self._limit = limit
        self._dropped = 0
        self._rows, self._variables = _Changes[WorkRow](), _Changes[int]()
        self._sifted: defaultdict[Hashable, _Changes[WorkRow]] = defaultdict(_Changes)
        self._deferred: defaultdict[Hashable, dict[WorkRow, None]] = defaultdict(dict)
        # These are called for every entry that changes, so they are a dict's own methods.
        self.add_row, self.add_rows = self._rows.pending.setdefault, self._rows.pending.update
        self.add_variable = self._variables.pending.setdefault
        self.add_variables = self._variables.pending.update

    def count_dropped(self, row: WorkRow) -> None:
        """Now and then, overwrite the log's dropped rows by this one, to free their memory."""
        self._dropped += 1
        if self._dropped > 1000 + len(self._rows.entries) // 4:
            self._dropped = 0
            self._rows.entries = [other if other.alive else row for other in self._rows.entries]

    def rows(self, reader: Hashable) -> list[WorkRow]:
        """The rows that have changed since `reader` last asked. A rule must check `alive`."""
        return self._handed_out(self._changed(reader), (reader, "rows"), self.samples_all)

    def rows_to_scan(self, reader: Hashable) -> list[WorkRow]:
        """The same for a rule that reads every entry: long rows wait until the others are done."""
        return self._handed_out(self._due(reader), (reader, "scan"), self.samples_scans)

    def sifted_rows(
        self, reader: Hashable, name: Hashable, sieve: Callable[[list], list], scans: bool
    ) -> list[WorkRow]:
        """Those that pass a sieve. It sees each change once, however many rules share it."""
        passed = self._sifted[name]
        if changed := self._due(name) if scans else self._changed(name):
            passed.entries += sieve(changed)
        sampled = self.samples_scans if scans else self.samples_all
        return self._handed_out(passed.read(reader), (reader, name), sampled)

    def skip_rows(self, name: Hashable) -> None:
        """The rows that were added since the sieve last ran have no news for it."""
        self._rows.skip(name)

    def variables(self, reader: Hashable) -> list[int]:
        """The variables whose column or bounds have changed since `reader` last asked."""
        changed = self._variables.read(reader)
        return self._handed_out(changed, (reader, "variables"), self.samples_all)

    def _changed(self, reader: Hashable) -> list[WorkRow]:
        return [row for row in self._rows.read(reader) if row.alive]

    def _due(self, reader: Hashable) -> list[WorkRow]:
        rows, deferred = self._changed(reader), self._deferred[reader]
        long = [r for r in rows if len(r.linear) > SHORT or (r.terms and len(r.nonlinear) > SHORT)]
        if long:
            deferred.update(dict.fromkeys(long))
        if deferred:
            rows = [row for row in rows if row not in deferred]
            if self.long_rows_are_due:
                # Reading an entry is cheaper than pivoting on it, so it is charged less.
                rows += [r for r in deferred if r.alive and self._limit.spend(r.length // 8)]
                deferred.clear()
        return rows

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
