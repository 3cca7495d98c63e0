"""Rows and variables that cannot be matched one to one: the Dulmage-Mendelsohn decomposition.

The matching is a maximum flow by Dinic's method, whose time is bounded whatever the pattern. The
flow runs through the expression graph, so that a sum that many rows share is held once.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

from pyomo_mcppre.diagnosis.findings import (
    Finding,
    Subject,
    by_component,
    counted,
    finding,
    likewise,
    named,
)
from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.problem import Pair, Source


class Equation(NamedTuple):
    """A row that takes up one variable of `functions`. A pair does: one of its sides is tight."""

    source: Source
    functions: tuple[Function, ...]


def unmatched(subject: Subject, redundant: set[int], tolerance: float) -> Iterator[Finding]:
    """`redundant` has the ids of pairs that follow from the others.

    Under an objective, spare variables are the leader's, and pairs may be mere restrictions.
    """
    problem = subject.problem
    is_square, own = problem.objective is None, {*subject.own} - {None}
    if len(own) == len(problem.pairs) == len(problem.variables) and not problem.rows:
        return
    equations = [
        Equation(pair.source, functions)
        for pair in problem.pairs
        if is_square or pair.is_equation or pair.body.is_constant
        if not (pair.body.is_constant and id(pair) in redundant)
        if (functions := _tight_sides(pair, tolerance))
    ]
    equations += [
        Equation(row.source, (row.function,))
        for row in problem.rows
        if row.lower == row.upper
        if not (row.function.is_constant and abs(row.function.constant - row.lower) <= tolerance)
    ]
    used = _used_variables(subject)
    if _match_greedily(equations) and (len(equations) == len(used) or not is_square):
        return
    over, under = _decompose(subject, equations, used)
    if over[0]:
        yield _overdetermined(subject, [equations[i] for i in over[0]], over[1])
    if under[1] and is_square:
        yield _underdetermined(subject, [equations[i].source for i in under[0]], under[1])


def paired_twice(subject: Subject) -> Iterator[Finding]:
    """Two pairs with the same box, while some other variable has none: most likely a slip."""
    problem = subject.problem
    if problem.objective is not None or len(set(subject.own)) == len(problem.pairs):
        return
    pairs_of: dict[tuple[int, float, float], list[Source]] = {}
    for pair, j in zip(problem.pairs, subject.own, strict=True):
        if j is not None and not pair.is_equation and pair.function.plain_variable() is None:
            pairs_of.setdefault((j, pair.lower, pair.upper), []).append(pair.source)
    twice = [(j, pairs) for (j, _, _), pairs in pairs_of.items() if len(pairs) > 1]
    if not twice:
        return
    paired = {side.plain_variable() for p in problem.pairs for side in (p.body, p.function)}
    spare = subject.variables(sorted(_used_variables(subject) - paired))
    variables = subject.variables(j for j, _ in twice)
    message = f"'{variables[0]}' is the variable of the pairs {named(twice[0][1])}"
    message += f", while {named(spare)} {'has' if len(spare) == 1 else 'have'} none." * bool(spare)
    message += f"{'.' * (not spare)}{likewise(variables)} Give each pair a variable of its own."
    pairs = [pair for _, sources in twice for pair in sources]
    yield finding("paired_twice", [*variables, *pairs, *spare], message)


def unshared(subject: Subject, agent_of: dict[int, Any]) -> Iterator[Finding]:
    """Constraints of a game on the agents' Vars alone, which bind none of the agents."""
    problem, rows = subject.problem, []
    for row in problem.rows if agent_of and problem.objective is None else ():
        variables = subject.variables(problem.graph.variables(row.function))
        if variables and all(id(variable) in agent_of for variable in variables):
            rows.append((row.source, agent_of[id(variables[0])]))
    for group in by_component(rows):
        sources = [source for source, _ in group]
        message = (
            f"'{sources[0]}' stands outside the agents, so none of them heeds it, and it can only "
            f"rule out their equilibrium.{likewise(sources)} Let each agent that it binds share "
            f"it, as in {group[0][1]}.share({sources[0]}), or pair it with a price."
        )
        yield finding("unshared", sources, message)


def is_held_inside(pair: Pair, tolerance: float) -> bool:
    """Whether the pair's variable is fixed away from its bounds, which leaves function = 0."""
    body = pair.body
    return body.is_constant and pair.lower + tolerance < body.constant < pair.upper - tolerance


def _tight_sides(pair: Pair, tolerance: float) -> tuple[Function, ...]:
    """Those that the pair may hold to a value. None, if it is only an inequality."""
    if pair.is_equation or is_held_inside(pair, tolerance):
        is_met = pair.function.is_constant and abs(pair.function.constant) <= tolerance
        return () if is_met else (pair.function,)
    if pair.body.is_constant:
        return ()
    return (pair.body,) if pair.lower == pair.upper else (pair.body, pair.function)


def _used_variables(subject: Subject) -> set[int]:
    used: set[int] = set()
    for function in subject.problem.functions():
        used.update(function.linear)
    for k in subject.nodes:
        op, _, data = subject.problem.graph.nodes[k]
        if op == "sum":
            used.update([j for j, _ in data.linear])
    return used


def _match_greedily(equations: list[Equation]) -> bool:
    """Enough for a model in which each row has its own variable, and needs no SciPy."""
    taken: set[int] = set()
    for equation in equations:
        for j in equation.functions[0].linear:
            if j not in taken:
                taken.add(j)
                break
        else:
            return False
    return True


Part = tuple[list[int], list[int]]


def _decompose(subject: Subject, equations: list[Equation], used: set[int]) -> tuple[Part, Part]:
    """The equations and variables of the overdetermined part, and of the underdetermined one."""
    import numpy as np
    from scipy.sparse import csgraph, csr_matrix

    graph, count = subject.problem.graph, len(equations)
    # The vertices are the variables, the nodes, the equations, a source and a sink.
    first_node = len(subject.problem.variables)
    first_row = first_node + len(graph.nodes)
    source, sink = first_row + count, first_row + count + 1
    tails, heads = [source] * count, list(range(first_row, source))
    tails += used
    heads += [sink] * len(used)
    unit_edges = len(tails)
    for i, equation in enumerate(equations, first_row):
        for function in equation.functions:
            heads += function.linear
            if function.terms:
                heads += [first_node + k for k in function.terms]
        tails += [i] * (len(heads) - len(tails))
    for k in subject.nodes:
        op, args, data = graph.nodes[k]
        heads += [first_node + arg for arg in args]
        if op == "sum":
            heads += [j for j, _ in data.linear]
        tails += [first_node + k] * (len(heads) - len(tails))
    capacities = np.full(len(tails), count + 1, dtype=np.int32)
    capacities[:unit_edges] = 1
    places = np.array(tails, dtype=np.int32), np.array(heads, dtype=np.int32)
    network = csr_matrix((capacities, places), shape=(sink + 1, sink + 1))
    residual = (network - csgraph.maximum_flow(network, source, sink, method="dinic").flow) > 0

    def part(reached: list[int]) -> Part:
        rows = [v - first_row for v in reached if first_row <= v < source]
        return rows, [v for v in reached if v < first_node]

    # Breadth first, so that what was left unmatched leads each list.
    over, under = (
        part(csgraph.breadth_first_order(edges, root, return_predecessors=False).tolist())
        for edges, root in ((residual, source), (residual.T.tocsr(), sink))
    )
    return over, under


def _overdetermined(subject: Subject, equations: list[Equation], numbers: list[int]) -> Finding:
    # A row without a variable of its own is the likelier one to be too many.
    rows = [e.source for e in sorted(equations, key=lambda e: len(e.functions))]
    variables, excess = subject.variables(numbers), len(equations) - len(numbers)
    held = f"only {counted(len(variables), 'variable')}, {named(variables)}"
    message = (
        f"{named(rows)} {'is' if len(rows) == 1 else 'are'} {counted(len(rows), 'condition')} "
        f"on {held if variables else 'no variable'}. Deactivate {excess} of them, such as "
        f"'{rows[0]}', or free a fixed Var that they use. Unlike in GAMS, a pair still holds "
        "when its variable is fixed."
    )
    return finding("overdetermined", [*rows, *variables], message)


def _underdetermined(subject: Subject, rows: list[Source], numbers: list[int]) -> Finding:
    boxed = {pair.body.plain_variable() for pair in subject.problem.pairs if not pair.is_equation}
    variables = subject.variables(sorted(numbers, key=boxed.__contains__))
    held = f"only {counted(len(rows), 'equation')} or pair{'s' * (len(rows) > 1)}, {named(rows)}"
    message = (
        f"{named(variables)} {'is' if len(variables) == 1 else 'are'} "
        f"{counted(len(variables), 'variable')} in {held if rows else 'no equation or pair'}, "
        f"so a solution is not unique. Give {len(variables) - len(rows)} of them, such as "
        f"'{variables[0]}', a pair or an equation, or fix as many."
    )
    return finding("underdetermined", [*variables, *rows], message)
