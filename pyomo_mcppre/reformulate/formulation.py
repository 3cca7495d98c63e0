"""The reformulations of the NLPEC manual (sections 3.1 to 3.3), for any `Target`."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

from pyomo_mcppre.problem.problem import Derived, Problem, Source
from pyomo_mcppre.reformulate.discrete import DiscreteFormulation
from pyomo_mcppre.reformulate.forms import BILLUPS, CLASSES, DISCRETE, PRODUCTS, Form
from pyomo_mcppre.reformulate.ncp import NCPFunctions
from pyomo_mcppre.reformulate.one_sided import Splitter
from pyomo_mcppre.reformulate.settings import Settings
from pyomo_mcppre.reformulate.target import SymbolicPair, Target, Term


def formulate(
    problem: Problem, conditions: Iterable[SymbolicPair], settings: Settings, target: Target
) -> None:
    """Write on `target` what replaces `conditions`, which are the pairs of `problem`."""
    formulation = _Formulation(problem, settings, target)
    for condition in conditions:
        formulation.add(condition)
    formulation.finish()


class _Formulation:
    def __init__(self, problem: Problem, settings: Settings, target: Target) -> None:
        self.settings = settings
        self.target = target
        self.splitter = Splitter(problem, settings, target)
        self.discrete = DiscreteFormulation(settings, target, self.splitter)
        self.ncp = [NCPFunctions(target.maths, mu) for mu in target.mu]
        self.penalties: tuple[list[Term], list[Term]] = [], []
        # For each aggregated row: its form, its right-hand side and its terms.
        self.sums: dict[str, tuple[Form, Term, list[Term]]] = {}

    def add(self, condition: SymbolicPair) -> None:
        pair, target = condition.pair, self.target
        form = self.settings.forms[pair.is_box]
        if pair.is_equation:
            target.row(Derived(pair.source, "equation"), 0, condition.function, 0)
        elif condition.is_fixed:
            value = condition.lower
            target.row(Derived(pair.source, "fixed"), value, condition.body, value)
        elif pair.body.is_constant or pair.function.is_constant:
            self.add_exactly(condition)
        elif form.reftype in DISCRETE:
            self.discrete.add(condition, form.reftype)
        else:
            _require_buildable(form, pair.is_box, pair.source)
            condition = self.splitter.with_bounded_body(condition, form)
            if form.reftype in PRODUCTS:
                self.add_products(condition, form)
            else:
                self.add_ncp_functions(condition, form)

    def add_exactly(self, condition: SymbolicPair) -> None:
        """A product with a constant needs no smoothing, and could not equal mu if that is 0."""
        source = condition.pair.source
        self.target.bound(Derived(source, "bounds"), condition)
        for end, distance, multiplier in self.splitter.without_slacks(condition, signed=True):
            self.target.row(Derived(source, end), None, distance * multiplier, 0)

    def add_products(self, condition: SymbolicPair, form: Form) -> None:
        is_box = condition.pair.is_box
        for end, distance, multiplier in self.splitter.split(condition, form):
            if form.reftype == "penalty":
                self.penalties[is_box].append(distance * multiplier)
            else:
                self.require(condition, form, end, distance * multiplier, self.target.mu[is_box])

    def add_ncp_functions(self, condition: SymbolicPair, form: Form) -> None:
        pair, target = condition.pair, self.target
        phi = partial(self.ncp[pair.is_box], form.reftype)
        if form.slack == "none":
            body = target.share(Derived(pair.source, "y"), condition.body)
            function = target.share(Derived(pair.source, "h"), condition.function)
            condition = replace(condition, body=body, function=function)
        parts = self.splitter.split(condition, form)
        if form.reftype in BILLUPS:
            lower, upper = parts
            minus_h = (
                upper.multiplier
                if form.slack in ("none", "one")
                else upper.multiplier - lower.multiplier
            )
            inner = phi(upper.distance, minus_h)
            inner = target.share(Derived(pair.source, "inner"), inner)
            self.require(condition, form, "billups", phi(lower.distance, inner), 0)
        else:
            level = target.mu[pair.is_box] if form.reftype == "min" else 0
            for end, distance, multiplier in parts:
                self.require(condition, form, end, phi(distance, multiplier), level)

    def require(
        self, condition: SymbolicPair, form: Form, end: str, term: Term, level: Term
    ) -> None:
        """term = level or term <= level: in a row of its own, or as part of a sum."""
        pair = condition.pair
        if form.aggregate == "none":
            self.write(Derived(pair.source, end), form, term, level)
            return
        name = "all" if form.aggregate == "full" else CLASSES[pair.is_box]
        if form.aggregate == "sides" and not pair.is_box:
            name = end
        first, _, terms = self.sums.setdefault(name, (form, level, []))
        if (first.reftype, first.constraint) != (form.reftype, form.constraint):
            raise ValueError(
                f"The pair '{pair.source}' cannot join the one row of aggregate full, which has "
                f"reftype {first.reftype} and constraint {first.constraint}. Drop nocheck."
            )
        terms.append(term)

    def write(self, source: Source, form: Form, term: Term, level: Term) -> None:
        self.target.row(source, level if form.constraint == "equality" else None, term, level)

    def finish(self) -> None:
        target = self.target
        for name, (form, level, terms) in self.sums.items():
            self.write(Derived("sum", name), form, target.total(terms), level)
        weighted = zip(self.penalties, target.mu, strict=True)
        if penalties := [target.total(terms) / mu for terms, mu in weighted if terms]:
            target.penalise(target.total(penalties))


def _require_buildable(form: Form, is_box: bool, source: Source) -> None:
    """Only options that skipped the consistency checks can fail here."""
    if form.reftype in BILLUPS:
        need = "" if is_box else "two bounds"
    else:
        need = "two slacks" if form.is_ncp and is_box and form.slack in ("none", "one") else ""
    if need:
        raise ValueError(
            f"The pair '{source}' cannot be written with reftype {form.reftype} and slack "
            f"{form.slack}: that function needs {need}. Drop nocheck, or change those options."
        )
