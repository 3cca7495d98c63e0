"""Options that were given, but had no effect on a solve."""

from collections.abc import Iterator

from pyomo_mcppre.plugins.foreign_options import IDLE
from pyomo_mcppre.reformulate.forms import DISCRETE
from pyomo_mcppre.reformulate.settings import Settings
from pyomo_mcppre.solve.run import Run

_CALL_NO_SUBSOLVER = {"newton", "interior", "lemke", "splitting", "simplex", "global"}


def idle_options(settings: Settings, run: Run) -> Iterator[str]:
    """A sentence for each, after the solve."""
    for name, reason in _reasons(settings, run):
        if name in settings.given:
            yield f"The option {name} had no effect: {reason}."
    if run.subsolver.options and all(solve.method in _CALL_NO_SUBSOLVER for solve in run.solves):
        yield (
            f"The subsolver was not called, so its options had no effect: "
            f"{', '.join(map(str, run.subsolver.options))}. To leave the work to it, name it as "
            f"subsolver='{run.subsolver.name}' and give presolve=False."
        )


def _reasons(settings: Settings, run: Run) -> Iterator[tuple[str, str]]:
    yield from IDLE.items()
    schedule, forms = settings.schedule, settings.forms
    if not settings.extra["multistart"]:
        yield "executor", "it runs only the further starts, and multistart is 0"
    if not run.subsolver.is_ipopt:
        yield "iterlim", "it is passed only to Ipopt. Use subsolver_options for other subsolvers"
    if run.solves and not any(s.method in ("global", "integers") for s in run.solves):
        yield "gap", "no global search ran. Give method='global' for one"
    if not schedule.numsolves:
        yield "updatefac", "numsolves is 0, so mu is never updated"
    if not schedule.numsolves and schedule.finalmu == (None, None):
        yield "allsolves", "without numsolves or finalmu there is no later solve"
    if not any(schedule.initmu) and schedule.numsolves:
        yield "numsolves", "initmu is 0, so each further solve has the same mu"
    if all(form.slack == "none" for form in forms):
        yield from ((name, "slack is none") for name in ("initslo", "initsup"))
    if run.subsolver.is_built_in and not any(form.reftype in DISCRETE for form in forms):
        yield "bigm", f"only the reftypes {', '.join(DISCRETE)} use it"
