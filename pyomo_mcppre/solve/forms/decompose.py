"""Split a problem into parts that share no variable."""

from dataclasses import replace

from pyomo_mcppre.problem.components import connected_components
from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.problem import Problem

# Each solve has a fixed cost, so beyond this number the parts are solved in bundles.
_MOST = 8


def independent_parts(problem: Problem, most: int = _MOST) -> list[tuple[Problem, list[int]]]:
    """Each part with its variables, the smallest first. Their objectives add up to the whole."""
    graph, goal = problem.graph, problem.objective
    cost = goal.function if goal else Function()
    pairs = [[*graph.variables(p.body), *graph.variables(p.function)] for p in problem.pairs]
    rows = [list(graph.variables(row.function)) for row in problem.rows]
    terms = [list(graph.variables_below(term)) for term in cost.terms]
    groups = sorted(
        connected_components([*pairs, *rows, *terms, *([j] for j in cost.linear)]), key=len
    )
    if len(groups) <= 1:
        return [(problem, sorted(group)) for group in groups]

    # The largest parts stay alone.
    alone, count = min(len(groups), most // 2), min(len(groups), most)
    bundled = len(groups) - alone
    variables: list[list[int]] = [[] for _ in range(count)]
    for k, group in enumerate(groups):
        variables[k * (count - alone) // bundled if k < bundled else k - len(groups)] += group
    home = {j: k for k, members in enumerate(variables) for j in members}
    parts = [Problem(graph, problem.variables) for _ in variables]
    costs = [Function() for _ in variables]
    for pair, members in zip(problem.pairs, pairs, strict=True):
        parts[home[members[0]] if members else 0].pairs.append(pair)
    for row, members in zip(problem.rows, rows, strict=True):
        parts[home[members[0]] if members else 0].rows.append(row)
    for (term, weight), members in zip(cost.terms.items(), terms, strict=True):
        costs[home[members[0]] if members else 0].terms[term] = weight
    for j, coefficient in cost.linear.items():
        costs[home[j]].linear[j] = coefficient
    for part, share in zip(parts, costs, strict=True):
        if goal and not share.is_constant:
            part.objective = replace(goal, function=share)
    if last := next((part.objective for part in reversed(parts) if part.objective), None):
        last.function.constant = cost.constant
    return [(part, sorted(members)) for part, members in zip(parts, variables, strict=True)]
