"""Make compiled code stop when a signal handler raises, and leave other threads' output alone."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager, redirect_stdout
from typing import Any, TypeVar

T = TypeVar("T")

_NAMES = ("INT", "TERM", "HUP", "QUIT", "ALRM", "USR1", "USR2", "XCPU", "BREAK")
_SIGNALS = [getattr(signal, f"SIG{name}") for name in _NAMES if hasattr(signal, f"SIG{name}")]
# A wait is cut into pieces of so many seconds, since on Windows no signal ends one.
POLL = 0.1
_MUTING = threading.Lock()


@contextmanager
def interruptible() -> Iterator[None]:
    """CasADi stops when a signal handler raises, but then drops the exception. Raise it again."""
    is_main = threading.current_thread() is threading.main_thread()
    before = {n: h for n in (_SIGNALS if is_main else ()) if callable(h := signal.getsignal(n))}
    raised: list[BaseException] = []

    def handle(number: int, frame: Any) -> None:
        try:
            before[number](number, frame)
        except BaseException as error:
            raised.append(error)
            raise

    try:
        for number in before:
            signal.signal(number, handle)
        yield
    finally:
        for number, handler in before.items():
            if signal.getsignal(number) is handle:  # or else a handler has put in another
                signal.signal(number, handler)
        if raised:
            raise raised[0] from None


def in_thread(work: Callable[[], T], stop: Callable[[], object]) -> T:
    """For code that never looks at signals. If a handler raises, `stop` has to end the work."""
    future: Future[T] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    thread = threading.Thread(target=run, daemon=True)
    try:
        thread.start()
        while not future.done():
            wait([future], POLL)
    finally:
        while thread.is_alive():
            if not future.done():
                stop()
            thread.join(POLL)
    return future.result()


@contextmanager
def muted_thread() -> Iterator[None]:
    """Drop what this thread writes to `sys.stdout` during a short call. Others are still heard."""
    with _MUTING, redirect_stdout(sys.stdout and _OtherThreads(sys.stdout)):
        yield


class _OtherThreads:
    def __init__(self, stream: Any) -> None:
        self._stream, self._muted = stream, threading.get_ident()

    def write(self, text: str) -> int:
        return len(text) if threading.get_ident() == self._muted else self._stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)
