"""Options that are left from GAMS, Ipopt, PATH or Pyomo's `mpec_nlp`."""

import re
from collections.abc import Container
from functools import lru_cache

from pyomo_mcppre.reformulate.optfile import Setting, as_number
from pyomo_mcppre.reformulate.values import Count

# Other names for options of ours.
_SYNONYMS = {"reslim": "timelimit", "time_limit": "timelimit", "optcr": "gap"}
# Options that mean nothing here, so that they are accepted with a warning. Each has its reason.
IDLE = {
    **dict.fromkeys(("workspace", "workfactor"), "memory is taken as it is needed"),
    "domlim": "the methods step back from any point where a function is undefined",
    "optca": "only a relative gap can be set, with the option gap",
    **dict.fromkeys(("halt_on_ampl_error", "wantsol"), "it belongs to Ipopt's interface to AMPL"),
    "executable": "give a program as subsolver=SolverFactory('ipopt', executable=...)",
    **dict.fromkeys(("keepfiles", "solnfile"), "only keep_nlp= and logfile= write files"),
}
# Options that are refused, each with the solver that has it and what to write here.
_COUNTERPARTS = {
    "convergence_tolerance": ("PATH", "testtol"),
    "output": ("PATH", "tee"),
    "preprocess": ("PATH", "presolve"),
    **{
        f"{kind}_iteration_limit": ("PATH", "timelimit, in seconds")
        for kind in ("major", "minor", "cumulative")
    },
    "epsilon_initial": ("mpec_nlp", "initmu, with numsolves and constraint=inequality"),
    "epsilon_final": ("mpec_nlp", "finalmu, with constraint=inequality"),
    "mpec_bound": ("mpec.simple_nonlinear", "initmu, with constraint=inequality"),
    "solver": ("mpec_nlp", "subsolver"),
}
_TUNES_PATH = re.compile(
    r"(crash|nms|lemke|gradient|output|factorization|interrupt|restart)_\w+"
    r"|nms|merit_function|proximal_perturbation|return_best_point"
)
# Beside our own options, these are suggested for a misspelt name.
COMMON = ("max_iter", "tol", "linear_solver", "print_level", "mu_strategy", "reslim", "iterlim")
_iterations = Count(2**31 - 1)


def adopt(setting: Setting, ours: Container[str]) -> Setting | None:
    """What a setting with an unknown name stands for, or None. Raises if it cannot be taken."""
    name, value, place = setting.name.lower(), setting.value, setting.place
    if _SYNONYMS.get(name, "") in ours:
        return Setting(_SYNONYMS[name], value, place)
    if name in IDLE:
        return Setting(name, value, place)
    if name == "iterlim":
        try:
            return Setting(name, None if value is None else _iterations(value), place)
        except ValueError as fault:
            raise ValueError(f"{place}Option iterlim: {fault}") from None
    if name in _COUNTERPARTS:
        owner, counterpart = _COUNTERPARTS[name]
        raise ValueError(
            f"{place}The option {name} belongs to {owner}. Its counterpart here is {counterpart}."
        )
    # Pyomo's ipopt sends a name that starts with OF_ through Ipopt's option file.
    if _is_ipopts(own := name.removeprefix("of_")):
        return Setting(own, as_number(value) if isinstance(value, str) else value, place)
    if len(name) <= 60 and _TUNES_PATH.fullmatch(name):
        raise ValueError(
            f"{place}The option {name} tunes PATH's own method, and has no counterpart here. "
            "Leave it out. The option method chooses among the methods of this solver."
        )
    return None


@lru_cache(maxsize=1000)
def _is_ipopts(name: str) -> bool:
    from pyomo_mcppre.solve.backends.ipopt import has_option

    return bool(re.fullmatch(r"[a-z0-9_]{1,60}", name)) and has_option(name)
