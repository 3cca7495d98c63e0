"""The chain of reductions that led to a contradiction, in the user's names."""

from __future__ import annotations

from collections import defaultdict

from pyomo_mcppre.presolve.journal import Event, Reason
from pyomo_mcppre.presolve.workspace import Workspace
from pyomo_mcppre.problem.problem import Source, origin_of

_MOST_STEPS = 30
_MOST_NAMES = 20


def describe(work: Workspace, conflict: Reason) -> str:
    steps = _steps(work, conflict)
    lines = [f"The model is infeasible: {conflict}."]
    if steps:
        lines.append("That follows from these steps:")
        if len(steps) > _MOST_STEPS:
            half = _MOST_STEPS // 2
            skipped = f"... {len(steps) - 2 * half} more steps ..."
            lines += [f"  {step}" for step in (*steps[:half], skipped, *steps[-half:])]
        else:
            lines += [f"  {step}" for step in steps]
    named = conflict.template.count("{")
    others = {id(origin_of(s)): origin_of(s) for s in conflict.subjects[named:]}
    if others:
        names = ", ".join(f"'{source}'" for source in list(others.values())[:_MOST_NAMES])
        more = f" and {len(others) - _MOST_NAMES} more" if len(others) > _MOST_NAMES else ""
        lines.append(f"It also rests on {names}{more}.")
    return "\n".join(lines)


def _steps(work: Workspace, conflict: Reason) -> list[Event]:
    """Walk back through the journal, keeping what changed something that is in the proof so far."""
    variables_of: defaultdict[int, list[Source]] = defaultdict(list)
    for source, *numbers in work.first_entries:
        variables_of[id(origin_of(source))] += [work.variables[j].source for j in numbers]

    involved: set[int] = set()

    def involve(reason: Reason) -> None:
        for subject in map(origin_of, reason.subjects):
            if id(subject) not in involved:
                involved.add(id(subject))
                involved.update(map(id, variables_of.get(id(subject), ())))

    involve(conflict)
    steps = []
    for event in reversed(work.journal.events):
        if event.what != "was removed" and id(origin_of(event.source)) in involved:
            steps.append(event)
            involve(event.reason)
    return steps[::-1]
