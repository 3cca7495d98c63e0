"""A pair as one or two halves, each of which says that one of two nonnegative terms is zero."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

from pyomo_mcppre.problem.evaluation import Evaluator
from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.problem import Derived, Problem, Source, clip
from pyomo_mcppre.reformulate.forms import Form
from pyomo_mcppre.reformulate.settings import Settings
from pyomo_mcppre.reformulate.target import Condition, Target, Term


class Half(NamedTuple):
    """At one `end` of a box: the body's `distance` from it, and the `force` that holds it there."""

    end: str
    distance: Term
    force: Term


class Splitter:
    """Splits the pairs of `problem`, and writes the slacks and bounds that this takes."""

    def __init__(self, problem: Problem, settings: Settings, target: Target) -> None:
        self._settings = settings
        self._target = target
        self._evaluate = Evaluator(problem.graph, _start_in_boxes(problem))

    def with_bounded_body(self, condition: Condition, form: Form) -> Condition:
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
        y = target.variable(Derived(pair.source, "y"), lower, upper, start)
        target.row(Derived(pair.source, "body"), 0, y - condition.body, 0)
        return replace(condition, body=y, body_is_variable=True)

    def split(self, condition: Condition, form: Form) -> list[Half]:
        """The halves of a condition, with slacks in place of its function if the form has them."""
        pair = condition.pair
        if form.slack == "none":
            return self.without_slacks(condition, signed=not form.is_ncp or form.bounds_function)
        signed = form.slack == "positive" or (form.is_ncp and form.bounds_function)
        h = self.start(pair.function)
        if not pair.is_box:
            role, start = ("w", h) if condition.upper is None else ("v", 0.0 - h)
            w = v = net = self._slack(pair.source, role, start, signed)
        elif form.slack == "one":
            w = net = self._slack(pair.source, "w", h, signed=False)
            v = -w
        else:
            w = self._slack(pair.source, "w", max(0.0, h), signed)
            v = self._slack(pair.source, "v", max(0.0, -h), signed)
            net = w - v
        self._target.row(Derived(pair.source, "function"), 0, net - condition.function, 0)
        return _halves(condition, w, v)

    def without_slacks(self, condition: Condition, signed: bool) -> list[Half]:
        """On a box these are the factors of Scholtes's two products."""
        function = condition.function
        if condition.pair.is_box:
            return _halves(condition, function, -function)
        if signed:
            self._target.row(Derived(condition.pair.source, "function"), 0, function, None)
        return _halves(condition, function, function)

    def _slack(self, source: Source, role: str, start: float, signed: bool) -> Term:
        lower, upper = self._settings.initslo, self._settings.initsup
        if lower is None:
            lower = 0.0 if signed else -math.inf
        return self._target.variable(Derived(source, role), lower, upper, clip(start, lower, upper))

    def start(self, function: Function) -> float:
        value = self._evaluate(function)
        return value if math.isfinite(value) else 0.0


def _halves(condition: Condition, w: Term, v: Term) -> list[Half]:
    """`w` acts at the lower bound and `v` at the upper, where the condition has them."""
    lower, body, upper = condition.lower, condition.body, condition.upper
    result = [] if lower is None else [Half("lower", body - lower, w)]
    return result if upper is None else [*result, Half("upper", upper - body, v)]


def _start_in_boxes(problem: Problem) -> list[float]:
    x = problem.start()
    for pair in problem.pairs:
        if (j := pair.body.plain_variable()) is not None:
            x[j] = clip(x[j], pair.lower, pair.upper)
    return x
