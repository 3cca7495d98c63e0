"""SCIP, in a process of its own unless the search is a short one.

SCIP's presolvers, LP solves and sub-searches do not all look at the clock or at an interrupt, its
libraries write to the terminal, and on a hard nonlinear model they may crash. A process can be
ended at any moment, and has told us of each point by then.
"""

import contextvars
import math
import os
import pickle
import queue
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Protocol

from pyomo_mcppre.solve.backends import scip_worker
from pyomo_mcppre.solve.backends.compiled_calls import POLL, in_thread
from pyomo_mcppre.solve.run import Run

_SETTINGS: dict[str, Any] = {
    # Tolerances under 1e-10 are more than its LP solver takes.
    "constraints/nonlinear/tightenlpfeastol": False,
    "heuristics/multistart/freq": -1,  # the listener's local solves do its work
    "heuristics/subnlp/freq": 1,  # whatever the emphasis
    "timing/statistictiming": False,
}
# A quick search is a bare tree, which ends before a process could start.
_QUICK = {"limits/totalnodes": 40, "branching/pscost/priority": 10**6, "misc/usesymmetry": 0}
# The derivatives of SCIP's NLP solver have room for 64 threads in a process's life, and then crash.
_IN_A_THREAD = {"nlp/disable": True}
_QUICK_SECONDS = 1.0
_SECONDS_TO_START, _SECONDS_TO_END = 30.0, 0.2


class Listener(Protocol):
    def on_point(self, values: list[float]) -> None:
        """SCIP has a new best point."""

    def on_bound(self, bound: float, nodes: int) -> None: ...

    def on_relaxation(self, values: list[float], nodes: int) -> list[float] | None:
        """A better feasible point, if one can be made from that of a relaxation."""


@dataclass(slots=True)
class ScipResult:
    """`status` is SCIP's own word, or else begins with "error"."""

    status: str = ""
    bound: float = -math.inf
    nodes: int = 0


class Scip:
    """A context manager. Its searches share one process, which does not outlive it."""

    def __init__(self) -> None:
        self._child: _Child | None = None
        # In a frozen program, sys.executable is that program.
        self._can_spawn = bool(sys.executable) and not getattr(sys, "frozen", False)

    def __enter__(self) -> "Scip":
        return self

    def __exit__(self, *error: Any) -> None:
        if self._child:
            self._child.close()
        self._child = None

    def prepare(self) -> None:
        """Let the process start while other work goes on."""
        if self._can_spawn and not self._child:
            try:
                self._child = _Child()
            except OSError:
                self._can_spawn = False

    def search(
        self,
        model: dict[str, Any],
        start: list[float] | None,
        settings: dict[str, Any],
        listener: Listener,
        run: Run,
        is_quick: bool = False,
        heuristics: str = "DEFAULT",
    ) -> ScipResult:
        """`heuristics` is the emphasis on SCIP's own: "OFF", "FAST" or "DEFAULT"."""
        result = ScipResult()

        def hear(kind: str, *content: Any) -> Any:
            if kind == "end":
                result.status, result.bound, result.nodes = content
                return None
            if kind == "bound":
                result.bound, result.nodes = content
            return getattr(listener, f"on_{kind}")(*content)

        child = None if is_quick else self._ready_child(run)
        if run.expired:
            return ScipResult("timelimit")
        job: dict[str, Any] = {"model": model, "start": start, "is_quick": is_quick}
        job["heuristics"] = heuristics
        job["settings"] = _SETTINGS | settings | (_QUICK if is_quick else {})
        job["seconds"] = min(run.left, _QUICK_SECONDS) if is_quick else run.left
        if child is None:
            job["settings"] |= _IN_A_THREAD
            _search_here(job, hear)
            return result
        child.send(job)
        while not result.status:
            if message := child.receive(run.deadline + _SECONDS_TO_END, run.is_called_off):
                answer = hear(*message)
                if message[0] == "relaxation":
                    child.send(answer)
            else:
                result.status = "timelimit" if run.expired else "error (its process crashed)"
                self.__exit__()
        return result

    def _ready_child(self, run: Run) -> "_Child | None":
        self.prepare()
        deadline = min(run.deadline, time.perf_counter() + _SECONDS_TO_START)
        if self._child and self._child.receive(deadline) != ("ready",):
            self.__exit__()
            self._can_spawn = False
        return self._child


def _search_here(job: dict[str, Any], hear: Any) -> None:
    raised: list[BaseException] = []

    def tell(*message: Any) -> Any:
        try:
            return None if raised else hear(*message)
        except BaseException as error:  # pyscipopt would print it, and carry on
            raised.append(error)
            return session.stop()

    session, context = scip_worker.Session(job, tell), contextvars.copy_context()
    in_thread(lambda: context.run(session.run), session.stop)
    session.free()
    if raised:
        raise raised[0]


class _Child:
    def __init__(self) -> None:
        self._process: Any = subprocess.Popen(
            [sys.executable, scip_worker.__file__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        )
        self._messages = queue.SimpleQueue[Any]()
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def _read(self) -> None:
        with suppress(Exception):  # the end of the pipe, wherever in a message it comes
            while True:
                self._messages.put(pickle.load(self._process.stdout))
        self._messages.put(None)

    def send(self, message: Any) -> None:
        with suppress(OSError):  # `receive` will show that it has died
            pickle.dump(message, self._process.stdin)
            self._process.stdin.flush()

    def receive(self, deadline: float, is_called_off: Callable[[], bool] | None = None) -> Any:
        """None if the process has died, or has nothing more to say by the deadline."""
        while not (is_called_off and is_called_off()):
            try:
                return self._messages.get(timeout=POLL * (time.perf_counter() < deadline))
            except queue.Empty:
                if time.perf_counter() >= deadline:
                    break
        return None

    def close(self) -> None:
        self._process.kill()
        with suppress(OSError):
            self._process.stdin.close()
        self._process.wait()
        self._reader.join()
        self._process.stdout.close()
