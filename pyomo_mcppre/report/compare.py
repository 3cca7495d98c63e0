"""Solve one model in several ways, here or on an executor."""

import os
import sys
from collections.abc import Generator, Iterator, Mapping
from concurrent.futures import Executor, as_completed
from contextlib import closing, suppress
from typing import Any

from pyomo_mcppre.agents.game import read_game
from pyomo_mcppre.errors import InfeasibleError
from pyomo_mcppre.model.unread import refuse_unread
from pyomo_mcppre.plugins.solver_call import Call
from pyomo_mcppre.plugins.solver_options import solver_settings
from pyomo_mcppre.report.comparison import Comparison, Layers, Outcome, Trial
from pyomo_mcppre.report.pickling import pack, unpack

# A large mu can make the NLP infeasible, so a failed solve must not end the schedule.
_PATH = {"initmu": 1, "updatefac": 0.05, "numsolves": 7, "allsolves": True}
STRATEGIES: dict[str, dict[str, Any]] = {
    "automatic": {},
    "products": {"reftype": "mult"},
    "relaxed products": {"constraint": "inequality", **_PATH, "finalmu": 0},
    "relaxed sum": {"constraint": "inequality", "aggregate": "full", **_PATH, "finalmu": 0},
    "central path": {"constraint": "equality", **_PATH, "finalmu": 1e-12},
    "penalty": {"reftype": "penalty", **_PATH, "numsolves": 4},
    "Fischer-Burmeister": {"reftype": "fFB", "slack": "free", **_PATH, "finalmu": 1e-12},
    "Billups": {"reftype": "fFB fBill", "slack": "none", **_PATH, "finalmu": 1e-12},
    "Chen-Mangasarian": {"reftype": "fCMxf", "slack": "free", **_PATH, "numsolves": 6},
}
_BAR_WIDTH = 30


def compare(
    model: Any,
    strategies: Any = None,
    timelimit: float | None = 60,
    executor: Executor | None = None,
    progress: bool = True,
    **options: Any,
) -> Comparison:
    """Solve the model with each of several strategies, from its present values.

    Parameters
    ----------
    model : Block
        A constructed model, or a block of one. It is not changed.
    strategies : list or dict, optional
        Each is a dict of the solver's options, or the path of an option file. A dict of
        them gives each a name. By default, the automatic strategy and eight reformulations.
    timelimit : float or None, default=60
        Seconds for each strategy that has no limit of its own.
    executor : concurrent.futures.Executor, optional
        Where to run the strategies. By default, here and one after another.
    progress : bool, default=True
        Draw a progress bar on standard error.
    **options
        Solver options for every strategy. A strategy's own override them.

    Returns
    -------
    Comparison
        A row for each strategy, by position or name, and `best`. A row has `load` and
        `write_optfile`. A strategy that raises gives a row with the status "error".

    Raises
    ------
    ValueError
        If the model, `strategies` or a common option is faulty, or if the model cannot be
        pickled for the executor.

    Examples
    --------
    >>> import pyomo.environ as pyo, pyomo_mcppre
    >>> from pyomo.mpec import Complementarity, complements
    >>> m = pyo.ConcreteModel()
    >>> m.x = pyo.Var()
    >>> m.c = Complementarity(expr=complements(m.x >= 0, m.x**3 + m.x >= 2))
    >>> strategies = {"default": {}, "smooth": {"reftype": "FB", "initmu": 1e-8}}
    >>> table = pyomo_mcppre.compare(m, strategies, progress=False)
    >>> table.best.load()
    >>> table["default"].status, round(m.x.value, 4)
    ('optimal', 1.0)
    """
    named = _named(STRATEGIES if strategies is None else strategies)
    common = {"timelimit": timelimit, **options}
    solver_settings(common)
    variables, sense = [], 1
    with suppress(InfeasibleError):  # each row will say so
        problem = read_game(model)[0].problem
        variables = [variable.source for variable in problem.variables]
        sense = problem.objective.sense if problem.objective else 1
    refuse_unread(model)
    tasks: list[Layers] = [(common, strategy) for _, strategy in named]
    finished: Generator[tuple[int, Outcome]]
    if executor is None:
        finished = ((k, _attempt(model, task)) for k, task in enumerate(tasks))
    else:
        finished = _on_executor(executor, model, tasks)
    with closing(finished):
        outcomes = dict(_with_bar(finished, len(tasks)) if progress else finished)
    trials = [
        Trial.of(name, (options, strategy), outcomes[k], variables)
        for k, (name, strategy) in enumerate(named)
    ]
    return Comparison(trials, sense)


def _named(strategies: Any) -> list[tuple[str, dict[str, Any]]]:
    if isinstance(strategies, (str, os.PathLike)):
        strategies = [strategies]
    is_named = isinstance(strategies, Mapping)
    result = []
    for name, strategy in strategies.items() if is_named else enumerate(strategies):
        if isinstance(strategy, (str, os.PathLike)) and (not is_named or os.path.isfile(strategy)):
            strategy = {"optfile": os.fspath(strategy)}
        if not isinstance(strategy, Mapping):
            raise ValueError(
                f"The strategy {name!r} is {strategy!r}, which is neither a dict of options nor an "
                "option file. Pass a list such as [{}, {'reftype': 'FB'}], or a dict of such."
            )
        spelled = ", ".join(f"{option}={value}" for option, value in strategy.items())
        result.append((str(name) if is_named else spelled or "automatic", dict(strategy)))
    return result


def _attempt(model: Any, layers: Layers) -> Outcome:
    try:
        settings = solver_settings(*layers)
        _load_libraries()
        call = Call(model, settings, [sys.stdout] if settings.extra["tee"] else [])
    except Exception as error:
        return Outcome.of_error(error)
    found = call.conclusion
    return Outcome(
        str(found.ending), found.message, found.objective, found.residual, call.seconds, found.x
    )


def _load_libraries() -> None:
    """Load the numerical libraries, so that the first strategy's time does not include that."""
    import casadi

    import pyomo_mcppre.solve.driver  # noqa: F401

    casadi.has_nlpsol("ipopt")


def _attempt_packed(pickled: bytes) -> Outcome:
    _whole_model, model, layers = unpack(pickled)
    return _attempt(model, layers)


def _on_executor(
    executor: Executor, model: Any, tasks: list[Layers]
) -> Generator[tuple[int, Outcome]]:
    """Each task gets a copy of the model, so that threads share nothing either."""
    try:
        pack(model)
    except Exception as error:
        raise ValueError(
            f"The model cannot be pickled for the executor ({type(error).__name__}: {error}). "
            "Remove what causes that, or call compare without an executor."
        ) from error
    futures = {}
    try:
        for k, task in enumerate(tasks):
            try:
                futures[executor.submit(_attempt_packed, pack(model, task))] = k
            except Exception as error:
                yield k, Outcome.of_error(error)
        for future in as_completed(futures):
            try:
                yield futures[future], future.result()
            except Exception as error:  # the worker died, or the task was cancelled
                yield futures[future], Outcome.of_error(error)
    finally:
        for future in futures:
            future.cancel()


def _with_bar(items: Iterator[Any], total: int) -> Iterator[Any]:
    def draw(done: int) -> None:
        bar = "#" * (_BAR_WIDTH * done // max(total, 1))
        print(f"\r[{bar:<{_BAR_WIDTH}}] {done}/{total}", end="", file=sys.stderr, flush=True)

    try:
        draw(0)
        for done, item in enumerate(items, start=1):
            draw(done)
            yield item
    finally:
        print(file=sys.stderr)
