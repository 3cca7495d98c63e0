"""What presolve did, in numbers."""

from dataclasses import asdict, dataclass

from pyomo_mcppre.problem.problem import Size
from pyomo_mcppre.tables import Rows, html_table, text_table


@dataclass(frozen=True, slots=True)
class Summary:
    before: Size
    after: Size
    counts: dict[str, int]
    # How many quadratic constraints of each shape are left.
    quadratics: dict[str, int]

    def __str__(self) -> str:
        return "\n\n".join(map(text_table, self._tables()))

    def _repr_html_(self) -> str:
        return "".join(map(html_table, self._tables()))

    def _tables(self) -> list[Rows]:
        after = asdict(self.after)
        sizes = [
            (name, str(count), str(after[name])) for name, count in asdict(self.before).items()
        ]
        tables: list[Rows] = [[("Presolve", "before", "after"), *sizes]]
        for title, counts in (("Rule", self.counts), ("Quadratic constraints", self.quadratics)):
            if counts:
                tables.append([(title, "count"), *((name, str(n)) for name, n in counts.items())])
        return tables
