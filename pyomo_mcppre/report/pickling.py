"""Pickle a constructed model for another process, even if its rules are lambdas."""

import io
import pickle
import sys
from types import FunctionType
from typing import Any, NoReturn


def pack(block: Any, *extras: Any) -> bytes:
    """Components that `extras` mention are those of the same copy."""
    stream = io.BytesIO()
    # A block holds its parent only weakly, so the whole model is pickled.
    _ModelPickler(stream, pickle.HIGHEST_PROTOCOL).dump((block.model(), block, *extras))
    return stream.getvalue()


def unpack(pickled: bytes) -> tuple[Any, ...]:
    """The whole model, which the caller must hold on to, then what was packed."""
    return pickle.loads(pickled)


class _ModelPickler(pickle.Pickler):
    """Replaces each function that cannot be imported: a constructed model needs no rules."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, FunctionType) and not _is_importable(value):
            return _MissingFunction, (value.__qualname__,)
        return NotImplemented


class _MissingFunction:
    def __init__(self, name: str) -> None:
        self._name = name

    def __call__(self, *arguments: Any, **keywords: Any) -> NoReturn:
        raise RuntimeError(
            f"The function {self._name} could not be sent to the executor. "
            "Define it at the top level of a module that the workers can import."
        )


def _is_importable(function: FunctionType) -> bool:
    found = None if function.__module__ == "__main__" else sys.modules.get(function.__module__)
    for part in function.__qualname__.split("."):
        found = getattr(found, part, None)
    return found is function
