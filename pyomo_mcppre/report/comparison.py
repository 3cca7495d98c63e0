"""The table that `compare` returns."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from pyomo.core.staleflag import StaleFlagManager

from pyomo_mcppre.errors import suggestion
from pyomo_mcppre.plugins.solver_options import CONFIG, FOREIGN
from pyomo_mcppre.reformulate.optfile import option_file_text
from pyomo_mcppre.reformulate.options import given_options
from pyomo_mcppre.tables import html_table, text_table

# The options for every strategy, then one strategy's own.
Layers = tuple[Mapping[str, Any], Mapping[str, Any]]

_COLUMNS = ("status", "objective", "residual", "seconds")
# Objectives this close, relative to their size, differ only by the solvers' tolerances.
_SAME_OBJECTIVE = 1e-6


class Outcome(NamedTuple):
    """What a worker sends back. `x` is in the order in which the model's variables are read."""

    status: str
    message: str
    objective: float | None = None
    residual: float = math.inf
    seconds: float = 0.0
    x: list[float] | None = None

    @staticmethod
    def of_error(error: Exception) -> Outcome:
        return Outcome("error", f"{type(error).__name__}: {error}")


@dataclass(frozen=True, slots=True)
class Trial:
    """One strategy's row. `status` is Pyomo's termination condition as text, or "error"."""

    name: str
    options: dict[str, Any]
    status: str
    message: str
    objective: float | None
    residual: float
    seconds: float
    _layers: Layers = field(repr=False, compare=False)
    _values: list[tuple[Any, float]] | None = field(repr=False, compare=False)

    @staticmethod
    def of(name: str, layers: Layers, outcome: Outcome, variables: list[Any]) -> Trial:
        values = None if outcome.x is None else list(zip(variables, outcome.x, strict=True))
        return Trial(name, {**layers[0], **layers[1]}, *outcome[:-1], layers, values)

    def load(self) -> None:
        """Put this row's point into the model, whatever its status."""
        if self._values is None:
            raise ValueError(f"The strategy '{self.name}' has no point to load. {self.message}")
        StaleFlagManager.mark_all_as_stale()
        for variable, value in self._values:
            if not variable.fixed:
                variable.set_value(value, skip_validation=True)
        StaleFlagManager.mark_all_as_stale(delayed=True)

    def write_optfile(self, path: Any) -> None:
        """Write the options as a file for `optfile=`. The time limit of `compare` is left out."""
        text = option_file_text(given_options(self._layers, CONFIG, FOREIGN))
        Path(path).write_text(f"* {' '.join(self.name.split())}\n{text}", encoding="utf-8")


class Comparison:
    """The rows, in the order of the strategies. Index it by position or by a strategy's name."""

    def __init__(self, trials: list[Trial], sense: int) -> None:
        self._trials = trials
        self._sense = sense

    def __len__(self) -> int:
        return len(self._trials)

    def __iter__(self) -> Iterator[Trial]:
        return iter(self._trials)

    def __getitem__(self, key: int | str) -> Trial:
        if not isinstance(key, str):
            return self._trials[key]
        names = [trial.name for trial in self]
        if key not in names:
            raise KeyError(f"No strategy is named '{key}'.{suggestion(key, names)}")
        return self._trials[names.index(key)]

    @property
    def best(self) -> Trial:
        """The fastest of the optimal rows that have the best objective."""
        solved = [trial for trial in self if trial.status == "optimal"]
        if not solved:
            raise ValueError("No strategy reached a solution. See each row's message.")
        costs = [self._sense * (trial.objective or 0.0) for trial in solved]
        limit = min(costs) + _SAME_OBJECTIVE * (1 + abs(min(costs)))
        equals = (trial for trial, cost in zip(solved, costs, strict=True) if cost <= limit)
        return min(equals, key=lambda trial: trial.seconds)

    def to_pandas(self) -> Any:
        try:
            import pandas
        except ImportError as error:
            raise ImportError("to_pandas needs pandas. Run: pip install pandas") from error
        columns = [*_COLUMNS, "message", "options"]
        rows = [[getattr(trial, column) for column in columns] for trial in self]
        index = pandas.Index([trial.name for trial in self], name="strategy")
        return pandas.DataFrame(rows, index, columns).astype({"objective": float})

    def __repr__(self) -> str:
        errors = [f"{trial.name}: {trial.message}" for trial in self if trial.status == "error"]
        return "\n".join([text_table([row[:-1] for row in self._rows()]), *errors])

    def _repr_html_(self) -> str:
        return html_table(self._rows())

    def _rows(self) -> list[tuple[str, ...]]:
        rows: list[tuple[str, ...]] = [("strategy", *_COLUMNS, "message")]
        for trial in self:
            objective = "" if trial.objective is None else f"{trial.objective:.9g}"
            residual = "" if trial._values is None else f"{trial.residual:.1e}"
            seconds = "" if trial.status == "error" else f"{trial.seconds:.3f}"
            rows.append((trial.name, trial.status, objective, residual, seconds, trial.message))
        return rows
