"""Functions that have no value at the start."""

import math
from collections.abc import Iterator
from typing import Any

from pyomo_mcppre.diagnosis.findings import (
    Finding,
    Subject,
    by_component,
    finding,
    likewise,
    named,
)
from pyomo_mcppre.problem.function import Function

_SPELLING = {"div": "{} / {}", "pow": "({}) ** {}", "mul": "{} * {}"}


def undefined_at_start(subject: Subject) -> Iterator[Finding]:
    problem, evaluate = subject.problem, subject.at_start
    if all(map(math.isfinite, evaluate.node_values.values())):
        return
    parts: list[Any] = [*problem.pairs, *problem.rows, *filter(None, [problem.objective])]
    faults = [
        (part.source, _culprit(subject, function))
        for part in parts
        for function in (part.function, getattr(part, "body", None))
        if function and function.terms and not math.isfinite(evaluate(function))
    ]
    for group in by_component(faults):
        sources = [source for source, _ in group]
        culprits = dict.fromkeys(node for _, node in group)
        op, args, _ = problem.graph.nodes[group[0][1]]
        values = [f"{evaluate.node_values[arg]:.6g}" for arg in args]
        text = _SPELLING[op].format(*values) if op in _SPELLING else f"{op}({', '.join(values)})"
        variables = [_variables(subject, node) for node in culprits]
        message = (
            f"'{sources[0]}' is undefined at the start, where it needs {text}.{likewise(sources)} "
            f"Give {named(variables[0])} a starting value at which it is defined, with "
            "initialize=, and a price a small positive lower bound."
        )
        yield finding("undefined", [*sources, *(v for some in variables for v in some)], message)


def _culprit(subject: Subject, function: Function) -> int:
    """A node that is undefined although its arguments are not."""
    values, nodes = subject.at_start.node_values, subject.problem.graph.nodes
    node, candidates = next(iter(function.terms)), tuple(function.terms)
    while (
        inner := next((k for k in candidates if not math.isfinite(values[k])), None)
    ) is not None:
        node, (op, candidates, _) = inner, nodes[inner]
        if op == "if" and not math.isnan(values[candidates[0]]):
            candidates = (candidates[1 if values[candidates[0]] else 2],)
    return node


def _variables(subject: Subject, node: int) -> list[Any]:
    graph = subject.problem.graph
    op, args, _ = graph.nodes[node]
    return subject.variables(sorted(graph.variables_below(args[1] if op == "div" else node)))
