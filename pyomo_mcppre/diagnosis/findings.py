"""What `diagnose` returns, and what its checks share."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from html import escape
from textwrap import TextWrapper
from typing import Any, TypeVar

from pyomo_mcppre.problem.evaluation import Evaluator
from pyomo_mcppre.problem.function import Function
from pyomo_mcppre.problem.problem import Problem, Source, clip, origin_of
from pyomo_mcppre.tables import html_table

T = TypeVar("T")

_NAMED = 4
_SHOWN = 20
_WRAPPER = TextWrapper(100, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False)


@dataclass(frozen=True, slots=True, repr=False, eq=False)
class Finding:
    """One likely fault. `message` names the first few of `components`, and a mend."""

    kind: str
    components: list[Any]
    message: str

    def __repr__(self) -> str:
        return f"{self.kind}: {self.message}"


@dataclass(frozen=True, slots=True, repr=False)
class Diagnosis:
    """True if nothing was found. `notes` say what was not looked at."""

    findings: list[Finding]
    notes: list[str]

    def __bool__(self) -> bool:
        return not self.findings

    def __repr__(self) -> str:
        paragraphs = [self._headline(), *map(repr, self.findings[:_SHOWN])]
        return "\n".join(map(_WRAPPER.fill, paragraphs))

    def _repr_html_(self) -> str:
        rows = [(finding.kind, finding.message) for finding in self.findings[:_SHOWN]]
        if not rows:
            return f"<p>{escape(self._headline())}</p>"
        return html_table([("kind", "finding"), *rows], self._headline())

    def _headline(self) -> str:
        count = len(self.findings)
        text = f"{counted(count, 'finding')}." if count else "Found nothing wrong."
        return " ".join([text + f" These are the first {_SHOWN}." * (count > _SHOWN), *self.notes])


@dataclass
class Subject:
    """The problem under diagnosis."""

    problem: Problem
    notes: list[str] = field(default_factory=list)

    @cached_property
    def own(self) -> list[int | None]:
        """Each pair's own variable, if its body is just that."""
        return [pair.body.plain_variable() for pair in self.problem.pairs]

    @cached_property
    def start(self) -> list[float]:
        """Moved into the variables' bounds and boxes, as the solver moves it."""
        x = self.problem.start()
        for pair, j in zip(self.problem.pairs, self.own, strict=True):
            if j is not None and not pair.lower <= x[j] <= pair.upper:
                x[j] = clip(x[j], pair.lower, pair.upper)
        return x

    @cached_property
    def at_start(self) -> Evaluator:
        """It holds the value of every node."""
        evaluate = Evaluator(self.problem.graph, self.start)
        evaluate(Function(terms={k: 0.0 for f in self.problem.functions() for k in f.terms}))
        return evaluate

    @cached_property
    def nodes(self) -> list[int]:
        """Those that some function uses, each after its arguments."""
        return sorted(self.at_start.node_values)

    def variables(self, numbers: Iterable[int]) -> list[Source]:
        return [self.problem.variables[j].source for j in numbers]


def finding(kind: str, sources: Iterable[Source], message: str) -> Finding:
    components = {id(origin): origin for origin in map(origin_of, sources)}
    return Finding(kind, list(components.values()), message)


def named(sources: Sequence[Source]) -> str:
    """'a', 'b' and 'c', or the first few and a count."""
    names = [f"'{source}'" for source in sources[:_NAMED]]
    if len(sources) > _NAMED:
        names.append(f"{len(sources) - _NAMED} more")
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def likewise(sources: Sequence[Source]) -> str:
    """A sentence for all but the first, which the message has described."""
    return f" The same goes for {named(sources[1:])}." if len(sources) > 1 else ""


def by_component(entries: Iterable[tuple[Source, T]]) -> Iterable[list[tuple[Source, T]]]:
    """Members of one indexed component mostly share their fault, and get one finding."""
    groups: dict[tuple[int, str], list[tuple[Source, T]]] = {}
    for entry in entries:
        component = origin_of(entry[0]).parent_component()
        block = component.parent_block()
        key = id(None if block is None else block.parent_component()), component.local_name
        groups.setdefault(key, []).append(entry)
    return groups.values()
