"""A `Problem` without pairs as a Pyomo model of its own, for a Pyomo solver or a file."""

import math
from collections.abc import Sequence
from pathlib import Path

import pyomo.core as pyomo
from pyomo.common.gc_manager import PauseGC

from pyomo_mcppre.model.edits import Additions
from pyomo_mcppre.model.write import ExpressionWriter, finite, relation
from pyomo_mcppre.problem.problem import Problem

FORMATS = (".nl", ".gms", ".txt")


class Standalone:
    """Components are named after those that they stand for. `variables` are their numbers."""

    def __init__(self, problem: Problem, variables: list[int], integers: bool = True) -> None:
        self.model = model = pyomo.ConcreteModel(name="nlpec")
        with PauseGC():
            model.mu = pyomo.Param(("singly", "doubly"), initialize=0.0, mutable=True)
            additions = Additions(model)
            self._symbols = {}
            for j in variables:
                own = problem.variables[j]
                bounds = finite(own.lower), finite(own.upper)
                self._symbols[j] = additions.variable(own.source, *bounds, own.start)
                if own.integer and integers:
                    self._symbols[j].domain = pyomo.Integers
            writer = ExpressionWriter(problem.graph, self._symbols, list(model.mu.values()))
            writer.name(writer.shared_parts(problem.functions()), additions)
            self._bodies = [writer.function(row.function) for row in problem.rows]
            self._ends = [(row.lower, row.upper) for row in problem.rows]
            self._rows = [
                additions.add(row.source, pyomo.Constraint, relation(row.lower, body, row.upper))
                for row, body in zip(problem.rows, self._bodies, strict=True)
            ]
            for k, (_, level, members) in enumerate(getattr(problem, "sets", ())):
                listed = [self._symbols[member.plain_variable()] for member in members]
                rule = pyomo.SOSConstraint(rule=lambda _, listed=listed: listed, sos=level)
                model.add_component(f"nlpec_sos_{k}", rule)
            goal = problem.objective
            cost = writer.function(goal.function) if goal else 0.0
            if not variables:  # Pyomo's writers refuse a model without variables
                cost += additions.variable("unused", 0.0, 0.0, 0.0)
            objective = additions.add(goal.source if goal else "nothing", pyomo.Objective, cost)
            objective.sense = goal.sense if goal else pyomo.minimize

    def set_variables(
        self, x: Sequence[float], lower: Sequence[float], upper: Sequence[float]
    ) -> None:
        for symbol, value, low, high in zip(self._symbols.values(), x, lower, upper, strict=True):
            symbol.bounds = finite(low), finite(high)
            symbol.set_value(value, skip_validation=True)

    def set_rows(self, lower: Sequence[float], upper: Sequence[float]) -> None:
        for i, ends in enumerate(zip(lower, upper, strict=True)):
            if ends != self._ends[i]:
                self._ends[i] = ends
                self._rows[i].set_value(relation(ends[0], self._bodies[i], ends[1]))

    def set_parameters(self, values: Sequence[float]) -> None:
        for parameter, value in zip(self.model.mu.values(), values, strict=True):
            parameter.set_value(value)

    def values(self) -> list[float]:
        return [math.nan if v.value is None else float(v.value) for v in self._symbols.values()]

    def write(self, path: Path) -> None:
        if path.suffix.lower() == ".txt":
            with open(path, "w", encoding="utf-8") as stream:
                self.model.pprint(ostream=stream)
        else:
            kind = "nl" if path.suffix.lower() == ".nl" else "gams"
            self.model.write(str(path), kind, io_options={"symbolic_solver_labels": True})
