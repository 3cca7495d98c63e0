"""Each agent's own problem at a point: in its variables, with all others held at their values."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from pyomo_mcppre.agents.players import Player, PricedRow
from pyomo_mcppre.model.expressions import BadInput, ExpressionReader
from pyomo_mcppre.problem.evaluation import Evaluator
from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.graph import Graph
from pyomo_mcppre.problem.problem import Derived, Problem, Row, clip

INF = math.inf


@dataclass(slots=True)
class Response:
    """min cost within `lower`, `upper` and `rows`. The keys of those bounds are its variables.

    `multipliers` have a minimiser's sign, one for each row.
    """

    player: Player
    lower: dict[int, float]
    upper: dict[int, float]
    cost: Function
    rows: list[Row]
    multipliers: list[float]

    def measure(self, evaluate: Evaluator) -> tuple[float, list[float]]:
        """The cost, and the violation of each row. What is undefined counts as infinite."""
        cost, values = evaluate(self.cost), [evaluate(row.function) for row in self.rows]
        violations = [
            max(0.0, row.lower - number, number - row.upper) if math.isfinite(number) else INF
            for row, number in zip(self.rows, values, strict=True)
        ]
        return cost if math.isfinite(cost) else INF, violations


class ResponseReader:
    """Reads the agents into the graph of `problem`, and numbers their variables as it does.

    `variables` goes on with those that are in no condition, or that presolve has removed.
    """

    def __init__(self, problem: Problem, players: Sequence[Player]) -> None:
        self.graph: Graph = problem.graph
        self._reader = reader = ExpressionReader(problem.graph)
        self.variables = reader.variables
        self.variables += [variable.source for variable in problem.variables]
        reader.number_of.update({id(source): j for j, source in enumerate(self.variables)})
        self._rows: dict[int, Row] = {}
        self._read = [self._player(player) for player in players]
        self.functions = [r.cost for r in self._read] + [r.function for r in self._rows.values()]

    def point(self, x: Sequence[float], known: Mapping[int, tuple[Any, float]]) -> list[float]:
        """`x`, and for the further variables the values that are `known` by id, or their own."""
        rest = self.variables[len(x) :]
        point = [*x, *(known[id(v)][1] if id(v) in known else v.value or 0.0 for v in rest)]
        for response in self._read if rest else ():
            for j, lower in response.lower.items():
                point[j] = point[j] if j < len(x) else clip(point[j], lower, response.upper[j])
        return point

    def responses(self, point: list[float]) -> Iterator[Response]:
        others = dict(enumerate(point))
        totals: dict[int, float] = {}

        def restricted(function: Function) -> Function:
            """A shared row may be long, so its linear part is summed once for all agents."""
            linear, own = function.linear, response.lower
            if id(function) not in totals:
                totals[id(function)] = math.fsum(c * point[j] for j, c in linear.items())
            kept = {j: linear[j] for j in min(own, linear, key=len) if j in own and j in linear}
            rest = totals[id(function)] - math.fsum(c * point[j] for j, c in kept.items())
            result = Function(function.constant + (rest if len(kept) < len(linear) else 0.0), kept)
            return result.add(self.graph.substitute(function.terms, others, known))

        for response in self._read:
            known: dict[int, Function] = {}
            for j in response.lower:
                del others[j]
            rows = [Row(r.source, restricted(r.function), r.lower, r.upper) for r in response.rows]
            cost = restricted(response.cost)
            others.update({j: point[j] for j in response.lower})
            prices = [self._multiplier(row, point) for row in response.player.rows]
            yield Response(response.player, response.lower, response.upper, cost, rows, prices)

    def cut(self, player: Player, choice: Mapping[int, float]) -> Row | None:
        """cost(x, y) <= cost(x, choice), which each best response y satisfies, whatever x is.

        None if the others' variables x can take that choice away, through a row or a domain.
        """
        response = next(read for read in self._read if read.player is player)
        own, cost = response.lower.keys(), response.cost
        if not all(own >= set(self.graph.variables(row.function)) for row in response.rows):
            return None
        other = self.graph.substitute(cost.terms, choice, {})
        if not self.graph.is_total(other):
            return None
        difference = Function(0.0, {j: c for j, c in cost.linear.items() if j in own}, cost.terms)
        difference = difference.copy().add(other, -1.0)
        difference.constant -= sum(cost.linear.get(j, 0.0) * choice[j] for j in own)
        difference.terms = {k: w for k, w in difference.terms.items() if w}
        return Row(Derived(player.agent, "best_response"), difference, -INF, 0.0)

    def _multiplier(self, row: PricedRow, point: list[float]) -> float:
        j = self._reader.number_of.get(id(row.multiplier))
        number = row.sign * (row.multiplier.value or 0.0 if j is None else point[j])
        # Rounding may have left it the wrong sign.
        return clip(number, 0.0 if row.upper is None else -INF, 0.0 if row.lower is None else INF)

    def _player(self, player: Player) -> Response:
        with _named("objective", player.objective):
            cost = self._finite(player.objective.expr).scaled(player.sense)
        for row in player.rows:
            if id(row) not in self._rows:
                with _named("constraint", row.constraint):
                    bounds = self._bounds(row.lower, row.upper)
                    self._rows[id(row)] = Row(row.constraint, self._finite(row.body), *bounds)
                    self._reader.function(row.multiplier)
        lower, upper = {}, {}
        for variable, box in zip(player.variables, player.boxes, strict=True):
            if not variable.fixed:
                (j,) = self._reader.function(variable).linear
                with _named("Var", variable):
                    lower[j], upper[j] = self._bounds(*box)
        return Response(player, lower, upper, cost, [self._rows[id(r)] for r in player.rows], [])

    def _finite(self, expression: Any) -> Function:
        function = self._reader.function(expression)
        if not function.is_finite:
            raise BadInput("holds a number that is NaN, infinite or undefined. Check its data.")
        return function

    def _bounds(self, lower: Any, upper: Any) -> tuple[float, float]:
        constant = self._reader.constant
        return -INF if lower is None else constant(lower), INF if upper is None else constant(upper)


@contextmanager
def _named(kind: str, component: Any) -> Iterator[None]:
    try:
        yield
    except BadInput as fault:
        raise ValueError(f"The {kind} '{component}' {fault}") from None
