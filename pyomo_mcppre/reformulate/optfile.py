"""Option files, as editors save them: one `name value` on each line."""

import codecs
import os
import re
from collections.abc import Container, Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from pyomo_mcppre.errors import brief, logger
from pyomo_mcppre.reformulate.values import number

MOST_BYTES = 1_000_000
LONGEST_LINE = 10_000
_QUOTES = "\"'\u2018\u2019\u201c\u201d"
_TOKEN = re.compile(rf"[{_QUOTES}][^{_QUOTES}]*[{_QUOTES}]|[#!].*|[^\s=#!]+")
# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}
# Byte-order marks of joined files, zero-width spaces, and the end-of-file mark of DOS.
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\x1a"))


class Setting(NamedTuple):
    """`place` is where it was found, as the start of an error message."""

    name: str
    value: Any
    place: str = ""


def read_option_file(path: Any, two_valued: Container[str] = ()) -> Iterator[Setting]:
    if not isinstance(path, (str, os.PathLike)):
        raise ValueError(
            f"optfile takes the path of a file, such as 'nlpec.opt', not {brief(path)}."
        )
    text = _decode(_contents(path)).translate(_INVISIBLE)
    if not text.strip():
        logger.warning(f"The option file '{path}' is empty.")
    # `splitlines` would also split a comment at characters that a code page uses for letters.
    for line_number, line in enumerate(re.split(r"\r{0,9}\n|\r", text), start=1):
        if len(line) > LONGEST_LINE:
            raise ValueError(
                f"{path}, line {line_number}: It has {len(line):,} characters, and the limit is "
                f"{LONGEST_LINE:,}. Write one option on each line."
            )
        tokens = [token for token in _TOKEN.findall(line) if token[0] not in "#!"]
        if tokens and not tokens[0].startswith("*"):
            name = tokens[0].strip(_QUOTES)
            # A star opens a comment, except as one of the two values of a two-valued option.
            places = 2 if name.lower() in two_valued else 0
            stars = (k for k, token in enumerate(tokens) if k > places and token.startswith("*"))
            values = [token.strip(_QUOTES) for token in tokens[1 : next(stars, None)]]
            yield Setting(name, " ".join(values), f"{path}, line {line_number}: ")


def read_subsolver_options(subsolver: str, subsolveropt: int) -> dict[str, Any]:
    """Read NAME.opt for 1, NAME.op2 for 2, NAME.o10 for 10 and NAME.100 for 100, as GAMS does."""
    if not subsolveropt:
        return {}
    digits = "" if subsolveropt == 1 else str(subsolveropt)
    suffix = "opt"[: max(0, 3 - len(digits))] + digits
    return {name: as_number(text) for name, text, _ in read_option_file(f"{subsolver}.{suffix}")}


def option_file_text(options: Mapping[str, Any]) -> str:
    """What `read_option_file` reads back as `options`."""
    given = {name: value for name, value in options.items() if value is not None}
    return "".join(f"{name} {_as_text(name, value)}\n" for name, value in given.items())


def _contents(path: Any) -> bytes:
    if not os.path.isfile(path):
        fault = "is not a file" if os.path.exists(path) else "does not exist"
        raise FileNotFoundError(f"The option file '{os.path.abspath(path)[:300]}' {fault}.")
    with open(path, "rb") as stream:
        data = stream.read(MOST_BYTES + 1)
    if len(data) > MOST_BYTES:
        raise ValueError(
            f"The option file '{path}' is larger than the limit of {MOST_BYTES:,} bytes. "
            "Name a text file with one option on each line, such as 'reftype FB'."
        )
    return data


def _decode(data: bytes) -> str:
    for encoding, marks in _BYTE_ORDER_MARKS.items():
        if data.startswith(marks):
            return data.decode(encoding, errors="replace")
    # Without a mark, UTF-16 shows in the zero byte that goes with each ASCII character.
    if data.count(0) > len(data) / 8:
        little = data[1::2].count(0) > data[::2].count(0)
        return data.decode("utf-16-le" if little else "utf-16-be", errors="replace")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # Names and values are ASCII, so it does not matter which code page the comments are in.
        return data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")


def as_number(text: str) -> Any:
    for kind in (int, number):
        with suppress(ValueError):
            return kind(text)
    return text


def _as_text(name: str, value: Any) -> str:
    if isinstance(value, (tuple, list)):
        return " ".join(dict.fromkeys("*" if v is None else _as_text(name, v) for v in value))
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, (str, int, float, os.PathLike)):
        raise ValueError(f"An option file cannot hold {name}={brief(value)}. Pass it as a keyword.")
    return f'"{value}"' if re.search("[#!=]", str(value)) else str(value)
