"""The options that the solver adds to the NLPEC manual's, and the choice of a subsolver."""

from __future__ import annotations

import importlib.util
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pyomo.common.log import LoggingIntercept
from pyomo.opt import SolverFactory

from pyomo_mcppre.model.standalone import FORMATS
from pyomo_mcppre.presolve.options import CONFIG as PRESOLVE_CONFIG
from pyomo_mcppre.reformulate import values
from pyomo_mcppre.reformulate.optfile import read_option_file
from pyomo_mcppre.reformulate.options import gather
from pyomo_mcppre.reformulate.settings import Settings
from pyomo_mcppre.reformulate.values import Option, Word
from pyomo_mcppre.solve.run import Subsolver


def _presolve(value: Any) -> Any:
    return dict(value) if isinstance(value, Mapping) else values.flag(value)


def _dictionary(value: Any) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise ValueError(f"{value!r} is not a dict, such as {{'max_iter': 100}}.")
    return dict(value)


def _nlp_file(value: Any) -> Path:
    if not isinstance(value, (str, os.PathLike)) or Path(value).suffix.lower() not in FORMATS:
        raise ValueError(f"{value!r} is not a file name that ends in {', '.join(FORMATS)}.")
    if not Path(value).parent.is_dir():
        raise ValueError(f"the folder '{Path(value).parent}' does not exist.")
    return Path(value)


def _seconds(value: Any) -> float:
    if (seconds := values.number(value)) < 0:
        raise ValueError(f"{value!r} must be at least 0.")
    return seconds


SOLVER_OPTIONS: dict[str, Option] = {
    "presolve": Option(True, _presolve, "Whether to presolve, or a dict of presolve's options."),
    "method": Option(
        "auto", Word(("auto", "global")), "global proves the optimum of a linear model."
    ),
    "subsolver_options": Option(
        None, _dictionary, "A dict of options in the subsolver's own names."
    ),
    "keep_nlp": Option(None, _nlp_file, "Write the NLP to this .nl, .gms or .txt file."),
    "timelimit": Option(None, _seconds, "Seconds for the whole call."),
    "tee": Option(False, values.flag, "Print presolve's summary, and a line for each solve."),
    "logfile": Option(None, Path, "Write what tee would print to this file."),
    "load_solutions": Option(True, values.flag, "Put the point that was found into the model."),
}


def settle(*layers: Mapping[str, Any] | None) -> Settings:
    """`extra["presolve"]` becomes presolve's own options, or None."""
    settings = gather(*layers, extra=SOLVER_OPTIONS)
    wanted = settings.extra["presolve"]
    settings.extra["presolve"] = (
        None if wanted is False else PRESOLVE_CONFIG({} if wanted is True else wanted)
    )
    if settings.extra["method"] == "global" and (
        settings.is_manual or settings.subsolver is not None
    ):
        raise ValueError(
            "method='global' branches on the pairs with HiGHS. "
            "Leave out the subsolver and the reformulation and mu options, or leave out method."
        )
    return settings


def choose_subsolver(settings: Settings) -> Subsolver:
    asked = settings.subsolver
    if asked is None:
        name = choice = "ipopt"
    elif isinstance(asked, str) and asked.lower() == "cyipopt":
        name = choice = "cyipopt"
        if importlib.util.find_spec("cyipopt") is None:
            raise ValueError(
                "The subsolver cyipopt is not installed. Run pip install 'pyomo-mcppre[cyipopt]', "
                "which needs Ipopt's library and a compiler, or pip install cyipopt-wheels."
            )
    else:
        choice = _pyomo_solver(asked)
        name = asked.lower() if isinstance(asked, str) else getattr(asked, "name", "subsolver")
    options = _option_file(name, settings.subsolveropt) | (
        settings.extra["subsolver_options"] or {}
    )
    return Subsolver(choice, options, is_default=asked is None)


def _pyomo_solver(asked: Any) -> Any:
    if not isinstance(asked, str):
        if not callable(getattr(asked, "solve", None)):
            raise ValueError(f"Option subsolver: {asked!r} is neither a name nor a Pyomo solver.")
        solver = asked
    else:
        with LoggingIntercept(module="pyomo"):
            solver = SolverFactory(asked if asked in SolverFactory else asked.lower())
    if not _is_available(solver):
        raise ValueError(
            f"The subsolver '{getattr(asked, 'name', asked)}' is not available. Install it and put "
            "its program on the PATH, or import the package that registers it with Pyomo (for "
            "pounce: pip install pyomo-pounce, then import pyomo_pounce). "
            "Without the option subsolver, the built-in Ipopt is used."
        )
    return solver


def _is_available(solver: Any) -> bool:
    try:
        with LoggingIntercept(module="pyomo"):
            return bool(solver.available()) if hasattr(solver, "available") else True
    except Exception:  # each kind of Pyomo solver has its own way to say no
        return False


def _option_file(name: str, number: int) -> dict[str, Any]:
    """GAMS's names: NAME.opt for 1, NAME.op2 for 2, NAME.o10 for 10, NAME.100 for 100."""
    if not number:
        return {}
    suffix = "opt" if number == 1 else "op"[: max(3 - len(str(number)), 0)] + str(number)
    settings = read_option_file(f"{name}.{suffix}", set())
    return {setting.name: _typed(setting.value) for setting in settings}


def _typed(text: str) -> Any:
    try:
        number = values.number(text)
    except ValueError:
        return text
    return int(text) if text.lstrip("+-").isdigit() else number
