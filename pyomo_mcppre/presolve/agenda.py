"""What has changed since a rule last looked, and how much effort is left for long rows."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Hashable

from pyomo_mcppre.presolve.row import WorkRow

# Work on up to this many entries is never rationed.
SHORT = 64
_EFFORT_PER_ENTRY = 30
# Interval arithmetic on a node is slow and seldom decides anything, so it must earn its keep.
_FIRST_EVALUATIONS = 2000
_EVALUATIONS_PER_REDUCTION = 20


class Agenda:
    def __init__(self) -> None:
        self.long_rows_are_due = True
        self._rows: list[WorkRow] = []
        self._rows_read = 0
        self._dropped = 0
        self._last_span = 0, 0
        self._last_rows: list[WorkRow] = []
        self._variables: list[int] = []
        self._row_cursor: Counter[Hashable] = Counter()
        self._variable_cursor: Counter[Hashable] = Counter()
        self._parked: defaultdict[Hashable, dict[WorkRow, None]] = defaultdict(dict)
        self._turns: Counter[Hashable] = Counter()
        self._effort = 100_000
        self._evaluations = _FIRST_EVALUATIONS
        self.add_variable = self._variables.append

    def allow_for(self, entries: int, rows: int) -> None:
        self._effort += _EFFORT_PER_ENTRY * (entries + rows)
        self._evaluations += 2 * rows

    @property
    def may_evaluate(self) -> bool:
        return self._evaluations > 0

    def count_evaluations(self, nodes: int) -> None:
        self._evaluations -= nodes

    def reward(self) -> None:
        self._evaluations += _EVALUATIONS_PER_REDUCTION

    def afford(self, cost: int) -> bool:
        """Ration repeated work on long rows and columns, which would take quadratic time."""
        if cost <= SHORT:
            return True
        if cost > self._effort:
            return False
        self._effort -= cost
        return True

    def take_turn(self, reader: Hashable, turns: int) -> bool:
        """For a rule that looks at the whole problem, and so may run only a few times."""
        self._turns[reader] += 1
        return self._turns[reader] <= turns

    def add_row(self, row: WorkRow) -> None:
        if row.stamp < self._rows_read:
            row.stamp = len(self._rows)
            self._rows.append(row)

    def count_dropped(self, row: WorkRow) -> None:
        """Now and then, let one dropped row stand for them all, so that the others can be freed."""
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
        rows, parked = self.rows(reader), self._parked[reader]
        due = [row for row in rows if len(row.linear) <= SHORT >= len(row.inside)]
        if len(due) < len(rows):
            long = [row for row in rows if len(row.linear) > SHORT or len(row.inside) > SHORT]
            parked.update(dict.fromkeys(long))
        if self.long_rows_are_due and parked:
            # A scan is cheap beside what the ration is for, so it counts for less.
            due += [row for row in parked if row.alive and self.afford(row.length // 8)]
            parked.clear()
        return due

    def variables(self, reader: Hashable) -> list[int]:
        """The variables whose column or bounds have changed since `reader` last asked."""
        start, end = self._variable_cursor[reader], len(self._variables)
        if start == end:
            return []
        self._variable_cursor[reader] = end
        return list(dict.fromkeys(self._variables[start:]))
