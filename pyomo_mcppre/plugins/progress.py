"""The log of `tee` and `logfile`, which shows signs of life while one solve takes long."""

import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import TextIO

# The seconds of silence after which a line is written.
PATIENCE = 5.0


class ProgressLog:
    def __init__(self, streams: Sequence[TextIO]) -> None:
        self.streams = [stream for stream in streams if stream]  # sys.stdout may be None
        self._began = self._last = time.perf_counter()

    def say(self, text: str) -> None:
        self._last = time.perf_counter()
        for stream in self.streams:
            stream.write(f"{text}\n")  # in one piece, since two threads write
            stream.flush()

    @contextmanager
    def watched(self) -> Iterator[None]:
        """A thread breaks the silence: the solve itself may be deep in compiled code."""
        ended = threading.Event()

        def watch() -> None:
            while not ended.wait(self._last + PATIENCE - time.perf_counter()):
                if time.perf_counter() >= self._last + PATIENCE:
                    with suppress(OSError, ValueError):  # the solve's own next line reports it
                        self.say(f"Still solving after {time.perf_counter() - self._began:.0f} s.")

        thread = threading.Thread(target=watch, daemon=True)
        thread.start()
        try:
            yield
        finally:
            ended.set()
            thread.join()
