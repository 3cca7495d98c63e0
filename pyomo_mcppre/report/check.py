"""Judge the values that a model holds now, whoever computed them."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from pyomo.core import Var

from pyomo_mcppre.agents.game import read_game
from pyomo_mcppre.model.history import is_transformed
from pyomo_mcppre.model.read import Reading, require_constructed
from pyomo_mcppre.model.unread import unsolved_components
from pyomo_mcppre.problem.evaluation import Evaluator
from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.problem import Derived, Problem, Source, origin_of
from pyomo_mcppre.problem.residuals import violations
from pyomo_mcppre.problem.scaling import Factors, Scaling
from pyomo_mcppre.reformulate.options import OPTIONS, cast
from pyomo_mcppre.tables import html_table, text_table

# lower <= value <= upper
_Range = tuple[float, float, float]
_SCALED = "Residuals are in the scales of the scaling_factor Suffix."


@dataclass(frozen=True, slots=True)
class Violation:
    """`sides` has (lower, value, upper): once for a row or variable, twice for a pair."""

    component: Any
    kind: str
    residual: float
    sides: tuple[_Range, ...]

    def cells(self) -> tuple[str, str, str, str]:
        values = (", " if self.kind.startswith("SOS") else "  _|_  ").join(
            _range_text(*side) for side in self.sides
        )
        if self.kind == "variable" and self.component.value is None:
            values = "no value"
        elif self.kind == "variable" and self.component.is_integer():
            values += ", integer"
        return str(self.component), self.kind, f"{self.residual:.3g}", values


@dataclass(frozen=True, slots=True, repr=False)
class Check:
    """True if the point solves the model. `violations` has all that exceed `testtol`, worst first.

    `notes` name what was not judged.
    """

    residual: float
    objective: float | None
    testtol: float
    violations: list[Violation]
    notes: list[str]
    _shown: int

    def __bool__(self) -> bool:
        return not self.violations

    def __repr__(self) -> str:
        return "\n".join(filter(None, [self._headline(), text_table(self._rows())]))

    def _repr_html_(self) -> str:
        return html_table(self._rows(), self._headline())

    def _headline(self) -> str:
        count = len(self.violations)
        verdict = f"{count} violation{'s' * (count > 1)}" if count else "No violation"
        text = f"{verdict} above {self.testtol:g}. Residual {self.residual:.3g}"
        text += "." if self.objective is None else f", objective {self.objective:.9g}."
        if count > self._shown:
            text += f" These are the worst {self._shown}."
        return " ".join([text, *self.notes])

    def _rows(self) -> list[tuple[str, ...]]:
        rows = [violation.cells() for violation in self.violations[: self._shown]]
        return [("name", "kind", "residual", "values"), *rows] if rows else []


def check(model: Any, testtol: float = 1e-5, show: int = 10) -> Check:
    """Measure how far the model's present values violate its bounds, integrality, rows and pairs.

    A variable without a value, or a function that is undefined, has an infinite residual.
    With a `scaling_factor` Suffix, residuals are measured in its scales.
    An agent is judged by its optimality conditions, and then by a search for a better response.

    Parameters
    ----------
    model : Block
        A constructed model, or a block of one. It is not changed.
    testtol : float, default=1e-5
        The largest residual that is not a violation, as for the solver.
    show : int, default=10
        How many violations the result prints.

    Returns
    -------
    Check
        True if nothing is violated. It has `residual`, `objective`, `violations` and
        `notes`.

    Raises
    ------
    ValueError
        If `testtol` or a component is faulty.

    Examples
    --------
    >>> import pyomo.environ as pyo, pyomo_mcppre
    >>> from pyomo.mpec import Complementarity, complements
    >>> m = pyo.ConcreteModel()
    >>> m.x = pyo.Var()
    >>> m.c = Complementarity(expr=complements(m.x >= 0, m.x**3 + m.x >= 2))
    >>> m.x.value = 0
    >>> report = pyomo_mcppre.check(m)
    >>> bool(report), report.residual, report.violations[0].component.name
    (False, 2.0, 'c')
    """
    testtol = cast(OPTIONS.get("testtol"), testtol, "testtol")
    with _without_unreadable_values(model):
        reading, game = read_game(model, with_sides=True)
    problem = reading.problem
    # The variable paired with an equation does not enter its residual, so it needs no value.
    problem.pairs = [replace(p, body=Function()) if p.is_equation else p for p in problem.pairs]
    x = problem.start()
    in_sets = [j for each in reading.sets for member in each.members for j in member.linear]
    for j in [*problem.used_variables(), *in_sets]:
        value = problem.variables[j].source.value
        x[j] = math.nan if value is None else float(value)
    residual, found = 0.0, []
    factors = game.scaling_factors(model, problem)
    if game:
        from pyomo_mcppre.agents.verification import judge

        x, deviations = judge(game, Scaling(problem, factors).weighted(), x, testtol)
        for deviation in deviations:
            residual = max(residual, deviation.gain)
            side = (-math.inf, deviation.gain, 0.0)
            found.append(Violation(deviation.agent, "best response", deviation.gain, (side,)))
    evaluate = Evaluator(problem.graph, x)
    parts = zip(_violations(problem, x, evaluate, factors), _parts(reading), strict=True)
    for (amount, source), (kind, sides) in parts:
        residual = max(residual, amount)
        if amount > testtol:
            values = tuple((lower, evaluate(function), upper) for lower, function, upper in sides)
            if isinstance(source := game.origin(source), Derived):
                source, kind = origin_of(source), source.role
            found.append(Violation(source, kind, amount, values))
    for each in reading.sets:
        members = [evaluate(member) for member in each.members]
        residual = max(residual, amount := each.residual(members))
        if amount > testtol:
            nonzero = tuple((-math.inf, value, math.inf) for value in members if value)
            found.append(Violation(each.source, f"SOS{each.level}", amount, nonzero[:5]))
    objective = evaluate(problem.objective.function) if problem.objective else None
    if problem.objective and not math.isfinite(objective or 0):
        residual, side = math.inf, (-math.inf, math.nan, math.inf)
        found.append(Violation(problem.objective.source, "objective", residual, (side,)))
    # A variable without a value comes before all that it leaves undefined.
    found.sort(key=lambda violation: (-violation.residual, violation.kind != "variable"))
    notes = [*_notes(model), *[_SCALED] * bool(factors)]
    return Check(residual, objective, testtol, found, notes, show)


def _violations(
    problem: Problem, x: list[float], evaluate: Evaluator, factors: Factors
) -> list[tuple[float, Source]]:
    """In the user's scales, if there are any."""
    if not factors:
        return list(violations(problem, x, evaluate))
    scaling = Scaling(problem, factors)
    of_variable = dict(
        zip((id(v.source) for v in problem.variables), scaling.variables, strict=True)
    )
    found = violations(scaling.weighted(), x, evaluate)
    return [(amount * of_variable.get(id(source), 1.0), source) for amount, source in found]


def _parts(reading: Reading) -> Iterator[tuple[str, list[tuple[float, Function, float]]]]:
    """The kind and the sides of each thing that `violations` judges, in its order."""
    for sides in reading.sides:
        yield "pair", [(side.lower, side.function, side.upper) for side in sides]
    for row in reading.problem.rows:
        yield "row", [(row.lower, row.function, row.upper)]
    for j, variable in enumerate(reading.problem.variables):
        yield "variable", [(variable.lower, Function.of_variable(j), variable.upper)]


def _notes(model: Any) -> Iterator[str]:
    if is_transformed(model):
        yield "This is the transformed model: call postsolve(model) first to judge the original."
    if unread := [f"'{component}'" for component in unsolved_components(model)]:
        yield f"Not judged: {', '.join(unread[:5])}{' and others' * (len(unread) > 5)}."


@contextmanager
def _without_unreadable_values(model: Any) -> Iterator[None]:
    """Hide NaN and infinite values: `read` would raise, but `check` reports them."""
    require_constructed(model)
    variables = (model.model() or model).component_data_objects(Var)
    hidden = [(v, v.value) for v in variables if not (v.fixed or math.isfinite(v.value or 0))]
    try:
        for variable, _ in hidden:
            variable._value = None  # `set_value` would also change the stale flag
        yield
    finally:
        for variable, value in hidden:
            variable._value = value


def _range_text(lower: float, value: float, upper: float) -> str:
    text = "undefined" if math.isnan(value) else f"{value + 0.0:.9g}"
    if lower == upper:
        return f"{text} == {upper:.9g}"
    if upper == math.inf:
        return text if lower == -math.inf else f"{text} >= {lower:.9g}"
    return (
        f"{text} <= {upper:.9g}" if lower == -math.inf else f"{lower:.9g} <= {text} <= {upper:.9g}"
    )
