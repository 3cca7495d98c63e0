"""Make compiled code behave: stop at Ctrl-C, and keep off the terminal."""

import io
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, redirect_stdout
from typing import Any, TypeVar

from pyomo.common.tee import redirect_fd

T = TypeVar("T")


@contextmanager
def interruptible() -> Iterator[None]:
    """CasADi stops when a signal handler raises, but then drops the exception. Raise it again."""
    before = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(before):
        yield
        return
    raised: list[BaseException] = []

    def handle(number: int, frame: Any) -> None:
        try:
            before(number, frame)
        except BaseException as error:
            raised.append(error)
            raise

    signal.signal(signal.SIGINT, handle)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
        if raised:
            raise raised[0] from None


def in_background(work: Callable[[], T]) -> T:
    """For code that never looks at signals. After Ctrl-C it runs on unheard, to its own end."""
    future: Future[T] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    while thread.is_alive():
        thread.join(0.1)
    return future.result()


@contextmanager
def silenced() -> Iterator[None]:
    """Standard output belongs to the whole process, so only the main thread may redirect it."""
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            stack.enter_context(redirect_fd(1, synchronize=False))
            stack.enter_context(redirect_stdout(io.StringIO()))
        yield
