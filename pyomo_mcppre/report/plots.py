"""Pictures, drawn with matplotlib. Each function returns its Figure."""

import csv
import math
import os
from collections.abc import Iterable, Mapping
from typing import Any

from pyomo_mcppre.report.incidence import Incidence, before_and_after

_MAX_LABELS = 40
_GREYS = {"kept": "0.25", "new": "0.7"}
_LINE_STYLES = ("-", "--", "-.", ":")


def plot_jacobian(model: Any, **presolve_options: Any) -> Any:
    """Draw the nonzeros before and after presolve, coloured by the rule that removes them.

    Parameters
    ----------
    model : Block
        A constructed model, or a block of one. It is not changed.
    **presolve_options
        The options of `mcp.presolve`.

    Returns
    -------
    matplotlib.figure.Figure

    Raises
    ------
    ImportError
        If matplotlib is not installed.
    ValueError
        If an option or a component is faulty.
    InfeasibleError, UnboundedError
        If presolve proves either.

    Examples
    --------
    >>> import pyomo.environ as pyo, pyomo_mcppre
    >>> from pyomo.mpec import Complementarity, complements
    >>> m = pyo.ConcreteModel()
    >>> m.x = pyo.Var()
    >>> m.c = Complementarity(expr=complements(m.x >= 0, m.x**3 + m.x >= 2))
    >>> pyomo_mcppre.plot_jacobian(m).savefig("jacobian.png")
    """
    pyplot = _pyplot()
    matrices = before_and_after(model, presolve_options)
    labels = dict.fromkeys(label for matrix in matrices for label in matrix.entries)
    rules = [label for label in labels if label not in _GREYS]
    # The strong colours first, then the pale ones; without the two greys.
    palette = [
        pyplot.get_cmap("tab20")(k) for k in (*range(0, 20, 2), *range(1, 20, 2)) if k // 2 != 7
    ]
    colours = _GREYS | {rule: palette[k % len(palette)] for k, rule in enumerate(rules)}
    figure, panels = pyplot.subplots(1, 2, figsize=(11, 5.5), layout="constrained")
    # Both panels have one scale, so that the reduction can be seen.
    width = max(len(matrix.columns) for matrix in matrices)
    height = max(len(matrix.rows) for matrix in matrices)
    marks: dict[str, Any] = {}
    for axes, matrix, title in zip(panels, matrices, ("Before", "After"), strict=True):
        marks |= _draw(axes, matrix, colours, max(width, 1), max(height, 1))
        axes.set_title(f"{title}: {len(matrix.rows)} rows, {len(matrix.columns)} variables")
    if marks:
        legend = figure.legend(marks.values(), marks, loc="outside right upper")
        for handle in legend.legend_handles:
            handle.set_sizes([60])
    return figure


def plot_solves(results: Any) -> Any:
    """Draw the residual and the objective after each solve of one call of the solver.

    Parameters
    ----------
    results : SolverResults
        What `pyomo.environ.SolverFactory("nlpec").solve` returned.

    Returns
    -------
    matplotlib.figure.Figure

    Raises
    ------
    ImportError
        If matplotlib is not installed.
    ValueError
        If there was no solve, as when presolve alone finds the solution.

    Examples
    --------
    >>> import pyomo.environ as pyo, pyomo_mcppre
    >>> from pyomo.mpec import Complementarity, complements
    >>> m = pyo.ConcreteModel()
    >>> m.x = pyo.Var()
    >>> m.c = Complementarity(expr=complements(m.x >= 0, m.x**3 + m.x >= 2))
    >>> solver = pyo.SolverFactory("nlpec")
    >>> results = solver.solve(m, presolve=False, initmu=1, numsolves=3, finalmu=0)
    >>> pyomo_mcppre.plot_solves(results).savefig("solves.png")
    """
    pyplot = _pyplot()
    solves = list(results.nlpec.solves)
    if not solves:
        raise ValueError("There is no solve to draw, as when presolve alone settles the model.")
    numbers = range(1, len(solves) + 1)
    residuals = [solve.residual for solve in solves]
    # A logarithmic axis has no place for 0.
    floor = min([1e-12, *(residual for residual in residuals if residual > 0)]) / 10
    series = {"residual": [max(residual, floor) for residual in residuals]}
    if any(solve.objective is not None for solve in solves):
        series["objective"] = [math.nan if s.objective is None else s.objective for s in solves]
    figure, grid = pyplot.subplots(len(series), sharex=True, squeeze=False, layout="constrained")
    for axes, (name, values) in zip(grid[:, 0], series.items(), strict=True):
        axes.plot(numbers, values, color="0.75", zorder=1)
        for method in dict.fromkeys(solve.method for solve in solves):
            own = [k for k, solve in enumerate(solves) if solve.method == method]
            axes.scatter([numbers[k] for k in own], [values[k] for k in own], label=method)
        axes.set_ylabel(name)
        axes.grid(alpha=0.3)
    top, bottom = grid[0, 0], grid[-1, 0]
    top.set_yscale("log")
    if 0 in residuals:
        top.set_ylabel(f"residual (0 drawn at {floor:.0e})")
    top.legend()
    bottom.set_xlabel("solve")
    bottom.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    return figure


def plot_profile(runs: Mapping[str, Any]) -> Any:
    """Draw a performance profile (Dolan and Moré) over the problems that every run attempted.

    Parameters
    ----------
    runs : dict
        Maps a label to {problem: seconds, or None if unsolved}, or to the path of a CSV
        file that benchmarks/solve.py wrote.

    Returns
    -------
    matplotlib.figure.Figure

    Raises
    ------
    ImportError
        If matplotlib is not installed.
    ValueError
        If the runs have no problem in common, or a file lacks a column.

    Examples
    --------
    >>> import pyomo_mcppre
    >>> runs = {"ours": {"a": 1.0, "b": 4.0}, "theirs": {"a": 2.0, "b": None}}
    >>> pyomo_mcppre.plot_profile(runs).savefig("profile.png")
    """
    pyplot = _pyplot()
    ratios = _performance_ratios({label: _times(run) for label, run in runs.items()})
    count = len(next(iter(ratios.values())))
    solved = {label: sorted(filter(math.isfinite, each)) for label, each in ratios.items()}
    right = 2 * max([1.0, *(each[-1] for each in solved.values() if each)])
    figure, axes = pyplot.subplots(layout="constrained")
    for k, (label, each) in enumerate(solved.items()):
        shares = [n / count for n in (*range(len(each) + 1), len(each))]
        text = _escaped(f"{label} ({len(each)} solved)")
        style = _LINE_STYLES[k % len(_LINE_STYLES)]
        axes.step([1, *each, right], shares, style, where="post", label=text)
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set(xlim=(1, right), ylim=(0, 1.02), xlabel="time, as a multiple of the fastest run's")
    axes.set_ylabel(f"share of {count} problems solved")
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")
    return figure


def _performance_ratios(times: Mapping[str, Mapping[Any, float]]) -> dict[str, list[float]]:
    first, *others = times.values() or [{}]
    problems = [name for name in first if all(name in other for other in others)]
    if not problems:
        raise ValueError("The runs have no problem in common. Give each the same problems.")
    best = {name: min(run[name] for run in times.values()) for name in problems}
    return {
        label: [run[name] / best[name] if run[name] < math.inf else math.inf for name in problems]
        for label, run in times.items()
    }


def _times(run: Any) -> dict[Any, float]:
    if isinstance(run, (str, os.PathLike)):
        with open(run, newline="", encoding="utf-8-sig") as stream:
            run = _benchmark_times(run, csv.DictReader(stream))
    # The floor keeps ratios finite where a coarse clock read 0.
    return {name: math.inf if t is None or t != t else max(t, 1e-6) for name, t in run.items()}


def _benchmark_times(path: Any, rows: Iterable[dict[str, str]]) -> dict[Any, float | None]:
    try:
        return {
            _problem_name(row): float(row["seconds"]) if int(row["best"]) else None
            for row in rows
            if int(row.get("solvable", 1))
        }
    except (KeyError, TypeError, ValueError):
        raise ValueError(
            f"'{path}' is not a CSV file with the columns name, seconds and best (0 or 1), "
            "as benchmarks/solve.py writes it."
        ) from None


def _problem_name(row: dict[str, str]) -> str:
    return f"{row['collection']}/{row['name']}" if "collection" in row else row["name"]


def _draw(axes: Any, matrix: Incidence, colours: dict, width: int, height: int) -> dict[str, Any]:
    side = min(max(220 / max(width, height), 0.7), 14)
    marks = {}
    for label, entries in matrix.entries.items():
        rows, columns = zip(*entries, strict=True)
        marks[label] = axes.scatter(
            columns, rows, s=side**2, color=colours[label], marker="s", lw=0
        )
    axes.set(xlim=(-0.6, width - 0.4), ylim=(height - 0.4, -0.6))
    if max(width, height) <= _MAX_LABELS:
        for axis, sources in ((axes.xaxis, matrix.columns), (axes.yaxis, matrix.rows)):
            axis.set_ticks(range(len(sources)), [_escaped(str(s)) for s in sources], fontsize=8)
        axes.tick_params("x", rotation=90)
    else:
        axes.set(xlabel="variable", ylabel="row")
    return marks


def _escaped(name: str) -> str:
    """Matplotlib reads text between dollar signs as a formula."""
    return name.replace("$", r"\$")


def _pyplot() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "Pictures need matplotlib. Install it with: pip install 'pyomo-mcppre[plot]'"
        ) from error
    return pyplot
