"""A direction in which variables without a box can move, and no row changes.

Each nonlinear operation gets random partial derivatives. The true Jacobian is a special case of
that matrix, so a direction that is found here is singular at every point, not only at the start.
"""

import random
from collections.abc import Collection, Iterable, Iterator
from itertools import islice

from pyomo_mcppre.diagnosis.findings import Finding, Subject, finding, named
from pyomo_mcppre.diagnosis.nullspace import TooMuchFill, Vector, annuls, null_vectors
from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.problem import Derived, origin_of

_MOST_DIRECTIONS = 3


def singular_directions(subject: Subject, explained: Collection[int]) -> Iterator[Finding]:
    """`explained` has the ids of the variables that another finding says are not determined."""
    problem = subject.problem
    if problem.objective is not None:
        return
    free = {j for j, v in enumerate(problem.variables) if v.lower < v.upper and not v.integer}
    functions = [row.function for row in problem.rows]
    for pair in problem.pairs:
        if not pair.is_equation:
            free.difference_update(problem.graph.variables(pair.body))
        if pair.lower < pair.upper:
            functions.append(pair.function)
    free = {j for j in free if id(origin_of(problem.variables[j].source)) not in explained}
    if not free:
        return
    rows = generic_jacobian(subject, functions, free)
    free.intersection_update({j for row in rows for j in row})
    try:
        directions = list(islice(null_vectors(rows, free), _MOST_DIRECTIONS))
    except TooMuchFill:
        subject.notes.append("Of singular directions, only shifts of a whole Var were sought.")
        directions = list(islice(_shifts(subject, rows, free), _MOST_DIRECTIONS))
    for direction in directions:
        variables = subject.variables(j for j in direction if j in free)
        if isinstance(variables[0], Derived):
            mend = "Look for an agent's constraint that follows from its others, and deactivate it."
        else:
            mend = (
                f"Fix one, such as '{variables[0]}', and deactivate one equation that follows "
                "from the others. Or correct an equation that repeats another by mistake."
            )
        message = (
            f"{named(variables)} can move together without changing any equation or pair, "
            f"so the Jacobian is singular and a solution is not isolated. {mend}"
        )
        yield finding("singular", variables, message)


def generic_jacobian(
    subject: Subject, functions: Iterable[Function], columns: set[int]
) -> list[Vector]:
    """In `columns`, and in an unknown for each node that holds any: node k has the number ~k."""
    rng, rows, live = random.Random(0), [], set()
    for k in subject.nodes:
        op, args, data = subject.problem.graph.nodes[k]
        if op == "sum":
            row = {j: c for j, c in data.linear if j in columns}
            row.update((~a, w) for a, w in zip(args, data.weights, strict=True) if a in live)
        else:
            row = {~a: rng.uniform(1, 2) for a in args if a in live}
        if row:
            live.add(k)
            rows.append(row | {~k: -1.0})
    for function in functions:
        row = {j: c for j, c in function.linear.items() if j in columns}
        if function.terms:
            row.update((~k, w) for k, w in function.terms.items() if k in live)
        if row:
            rows.append(row)
    return rows


def _shifts(subject: Subject, rows: list[Vector], free: set[int]) -> Iterator[Vector]:
    """All members of one Var by the same amount, as for potentials without a reference."""
    group = {j: id(origin_of(subject.problem.variables[j].source).parent_component()) for j in free}
    shifts: dict[int, Vector] = {}
    for j in sorted(free):
        shifts.setdefault(group[j], {})[j] = 1.0
    for row in rows:
        for key in {group.get(j, 0) for j in row} & shifts.keys():
            if not annuls(row, shifts[key]):
                del shifts[key]
        if not shifts:
            break
    yield from shifts.values()
