"""Reformulate a `Problem` as another without pairs. No Pyomo component is built."""

import math
from dataclasses import replace

from pyomo.common.gc_manager import PauseGC

from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.problem import Objective, Pair, Problem, Row, Source, Variable
from pyomo_mcppre.problem.sets import OrderedSet, SosProblem
from pyomo_mcppre.reformulate.formulation import formulate
from pyomo_mcppre.reformulate.proved_bounds import ProvedBounds
from pyomo_mcppre.reformulate.settings import Settings
from pyomo_mcppre.reformulate.target import FindBigM, Logic, SymbolicPair, Term
from pyomo_mcppre.reformulate.terms import GraphTerm, as_function

INF = math.inf


def reformulate(problem: Problem, settings: Settings, with_sets: bool = False) -> Problem:
    """The graph's parameters 0 and 1 are mu for singly and for doubly bounded pairs.

    Variables and rows keep their numbers, and new ones are appended. `problem` is not changed,
    except that its graph gains nodes. The three discrete reftypes all give binary variables, and
    raise `MissingBound` where no big-M is proved or given. `with_sets`, sos1 gives real sets.
    """
    with PauseGC():
        target = ProblemTarget(problem)
        if with_sets and all(form.reftype != "disjunction" for form in settings.forms):
            target.logic = _Sets(target)
        formulate(problem, map(target.condition, problem.pairs), settings, target)
    return target.problem


class ProblemTarget:
    maths = GraphTerm

    def __init__(self, problem: Problem) -> None:
        self.graph = graph = problem.graph
        self.problem = Problem(graph, [*problem.variables], [*problem.rows], [], problem.objective)
        self.mu = GraphTerm(graph, graph.parameter(0)), GraphTerm(graph, graph.parameter(1))
        self.logic: Logic | None = None
        self.big_m: FindBigM = ProvedBounds(problem).big_m

    def condition(self, pair: Pair) -> SymbolicPair:
        lower = pair.lower if pair.lower > -INF else None
        upper = pair.upper if pair.upper < INF else None
        function = GraphTerm(self.graph, pair.function)
        return SymbolicPair(
            pair,
            lower,
            GraphTerm(self.graph, pair.body),
            upper,
            -function if lower is None and upper is not None else function,
            body_is_variable=pair.body.plain_variable() is not None,
            is_fixed=pair.lower == pair.upper,
        )

    def total(self, terms: list[Term]) -> Term:
        total = Function()
        for term in terms:
            total.add(as_function(term))
        return GraphTerm(self.graph, total)

    def share(self, source: Source, term: Term) -> Term:
        """The graph shares equal parts by itself."""
        return term

    def variable(self, source: Source, lower: Term, upper: Term, start: float) -> Term:
        variable = Variable(source, *_interval(lower, upper), start)
        return GraphTerm(self.graph, self.problem.add_variable(variable))

    def binary(self, source: Source, start: bool) -> Term:
        variable = Variable(source, 0.0, 1.0, float(start), integer=True)
        return GraphTerm(self.graph, self.problem.add_variable(variable))

    def row(self, source: Source, lower: Term, body: Term, upper: Term) -> None:
        if isinstance(upper, GraphTerm):
            lower, body, upper = None if lower is None else 0.0, body - upper, 0.0
        lower, upper = _interval(lower, upper)
        function = as_function(body)
        if not all(function.linear.values()):
            function = replace(function, linear={j: c for j, c in function.linear.items() if c})
        if not (function.is_constant and lower <= function.constant <= upper):
            self.problem.rows.append(Row(source, function, lower, upper))

    def bound(self, source: Source, condition: SymbolicPair) -> None:
        pair, variables = condition.pair, self.problem.variables
        if (j := pair.body.plain_variable()) is not None:
            old = variables[j]
            lower, upper = max(old.lower, pair.lower), min(old.upper, pair.upper)
            # Solvers report an infeasible row, but raise on bounds that cross.
            if lower <= upper:
                variables[j] = Variable(old.source, lower, upper, old.start, old.integer)
                return
        self.row(source, condition.lower, condition.body, condition.upper)

    def penalise(self, penalty: Term) -> None:
        old = self.problem.objective or Objective("penalty", Function())
        function = old.function.copy().add(as_function(penalty), old.sense)
        self.problem.objective = Objective(old.source, function, old.sense, edited=True)


class _Sets:
    def __init__(self, target: ProblemTarget) -> None:
        old = target.problem
        target.problem = SosProblem(old.graph, old.variables, old.rows, [], old.objective)
        self._sets = target.problem.sets

    def sos1(self, source: Source, variables: list[Term]) -> None:
        self._sets.append(OrderedSet(source, 1, [as_function(term) for term in variables]))

    def disjunction(self, source: Source, cases: object, bigm: float | None) -> None:
        raise AssertionError("`reformulate` writes disjunctions with binary variables")


def _interval(lower: float | None, upper: float | None) -> tuple[float, float]:
    return -INF if lower is None else float(lower), INF if upper is None else float(upper)
