"""The subsolver that the options name, with its own options."""

import importlib.util
from typing import Any

from pyomo.common.log import LoggingIntercept
from pyomo.opt import SolverFactory

from pyomo_mcppre.errors import brief
from pyomo_mcppre.plugins.foreign_options import IDLE
from pyomo_mcppre.plugins.solver_options import CONFIG
from pyomo_mcppre.reformulate.optfile import read_subsolver_options
from pyomo_mcppre.reformulate.settings import Settings
from pyomo_mcppre.solve.run import Subsolver


def choose_subsolver(settings: Settings) -> Subsolver:
    """Its option file comes first, then Ipopt's names among our options, then subsolver_options."""
    asked = settings.subsolver
    if asked is None:
        name = choice = "ipopt"
    elif isinstance(asked, str):
        name, choice = asked.lower(), _named(asked)
    else:
        name, choice = _name_of(asked), _given(asked)
    subsolver = Subsolver(choice, {}, asked is None, name)
    options = read_subsolver_options(name, settings.subsolveropt)
    for option, value in settings.given.items():
        if option == "iterlim" and subsolver.is_ipopt:
            options["max_iter"] = value
        elif option not in CONFIG and option not in IDLE and option != "iterlim":
            options[option] = value
    options |= settings.extra["subsolver_options"] or {}
    for option, value in options.items():
        subsolver.options[option] = _plain(value, subsolver.is_ipopt)
    return subsolver


def _named(asked: str) -> Any:
    if asked.lower() == "cyipopt":
        if importlib.util.find_spec("cyipopt") is None:
            raise ValueError(
                "The subsolver cyipopt is not installed. Run pip install cyipopt, which needs a "
                "compiler, pkg-config and Ipopt's headers, or conda install -c conda-forge "
                "cyipopt. Without the option subsolver, the built-in Ipopt is used."
            )
        return "cyipopt"
    with LoggingIntercept(module="pyomo"):
        solver = SolverFactory(asked if asked in SolverFactory else asked.lower())
    if _is_available(solver):
        return solver
    if asked.lower() == "ipopt":
        return "ipopt"
    raise _unavailable(asked)


def _given(solver: Any) -> Any:
    if isinstance(solver, type) or not callable(getattr(solver, "solve", None)):
        raise ValueError(
            f"Option subsolver: {brief(solver)} is neither a name nor a Pyomo solver. "
            "Give a name such as 'ipopt', or what SolverFactory returns."
        )
    if not _is_available(solver):
        raise _unavailable(_name_of(solver))
    return solver


def _name_of(solver: Any) -> str:
    """An appsi solver has no name, and SolverFactory wraps it in a class of one name for all."""
    if isinstance(name := getattr(solver, "name", None), str):
        return name
    names = (kind.__name__.lower() for kind in type(solver).__mro__)
    return next(name for name in names if not name.startswith("legacy"))


def _unavailable(name: str) -> ValueError:
    return ValueError(
        f"The subsolver {brief(name)} is not available. Install it and put "
        "its program on the PATH, or import the package that registers it with Pyomo (for "
        "pounce: pip install pyomo-pounce, then import pyomo_pounce). "
        "Without the option subsolver, the built-in Ipopt is used."
    )


def _is_available(solver: Any) -> bool:
    try:
        with LoggingIntercept(module="pyomo"):
            return bool(solver.available()) if hasattr(solver, "available") else True
    except Exception:  # Pyomo's solvers raise different errors when they are unavailable
        return False


def _plain(value: Any, is_for_ipopt: bool) -> Any:
    """Python's own type for one of NumPy's. Ipopt wants 1000 for 1e3, and "yes" for True."""
    if getattr(value, "ndim", None) == 0:
        value = value.item()
    if is_for_ipopt and isinstance(value, bool):
        return "yes" if value else "no"
    is_whole = isinstance(value, float) and value.is_integer() and abs(value) < 2**31
    return int(value) if is_for_ipopt and is_whole else value
