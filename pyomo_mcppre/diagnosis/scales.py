"""Rows and variables whose sizes are so far apart that one absolute tolerance cannot serve all."""

import math
from collections.abc import Iterator

from pyomo_mcppre.diagnosis.findings import Finding, Subject, finding, likewise
from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.problem import Source

# Half of a float's digits.
_SPREAD = 1e8
# A size within this factor of 1 is not to blame for the spread.
_ORDINARY = 1e3

Sized = list[tuple[float, Source]]


def far_scales(subject: Subject) -> Iterator[Finding]:
    rows, columns = _sizes(subject)
    # The tolerance is absolute, so 1 is one of the sizes.
    high = max(1.0, max((size for size, _ in rows), default=1.0))
    low = min(1.0, min((size for size, _ in rows + columns), default=1.0))
    if high < _SPREAD * low:
        return
    large, small = max(_ORDINARY, _SPREAD * low), min(1 / _ORDINARY, high / _SPREAD)
    cases: list[tuple[Sized, str]] = [
        (
            sorted((row for row in rows if row[0] >= large), key=lambda row: -row[0]),
            "has numbers of size {size:.2g}, while others go down to {low:.2g}, so rounding in it "
            "may exceed the tolerance.{more} Multiply it by {inverse:g}, or choose larger units.",
        ),
        (
            sorted((row for row in rows if row[0] <= small), key=lambda row: row[0]),
            "has no number above {size:.2g}, while others reach {high:.2g}, so a wrong point may "
            "pass its test.{more} Multiply it by {inverse:g}, or choose smaller units.",
        ),
        (
            sorted((column for column in columns if column[0] <= small), key=lambda c: c[0]),
            "has no coefficient above {size:.2g}, while others reach {high:.2g}.{more} "
            "Measure it in units {inverse:g} times as large.",
        ),
    ]
    for sized, text in cases:
        if sized:
            size, sources = sized[0][0], [source for _, source in sized]
            inverse, more = 10.0 ** -round(math.log10(size)), likewise(sources)
            fault = text.format(size=size, low=low, high=high, inverse=inverse, more=more)
            message = f"'{sources[0]}' {fault} A scaling_factor Suffix serves as well."
            yield finding("scale", sources, message)


def _sizes(subject: Subject) -> tuple[Sized, Sized]:
    """Of each row its largest number, and of each linear variable its largest coefficient."""
    problem, rows = subject.problem, []
    largest = [0.0] * len(problem.variables)
    parts = [(pair.source, pair.function, pair.function.constant) for pair in problem.pairs]
    # The bound of an inequality may only stand for infinity.
    parts += [
        (
            row.source,
            row.function,
            row.function.constant - row.lower if row.lower == row.upper else 0,
        )
        for row in problem.rows
    ]
    for source, function, constant in parts:
        linear = function.linear
        size = max([abs(constant), *map(abs, linear.values())])
        if function.terms and (linear or not constant or len(function.terms) > 1):
            size = max(size, _size_of_terms(subject, function))
        if size and not function.is_constant:
            rows.append((size, source))
        # A row that is small as a whole is to blame for its coefficients.
        scale = 1 / size if 0 < size < 1 / _ORDINARY else 1.0
        for j, c in linear.items():
            if abs(c) * scale > largest[j]:
                largest[j] = abs(c) * scale
    for k in subject.nodes:
        op, _, data = problem.graph.nodes[k]
        for j, _ in data.linear if op == "sum" else ():
            largest[j] = 0.0
    return rows, [
        (c, v.source) for c, v in zip(largest, problem.variables, strict=True) if 0 < c < 1
    ]


def _size_of_terms(subject: Subject, function: Function) -> float:
    """A weight or a start may each mislead, as in 1e13 exp(-30), so the nearer to 1 counts."""
    values, size = subject.at_start.node_values, 0.0
    for k, weight in function.terms.items():
        weight = abs(weight)
        at_start = weight * abs(values[k]) if 0 < abs(values[k]) < math.inf else weight
        size = max(size, sorted((weight, at_start, 1.0))[1])
    return size
