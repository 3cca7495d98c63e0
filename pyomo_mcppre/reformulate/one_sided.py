"""A pair as one or two one-sided pairs 0 <= distance _|_ multiplier >= 0, with slacks."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

from pyomo_mcppre.problem.evaluation import Evaluator
from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.problem import Derived, Pair, Problem, Source, clip
from pyomo_mcppre.reformulate.forms import Form
from pyomo_mcppre.reformulate.settings import Settings
from pyomo_mcppre.reformulate.target import SymbolicPair, Target, Term


class OneSidedPair(NamedTuple):
    """The body's `distance` from one `end` of its box, and that bound's `multiplier`."""

    end: str
    distance: Term
    multiplier: Term


class Splitter:
    """Splits the pairs of `problem`, and writes the slacks and bounds that this takes."""

    def __init__(self, problem: Problem, settings: Settings, target: Target) -> None:
        self._settings = settings
        self._target = target
        self._evaluate = Evaluator(problem.graph, _start_in_boxes(problem))

    def with_bounded_body(self, condition: SymbolicPair, form: Form) -> SymbolicPair:
        """Give a body that is no variable a slack, and keep it in its box if the form says so."""
        pair, target = condition.pair, self._target
        # Billups's function would find a solution even in an empty box.
        bounded = not form.is_ncp or form.bounds_variable or pair.lower > pair.upper
        if condition.body_is_variable or form.slack == "none":
            if bounded:
                target.bound(Derived(pair.source, "bounds"), condition)
            return condition
        lower, upper = (condition.lower, condition.upper) if bounded else (None, None)
        start = clip(self.start(pair.body), pair.lower, pair.upper)
        y = self._equal_to(condition.body, pair.source, ("y", "body"), lower, upper, start)
        return replace(condition, body=y, body_is_variable=True)

    def split(self, condition: SymbolicPair, form: Form) -> list[OneSidedPair]:
        """The one-sided pairs, with slacks in place of the function if the form has them."""
        pair = condition.pair
        if form.slack == "none":
            return self.without_slacks(condition, signed=not form.is_ncp or form.bounds_function)
        signed = form.slack == "positive" or (form.is_ncp and form.bounds_function)
        h = self.start(pair.function)
        lower, upper = self._settings.initslo, self._settings.initsup
        if lower is None:
            lower = 0.0 if signed and not (pair.is_box and form.slack == "one") else -math.inf
        if not pair.is_box or form.slack == "one":
            role, start = ("v", 0.0 - h) if condition.lower is None else ("w", h)
            roles, start = (role, "function"), clip(start, lower, upper)
            w = self._equal_to(condition.function, pair.source, roles, lower, upper, start)
            return _one_sided(condition, w, -w if pair.is_box else w)
        w, v = (
            self._target.variable(Derived(pair.source, role), lower, upper, clip(at, lower, upper))
            for role, at in (("w", max(0.0, h)), ("v", max(0.0, -h)))
        )
        self._target.row(Derived(pair.source, "function"), 0, w - v - condition.function, 0)
        return _one_sided(condition, w, v)

    def without_slacks(self, condition: SymbolicPair, signed: bool) -> list[OneSidedPair]:
        """On a box these are the factors of Scholtes's two products."""
        function = condition.function
        if condition.pair.is_box:
            return _one_sided(condition, function, -function)
        if signed:
            self._target.row(Derived(condition.pair.source, "function"), 0, function, None)
        return _one_sided(condition, function, function)

    def _equal_to(self, term: Term, source: Source, roles: tuple[str, str], *slack: Any) -> Term:
        """A slack with (lower, upper, start), and the row that makes it equal `term`."""
        variable = self._target.variable(Derived(source, roles[0]), *slack)
        self._target.row(Derived(source, roles[1]), 0, variable - term, 0)
        return variable

    def start(self, function: Function) -> float:
        value = self._evaluate(function)
        return value if math.isfinite(value) else 0.0


def _one_sided(condition: SymbolicPair, w: Term, v: Term) -> list[OneSidedPair]:
    """`w` acts at the lower bound and `v` at the upper, where the condition has them."""
    lower, body, upper = condition.lower, condition.body, condition.upper
    result = [] if lower is None else [OneSidedPair("lower", body - lower, w)]
    return result if upper is None else [*result, OneSidedPair("upper", upper - body, v)]


def _start_in_boxes(problem: Problem) -> list[float]:
    x = problem.start()
    for pair in problem.pairs:
        if (j := pair.body.plain_variable()) is not None:
            x[j] = clip(x[j], pair.lower, pair.upper)
    return x


def in_numbers(pair: Pair, end: str) -> tuple[Function, Function]:
    """The distance and the multiplier at one end, as functions of the problem's own variables."""
    if end == "lower":
        return pair.body.scaled(1.0, -pair.lower), pair.function
    return pair.body.scaled(-1.0, pair.upper), pair.function.scaled(-1.0)
