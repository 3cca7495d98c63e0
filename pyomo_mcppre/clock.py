"""The deadline of the solve that runs in this thread, for code that is far from its `Run`."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_DEADLINE = ContextVar("deadline", default=math.inf)


class OutOfTime(Exception):
    """Ends a piece of work that has nothing to show until it is whole."""


@contextmanager
def until(deadline: float) -> Iterator[None]:
    """Within this block, `check_time` raises once `time.perf_counter()` reaches the deadline."""
    token = _DEADLINE.set(deadline)
    try:
        yield
    finally:
        _DEADLINE.reset(token)


def seconds_left() -> float:
    return max(_DEADLINE.get() - time.perf_counter(), 0.0)


def check_time() -> None:
    if time.perf_counter() >= _DEADLINE.get():
        raise OutOfTime
