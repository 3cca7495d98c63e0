"""Our own barrier method as a subsolver."""

from dataclasses import fields

import numpy as np

from pyomo_mcppre.clock import OutOfTime
from pyomo_mcppre.solve.backends.ipopt_interface import ipopt_options
from pyomo_mcppre.solve.barrier.iteration import BarrierIteration, Targets
from pyomo_mcppre.solve.barrier.newton_system import NewtonSystem
from pyomo_mcppre.solve.barrier.slack_form import SlackForm
from pyomo_mcppre.solve.forms.nlp import Nlp, NlpResult, Task
from pyomo_mcppre.solve.numerics.matrix import Array
from pyomo_mcppre.solve.run import Run


class Barrier:
    """Ipopt's algorithm on one symbolic factorisation, which serves every task of an NLP."""

    def __init__(self, nlp: Nlp, run: Run) -> None:
        self._nlp, self._run = nlp, run
        form, x = SlackForm(nlp, nlp.task, nlp.task.x, 0.0), nlp.task.x
        hessian = form.hessian(x, np.zeros(len(nlp.task.row_lower)))
        self._system = NewtonSystem(hessian, form.derivatives(x)[1])

    @property
    def operations(self) -> float:
        return self._system.pattern.operations

    def solve(self, task: Task) -> NlpResult:
        options, x = ipopt_options(task, self._run), self._nlp.smooth_start(task)
        targets = Targets(**{f.name: options[f.name] for f in fields(Targets) if f.name in options})
        form = SlackForm(self._nlp, task, x, targets.bound_relax_factor)
        start: tuple[Array, ...]
        if task.warm and task.warm.row_multipliers is not None:
            start = form.warm_start(x, task.warm, targets.mu_init)
        else:
            start = (form.cold_start(x),)
        iteration = BarrierIteration(form, self._system, targets, *start)
        try:
            status = iteration.run(lambda: self._run.expired)
        except OutOfTime:
            status = "time limit"
        point, y, z = iteration.point, iteration.y, iteration.z
        return form.result(point.w, y, z, status, iteration.iterations)
