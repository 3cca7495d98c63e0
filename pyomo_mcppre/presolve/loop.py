"""Apply the rules until none has anything left to do."""

import contextlib
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from pyomo.common.gc_manager import PauseGC

from pyomo_mcppre.clock import OutOfTime
from pyomo_mcppre.errors import InfeasibleError
from pyomo_mcppre.presolve.analysis.matching import match_equations
from pyomo_mcppre.presolve.export import export
from pyomo_mcppre.presolve.journal import Journal
from pyomo_mcppre.presolve.load import is_square, load
from pyomo_mcppre.presolve.one_sided import one_sided
from pyomo_mcppre.presolve.proof import Proof, traced, trimmed
from pyomo_mcppre.presolve.rules import ROUNDS, RULE_NAMES, rules_of
from pyomo_mcppre.presolve.rules.rule import Cost, Keeps, Phase, Rule
from pyomo_mcppre.presolve.screen import why_not_worth_it
from pyomo_mcppre.presolve.stack import Stack
from pyomo_mcppre.presolve.summary import Summary
from pyomo_mcppre.presolve.workspace import Workspace
from pyomo_mcppre.presolve.workspace.fixing import substitute_fixed
from pyomo_mcppre.presolve.workspace.limits import LimitReached
from pyomo_mcppre.presolve.workspace.state import Contradiction, Undefined
from pyomo_mcppre.problem.intervals import INF
from pyomo_mcppre.problem.problem import Problem

# A long expression that many rows share would take quadratic memory to index by variable.
_MAX_EXPANDED = 1_000_000


class _Refuted(Exception):
    """The only argument is the `Proof`."""


@dataclass(slots=True)
class Presolved:
    problem: Problem
    summary: Summary
    stack: Stack
    journal: Journal
    # What the option `adaptive` left undone, and why. Empty if every rule saw the whole problem.
    omitted: str = ""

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
    if options.adaptive and (reason := why_not_worth_it(problem)):
        return _unchanged(problem, options, f"Presolve was left out: {reason}.")

    def original() -> Problem:
        return reread() if reread else problem

    def prove(relaxed: Problem, rules: Collection[str]) -> Proof | None:
        try:
            _presolve(relaxed, options({"rules": sorted(rules), "adaptive": False}), protected, INF)
        except _Refuted as refuted:
            return refuted.args[0]
        except (Undefined, OutOfTime):
            pass
        return None

    limit = INF if options.max_reductions is None else options.max_reductions
    given, is_first = problem if reread else problem.copy(), True
    with PauseGC():
        while True:
            try:
                return _presolve(given, options, protected, limit)
            except _Refuted as refuted:
                raise InfeasibleError(str(trimmed(refuted.args[0], original, prove))) from None
            except OutOfTime:
                return _unchanged(original(), options)
            except Undefined as stop:
                limit = stop.args[0] if is_first else min(stop.args[0], limit // 2)
            problem, reread = original(), None
            given, is_first = problem.copy(), False


def _unchanged(problem: Problem, options: Any, omitted: str = "") -> Presolved:
    before, same = problem.size(), problem if options.box_pairs else one_sided(problem)
    summary = Summary(before, before if same is problem else same.size(), {}, {})
    return Presolved(same, summary, Stack(problem.graph), Journal(), omitted)


def _presolve(
    problem: Problem, options: Any, protected: Collection[int], limit: float
) -> Presolved:
    before, work = problem.size(), Workspace(problem.graph, options, limit)
    if before.nonzeros > _MAX_EXPANDED and before.nonzeros > 20 * problem.stored_size():
        return _unchanged(problem, options)
    try:
        load(work, problem, protected)
        with contextlib.suppress(LimitReached):
            _reduce(work)
        substitute_fixed(work, everywhere=True)
    except Contradiction as found:
        raise _Refuted(traced(work, found.args[0])) from None
    work.cache.clear()
    work.original_entries.clear()
    work.box_changes.clear()
    _note_idle_variables(work)
    reduced = export(work) if options.box_pairs else one_sided(export(work))
    counts = {name: work.counts[name] for name in RULE_NAMES if work.counts[name]}
    shapes = dict(Counter(shape for _, shape in work.journal.shapes))
    summary = Summary(before, reduced.size(), counts, shapes)
    omitted = "Rules that found nothing in a sample stopped there." * bool(work.worklist.held_back)
    return Presolved(reduced, summary, work.stack, work.journal, omitted)


def _reduce(work: Workspace) -> None:
    options, is_adaptive = work.options, work.options.adaptive
    allowed = set(RULE_NAMES if options.rules is None else options.rules) - set(options.skip)

    def run(rules: Iterable[Rule]) -> bool:
        before = work.reductions
        work.check_limits()
        for rule in rules:
            if rule.name in allowed:
                if work.nonlinear_column:
                    substitute_fixed(work)
                if not (work.square and rule.keeps is Keeps.AN_OPTIMUM):
                    work.rule = rule.name
                    if is_adaptive and Phase.MAIN in rule.phase:
                        _apply_if_it_pays(rule, work)
                    else:
                        rule.apply(work)
        return work.reductions > before

    def run_fast_rules() -> None:
        work.worklist.long_rows_are_due = False
        while run(ROUNDS[0]):
            pass
        work.worklist.long_rows_are_due = True

    def run_main_phase() -> None:
        run_fast_rules()
        while any(map(run, ROUNDS)):
            run_fast_rules()

    if not work.square:
        run(rules_of(Phase.SQUARING))
        work.square = is_square(work)
    run(rules_of(Phase.OPENING))
    while run(rules_of(Phase.SPELLING)):
        pass
    match_equations(work, trust_partners=True)
    run_fast_rules()
    match_equations(work, trust_partners=False)
    run_main_phase()
    # Our own solver is no faster for fewer rows with more nonzeros.
    if not is_adaptive and run(rules_of(Phase.LATE)):
        run_main_phase()
    run(rules_of(Phase.CLOSING))


def _apply_if_it_pays(rule: Rule, work: Workspace) -> None:
    """Apply the rule to a sample of its candidates, and to the others if it reduces anything."""
    worklist, reductions, samples = work.worklist, work.reductions, work.worklist.samples
    worklist.samples_scans, worklist.samples_all = True, rule.cost > Cost.FAST
    try:
        rule.apply(work)
    finally:
        worklist.samples_scans = worklist.samples_all = False
    if work.reductions > reductions and worklist.samples > samples:
        if work.nonlinear_column:
            substitute_fixed(work)
        rule.apply(work)


def _note_idle_variables(work: Workspace) -> None:
    """No solver will look at a variable that is in no row, so postsolve must."""
    for j, variable in enumerate(work.variables):
        if work.column[j] or j in work.removed:
            continue
        if not work.rows_with(j) and not work.has_box(j):
            work.stack.idle[j] = work.lower[j], work.upper[j], variable.integer
