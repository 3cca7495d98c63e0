"""Domains for Pyomo's `ConfigValue`. Each takes a Python object or the text of an option file.

Pyomo's own domains refuse GAMS's spellings (`1d-2`, `on`, a bare flag), and accept NaN.
"""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from itertools import islice
from numbers import Real
from typing import Any

from pyomo_mcppre.errors import brief, suggestion

_NUMBER = re.compile(r"[+-]?((\d+(\.\d*)?|\.\d+)([ed][+-]?\d+)?|inf|infinity)", re.IGNORECASE)
_FLAGS = {
    **dict.fromkeys(("", "1", "yes", "y", "on", "true"), True),
    **dict.fromkeys(("0", "no", "n", "off", "false"), False),
}


@dataclass(frozen=True, slots=True)
class TwoValued:
    """A value for singly bounded pairs and one for doubly bounded pairs. "*" leaves one unset."""

    domain: Callable[[Any], Any]

    def __call__(self, value: Any, old: Any = ("*", "*")) -> tuple[Any, ...]:
        return tuple(
            before if part is None or part == "*" else self.domain(part)
            for before, part in zip(old or (None, None), _split_in_two(value), strict=True)
        )

    def domain_name(self) -> str:
        kind = f"of {self.domain.domain_name()}" if isinstance(self.domain, Choice) else "numbers"
        return f"one or two {kind}"


@dataclass(frozen=True, slots=True)
class Choice:
    """One of `choices`, in any letter case."""

    choices: tuple[str, ...]

    def __call__(self, value: Any) -> str:
        for choice in self.choices:
            if isinstance(value, str) and choice.lower() == value.strip().lower():
                return choice
        advice = suggestion(value, self.choices)
        raise ValueError(f"{brief(value)} is not one of {', '.join(self.choices)}.{advice}")

    def domain_name(self) -> str:
        return f"{{{', '.join(self.choices)}}}"


def number(value: Any) -> float:
    if isinstance(value, str):
        text = value.strip().replace("\N{MINUS SIGN}", "-")
        if _NUMBER.fullmatch(text):
            return float(text.lower().replace("d", "e"))
        if re.search(r"\d,\d", text):
            raise ValueError(
                f"{brief(value)} holds a comma. Write decimals with a point, "
                "and put a space between two values."
            )
    elif isinstance(value, Real) and not isinstance(value, bool) and value == value:
        try:
            return float(value)
        except OverflowError:
            raise ValueError("the number is too large.") from None
    raise ValueError("a number is missing." if value == "" else f"{brief(value)} is not a number.")


def nonnegative(value: Any) -> float:
    if not 0 <= (result := number(value)) < math.inf:
        raise ValueError(f"{brief(value)} must be finite and at least 0.")
    return result


def positive(value: Any) -> float:
    if not 0 < (result := number(value)) < math.inf:
        raise ValueError(f"{brief(value)} must be finite and above 0.")
    return result


def nonnegative_or_none(value: Any) -> float | None:
    return None if isinstance(value, str) and value.lower() == "none" else nonnegative(value)


def count(value: Any) -> int:
    if not nonnegative(value).is_integer():
        raise ValueError(f"{brief(value)} is not a whole number.")
    return int(number(value))


@dataclass(frozen=True, slots=True)
class Count:
    """A whole number from 0 to `limit`."""

    limit: int

    def __call__(self, value: Any) -> int:
        if count(value) > self.limit:
            raise ValueError(f"{brief(value)} is above the limit of {self.limit:,}.")
        return count(value)

    def domain_name(self) -> str:
        return f"whole number up to {self.limit:,}"


def flag(value: Any) -> bool:
    """A flag that is named without a value is on."""
    word = str(value).strip().lower().removesuffix(".0")
    if word not in _FLAGS:
        raise ValueError(f"{brief(value)} is neither on (1, yes, true) nor off (0, no, false).")
    return _FLAGS[word]


def name_or_object(value: Any) -> Any:
    """A subsolver. The manual's "auto" is the default one."""
    if not isinstance(value, str):
        return value
    if not value.strip():
        raise ValueError("a name is missing.")
    return None if value.strip().lower() == "auto" else value.strip()


def big_m(value: Any) -> float | dict[str, float]:
    """One number, or one for each pair. Pairs are keyed by name, which a clone keeps."""
    if isinstance(value, Mapping):
        return {str(pair): positive(size) for pair, size in value.items()}
    return positive(value)


def _split_in_two(value: Any) -> list[Any]:
    if isinstance(value, str):
        # A comma between two digits is left in, for `number` to refuse.
        parts = re.split(r"\s*,\s+|\s+,?|(?<!\d)[,/]|,(?!\d)", value.strip())
    else:
        parts = list(islice(value, 3)) if isinstance(value, Iterable) else [value]
    if len(parts) not in (1, 2):
        raise ValueError(
            f"{brief(value)} is not one or two values (for singly, then doubly bounded pairs). "
            "In a file, a comment after a value starts with # or !."
        )
    return [parts[0], parts[-1]]
