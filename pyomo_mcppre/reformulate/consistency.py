"""The consistency checks: an option gives way to those of higher priority."""

from collections.abc import Callable, Iterator

from pyomo_mcppre.reformulate.forms import BILLUPS, CLASSES, PRODUCTS, Form, Forms

# An option, the value that it must have, and why.
Requirement = tuple[str, str, str]


def make_consistent(asked: Forms, one_mu: bool) -> tuple[Forms, list[str]]:
    """The forms to build, and a sentence for each change. `one_mu`: both classes share their mu."""
    forms = list(asked)
    changes: dict[tuple[str, str, str, str], list[str]] = {}

    def enforce(check: Callable[[Form, bool], Iterator[Requirement]]) -> None:
        for is_box, form in enumerate(forms):
            for option, value, reason in check(form, bool(is_box)):
                old = getattr(form, option)
                if old != value:
                    forms[is_box] = forms[is_box]._replace(**{option: value})
                    changes.setdefault((option, old, value, reason), []).append(CLASSES[is_box])

    for check in (_reftype, _slack, _constraint_and_aggregate):
        enforce(check)
    conflict = _conflict_in_one_row(forms[0], forms[1], one_mu)
    enforce(lambda form, _: _full_aggregate(form, conflict))
    enforce(_ncp_bounds)
    sentences = [
        f"{option} {old} becomes {new} for {' and '.join(classes)} bounded pairs: {reason}."
        for (option, old, new, reason), classes in changes.items()
    ]
    return (forms[0], forms[1]), sentences


def _reftype(form: Form, is_box: bool) -> Iterator[Requirement]:
    if form.reftype in BILLUPS and not is_box:
        yield "reftype", form.reftype.replace("Bill", "FB"), "Billups's function needs two bounds"


def _slack(form: Form, is_box: bool) -> Iterator[Requirement]:
    reftype, slack = form.reftype, form.slack
    if not is_box and slack == "one" and (form.is_ncp or reftype in PRODUCTS):
        yield "slack", "free" if form.is_ncp else "positive", "slack one needs two bounds"
    elif reftype in PRODUCTS and slack == "free":
        yield "slack", "positive", "a product does not keep its factors nonnegative"
    elif reftype in BILLUPS:
        if slack in ("free", "positive"):
            yield "slack", "one", "Billups's function takes the pair's function whole"
    elif is_box and slack in ("none", "one") and (form.is_ncp or reftype == "penalty"):
        signed = reftype == "penalty" or form.bounds_function
        yield "slack", "positive" if signed else "free", f"{reftype} needs two slacks on a box"


def _constraint_and_aggregate(form: Form, is_box: bool) -> Iterator[Requirement]:
    if form.is_ncp:
        yield "constraint", "equality", "an NCP function takes both signs"
        yield "aggregate", "none", "an NCP function takes both signs"
    elif form.reftype == "mult" and is_box and form.slack in ("none", "one"):
        yield "constraint", "inequality", "one of Scholtes's two products is negative"
        yield "aggregate", "none", "one of Scholtes's two products is negative"


def _conflict_in_one_row(singly: Form, doubly: Form, one_mu: bool) -> str:
    if not all(form.reftype == "mult" and form.aggregate == "full" for form in (singly, doubly)):
        return "the other class of pairs is not in the sum"
    if singly.constraint != doubly.constraint:
        return "one row cannot be both an equality and an inequality"
    return "" if one_mu else "one row cannot have two values of mu"


def _full_aggregate(form: Form, conflict: str) -> Iterator[Requirement]:
    if conflict and form.reftype == "mult" and form.aggregate == "full":
        yield "aggregate", "partial", conflict


def _ncp_bounds(form: Form, is_box: bool) -> Iterator[Requirement]:
    unbounded, bounded = ("variable", "all") if form.bounds_variable else ("none", "function")
    if form.reftype in BILLUPS:
        yield "NCPBounds", unbounded, "the function of a box pair takes both signs"
    elif form.is_ncp and form.slack != "none":
        value = bounded if form.slack == "positive" else unbounded
        yield "NCPBounds", value, f"the slacks are {form.slack}"
