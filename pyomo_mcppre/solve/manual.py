"""What the NLPEC manual prescribes: one reformulation, solved for each mu of a schedule."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from pyomo_mcppre.errors import InfeasibleError, UnboundedError
from pyomo_mcppre.model.standalone import Standalone
from pyomo_mcppre.problem.problem import Problem
from pyomo_mcppre.problem.residuals import Residuals
from pyomo_mcppre.reformulate.forms import DISCRETE
from pyomo_mcppre.reformulate.limits import MissingBound
from pyomo_mcppre.reformulate.nlp import reformulate
from pyomo_mcppre.reformulate.settings import Mu, Settings
from pyomo_mcppre.solve.backends.choice import backend_for
from pyomo_mcppre.solve.homotopy import penalty_tuning
from pyomo_mcppre.solve.lifted import Lifted
from pyomo_mcppre.solve.linear import is_linear, solve_globally
from pyomo_mcppre.solve.nlp import Nlp
from pyomo_mcppre.solve.run import Answer, Run

# Postsolves the values of some variables, and judges the result on the model as written.
Judge = Callable[[dict[int, float]], Residuals]

_TIGHT = {
    **dict.fromkeys(("tol", "constr_viol_tol"), 1e-12),
    **{"bound_relax_factor": 1e-13, "mu_init": 1e-9, "max_iter": 200},
}


def solve_as_told(problem: Problem, settings: Settings, run: Run, judge: Judge) -> Answer:
    """Raises `MissingBound` if a discrete reftype needs a big-M that is not known."""
    exact = all(form.reftype in DISCRETE for form in settings.forms)
    try:
        written = reformulate(problem, settings)
    except MissingBound:
        reftypes = {form.reftype for form in settings.forms}
        if not (
            exact and "binary" not in reftypes and is_linear(problem) and run.subsolver.is_built_in
        ):
            raise
        # Branching on the pairs themselves is what an SOS or a disjunction asks for.
        return solve_globally(Lifted(problem, problem.used_variables()), run)
    nlp = Nlp(written, sorted({*written.used_variables(), *problem.used_variables()}))
    if not nlp.variables:
        keep(nlp, settings, settings.schedule.initmu)
        return Answer({}, converged=True, is_global=True)
    if nlp.integer.any() and is_linear(written) and run.subsolver.is_built_in:
        keep(nlp, settings, settings.schedule.initmu)
        return _solve_linear(nlp, run, is_exact=not problem.pairs or (exact and not settings.bigm))
    return _follow_schedule(nlp, settings, run, judge)


def keep(nlp: Nlp, settings: Settings, mu: Sequence[float]) -> None:
    """Write the NLP to the file that keep_nlp names, if it names one."""
    if path := settings.extra.get("keep_nlp"):
        standalone = Standalone(nlp.problem, nlp.variables)
        standalone.set_parameters(mu)
        standalone.write(Path(path))


def _solve_linear(nlp: Nlp, run: Run, is_exact: bool) -> Answer:
    """What is proved of a reformulation holds for the model only if the two are equivalent."""
    try:
        answer = solve_globally(Lifted(nlp.problem, nlp.variables), run)
    except (InfeasibleError, UnboundedError) as error:
        if is_exact:
            raise
        return Answer(
            {}, note=f"The reformulation, which may differ from the model, failed. {error}"
        )
    return answer if is_exact else replace(answer, is_global=False, bound=None)


def _follow_schedule(nlp: Nlp, settings: Settings, run: Run, judge: Judge) -> Answer:
    has_integers = bool(nlp.integer.any())
    backend, task = backend_for(nlp, run, has_integers), nlp.task
    answers = [Answer({})]
    for mu in settings.schedule:
        if run.expired:
            break
        task = replace(task, parameters=mu, tuning=_tuning(settings, mu, task.warm is not None))
        outcome = backend.solve(task)
        verdict = judge(nlp.values_of(nlp.rounded(outcome.x)))
        missed = outcome.converged and run.tolerance < verdict.residual < 1e-3
        if missed and max(mu) < run.tolerance**2 and run.subsolver.is_built_in and not has_integers:
            # Not mu but Ipopt's tolerance is to blame: a product of 1e-8 allows sides of 1e-4.
            again = replace(task, x=outcome.x, warm=outcome, tuning=task.tuning | _TIGHT)
            if (closer := backend.solve(again)).converged:
                outcome, verdict = closer, judge(nlp.values_of(closer.x))
        run.record("reformulation", mu, outcome.status, verdict.objective, verdict.residual)
        note = "The NLP was solved, so try a smaller mu (finalmu) or another reftype."
        note = note if outcome.converged else f"The subsolver ended with '{outcome.status}'."
        values = nlp.values_of(nlp.rounded(outcome.x))
        answers.append(Answer(values, verdict.residual, outcome.converged, note=note))
        if not (outcome.converged or settings.allsolves):
            break
        task = replace(task, x=outcome.x, warm=outcome if outcome.converged else None)
    keep(nlp, settings, task.parameters)
    solved = [a for a in answers if a.converged and a.residual <= run.tolerance]
    return solved[-1] if solved else min(reversed(answers), key=lambda answer: answer.residual)


def _tuning(settings: Settings, mu: Mu, is_warm: bool) -> dict[str, Any]:
    tuning = {"mu_init": min(max(0.1 * max(mu), 1e-8), 1e-4)} if is_warm else {}
    weighted = [m for m, form in zip(mu, settings.forms, strict=True) if form.reftype == "penalty"]
    return tuning | penalty_tuning(min(weighted)) if weighted else tuning
