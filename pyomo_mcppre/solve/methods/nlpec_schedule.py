"""`reformulation`: manual mode, as NLPEC's manual prescribes it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pyomo_mcppre.errors import InfeasibleError, UnboundedError
from pyomo_mcppre.model.standalone import Standalone
from pyomo_mcppre.problem.residuals import Residuals
from pyomo_mcppre.reformulate.forms import DISCRETE
from pyomo_mcppre.reformulate.nlp import reformulate
from pyomo_mcppre.reformulate.proved_bounds import MissingBound
from pyomo_mcppre.reformulate.settings import Mu, Settings
from pyomo_mcppre.solve.backends.choice import backend_for
from pyomo_mcppre.solve.backends.pyomo_solver import takes_sets
from pyomo_mcppre.solve.forms.nlp import Nlp
from pyomo_mcppre.solve.method import Candidate, Incumbent, Method, Part, Run
from pyomo_mcppre.solve.methods.global_search import GlobalSearch
from pyomo_mcppre.solve.methods.minlp import Minlp, MinlpBackend
from pyomo_mcppre.solve.methods.penalty import penalty_tuning

_TIGHT = {
    **dict.fromkeys(("tol", "constr_viol_tol"), 1e-12),
    **{"bound_relax_factor": 1e-13, "mu_init": 1e-9, "max_iter": 200},
}
# Ipopt's filter accepts 1e4 times the violation of the start. Out there an NCP function is flat.
_STAY_NEAR = {"theta_max_fact": 1.1}


@dataclass(frozen=True)
class NlpecSchedule(Method):
    """Build the one reformulation of `settings`, and solve it for each mu, warm from the last.

    Ferris, Dirkse and Meeraus, Mathematical Programs with Equilibrium Constraints: Automatic
    Reformulation and Solution via Constrained Optimization (2005). `as_written` postsolves the
    values of some variables, and gives their residuals on the user's model.
    """

    name = "reformulation"
    settings: Settings
    as_written: Callable[[dict[int, float]], Residuals]

    def solve(self, part: Part, incumbent: Incumbent, run: Run) -> None:
        """Raises `MissingBound` if a discrete reftype needs a big-M that is not known."""
        problem, settings, is_built_in = part.problem, self.settings, run.subsolver.is_built_in
        reftypes = {form.reftype for form in settings.forms}
        try:
            has_sets = "sos1" in reftypes and takes_sets(run.subsolver)
            written = reformulate(problem, settings, has_sets)
        except MissingBound:
            if not (reftypes <= {"sos1", "disjunction"} and is_built_in):
                raise
            if GlobalSearch().objection(part):
                raise
            # Branching on the pairs themselves is what an SOS or a disjunction asks for.
            idle_nodes = -1 if problem.is_linear() else Minlp.idle_nodes
            return GlobalSearch(idle_nodes=idle_nodes).solve(part, incumbent, run)
        added = [j for j in written.used_variables() if j >= len(problem.variables)]
        nlp = Nlp(written, [*part.variables, *added])
        if nlp.variables and not (nlp.integer.any() and written.is_linear() and is_built_in):
            return self._follow(nlp, incumbent, run)
        keep(nlp, settings, settings.schedule.initmu)
        if not nlp.variables:
            return incumbent.offer(Candidate(nlp.task.x, 0.0, converged=True, is_global=True))
        is_exact = not problem.pairs or (reftypes <= {*DISCRETE} and not settings.bigm)
        return _solve_linear(Part(written, nlp.variables, run.subsolver), is_exact, incumbent, run)

    def _follow(self, nlp: Nlp, incumbent: Incumbent, run: Run) -> None:
        settings, has_integers = self.settings, bool(nlp.integer.any())
        is_ours, task = has_integers and run.subsolver.is_built_in, nlp.task
        backend = MinlpBackend(nlp, run) if is_ours else backend_for(nlp, run, has_integers)
        for stage, mu in enumerate(settings.schedule):
            if run.expired:
                break
            task = replace(task, parameters=mu, tuning=_tuning(settings, mu, task.warm is not None))
            result = backend.solve(task)
            if _has_wandered_off(result.status, run) and not has_integers:
                held = backend.solve(replace(task, tuning=task.tuning | _STAY_NEAR))
                result = held if held.converged else result
            found = self.as_written(nlp.values_of(nlp.rounded(result.x)))
            missed = result.converged and run.tolerance < found.residual < 1e-3
            if missed and max(mu) < run.tolerance**2 and run.subsolver.is_built_in:
                # Ipopt's tolerance is to blame, not mu: a product of 1e-8 allows sides of 1e-4.
                again = replace(task, x=result.x, warm=result, tuning=task.tuning | _TIGHT)
                if not has_integers and (closer := backend.solve(again)).converged:
                    result, found = closer, self.as_written(nlp.values_of(closer.x))
            run.record(self.name, mu, result.status, found.objective, found.residual)
            point = Candidate(nlp.rounded(result.x), found.residual, 0.0, result.converged, stage)
            incumbent.offer(point)
            if incumbent.best is point:
                advice = "The NLP was solved, so try a smaller mu (finalmu) or another reftype."
                ending = f"The subsolver ended with '{result.status}'."
                incumbent.note = advice if result.converged else ending
            if not (result.converged or settings.allsolves):
                break
            task = replace(task, x=result.x, warm=result if result.converged else None)
        keep(nlp, settings, task.parameters)


def keep(nlp: Nlp, settings: Settings, mu: Sequence[float]) -> None:
    """Write the NLP to the file that keep_nlp names, if it names one."""
    if path := settings.extra.get("keep_nlp"):
        standalone = Standalone(nlp.problem, nlp.variables)
        standalone.set_parameters(mu)
        standalone.write(Path(path))


def _solve_linear(part: Part, is_exact: bool, incumbent: Incumbent, run: Run) -> None:
    """What is proved of a reformulation holds for the model only if the two are equivalent."""
    try:
        GlobalSearch().solve(part, incumbent, run)
    except (InfeasibleError, UnboundedError) as error:
        if is_exact:
            raise
        incumbent.note = f"The reformulation, which may differ from the model, failed. {error}"
    if not is_exact:
        incumbent.best, incumbent.bound = replace(incumbent.best, is_global=False), -math.inf


def _has_wandered_off(status: str, run: Run) -> bool:
    is_limited = "max_iter" in run.subsolver.options or run.expired
    is_lost = status in ("diverging", "iteration limit")
    return is_lost and run.subsolver.is_built_in and not is_limited


def _tuning(settings: Settings, mu: Mu, is_warm: bool) -> dict[str, Any]:
    tuning = {"mu_init": min(max(0.1 * max(mu), 1e-8), 1e-4)} if is_warm else {}
    weighted = [m for m, form in zip(mu, settings.forms, strict=True) if form.reftype == "penalty"]
    return tuning | penalty_tuning(min(weighted)) if weighted else tuning
