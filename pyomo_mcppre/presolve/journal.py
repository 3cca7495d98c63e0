"""What each reduction did and why, in the user's names."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from pyomo_mcppre.problem.problem import Source, origin_of


class Reason(NamedTuple):
    """`template` has a {} for each subject. Names are slow to make, so it is filled when read."""

    rule: str
    template: str
    subjects: tuple[Source, ...]

    def __str__(self) -> str:
        return self.template.format(*(f"'{subject}'" for subject in self.subjects))


class Event(NamedTuple):
    source: Source
    what: str
    numbers: tuple[float, ...]
    reason: Reason

    def __str__(self) -> str:
        what = self.what.format(*(f"{number + 0.0:.12g}" for number in self.numbers))
        return f"'{self.source}' {what} ({self.reason.rule}): {self.reason}."


@dataclass(slots=True)
class Journal:
    events: list[Event] = field(default_factory=list)
    # The quadratic constraints that are left, each with its shape.
    shapes: list[tuple[Source, str]] = field(default_factory=list)

    def about(self, components: Iterable[Source]) -> list[Event]:
        wanted = set(map(id, components))
        return [event for event in self.events if id(origin_of(event.source)) in wanted]

    def sentences(self, components: Sequence[Source]) -> list[str]:
        wanted = set(map(id, components))
        shapes = [(source, shape) for source, shape in self.shapes if id(source) in wanted]
        return [*map(str, self.about(components))] + [
            f"'{source}' is quadratic. Its shape: {shape}." for source, shape in shapes
        ]

    def last_rules(self) -> dict[int, str]:
        """The rule that last changed each component, by the component's id."""
        return {id(origin_of(event.source)): event.reason.rule for event in self.events}
