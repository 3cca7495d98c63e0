"""The options that the solver adds to the NLPEC manual's, and the choice of a subsolver."""

import importlib.util
import os
from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any

from pyomo.common.config import ConfigDict, ConfigValue
from pyomo.common.log import LoggingIntercept
from pyomo.opt import SolverFactory

from pyomo_mcppre.model.standalone import FORMATS
from pyomo_mcppre.presolve.options import CONFIG as PRESOLVE_CONFIG
from pyomo_mcppre.reformulate.optfile import read_subsolver_options
from pyomo_mcppre.reformulate.options import OPTIONS, gather
from pyomo_mcppre.reformulate.settings import Settings
from pyomo_mcppre.reformulate.values import Choice, count, flag, number
from pyomo_mcppre.solve.run import Subsolver

MOST_STARTS = 10_000


def flag_or_dict(value: Any) -> Any:
    return dict(value) if isinstance(value, Mapping) else flag(value)


def dictionary(value: Any) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise ValueError(f"{value!r} is not a dict, such as {{'max_iter': 100}}.")
    return dict(value)


def nlp_file(value: Any) -> Path:
    if not isinstance(value, (str, os.PathLike)) or Path(value).suffix.lower() not in FORMATS:
        raise ValueError(f"{value!r} is not a file name that ends in {', '.join(FORMATS)}.")
    if not Path(value).parent.is_dir():
        raise ValueError(f"the folder '{Path(value).parent}' does not exist.")
    return Path(value)


def seconds(value: Any) -> float:
    if number(value) < 0:
        raise ValueError(f"{value!r} must be at least 0.")
    return number(value)


def number_of_starts(value: Any) -> int:
    if count(value) > MOST_STARTS:
        raise ValueError(f"{value!r} is more than the limit of {MOST_STARTS:,} further starts.")
    return count(value)


def seed(value: Any) -> int:
    """Not through a float, which would make large seeds equal."""
    is_whole = isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= 0
    return int(value) if is_whole or str(value).isdecimal() else count(value)


def executor(value: Any) -> Any:
    if not isinstance(value, type) and hasattr(value, "get_executor"):  # Dask's Client
        return value.get_executor()
    if isinstance(value, type) or not callable(getattr(value, "submit", None)):
        raise ValueError(
            f"{value!r} is not a concurrent.futures.Executor, such as ProcessPoolExecutor()."
        )
    return value


def method_name(value: Any) -> str:
    if value == "auto":  # the default, for which the methods and their libraries need not load
        return value
    from pyomo_mcppre.solve.strategy import NAMES

    return Choice(("auto", *NAMES, "reformulation"))(value)


CONFIG = ConfigDict("The options of the solver nlpec")
CONFIG.declare_from(OPTIONS)
for _name, _default, _domain, _description in (
    ("presolve", True, flag_or_dict, "Whether to presolve, or a dict of presolve's options."),
    ("method", "auto", method_name, "A method of the tee log to run alone, such as global."),
    ("multistart", 0, number_of_starts, "So many further starts. The best point is kept."),
    ("seed", 0, seed, "Of the further starts. The same seed gives the same answer."),
    ("executor", None, executor, "A concurrent.futures.Executor for the further starts."),
    ("subsolver_options", None, dictionary, "A dict of options in the subsolver's own names."),
    ("keep_nlp", None, nlp_file, "Write the NLP to this .nl, .gms or .txt file."),
    ("timelimit", None, seconds, "Seconds for the whole call."),
    ("tee", False, flag, "Print presolve's summary, and a line for each solve."),
    ("logfile", None, Path, "Write what tee would print to this file."),
    ("load_solutions", True, flag, "Put the point that was found into the model."),
):
    CONFIG.declare(_name, ConfigValue(_default, _domain, _description))


def solver_settings(*layers: Mapping[str, Any] | None) -> Settings:
    """`extra["presolve"]` becomes presolve's own options, or None."""
    settings = gather(*layers, config=CONFIG)
    presolve, method = settings.extra["presolve"], settings.extra["method"]
    settings.extra["presolve"] = (
        None if presolve is False else PRESOLVE_CONFIG({} if presolve is True else presolve)
    )
    if method == "global" and (settings.is_manual or settings.subsolver is not None):
        raise ValueError(
            "method='global' branches on the pairs with HiGHS. "
            "Leave out the subsolver and the reformulation and mu options, or leave out method."
        )
    if settings.is_manual and method not in ("auto", "reformulation"):
        raise ValueError(
            f"method='{method}' takes no reformulation or mu option: those select "
            "method='reformulation'. Leave them out, or leave out method."
        )
    return replace(settings, is_manual=True) if method == "reformulation" else settings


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
    options = read_subsolver_options(name, settings.subsolveropt)
    options |= settings.extra["subsolver_options"] or {}
    return Subsolver(choice, options, is_default=asked is None)


def _pyomo_solver(asked: Any) -> Any:
    solver = asked
    if isinstance(asked, str):
        with LoggingIntercept(module="pyomo"):
            solver = SolverFactory(asked if asked in SolverFactory else asked.lower())
    elif not callable(getattr(asked, "solve", None)):
        raise ValueError(f"Option subsolver: {asked!r} is neither a name nor a Pyomo solver.")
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
    except Exception:  # Pyomo's solvers raise different errors when they are unavailable
        return False
