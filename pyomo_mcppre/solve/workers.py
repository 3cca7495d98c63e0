"""Run numbered tasks here or on an executor, with the same results in the same order."""

import atexit
import gc
import io
import os
import pickle
import tempfile
import time
import uuid
from collections import deque
from collections.abc import Callable, Collection, Generator, Iterator
from concurrent.futures import Executor, Future, wait
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from pyomo.core.base.component import ComponentBase

from pyomo_mcppre.solve.backends.compiled_calls import POLL
from pyomo_mcppre.solve.run import Run

# task(number, the seconds that it may take, whether it has been called off)
Work = Callable[[int, float, Callable[[], bool] | None], Any]

# The most tasks that wait or run on an executor at one time.
_IN_FLIGHT = 128
# The most seconds to wait for tasks that have been called off, and the most as a share of the time.
_GRACE, _GRACE_SHARE = 3.0, 0.05
# Marks an exception that a task would also have raised without an executor.
_FROM_TASK = "_raised_by_task"


class Parcel:
    """A task as bytes, so that each run has a copy of its own and none has the user's model.

    Components become their names. `shared` objects, which may not pickle, stay as they are.
    """

    def __init__(self, task: Work, shared: Collection[Any]) -> None:
        self._shared = list(shared)
        known: dict[int, int | str] = {id(item): k for k, item in enumerate(self._shared)}
        taken: set[str] = set()

        class Packer(pickle.Pickler):
            def persistent_id(self, item: Any) -> int | str | None:
                if isinstance(item, ComponentBase) and id(item) not in known:
                    name = str(item)
                    known[id(item)] = name = f"{name}_{len(taken)}" if name in taken else name
                    taken.add(name)
                return known.get(id(item))

        stream = io.BytesIO()
        Packer(stream, pickle.HIGHEST_PROTOCOL).dump(task)
        self._bytes = stream.getvalue()

    def open(self) -> Work:
        shared = self._shared

        class Unpacker(pickle.Unpickler):
            def persistent_load(self, key: int | str) -> Any:
                return key if isinstance(key, str) else shared[key]

        return Unpacker(io.BytesIO(self._bytes)).load()


def results(
    parcel: Parcel, count: int, executor: Executor | None, run: Run
) -> Generator[Any, None, None]:
    """The results of the tasks 1 to `count`, as far as time allows. Close it to call them off."""
    with _collecting_garbage():
        if executor is not None:
            yield from _on_executor(parcel, count, executor, run)
            return
        for number in range(1, count + 1):
            if run.expired:
                return
            yield parcel.open()(number, run.left, None)


@contextmanager
def _collecting_garbage() -> Iterator[None]:
    """A solve pauses the collector. Many tasks need it, and a forked worker keeps its state."""
    was_on = gc.isenabled()
    gc.enable()
    try:
        yield
    finally:
        if not was_on:
            gc.disable()


def _on_executor(parcel: Parcel, count: int, executor: Executor, run: Run) -> Iterator[Any]:
    # An executor cannot stop a task that runs, so tasks look for this file. The clock is the
    # calendar's, which is the only one that machines share.
    stop = Path(tempfile.gettempdir(), f"nlpec-stop-{uuid.uuid4().hex}")
    work = partial(_work, parcel, time.time() + run.left, run.left, str(stop))
    pending: deque[Future[Any]] = deque()
    submitted, grace = 0, min(_GRACE, _GRACE_SHARE * run.left)
    try:
        while (pending or submitted < count) and not run.expired:
            if pending and pending[0].done():
                yield from _result(pending.popleft())
            elif submitted < count and len(pending) < _IN_FLIGHT:
                submitted += 1
                with _blaming_the_executor():
                    pending.append(executor.submit(work, submitted))
            else:
                wait([pending[0]], min(POLL, run.left))
        for future in [future for future in pending if future.done()]:
            yield from _result(future)
    finally:
        _call_off(pending, stop, grace)


def _work(parcel: Parcel, end: float, seconds: float, stop: str, number: int) -> Any:
    seconds = min(seconds, end - time.time())
    if seconds <= 0 or os.path.exists(stop):
        return None
    task = parcel.open()
    try:
        return task(number, seconds, partial(os.path.exists, stop))
    except Exception as error:
        setattr(error, _FROM_TASK, True)
        raise


def _result(future: Future[Any]) -> list[Any]:
    with _blaming_the_executor():
        found = future.result()
    return [] if found is None else [found]


@contextmanager
def _blaming_the_executor() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if getattr(error, _FROM_TASK, False):
            raise
        raise RuntimeError(
            f"The executor could not run a start ({type(error).__name__}: {error}). It must be "
            "open, its workers need pyomo_mcppre, and a subsolver object or an ExternalFunction "
            "must pickle to reach another process. Without the option executor, the starts run "
            "in this process."
        ) from error


def _call_off(futures: Collection[Future[Any]], stop: Path, grace: float) -> None:
    """Tasks are told to stop before they are cancelled: Dask calls one cancelled that runs on."""
    if all(future.done() for future in futures):
        return
    try:
        with suppress(OSError):
            stop.touch()
        wait(futures, grace)
    finally:
        remove = partial(stop.unlink, missing_ok=True)
        if late := [future for future in futures if not future.done()]:
            atexit.register(remove)
            for future in late:
                future.cancel()
        else:
            remove()
