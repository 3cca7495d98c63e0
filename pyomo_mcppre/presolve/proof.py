"""The chain of reductions that led to a contradiction, in the user's names."""

from collections import defaultdict

from pyomo_mcppre.presolve.journal import Event, Reason
from pyomo_mcppre.presolve.workspace import Workspace
from pyomo_mcppre.problem.problem import Source, origin_of

_MAX_STEPS = 30
_MAX_NAMES = 20


def describe(work: Workspace, conflict: Reason) -> str:
    steps: list[Event | str] = [*_steps(work, conflict)]
    lines = [f"The model is infeasible: {conflict}."]
    if steps:
        lines.append("That follows from these steps:")
        if len(steps) > _MAX_STEPS:
            half = _MAX_STEPS // 2
            steps[half:-half] = [f"... {len(steps) - 2 * half} more steps ..."]
        lines += [f"  {step}" for step in steps]
    named = conflict.template.count("{")
    others = {id(origin_of(s)): origin_of(s) for s in conflict.subjects[named:]}
    if others:
        names = ", ".join(f"'{source}'" for source in list(others.values())[:_MAX_NAMES])
        more = f" and {len(others) - _MAX_NAMES} more" if len(others) > _MAX_NAMES else ""
        lines.append(f"It also rests on {names}{more}.")
    return "\n".join(lines)


def _steps(work: Workspace, conflict: Reason) -> list[Event]:
    """The steps that changed a row or variable of the conflict, or of another such step."""
    variables_of: defaultdict[int, list[Source]] = defaultdict(list)
    for source, *numbers in work.original_entries:
        variables_of[id(origin_of(source))] += [work.variables[j].source for j in numbers]
    events, changes = work.journal.events, defaultdict(list)
    for number, event in enumerate(events):
        if event.what != "was removed":
            changes[id(origin_of(event.source))].append(number)

    steps: set[int] = set()
    seen, todo = set(), list(conflict.subjects)
    while todo:
        key = id(origin_of(todo.pop()))
        if key not in seen:
            seen.add(key)
            steps.update(changes[key])
            todo += variables_of[key]
            todo += [s for number in changes[key] for s in events[number].reason.subjects]
    return [events[number] for number in sorted(steps)]
