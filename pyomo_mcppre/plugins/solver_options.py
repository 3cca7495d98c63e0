"""The options that the solver adds to the NLPEC manual's."""

import os
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any

from pyomo.common.config import ConfigDict, ConfigValue

from pyomo_mcppre.errors import brief
from pyomo_mcppre.model.standalone import FORMATS
from pyomo_mcppre.plugins.foreign_options import COMMON, adopt
from pyomo_mcppre.presolve.options import CONFIG as PRESOLVE_CONFIG
from pyomo_mcppre.reformulate.options import OPTIONS, Foreign, gather
from pyomo_mcppre.reformulate.settings import Settings
from pyomo_mcppre.reformulate.values import Choice, Count, count, flag, nonnegative, number

MOST_STARTS = 10_000


def flag_or_dict(value: Any) -> Any:
    return dict(value) if isinstance(value, Mapping) else flag(value)


def dictionary(value: Any) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise ValueError(f"{brief(value)} is not a dict, such as {{'max_iter': 100}}.")
    return dict(value)


def nlp_file(value: Any) -> Path:
    if not isinstance(value, (str, os.PathLike)) or Path(value).suffix.lower() not in FORMATS:
        raise ValueError(f"{brief(value)} is not a file name that ends in {', '.join(FORMATS)}.")
    return new_file(value)


def new_file(value: Any) -> Path:
    is_path = isinstance(value, (str, os.PathLike))
    if not (is_path and 0 < len(Path(value).name) <= 255) or os.path.isdir(value):
        raise ValueError(f"{brief(value)} is not a file name.")
    if not os.path.isdir(Path(value).parent):
        raise ValueError(f"the folder {brief(str(Path(value).parent))} does not exist.")
    return Path(value)


def seconds(value: Any) -> float:
    if number(value) < 0:
        raise ValueError(f"{brief(value)} must be at least 0.")
    return number(value)


def seed(value: Any) -> int:
    """Not through a float, which would make large seeds equal."""
    is_whole = isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= 0
    return int(value) if is_whole or str(value).isdecimal() else count(value)


def executor(value: Any) -> Any:
    if not isinstance(value, type) and hasattr(value, "get_executor"):  # Dask's Client
        return value.get_executor()
    if isinstance(value, type) or not callable(getattr(value, "submit", None)):
        raise ValueError(
            f"{brief(value)} is not a concurrent.futures.Executor, such as ProcessPoolExecutor()."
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
    ("multistart", 0, Count(MOST_STARTS), "So many further starts. The best point is kept."),
    ("seed", 0, seed, "Of the further starts. The same seed gives the same answer."),
    ("executor", None, executor, "A concurrent.futures.Executor for the further starts."),
    ("gap", None, nonnegative, "The relative gap at which a global search stops."),
    ("subsolver_options", None, dictionary, "A dict of options in the subsolver's own names."),
    ("keep_nlp", None, nlp_file, "Write the NLP to this .nl, .gms or .txt file."),
    ("timelimit", None, seconds, "Seconds for the whole call."),
    ("tee", False, flag, "Print presolve's summary, and a line for each solve."),
    ("logfile", None, new_file, "Write what tee would print to this file."),
    ("load_solutions", True, flag, "Put the point that was found into the model."),
):
    CONFIG.declare(_name, ConfigValue(_default, _domain, _description))

FOREIGN = Foreign(partial(adopt, ours=CONFIG), COMMON)


def solver_settings(*layers: Mapping[str, Any] | None) -> Settings:
    """`extra["presolve"]` becomes presolve's own options, or None. `extra` gains "warnings"."""
    warnings: list[str] = []
    settings = gather(*layers, config=CONFIG, foreign=FOREIGN, warn=warnings.append)
    settings.extra["warnings"] = warnings
    presolve, method = settings.extra["presolve"], settings.extra["method"]
    settings.extra["presolve"] = (
        None if presolve is False else PRESOLVE_CONFIG({} if presolve is True else presolve)
    )
    if method == "global" and (settings.is_manual or settings.subsolver is not None):
        raise ValueError(
            "method='global' branches on the pairs with SCIP. "
            "Leave out the subsolver and the reformulation and mu options, or leave out method."
        )
    if settings.is_manual and method not in ("auto", "reformulation"):
        raise ValueError(
            f"method='{method}' takes no reformulation or mu option: those select "
            "method='reformulation'. Leave them out, or leave out method."
        )
    return replace(settings, is_manual=True) if method == "reformulation" else settings
