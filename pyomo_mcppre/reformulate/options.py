"""The options of the NLPEC manual, and how several layers of them become `Settings`."""

import math
import textwrap
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from pyomo.common.config import ConfigDict, ConfigValue

from pyomo_mcppre.errors import brief, logger, suggestion
from pyomo_mcppre.reformulate import values
from pyomo_mcppre.reformulate.consistency import make_consistent
from pyomo_mcppre.reformulate.forms import DISCRETE, EQUREFORM, NCP_FUNCTIONS, PRODUCTS, Form
from pyomo_mcppre.reformulate.optfile import Setting, read_option_file
from pyomo_mcppre.reformulate.settings import Schedule, Settings
from pyomo_mcppre.reformulate.values import (
    Choice,
    Count,
    TwoValued,
    count,
    flag,
    nonnegative,
    number,
)


def _form_option(choices: tuple[str, ...], description: str) -> ConfigValue:
    return ConfigValue(choices[0], TwoValued(Choice(choices)), description)


def preset(value: Any) -> int:
    if count(value) > len(EQUREFORM):
        raise ValueError(f"{brief(value)} must be from 0 to {len(EQUREFORM)}.")
    return count(value)


OPTIONS = ConfigDict("The options of GAMS's NLPEC")
for _name, _option in {
    "reftype": _form_option((*PRODUCTS, *NCP_FUNCTIONS, *DISCRETE), "What a pair is replaced by."),
    "slack": _form_option(("positive", "none", "free", "one"), "Slacks for a pair's function."),
    "constraint": _form_option(("equality", "inequality"), "Whether a product is = mu or <= mu."),
    "aggregate": _form_option(("none", "partial", "full"), "Which products share one row."),
    "NCPBounds": _form_option(
        ("none", "function", "variable", "all"), "Which arguments of an NCP function get a bound."
    ),
    "equreform": ConfigValue(0, preset, "A preset, 1 to 33, that overrides the five above."),
    "nocheck": ConfigValue(False, flag, "Build the options as given, even if inconsistent."),
    "initslo": ConfigValue(0.0, number, "Lower bound of slacks; of free ones only if given."),
    "initsup": ConfigValue(math.inf, number, "Upper bound of slacks."),
    "bigm": ConfigValue(None, values.big_m, "The big-M to use where no bound can be proved."),
    "initmu": ConfigValue(0.0, TwoValued(nonnegative), "mu in the first solve."),
    "numsolves": ConfigValue(
        0, Count(10_000), "The number of further solves, each with a smaller mu."
    ),
    "updatefac": ConfigValue(0.1, TwoValued(nonnegative), "The factor on mu for each of them."),
    "finalmu": ConfigValue(None, TwoValued(values.nonnegative_or_none), "mu in one last solve."),
    "allsolves": ConfigValue(False, flag, "Go on after a solve has failed."),
    "testtol": ConfigValue(1e-5, nonnegative, "The largest residual that counts as a solution."),
    "subsolver": ConfigValue(None, values.name_or_object, "The solver of the reformulated model."),
    "subsolveropt": ConfigValue(
        0, Count(9999), "Read the subsolver's NAME.opt (1), NAME.op2 (2), ..."
    ),
    "optfile": ConfigValue(None, Path, "A file of options, which those given beside it override."),
    "help": ConfigValue(False, flag, "Print this list."),
}.items():
    OPTIONS.declare(_name, _option)

_TWO_VALUED = {name.lower() for name in OPTIONS if isinstance(OPTIONS.get(name)._domain, TwoValued)}
_MANUAL = (*Form._fields, "initslo", "initsup", "initmu", "numsolves", "updatefac", "finalmu")
_COPIED = ("initsup", "bigm", "allsolves", "testtol", "subsolver", "subsolveropt")


class Foreign(NamedTuple):
    """Other solvers' options. `adopt` gives the setting that one stands for, or None if unknown.

    `names` are suggested for a misspelt one.
    """

    adopt: Callable[[Setting], Setting | None] = lambda setting: None
    names: Sequence[str] = ()


_NO_FOREIGN = Foreign()


def gather(
    *layers: Mapping[str, Any] | None,
    config: ConfigDict = OPTIONS,
    foreign: Foreign = _NO_FOREIGN,
    warn: Callable[[str], None] = logger.warning,
) -> Settings:
    """Merge and check the options, and warn of each that the consistency checks change.

    A later layer wins, and within a layer its `optfile` comes first. None means "not given".
    What `config` declares beyond `OPTIONS` goes to `Settings.extra`.
    """
    given = given_options(layers, config, foreign)
    value = config.value() | given
    if value["help"]:
        print(_help_text(config))
    finalmu = value["finalmu"] or (None, None)
    schedule = Schedule(value["initmu"], value["updatefac"], value["numsolves"], finalmu)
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
        extra={name: value[name] for name in value if name not in OPTIONS},
        **{name: value[name] for name in _COPIED},
    )
    _check(settings)
    for change in changes:
        # A default that has to give way is no option of the user's that had no effect.
        (warn if change.split()[0] in given else logger.warning)(f"NLPEC option {change}")
    if settings.is_manual:
        logger.info(f"NLPEC reformulation options:\n{settings}")
    return settings


def given_options(
    layers: Sequence[Mapping[str, Any] | None], config: ConfigDict, foreign: Foreign = _NO_FOREIGN
) -> dict[str, Any]:
    """The value of each option that `layers` or their files name, by its declared name."""
    spelling = {name.lower(): name for name in config}
    given: dict[str, Any] = {}
    for layer in filter(None, layers):
        for setting in _settings_of(layer):
            known = setting if setting.name.lower() in spelling else foreign.adopt(setting)
            if known is None:
                advice = suggestion(setting.name, [*config, *foreign.names])
                advice = advice or " The option help lists them all."
                raise ValueError(f"{setting.place}Unknown option {brief(setting.name)}.{advice}")
            name, value, place = spelling.get(known.name.lower(), known.name), *known[1:]
            if name == "optfile":
                raise ValueError(f"{place}An option file cannot name another. Copy its lines in.")
            if value is not None and name in config:
                old = given.get(name, config[name])
                given[name] = cast(config.get(name), value, f"{place}Option {name}", old)
            elif value is not None:
                given[name] = value
    return given


def cast(option: ConfigValue, value: Any, label: str, old: Any = None) -> Any:
    """`value` in the option's domain. A "*" takes its part of `old`, and `label` heads an error."""
    domain = option._domain  # `set_value` would bury the domain's message in its own
    try:
        return domain(value, old) if isinstance(domain, TwoValued) else domain(value)
    except ValueError as fault:
        raise ValueError(f"{label}: {fault}") from None


def _help_text(config: ConfigDict) -> str:
    lines = ["NLPEC options. Of two values, the first is for singly bounded pairs."]
    for option in map(config.get, config):
        takes = f" Takes {option.domain_name()}." * isinstance(option._domain, Choice | TwoValued)
        text = f"{option._description}{takes} Default: {option.value()}."
        head = f"  {option.name():<19}"
        lines += textwrap.wrap(text, 100, initial_indent=head, subsequent_indent=" " * len(head))
    return "\n".join(lines)


def _settings_of(layer: Mapping[str, Any]) -> Iterator[Setting]:
    if not isinstance(layer, Mapping):
        raise ValueError(f"options takes a dict, such as {{'reftype': 'FB'}}, not {brief(layer)}.")
    settings = [Setting(str(name), value) for name, value in layer.items()]
    for name, path, _ in settings:
        if name.lower() == "optfile" and path is not None:
            yield from read_option_file(path, _TWO_VALUED)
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
