"""Apply the rules until none has anything left to do."""

from __future__ import annotations

import contextlib
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from pyomo.common.gc_manager import PauseGC

from pyomo_mcppre.errors import InfeasibleError
from pyomo_mcppre.presolve import proof, rules
from pyomo_mcppre.presolve.export import export
from pyomo_mcppre.presolve.journal import Journal
from pyomo_mcppre.presolve.load import is_square, load
from pyomo_mcppre.presolve.matching import match_equations
from pyomo_mcppre.presolve.settle import flush_fixed
from pyomo_mcppre.presolve.stack import Stack
from pyomo_mcppre.presolve.state import Contradiction, LimitReached
from pyomo_mcppre.presolve.summary import Summary
from pyomo_mcppre.presolve.workspace import Workspace
from pyomo_mcppre.problem.problem import Problem


@dataclass(slots=True)
class Presolved:
    problem: Problem
    summary: Summary
    stack: Stack
    journal: Journal

    def postsolve(self, x: Sequence[float]) -> list[float]:
        return self.stack.postsolve(x)

    @property
    def removed_by(self) -> dict[int, str]:
        return self.journal.last_rules()


def presolve(
    problem: Problem, options: Any, protected: Iterable[int] = (), consume: bool = False
) -> Presolved:
    """`protected` variables are needed elsewhere: they keep every value that they can take.

    To `consume` the problem saves memory, and leaves it without rows and pairs.
    """
    with PauseGC():
        before = problem.size()
        work = Workspace(problem.graph, options)
        try:
            load(work, problem if consume else problem.copy(), protected)
            with contextlib.suppress(LimitReached):
                _reduce(work)
            flush_fixed(work, everywhere=True)
        except Contradiction as found:
            raise InfeasibleError(proof.describe(work, found.args[0])) from None
        work.memory.clear()
        work.first_entries.clear()
        _note_idle_variables(work)
        reduced = export(work)
        counts = {name: work.counts[name] for name in rules.RULE_NAMES if work.counts[name]}
        shapes = dict(Counter(shape for _, shape in work.journal.shapes))
        summary = Summary(before, reduced.size(), counts, shapes)
        return Presolved(reduced, summary, work.stack, work.journal)


def _reduce(work: Workspace) -> None:
    options = work.options
    allowed = set(rules.RULE_NAMES if options.rules is None else options.rules) - set(options.skip)

    def run(steps: Iterable[rules.Step]) -> bool:
        before = work.reductions
        work.check_limits()
        for name, step in steps:
            if name in allowed:
                if work.nonlinear_column:
                    flush_fixed(work)
                work.rule = name
                step(work)
        return work.reductions > before

    def settle() -> None:
        work.agenda.long_rows_are_due = False
        while run(rules.GROUPS[0]):
            pass
        work.agenda.long_rows_are_due = True

    if not work.square:
        run(rules.REPEATS)
        work.square = is_square(work)
    run(rules.OPENING)
    while run(rules.SPELLING):
        pass
    match_equations(work, trust_partners=True)
    settle()
    match_equations(work, trust_partners=False)
    while True:
        settle()
        if not any(run(group) for group in rules.GROUPS):
            break
    run(rules.CLOSING)


def _note_idle_variables(work: Workspace) -> None:
    """No solver will look at a variable that is in no row, so postsolve must."""
    for j, variable in enumerate(work.variables):
        if j not in work.gone and not work.rows_with(j) and not work.has_box(j):
            work.stack.idle[j] = work.lower[j], work.upper[j], variable.integer
