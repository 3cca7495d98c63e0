"""The options of `mcp.presolve`."""

from typing import Any

from pyomo.common.config import (
    Bool,
    ConfigDict,
    ConfigValue,
    NonNegativeFloat,
    NonNegativeInt,
)

from pyomo_mcppre.errors import suggestion


def _unknown(kind: str, name: Any, known: Any) -> ValueError:
    hint = suggestion(name, known) or f" Choose from {', '.join(known)}."
    return ValueError(f"Unknown presolve {kind} '{name}'.{hint}")


def _rule_names(value: Any) -> tuple[str, ...]:
    if not value:
        return ()
    from pyomo_mcppre.presolve.rules import RULE_NAMES

    names = value.replace(",", " ").split() if isinstance(value, str) else list(value)
    for name in names:
        if str(name).lower() not in RULE_NAMES:
            raise _unknown("rule", name, RULE_NAMES)
    return tuple(name.lower() for name in names)


def _components(value: Any) -> tuple[Any, ...]:
    return (value,) if hasattr(value, "ctype") or isinstance(value, str) else tuple(value)


def _tolerance(value: Any) -> float:
    if not 0 < float(value) <= 1e-3:
        raise ValueError("Give a number above 0 and at most 1e-3.")
    return float(value)


def _reductions(value: Any) -> int:
    return _up_to(10**12, value)


def _block_size(value: Any) -> int:
    """A block of n pairs has 3^n branches."""
    return _up_to(12, value)


def _up_to(limit: int, value: Any) -> int:
    if NonNegativeInt(value) > limit:
        raise ValueError(f"The limit is {limit:,}.")
    return NonNegativeInt(value)


def _cones(value: Any) -> bool | str:
    word = str(value).lower()
    if word in ("abs", "binary"):
        return word
    try:
        return Bool(value)
    except ValueError:
        raise ValueError("Give True, False, 'abs' or 'binary'.") from None


class _Options(ConfigDict):
    def set_value(self, value: Any) -> Any:
        if isinstance(value, dict):
            for name in value:
                if str(name).lower() not in self:
                    raise _unknown("option", name, list(self))
            value = {name.lower(): entry for name, entry in value.items()}
        return super().set_value(value)


CONFIG = _Options("mcp.presolve")
for _name, _default, _domain, _description in (
    ("rules", None, _rule_names, "The only rules to apply. By default, all."),
    ("skip", (), _rule_names, "Rules not to apply."),
    ("keep", (), _components, "Vars that will be constrained or optimised later."),
    ("tolerance", 1e-9, _tolerance, "The margin by which a sign must be clear."),
    ("timelimit", None, NonNegativeFloat, "Seconds after which no further reduction starts."),
    ("max_reductions", None, _reductions, "Stop after this many reductions."),
    ("adaptive", False, Bool, "Spend effort only where a sample shows that it pays."),
    ("box_pairs", True, Bool, "If off, write only one-sided pairs and equations."),
    ("block_size", 4, _block_size, "The most pairs in a block that is enumerated."),
    ("cones", False, _cones, "Rewrite second-order cones: True, 'abs' or 'binary'."),
):
    CONFIG.declare(_name, ConfigValue(_default, _domain, _description))
