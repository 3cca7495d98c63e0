"""The solutions of a few affine pairs: a polyhedron for each choice of sides.

The polyhedra have so few dimensions that Fourier-Motzkin elimination beats setting up an LP.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from pyomo_mcppre.presolve.margins import CANCELLED, NEARLY_CANCELLED
from pyomo_mcppre.problem.intervals import INF, Interval

_MOST_CONDITIONS = 400


class Unclear(Exception):
    """Rounding could decide the answer, or it would take too long."""


class Form(NamedTuple):
    """constant + entries . x. `scale` is the largest number that went into the constant."""

    entries: tuple[float, ...]
    constant: float
    scale: float

    def times(self, factor: float) -> Form:
        entries = tuple([factor * entry for entry in self.entries])
        return Form(entries, factor * self.constant, abs(factor) * self.scale)


class Branch(NamedTuple):
    equations: list[Form]
    nonnegative: list[Form]


def gap(size: int, i: int, end: float, sign: float, blur: float = 0.0) -> Form:
    """sign * (x[i] - end)."""
    return Form((0.0,) * i + (sign,) + (0.0,) * (size - i - 1), -sign * end, max(abs(end), blur))


def branches(functions: Sequence[Form], boxes: Sequence[Interval]) -> Iterator[Branch]:
    sides = []
    for i, (function, (lower, upper)) in enumerate(zip(functions, boxes, strict=True)):
        ends = [(end, sign) for end, sign in ((lower, 1.0), (upper, -1.0)) if abs(end) < INF]
        gaps = [gap(len(boxes), i, end, sign) for end, sign in ends]
        at_ends = [(g, [function.times(sign)]) for g, (_, sign) in zip(gaps, ends, strict=True)]
        sides.append([*at_ends, (function, gaps)])
    for choice in itertools.product(*sides):
        yield Branch([side[0] for side in choice], [form for side in choice for form in side[1]])


def project(branch: Branch, keep: int | None, careful: bool = True) -> list[Form]:
    """Conditions, each >= 0, on variable `keep` alone, that say where the branch has a point."""
    equations, conditions = list(branch.equations), list(branch.nonnegative)
    others = [i for i in range(len(equations[0].entries)) if i != keep]
    while equations and others:
        size, k, i = max((abs(e.entries[i]), k, i) for k, e in enumerate(equations) for i in others)
        if not size:
            break
        pivot = equations.pop(k)
        others.remove(i)
        for forms in (equations, conditions):
            for n, form in enumerate(forms):
                if form.entries[i]:
                    forms[n] = _sum(form, pivot.times(-form.entries[i] / pivot.entries[i]), careful)
    conditions += equations + [equation.times(-1.0) for equation in equations]
    for i in others:
        rising = [form for form in conditions if form.entries[i] > 0]
        falling = [form for form in conditions if form.entries[i] < 0]
        conditions = [form for form in conditions if not form.entries[i]]
        if careful and len(rising) * len(falling) > _MOST_CONDITIONS:
            raise Unclear
        for a, b in itertools.product(rising, falling):
            total = a.entries[i] - b.entries[i]
            conditions.append(
                _sum(a.times(-b.entries[i] / total), b.times(a.entries[i] / total), careful)
            )
    return conditions


def interval_of(conditions: list[Form], i: int) -> tuple[float, float, float]:
    """The ends that projected conditions give variable i, and the scale of those ends."""
    lower, upper = (-INF, 0.0), (INF, 0.0)
    for entries, constant, scale in conditions:
        if entries[i] > 0:
            lower = max(lower, (-constant / entries[i], scale / entries[i]))
        elif entries[i] < 0:
            upper = min(upper, (-constant / entries[i], -scale / entries[i]))
    return lower[0] + 0.0, upper[0] + 0.0, max(lower[1], upper[1])


def point_in(branch: Branch, near: Sequence[float]) -> list[float]:
    """A point of the branch, if it has one."""
    point: list[float] = []
    for i, start in enumerate(near):
        lower, upper, _ = interval_of(project(branch, i, careful=False), i)
        point.append(min(max(start, lower), upper))
        branch = Branch(*([_with(form, i, point[i]) for form in forms] for forms in branch))
    return point


def _with(form: Form, i: int, value: float) -> Form:
    entries = (*form.entries[:i], 0.0, *form.entries[i + 1 :])
    return Form(entries, form.constant + form.entries[i] * value, form.scale)


def _sum(a: Form, b: Form, careful: bool) -> Form:
    entries = []
    for p, q in zip(a.entries, b.entries, strict=True):
        total = p + q
        if p and abs(total) <= NEARLY_CANCELLED * abs(p):
            if abs(total) <= CANCELLED * abs(p):
                total = 0.0
            elif careful:
                raise Unclear
        entries.append(total)
    return Form(tuple(entries), a.constant + b.constant, max(a.scale, b.scale))
