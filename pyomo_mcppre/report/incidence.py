"""Which variables occur in which rows, before and after presolve, and what became of each entry."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from pyomo_mcppre.agents.game import read_game
from pyomo_mcppre.model.unread import protected_variables
from pyomo_mcppre.presolve.options import CONFIG
from pyomo_mcppre.problem.problem import Problem, Source


@dataclass(slots=True)
class Incidence:
    """`entries` has (row, column) positions under "kept", "new" or the rule that removed them."""

    rows: list[Source]
    columns: list[Source]
    entries: dict[str, list[tuple[int, int]]] = field(default_factory=dict)


def before_and_after(model: Any, keywords: Mapping[str, Any]) -> tuple[Incidence, Incidence]:
    from pyomo_mcppre.presolve.loop import presolve  # keeps the import of the package quick

    options = CONFIG(dict(keywords))
    problem = read_game(model)[0].problem
    done = presolve(problem, options, protected_variables(model, problem, options.keep))
    old, new = ({id(s): columns for s, columns in _rows(p)} for p in (problem, done.problem))
    rule_of, left = done.removed_by, set(done.problem.used_variables())

    def label_before(row: Source, j: int) -> str:
        if j in new.get(id(row), ()):
            return "kept"
        column = problem.variables[j].source
        # If the row stayed and the column went, credit the rule that removed the column.
        candidates = (column, row) if id(row) in new and j not in left else (row, column)
        return next((rule_of[id(s)] for s in candidates if id(s) in rule_of), "unused")

    def label_after(row: Source, j: int) -> str:
        return "kept" if j in old.get(id(row), ()) else "new"

    return _incidence(problem, label_before), _incidence(done.problem, label_after)


def _rows(problem: Problem) -> Iterator[tuple[Source, set[int]]]:
    variables = problem.graph.variables
    for pair in problem.pairs:
        yield pair.source, {*variables(pair.body), *variables(pair.function)}
    for row in (*problem.rows, problem.objective):
        if row is not None:
            yield row.source, {*variables(row.function)}


def _incidence(problem: Problem, label: Callable[[Source, int], str]) -> Incidence:
    # Each pair's own variable comes first, in the pairs' order, which puts an MCP on the diagonal.
    own = (pair.body.plain_variable() for pair in problem.pairs)
    order = dict.fromkeys([*(j for j in own if j is not None), *problem.used_variables()])
    place = {j: k for k, j in enumerate(order)}
    matrix = Incidence([], [problem.variables[j].source for j in order])
    for i, (source, variables) in enumerate(_rows(problem)):
        matrix.rows.append(source)
        for j in variables:
            matrix.entries.setdefault(label(source, j), []).append((i, place[j]))
    return matrix
