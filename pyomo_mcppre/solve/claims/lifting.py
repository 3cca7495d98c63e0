"""A variable for each long sum that many terms share, so that the Jacobian stays sparse.

In a market, every firm's condition depends on total output. Written out, that is n^2 entries.
"""

from dataclasses import replace

import numpy as np

from pyomo_mcppre.problem.evaluation import Evaluator
from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.problem import Derived, Problem, Row, Variable
from pyomo_mcppre.solve.numerics.matrix import Array

_LONG = 64
# Up to so many entries, the Jacobian costs less than the rewriting does.
_ENTRIES = 20_000


class Lifting:
    """`problem` has the written variables, and then one for each of `sums`, which may be none."""

    def __init__(self, written: Problem) -> None:
        graph, self.problem, self.sums = written.graph, written, list[Function]()
        long = [
            k for k, n in enumerate(graph.nodes) if n.op == "sum" and len(n.data.linear) > _LONG
        ]
        terms = (
            [term for function in written.functions() for term in function.terms] if long else []
        )
        if sum(len(graph.variables_below(term)) for term in terms) <= _ENTRIES:
            return
        self.problem = problem = written.copy()
        # Putting a variable in its own place makes `substitute` rebuild the terms that hold it.
        same, known = dict[int, Function](), dict[int, Function]()
        start = Evaluator(graph, written.start())
        for number in sorted(set(long).intersection(graph.reachable(terms))):
            _, args, data = graph.nodes[number]
            total, j = Function(0.0, dict(data.linear)), data.linear[0][0]
            source = Derived(written.variables[j].source, "sum")
            own = problem.add_variable(Variable(source, start=start(total)))
            problem.rows.append(Row(source, total.copy().add(own, -1.0), 0.0, 0.0))
            known[number] = Function(
                data.constant, own.linear, dict(zip(args, data.weights, strict=True))
            )
            same[j] = Function.of_variable(j)
            self.sums.append(total)

        def lifted(function: Function) -> Function:
            linear = Function(function.constant, dict(function.linear))
            return linear.add(graph.substitute(function.terms, same, known))

        problem.rows = [replace(row, function=lifted(row.function)) for row in problem.rows]
        problem.pairs = [
            replace(p, body=lifted(p.body), function=lifted(p.function)) for p in problem.pairs
        ]
        if goal := problem.objective:
            problem.objective = replace(goal, function=lifted(goal.function))

    def extended(self, x: Array) -> Array:
        evaluate = Evaluator(self.problem.graph, x.tolist())
        return np.append(x, [evaluate(total) for total in self.sums])
