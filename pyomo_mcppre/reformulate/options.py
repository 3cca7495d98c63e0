"""The options of the NLPEC manual, and how several layers of them become `Settings`."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

from pyomo_mcppre.errors import logger
from pyomo_mcppre.reformulate import values
from pyomo_mcppre.reformulate.consistency import make_consistent
from pyomo_mcppre.reformulate.forms import DISCRETE, EQUREFORM, NCP_FUNCTIONS, PRODUCTS, Form
from pyomo_mcppre.reformulate.optfile import Setting, read_option_file
from pyomo_mcppre.reformulate.settings import Schedule, Settings
from pyomo_mcppre.reformulate.values import Count, Option, Word


def _words(choices: tuple[str, ...], description: str) -> Option:
    return Option(choices[0], Word(choices), description, two_valued=True)


OPTIONS: dict[str, Option] = {
    "reftype": _words((*PRODUCTS, *NCP_FUNCTIONS, *DISCRETE), "What a pair is replaced by."),
    "slack": _words(
        ("positive", "none", "free", "one"), "The variables that stand for a pair's function."
    ),
    "constraint": _words(("equality", "inequality"), "Whether a product is = mu or <= mu."),
    "aggregate": _words(("none", "partial", "full"), "Which products are summed into one row."),
    "NCPBounds": _words(
        ("none", "function", "variable", "all"),
        "Which arguments of an NCP function also get an explicit bound.",
    ),
    "equreform": Option(
        0, Count(len(EQUREFORM)), "A numbered preset, 1 to 33, that overrides the five above."
    ),
    "nocheck": Option(False, values.flag, "Build the options as given, even if inconsistent."),
    "initslo": Option(0.0, values.number, "Lower bound of slacks; of free ones only if given."),
    "initsup": Option(math.inf, values.number, "Upper bound of slacks."),
    "bigm": Option(None, values.big_m, "The big-M to use where no bound can be proved."),
    "initmu": Option(0.0, values.nonnegative, "mu in the first solve.", two_valued=True),
    "numsolves": Option(0, Count(), "The number of further solves, each with a smaller mu."),
    "updatefac": Option(
        0.1, values.nonnegative, "What mu is multiplied by for each of them.", two_valued=True
    ),
    "finalmu": Option(None, values.nonnegative_or_none, "mu in one last solve.", two_valued=True),
    "allsolves": Option(False, values.flag, "Go on after a solve has failed."),
    "testtol": Option(1e-5, values.nonnegative, "The largest residual that counts as a solution."),
    "subsolver": Option(None, values.name_or_object, "The solver of the reformulated model."),
    "subsolveropt": Option(
        0, Count(), "Read the subsolver's NAME.opt (1), NAME.op2 (2) and so on."
    ),
    "optfile": Option(None, str, "A file of options, which those given beside it override."),
    "help": Option(False, values.flag, "Print this list."),
}

_MANUAL = (*Form._fields, "initslo", "initsup", "initmu", "numsolves", "updatefac", "finalmu")


def gather(
    *layers: Mapping[str, Any] | None, extra: Mapping[str, Option] | None = None
) -> Settings:
    """Settle the options, and warn of each that the consistency checks change.

    A later layer wins, and within a layer its `optfile` comes first. None means "not given".
    `extra` declares further options of the caller's own.
    """
    declared = {**OPTIONS, **(extra or {})}
    given = given_options(layers, declared)
    value = {name: given.get(name, option.initial) for name, option in declared.items()}
    if value["help"]:
        print(help_text(declared))
    schedule = Schedule(value["initmu"], value["updatefac"], value["numsolves"], value["finalmu"])
    singly, doubly = (Form(*(value[name][k] for name in Form._fields)) for k in (0, 1))
    asked = forms = singly, doubly
    changes: list[str] = []
    if value["equreform"]:
        forms = EQUREFORM[value["equreform"]]
        if ignored := [name for name in Form._fields if name in given]:
            changes.append(f"equreform {value['equreform']} overrides {', '.join(ignored)}.")
    elif not value["nocheck"]:
        forms, changes = make_consistent(asked, one_mu=all(a == b for a, b in schedule))
    settings = Settings(
        forms,
        asked,
        schedule,
        initslo=given.get("initslo"),
        is_manual=bool(value["equreform"]) or any(name in given for name in _MANUAL),
        given=given,
        extra={name: value[name] for name in extra or ()},
        **{
            name: value[name]
            for name in ("initsup", "bigm", "allsolves", "testtol", "subsolver", "subsolveropt")
        },
    )
    _check(settings)
    for change in changes:
        logger.warning(f"NLPEC option {change}")
    if settings.is_manual:
        logger.info(f"NLPEC reformulation options:\n{settings}")
    return settings


def given_options(
    layers: tuple[Mapping[str, Any] | None, ...], declared: Mapping[str, Option]
) -> dict[str, Any]:
    """The settled value of each option that `layers` or their files name."""
    spelling = {name.lower(): name for name in declared}
    given: dict[str, Any] = {}
    for layer in layers:
        for written, value, place in _settings_of(layer or {}, declared):
            name = spelling.get(written.lower())
            if name is None:
                advice = values.suggestion(written, declared) or " The option help lists them all."
                raise ValueError(f"{place}Unknown option {written!r}.{advice}")
            if name == "optfile":
                raise ValueError(f"{place}An option file cannot name another. Copy its lines in.")
            if value is not None:
                option = declared[name]
                try:
                    given[name] = option.updated(given.get(name, option.initial), value)
                except ValueError as fault:
                    raise ValueError(f"{place}Option {name}: {fault}") from None
    return given


def help_text(declared: Mapping[str, Option] = OPTIONS) -> str:
    lines = ["NLPEC options. [2]: one value, or two for singly and doubly bounded pairs."]
    for name, option in declared.items():
        words = f" One of {', '.join(p.choices)}." if isinstance(p := option.parse, Word) else ""
        lines += textwrap.wrap(
            f"{option.description}{words} Default: {option.default}.",
            width=100,
            initial_indent=f"  {name + ' [2]' * option.two_valued:<19}",
            subsequent_indent=" " * 21,
        )
    return "\n".join(lines)


def _settings_of(layer: Mapping[str, Any], declared: Mapping[str, Option]) -> Iterator[Setting]:
    if not isinstance(layer, Mapping):
        raise ValueError(f"options takes a dict, such as {{'reftype': 'FB'}}, not {layer!r}.")
    two_valued = {name.lower() for name, option in declared.items() if option.two_valued}
    settings = [Setting(str(name), value) for name, value in layer.items()]
    for name, path, _ in settings:
        if name.lower() == "optfile" and path is not None:
            yield from read_option_file(path, two_valued)
    yield from (setting for setting in settings if setting.name.lower() != "optfile")


def _check(settings: Settings) -> None:
    lowest = settings.initslo or 0.0
    if lowest > settings.initsup or lowest == math.inf or settings.initsup == -math.inf:
        raise ValueError(
            f"initslo {lowest:g} and initsup {settings.initsup:g} leave the slacks no value."
        )
    for solve, mu in enumerate(settings.schedule):
        later = "Keep initmu, updatefac and finalmu above 0."
        settings.check_mu(mu, later if solve else "Set initmu above 0, for example initmu=1.")
