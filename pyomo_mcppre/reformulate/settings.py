"""`Settings`: the options after they have been gathered and checked."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from pyomo_mcppre.reformulate.forms import CLASSES, DIVIDE_BY_MU, Form, Forms
from pyomo_mcppre.tables import text_table

# For singly bounded pairs, then for doubly bounded pairs.
Mu = tuple[float, float]


@dataclass(frozen=True, slots=True)
class Schedule:
    """Iterating gives the mu of each solve."""

    initmu: Mu = (0.0, 0.0)
    updatefac: Mu = (0.1, 0.1)
    numsolves: int = 0
    finalmu: tuple[float | None, float | None] = (None, None)

    def __iter__(self) -> Iterator[Mu]:
        mu = self.initmu
        yield mu
        for _ in range(self.numsolves):
            mu = mu[0] * self.updatefac[0], mu[1] * self.updatefac[1]
            yield mu
        first, second = self.finalmu
        if first is not None or second is not None:
            yield mu[0] if first is None else first, mu[1] if second is None else second


@dataclass(frozen=True, slots=True)
class Settings:
    """`asked` and `forms` are the reformulation options before and after the consistency checks.

    `is_manual` says that a reformulation or mu option was given. `given` has every option that
    was, by its documented name, and `extra` the value or default of each of the caller's own.
    """

    forms: Forms = (Form(), Form())
    asked: Forms = (Form(), Form())
    schedule: Schedule = Schedule()
    initslo: float | None = None
    initsup: float = math.inf
    bigm: float | dict[str, float] | None = None
    allsolves: bool = False
    testtol: float = 1e-5
    subsolver: Any = None
    subsolveropt: int = 0
    is_manual: bool = False
    given: dict[str, Any] = field(default_factory=dict)
    extra: dict[str, Any] = field(default_factory=dict)

    def check_mu(self, mu: Mu, advice: str) -> None:
        for form, value, name in zip(self.forms, mu, CLASSES, strict=True):
            if form.reftype in DIVIDE_BY_MU and value == 0:
                raise ValueError(
                    f"reftype {form.reftype} divides by mu, which is 0 for {name} bounded pairs. "
                    + advice
                )
        in_one_row = all(f.aggregate == "full" and f.reftype == "mult" for f in self.forms)
        if in_one_row and mu[0] != mu[1]:
            raise ValueError(
                f"aggregate full writes one row, which cannot have both mu = {mu[0]:g} and "
                f"mu = {mu[1]:g}. Give one value, or use aggregate partial."
            )

    def table(self) -> list[tuple[str, str, str]]:
        """A heading, then each reformulation option as asked for and as used."""
        rows = [("option (singly/doubly)", "asked", "used")]
        for k, name in enumerate(Form._fields):
            asked, used = (f"{a[k]}/{b[k]}" for a, b in (self.asked, self.forms))
            rows.append((name, asked, used))
        return rows

    def __str__(self) -> str:
        return text_table(self.table())
