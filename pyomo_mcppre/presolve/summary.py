"""What presolve did, in numbers."""

from __future__ import annotations

import html
from dataclasses import asdict, dataclass, field

from pyomo_mcppre.problem.problem import Size


@dataclass(frozen=True, slots=True)
class Summary:
    before: Size
    after: Size
    counts: dict[str, int]
    # For each rule, the variables, constraints and pairs that it took away, less those it added.
    removed: dict[str, tuple[int, int, int]] = field(default_factory=dict)
    # How many quadratic constraints of each shape are left.
    quadratics: dict[str, int] = field(default_factory=dict)

    def __str__(self) -> str:
        lines = []
        for table in self._tables():
            lines += [
                f"{name:<24}" + "".join(f"{cell:>10}" for cell in rest) for name, *rest in table
            ]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        def line(cells: tuple, tag: str) -> str:
            return "".join(f"<{tag}>{html.escape(str(cell))}</{tag}>" for cell in cells)

        return "".join(
            f"<table><tr>{line(head, 'th')}</tr>"
            + "".join(f"<tr>{line(cells, 'td')}</tr>" for cells in body)
            + "</table>"
            for head, *body in self._tables()
        )

    def _tables(self) -> list[list[tuple]]:
        after = asdict(self.after)
        sizes = [(f"  {name}", count, after[name]) for name, count in asdict(self.before).items()]
        tables: list[list[tuple]] = [[("Presolve", "before", "after"), *sizes]]
        for title, counts in (("Rule", self.counts), ("Quadratic constraints", self.quadratics)):
            if counts:
                tables.append([(title, "count"), *((f"  {name}", n) for name, n in counts.items())])
        return tables
