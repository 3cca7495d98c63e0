"""Quick tests that spare the rules most rows.

A sieve may pass a row on which a rule finds nothing, and a rule checks everything again. So a sieve
can cost a reduction, but cannot make a wrong one.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial

from pyomo_mcppre.presolve.workspace import WorkRow, Workspace


@dataclass(frozen=True, eq=False)
class Sieve:
    """`scans` says that it reads every entry, so that long rows wait until the others are done."""

    passed: Callable[[Workspace, list[WorkRow]], list[WorkRow]]
    scans: bool = True

    def __call__(self, work: Workspace, reader: Hashable) -> list[WorkRow]:
        """The rows that have changed, and passed, since `reader` last asked. Some may be gone."""
        return work.worklist.sifted_rows(reader, self, partial(self.passed, work), self.scans)


short_rows = Sieve(lambda work, rows: [row for row in rows if len(row.linear) <= 2], scans=False)
equations = Sieve(lambda work, rows: [row for row in rows if row.lower == row.upper], scans=False)
