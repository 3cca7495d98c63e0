"""The Bonmin in CasADi's wheel, in a process of its own.

Bonmin writes to the terminal, takes over Ctrl-C, overruns its time limit and may crash on an
unbounded or degenerate problem. None of that may reach the user's process.
"""

import math
import os
import pickle
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from pyomo_mcppre.solve.backends.ipopt_interface import Padding, ipopt_options
from pyomo_mcppre.solve.forms.nlp import Nlp, NlpResult, Task
from pyomo_mcppre.solve.run import Run

_STATUS = {"SUCCESS": "solved", "INFEASIBLE": "locally infeasible", "LIMIT_EXCEEDED": "time limit"}
_PROGRAM = """
import pathlib, pickle, sys, casadi
nlp, options, arguments = pickle.load(sys.stdin.buffer)
solver = casadi.nlpsol("nlpec", "bonmin", nlp, options)
x = solver(**arguments)["x"].nonzeros()
pathlib.Path("found").write_bytes(pickle.dumps((solver.stats()["return_status"], x)))
"""


class Bonmin:
    def __init__(self, nlp: Nlp, run: Run) -> None:
        self._pad, self._run, self._integer = Padding(nlp), run, nlp.integer

    def solve(self, task: Task) -> NlpResult:
        padded, left = self._pad(task), self._run.left
        discrete = np.zeros(len(padded.arguments["x0"]), dtype=bool)
        discrete[: padded.size] = self._integer
        own = {"time_limit": min(0.9 * left, 1e10)} | ipopt_options(task, self._run)
        options = padded.functions.options | {"bonmin": own, "discrete": discrete.tolist()}
        with TemporaryDirectory() as folder:
            try:
                subprocess.run(
                    [sys.executable, "-c", _PROGRAM],
                    input=pickle.dumps((padded.functions.nlp, options, padded.arguments)),
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                    cwd=folder,
                    env=os.environ
                    | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
                    timeout=left + 0.5 if left < math.inf else None,
                    check=True,
                )
            except subprocess.TimeoutExpired:
                return NlpResult(task.x, "time limit", False)
            except subprocess.CalledProcessError:
                return NlpResult(task.x, "error in Bonmin", False)
            status, found = pickle.loads(Path(folder, "found").read_bytes())
        x = np.array(found[: padded.size])
        # Without a solution, Bonmin leaves its largest number in every variable.
        x = x if np.abs(x).max() < 1e30 else task.x
        return NlpResult(
            x, _STATUS.get(status, status.replace("_", " ").lower()), status == "SUCCESS"
        )
