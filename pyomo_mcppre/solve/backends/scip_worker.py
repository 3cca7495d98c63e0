"""Build a SCIP model from plain data, and search it. This file also runs as a program.

It imports nothing of this package, so that a process of its own starts without Pyomo.
`forms/minlp.py` describes the data, and `scip.py` the other end of the messages.
"""

import math
import os
import pickle
import queue
import signal
import sys
import threading
import time
from collections.abc import Callable
from functools import cached_property
from typing import Any

import pyscipopt as scip
from pyscipopt import cos, exp, log, sin, sqrt
from pyscipopt.scip import buildGenExprObj

FORMULAS: dict[str, Callable[..., Any]] = {
    "mul": lambda a, b: a * b,
    "div": lambda a, b: a / b,
    "pow": lambda a, b: a**b if isinstance(b, float) else exp(b * log(a)),
    "abs": abs,
    "max": lambda a, b: (a + b + abs(a - b)) / 2,
    "min": lambda a, b: (a + b - abs(a - b)) / 2,
    "exp": exp,
    "log": log,
    "log10": lambda a: log(a) / math.log(10),
    "sqrt": sqrt,
    "sin": sin,
    "cos": cos,
    "tan": lambda a: sin(a) / cos(a),
    "sinh": lambda a: (exp(a) - exp(-a)) / 2,
    "cosh": lambda a: (exp(a) + exp(-a)) / 2,
    "tanh": lambda a: 1 - 2 / (exp(2 * a) + 1),
    "asinh": lambda a: log(a + sqrt(a**2 + 1)),
    "acosh": lambda a: log(a + sqrt(a**2 - 1)),
    "atanh": lambda a: (log(1 + a) - log(1 - a)) / 2,
}
_SECONDS_BETWEEN_BOUNDS = 0.25
# The nodes between two local solves, and the seconds where nodes are slow.
_LEAST_WAIT, _MOST_WAIT, _MOST_SECONDS = 32, 512, 0.75


class Session:
    """`tell(kind, *content)` gets "point", "bound", "relaxation" and at last "end".

    To "relaxation" it answers with a feasible point or None.
    """

    def __init__(self, job: dict[str, Any], tell: Callable[..., Any]) -> None:
        self._job, self._tell, self._began = job, tell, time.monotonic()
        self._model = scip.Model()
        self._model.hideOutput()
        self._slacks: list[tuple[Any, dict[int, float], float]] = []
        self._next_relaxation, self._wait, self._next_bound = 1, _LEAST_WAIT, 0.0
        self._latest_relaxation = math.inf

    def run(self) -> None:
        model, job = self._model, self._job
        try:
            self._build(**job["model"])
            if job["start"]:
                model.addSol(self._solution(job["start"]))
            emphasis = "OFF" if job["is_quick"] else job["heuristics"]
            model.setHeuristics(getattr(scip.SCIP_PARAMSETTING, emphasis))
            if job["is_quick"]:
                model.setSeparating(scip.SCIP_PARAMSETTING.OFF)
            else:
                self._watch()
            left = max(job["seconds"] - (time.monotonic() - self._began), 0.0)
            model.setParams({"misc/catchctrlc": False, "limits/time": min(left, 1e20)})
            model.setParams(job["settings"])
            model.optimizeNogil()
            if model.getNSols():
                self._tell_best()
            ending = model.getStatus(), self._bound(), model.getNTotalNodes()
        except Exception as error:  # pyscipopt has no class of its own for SCIP's errors
            ending = f"error ({error})", -math.inf, 0
        self._tell("end", *ending)

    def stop(self) -> None:
        self._model.interruptSolve()

    def free(self) -> None:
        self._model.free()

    @cached_property
    def _x(self) -> list[Any]:
        return [
            self._model.addVar("", "I" if integer else "C", _finite(lower), _finite(upper), cost)
            for lower, upper, integer, cost in self._job["model"]["columns"]
        ]

    def _build(
        self, columns: Any, offset: float, nodes: Any, named: Any, rows: Any, sets: Any, cases: Any
    ) -> None:
        model, x, built = self._model, self._x, dict[int, Any]()

        def total(constant: float, linear: Any, terms: Any) -> Any:
            parts = [buildGenExprObj(constant), *(c * buildGenExprObj(x[j]) for j, c in linear)]
            parts += [weight * built[k] for k, weight in terms]
            while len(parts) > 1:  # by halves, since each + copies both lists of terms
                parts = [sum(parts[i + 1 : i + 2], parts[i]) for i in range(0, len(parts), 2)]
            return parts[0]

        model.addObjoffset(offset)
        for k, op, args, (constant, linear, weights) in nodes:
            if op != "sum":
                built[k] = FORMULAS[op](*(built[arg] for arg in args))
            elif linear or args:
                built[k] = total(constant, linear, zip(args, weights, strict=True))
            else:
                built[k] = float(constant)
            if k in named:
                model.addCons(built[k] - x[named[k]] == 0)
                built[k] = buildGenExprObj(x[named[k]])
        for linear, terms, lower, upper in rows:
            body = total(0.0, linear.items(), terms.items()) if terms else self._linear(linear)
            model.addCons(scip.ExprCons(body, _finite(lower), _finite(upper)))
        for members in sets:
            model.addConsSOS1([x[j] for j in members])
        for switch, value, linear, upper in cases:
            case = model.addConsIndicator(self._linear(linear) <= upper, x[switch], bool(value))
            self._slacks.append((model.getSlackVarIndicator(case), linear, upper))

    def _linear(self, coefficients: dict[int, float]) -> Any:
        return scip.quicksum(c * self._x[j] for j, c in coefficients.items())

    def _solution(self, values: list[float]) -> Any:
        solution = self._model.createOrigSol()
        for variable, value in zip(self._x, values, strict=True):
            solution[variable] = value
        for slack, linear, upper in self._slacks:
            solution[slack] = max(0.0, sum(c * values[j] for j, c in linear.items()) - upper)
        return solution

    def _bound(self) -> float:
        bound = self._model.getDualbound()
        return math.copysign(math.inf, bound) if self._model.isInfinity(abs(bound)) else bound

    def _tell_best(self, *event: Any) -> None:
        best = self._model.getBestSol()
        self._tell("point", [best[variable] for variable in self._x])

    def _watch(self) -> None:
        timing, heuristic = scip.SCIP_HEURTIMING, _Callback()
        heuristic.call = self._at_node
        mask = timing.DURINGLPLOOP | timing.AFTERLPNODE | timing.AFTERPSEUDONODE
        self._model.includeHeur(heuristic, "local", "local solves", "L", timingmask=mask)
        self._model.attachEventHandlerCallback(self._tell_best, [scip.SCIP_EVENTTYPE.BESTSOLFOUND])

    def _at_node(self) -> bool:
        """Ask for a local solve, half as often after each that fails. True if SCIP got a point."""
        model, nodes = self._model, self._model.getNTotalNodes()
        if time.monotonic() >= self._next_bound:
            self._next_bound = time.monotonic() + _SECONDS_BETWEEN_BOUNDS
            self._tell("bound", self._bound(), nodes)
        is_due = nodes >= self._next_relaxation or time.monotonic() >= self._latest_relaxation
        if not is_due or model.getLPSolstat() != scip.SCIP_LPSOLSTAT.OPTIMAL:
            return False
        relaxed = [model.getSolVal(None, variable) for variable in self._x]
        values = self._tell("relaxation", relaxed, nodes)
        self._wait = (
            max(self._wait // 2, _LEAST_WAIT) if values else min(2 * self._wait, _MOST_WAIT)
        )
        self._next_relaxation = nodes + self._wait
        self._latest_relaxation = time.monotonic() + _MOST_SECONDS
        return bool(values) and model.trySol(self._solution(values), printreason=False)


class _Callback(scip.Heur):
    call: Callable[[], bool]

    def heurexec(self, heurtiming: Any, nodeinfeasible: bool) -> dict[str, Any]:
        return {"result": scip.SCIP_RESULT.FOUNDSOL if self.call() else scip.SCIP_RESULT.DIDNOTFIND}


def _finite(bound: float) -> float | None:
    return bound if math.isfinite(bound) else None


def _serve() -> None:
    """Messages are pickles on standard input and output. When the input closes, so do we."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C means
    channel, answers = os.fdopen(os.dup(1), "wb"), queue.SimpleQueue[Any]()
    os.dup2(2, 1)

    def listen() -> None:
        try:
            while True:
                answers.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)

    def tell(kind: str, *content: Any) -> Any:
        pickle.dump((kind, *content), channel)
        channel.flush()
        return answers.get() if kind in ("ready", "relaxation") else None

    threading.Thread(target=listen, daemon=True).start()
    while True:
        session = Session(tell("ready"), tell)
        session.run()
        session.free()


if __name__ == "__main__":
    _serve()
