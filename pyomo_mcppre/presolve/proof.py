"""The chain of reductions that led to a contradiction, cut down to the steps that it needs."""

from __future__ import annotations

import heapq
from collections import defaultdict
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

from pyomo_mcppre.presolve.journal import Event, Reason
from pyomo_mcppre.presolve.workspace import NO_VAR, Workspace
from pyomo_mcppre.problem.problem import Problem, Source, origin_of

_MAX_STEPS = 30
_MAX_NAMES = 20
# The rows that all the trials of a shorter proof may load together, and the overhead of one trial.
_EFFORT, _EFFORT_PER_TRIAL = 4000, 20


@dataclass(frozen=True, slots=True)
class Proof:
    """`parts` are the ids of the constraints and pairs on which it rests."""

    conflict: Reason
    steps: list[Event]
    parts: set[int]

    @property
    def rules(self) -> set[str]:
        return {self.conflict.rule, *(step.reason.rule for step in self.steps)} - {""}

    @property
    def length(self) -> tuple[int, int]:
        return len(self.steps) + len(self.conflict.subjects), len(self.parts)

    def __str__(self) -> str:
        conflict = self.conflict
        steps: list[Event | str] = [*self.steps]
        lines = [f"The model is infeasible: {conflict}."]
        if steps:
            lines.append("That follows from these steps:")
            if len(steps) > _MAX_STEPS:
                half = _MAX_STEPS // 2
                steps[half:-half] = [f"... {len(steps) - 2 * half} more steps ..."]
            lines += [f"  {step}" for step in steps]
        named = conflict.template.count("{")
        others = {_key(s): origin_of(s) for s in conflict.subjects[named:]}
        if others:
            names = ", ".join(f"'{source}'" for source in list(others.values())[:_MAX_NAMES])
            more = f" and {len(others) - _MAX_NAMES} more" if len(others) > _MAX_NAMES else ""
            lines.append(f"It also rests on {names}{more}.")
        return "\n".join(lines)


def _key(source: Source) -> int:
    return id(origin_of(source))


def traced(work: Workspace, conflict: Reason) -> Proof:
    """Follow the conflict back. A step counts if it changed something before that was used."""
    events, keys = work.journal.events, [_key(variable.source) for variable in work.variables]
    variables_of: defaultdict[int, list[int]] = defaultdict(list)
    pairs_of: defaultdict[int, list[int]] = defaultdict(list)
    for source, owner, *variables in work.original_entries:
        variables_of[_key(source)] += [keys[j] for j in variables]
        if owner != NO_VAR:
            pairs_of[keys[owner]].append(_key(source))
    parts = set(variables_of)
    changes: defaultdict[int, list[int]] = defaultdict(list)
    for number, event in enumerate(events):
        if event.what != "was removed":
            changes[_key(event.source)].append(number)
            # A bound on a pair's own variable may decide its side.
            for pair in (
                pairs_of[_key(event.source)] if event.what.startswith("was bounded") else ()
            ):
                changes[pair].append(number)
    for j, number in work.box_changes:
        changes[keys[j]].append(number)

    steps: set[int] = set()
    seen: set[int] = set()
    # The latest use comes first, so that each row and variable is visited once.
    todo = [(-len(events), _key(subject)) for subject in conflict.subjects]
    heapq.heapify(todo)
    while todo:
        when, key = heapq.heappop(todo)
        if key in seen:
            continue
        seen.add(key)
        causes = [(when, variable) for variable in variables_of[key]]
        for number in (number for number in changes[key] if number < -when):
            steps.add(number)
            # After a substitution, the equation's other variables stand in the row.
            since = when if events[number].what == "was substituted out" else -number
            subjects = [_key(subject) for subject in events[number].reason.subjects]
            # Rows bring in their own variables. Any other that is named is only a multiplier.
            causes += [(since, k) for k in parts.intersection(subjects) or subjects]
        for cause in causes:
            heapq.heappush(todo, cause)
    boxes = {pair for key in seen for pair in pairs_of[key]}
    return Proof(conflict, [events[n] for n in sorted(steps)], (seen & parts) | boxes)


def trimmed(
    proof: Proof,
    original: Callable[[], Problem],
    prove: Callable[[Problem, Collection[str]], Proof | None],
) -> Proof:
    """A deletion filter: leave out rules, then rows, for as long as `prove` still finds a proof.

    Fewer rows are a relaxation, so whatever refutes them refutes the model.
    """
    if len(proof.steps) < 2 or len(proof.parts) > _EFFORT / 4:
        return proof
    problem, best, effort = original(), proof, _EFFORT
    rows = [row for row in problem.rows if _key(row.source) in proof.parts]
    pairs = [pair for pair in problem.pairs if _key(pair.source) in proof.parts]
    parts, rules = proof.parts, proof.rules

    def holds(fewer_parts: set[int], fewer_rules: set[str]) -> bool:
        nonlocal best, effort, parts, rules
        effort -= _EFFORT_PER_TRIAL + len(fewer_parts) + len(problem.variables) // 50
        relaxed = replace(
            problem,
            rows=[row for row in rows if _key(row.source) in fewer_parts],
            pairs=[pair for pair in pairs if _key(pair.source) in fewer_parts],
            objective=None,
        )
        found = prove(relaxed, fewer_rules) if effort > 0 else None
        if found is None or (found.steps and found.length > best.length):
            return False
        best, parts, rules = found, fewer_parts & found.parts, fewer_rules
        return True

    # A chain that is too long to print gives way to a weighted sum of rows, if there is one.
    is_sum = len(proof.steps) > _MAX_STEPS and holds(parts, {"farkas_proof"})
    if not is_sum and not holds(parts, {proof.conflict.rule} - {""}):
        for rule in sorted(rules):
            holds(parts, rules - {rule})
    order = [_key(row.source) for row in rows] + [_key(pair.source) for pair in pairs]
    size = len(parts)
    while size > 1 and len(best.steps) > 1 and effort > 0:
        size, order = (size + 1) // 2, [key for key in order if key in parts]
        for first in range(0, len(order), size):
            if effort > 0 and not parts.isdisjoint(left_out := order[first : first + size]):
                holds(parts.difference(left_out), rules)
    return best
