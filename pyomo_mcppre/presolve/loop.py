"""Apply the rules until none has anything left to do."""

from __future__ import annotations

import contextlib
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from pyomo.common.gc_manager import PauseGC

from pyomo_mcppre.errors import InfeasibleError
from pyomo_mcppre.presolve import proof, rules
from pyomo_mcppre.presolve.export import export
from pyomo_mcppre.presolve.journal import Journal
from pyomo_mcppre.presolve.load import is_square, load
from pyomo_mcppre.presolve.matching import match_equations
from pyomo_mcppre.presolve.one_sided import one_sided
from pyomo_mcppre.presolve.settle import flush_fixed
from pyomo_mcppre.presolve.stack import Stack
from pyomo_mcppre.presolve.state import Contradiction, LimitReached, Undefined
from pyomo_mcppre.presolve.summary import Summary
from pyomo_mcppre.presolve.workspace import Workspace
from pyomo_mcppre.problem.intervals import INF
from pyomo_mcppre.problem.problem import Problem

# A long expression that many rows share would take quadratic memory to index by variable.
_MOST_EXPANDED = 1_000_000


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
    problem: Problem,
    options: Any,
    protected: Collection[int] = (),
    reread: Callable[[], Problem] | None = None,
) -> Presolved:
    """`protected` variables are needed elsewhere: they keep every value that they can take.

    If the problem can be `reread`, it is used up, to save memory: it loses its rows and pairs.
    """
    most = INF if options.max_reductions is None else options.max_reductions
    with PauseGC():
        try:
            return _presolve(problem if reread else problem.copy(), options, protected, most)
        except Undefined as stop:
            (most,) = stop.args
        problem = reread() if reread else problem
        while True:
            try:
                return _presolve(problem.copy(), options, protected, most)
            except Undefined as stop:
                most = min(stop.args[0], most // 2)


def _presolve(problem: Problem, options: Any, protected: Collection[int], most: float) -> Presolved:
    before, work = problem.size(), Workspace(problem.graph, options, most)
    if before.nonzeros > _MOST_EXPANDED and before.nonzeros > 20 * problem.stored_size():
        same = problem if options.box_pairs else one_sided(problem)
        return Presolved(same, Summary(before, same.size(), {}, {}), work.stack, work.journal)
    try:
        load(work, problem, protected)
        with contextlib.suppress(LimitReached):
            _reduce(work)
        flush_fixed(work, everywhere=True)
    except Contradiction as found:
        raise InfeasibleError(proof.describe(work, found.args[0])) from None
    work.memory.clear()
    work.first_entries.clear()
    _note_idle_variables(work)
    reduced = export(work) if options.box_pairs else one_sided(export(work))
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
