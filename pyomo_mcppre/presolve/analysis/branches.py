"""The solutions of a few affine pairs: a polyhedron for each choice of sides.

The polyhedra have so few dimensions that Fourier-Motzkin elimination beats setting up an LP.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from pyomo_mcppre.presolve.workspace import CANCELLED, NEARLY_CANCELLED
from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.intervals import INF, Interval

_MAX_CONDITIONS = 400


class Inconclusive(Exception):
    """Rounding could decide the answer, or it would take too long."""


class AffineForm(NamedTuple):
    """constant + entries . x. `scale` is the largest number that went into the constant."""

    entries: tuple[float, ...]
    constant: float
    scale: float

    @staticmethod
    def of(f: Function, variables: Sequence[int], constant: float, scale: float) -> AffineForm:
        return AffineForm(tuple(f.linear.get(j, 0.0) for j in variables), constant, scale)

    def times(self, factor: float) -> AffineForm:
        entries = tuple([factor * entry for entry in self.entries])
        return AffineForm(entries, factor * self.constant, abs(factor) * self.scale)


class Branch(NamedTuple):
    equations: list[AffineForm]
    nonnegative: list[AffineForm]


def bound_slack(size: int, i: int, end: float, sign: float, scale: float = 0.0) -> AffineForm:
    """sign * (x[i] - end)."""
    entries = (0.0,) * i + (sign,) + (0.0,) * (size - i - 1)
    return AffineForm(entries, -sign * end, max(abs(end), scale))


def branches(functions: Sequence[AffineForm], boxes: Sequence[Interval]) -> Iterator[Branch]:
    sides = []
    for i, (function, (lower, upper)) in enumerate(zip(functions, boxes, strict=True)):
        ends = [(end, sign) for end, sign in ((lower, 1.0), (upper, -1.0)) if abs(end) < INF]
        slacks = [bound_slack(len(boxes), i, end, sign) for end, sign in ends]
        at_ends = [(g, [function.times(sign)]) for g, (_, sign) in zip(slacks, ends, strict=True)]
        sides.append([*at_ends, (function, slacks)])
    for choice in itertools.product(*sides):
        yield Branch([side[0] for side in choice], [form for side in choice for form in side[1]])


def project(branch: Branch, keep: int | None, strict: bool = True) -> list[AffineForm]:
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
                    forms[n] = _sum(form, pivot.times(-form.entries[i] / pivot.entries[i]), strict)
    conditions += equations + [equation.times(-1.0) for equation in equations]
    for i in others:
        rising = [form for form in conditions if form.entries[i] > 0]
        falling = [form for form in conditions if form.entries[i] < 0]
        conditions = [form for form in conditions if not form.entries[i]]
        if strict and len(rising) * len(falling) > _MAX_CONDITIONS:
            raise Inconclusive
        for a, b in itertools.product(rising, falling):
            total = a.entries[i] - b.entries[i]
            parts = a.times(-b.entries[i] / total), b.times(a.entries[i] / total)
            conditions.append(_sum(*parts, strict))
    return conditions


def interval_of(conditions: list[AffineForm], i: int) -> tuple[float, float, float]:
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
        lower, upper, _ = interval_of(project(branch, i, strict=False), i)
        point.append(min(max(start, lower), upper))
        branch = Branch(*([_fixed_at(form, i, point[i]) for form in forms] for forms in branch))
    return point


def _fixed_at(form: AffineForm, i: int, value: float) -> AffineForm:
    entries = (*form.entries[:i], 0.0, *form.entries[i + 1 :])
    return AffineForm(entries, form.constant + form.entries[i] * value, form.scale)


def _sum(a: AffineForm, b: AffineForm, strict: bool) -> AffineForm:
    entries = []
    for p, q in zip(a.entries, b.entries, strict=True):
        total = p + q
        if p and abs(total) <= NEARLY_CANCELLED * abs(p):
            if abs(total) <= CANCELLED * abs(p):
                total = 0.0
            elif strict:
                raise Inconclusive
        entries.append(total)
    return AffineForm(tuple(entries), a.constant + b.constant, max(a.scale, b.scale))
