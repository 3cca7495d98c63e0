"""The reformulations that make a pair a choice between cases. They are exact, and have no mu."""

from pyomo_mcppre.errors import suggestion
from pyomo_mcppre.problem.problem import Derived, Pair, origin_of
from pyomo_mcppre.reformulate.forms import Form
from pyomo_mcppre.reformulate.one_sided import OneSidedPair, Splitter, in_numbers
from pyomo_mcppre.reformulate.proved_bounds import MissingBound
from pyomo_mcppre.reformulate.settings import Settings
from pyomo_mcppre.reformulate.target import Logic, Relation, SymbolicPair, Target, Term


class DiscreteFormulation:
    def __init__(self, settings: Settings, target: Target, splitter: Splitter) -> None:
        self._bigm = settings.bigm
        self._target = target
        self._splitter = splitter

    def add(self, condition: SymbolicPair, reftype: str) -> None:
        """A target without logic of its own says the same with binary variables."""
        logic = self._target.logic
        self._target.bound(Derived(condition.pair.source, "bounds"), condition)
        if reftype == "binary" or logic is None:
            for part in self._splitter.without_slacks(condition, signed=True):
                self._add_binary(condition, part)
        elif reftype == "sos1":
            for part in self._splitter.split(condition, Form(reftype, "positive")):
                self._add_sos1(condition, part, logic)
        else:
            self._add_disjunction(condition, logic)

    def _add_disjunction(self, condition: SymbolicPair, logic: Logic) -> None:
        pair = condition.pair
        cases: list[list[Relation]] = [[(0, condition.function, 0)]]
        for _, distance, multiplier in self._splitter.without_slacks(condition, signed=True):
            sign: list[Relation] = [(0, multiplier, None)] if pair.is_box else []
            cases.append([(0, distance, 0), *sign])
        logic.disjunction(Derived(pair.source, "cases"), cases, self._given(pair))

    def _add_sos1(self, condition: SymbolicPair, part: OneSidedPair, logic: Logic) -> None:
        pair, target = condition.pair, self._target
        source, gap = Derived(pair.source, part.end), part.distance
        if not (condition.body_is_variable and gap is condition.body):
            start = max(0.0, self._splitter.start(in_numbers(pair, part.end)[0]))
            gap = target.variable(Derived(source, "gap"), 0.0, None, start)
            target.row(Derived(source, "distance"), 0, gap - part.distance, 0)
        logic.sos1(source, [gap, part.multiplier])

    def _add_binary(self, condition: SymbolicPair, part: OneSidedPair) -> None:
        """distance <= M (1 - z) and multiplier <= M z, so z = 1 puts the body at this end."""
        pair, target = condition.pair, self._target
        source = Derived(pair.source, part.end)
        terms = {"distance": part.distance, "force": part.multiplier}
        functions = dict(zip(terms, in_numbers(pair, part.end), strict=True))
        sizes: dict[str, Term] = {}
        obstacles = []
        for role, term in terms.items():
            if role == "distance" and pair.is_box and not condition.body_is_variable:
                sizes[role] = condition.upper - condition.lower
                continue
            try:
                sizes[role] = target.big_m(term, functions[role], self._given(pair))
            except MissingBound as obstacle:
                obstacles.append(str(obstacle))
                continue
            if isinstance(sizes[role], (int, float)) and sizes[role] <= 0:
                # This term is never positive, so there is nothing to choose.
                target.row(Derived(source, role), None, term, 0)
                return
        if obstacles:
            raise MissingBound(
                f"The pair '{pair.source}' needs a big-M, but {' and '.join(obstacles)}. "
                "Give a bound, or pass bigm=, or use reftype sos1 with a solver that takes SOS."
            )
        distance, multiplier = map(self._splitter.start, functions.values())
        z = target.binary(Derived(pair.source, f"at_{part.end}"), distance <= multiplier)
        for role, switch in (("distance", 1 - z), ("force", z)):
            target.row(Derived(source, role), None, terms[role] - sizes[role] * switch, 0)

    def _given(self, pair: Pair) -> float | None:
        return given_big_m(self._bigm, pair)


def given_big_m(bigm: float | dict[str, float] | None, pair: Pair) -> float | None:
    if not isinstance(bigm, dict):
        return bigm
    return next((bigm[name] for name in _names_of(pair) if name in bigm), None)


def check_names(bigm: float | dict[str, float] | None, pairs: list[Pair]) -> None:
    if isinstance(bigm, dict):
        known = {name for pair in pairs for name in _names_of(pair)}
        for name in bigm.keys() - known:
            advice = suggestion(name, known)
            raise ValueError(f"Option bigm: '{name}' is not an active pair of the model.{advice}")


def _names_of(pair: Pair) -> tuple[str, str]:
    """The names by which `bigm` can refer to a pair: its own, then that of its indexed parent."""
    name = str(origin_of(pair.source))
    return name, name[: name.rindex("[")] if name.endswith("]") else name
