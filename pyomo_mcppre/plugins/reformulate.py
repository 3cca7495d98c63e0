"""The transformation `mpec.nlpec_reformulate`."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from pyomo.core import Transformation, TransformationFactory

from pyomo_mcppre.errors import logger
from pyomo_mcppre.model.conditions import conditions_of
from pyomo_mcppre.model.edits import Edits
from pyomo_mcppre.model.history import Log, revert
from pyomo_mcppre.model.in_place import InPlace
from pyomo_mcppre.model.read import read
from pyomo_mcppre.plugins.solver_options import SOLVER_OPTIONS
from pyomo_mcppre.reformulate.discrete import check_names
from pyomo_mcppre.reformulate.forms import CLASSES
from pyomo_mcppre.reformulate.formulation import formulate
from pyomo_mcppre.reformulate.options import OPTIONS, gather
from pyomo_mcppre.reformulate.settings import Mu, Settings
from pyomo_mcppre.tables import html_table


class ReformulationLog(Log):
    """What a reformulation did. `block` holds the components that it added."""

    def __init__(self, edits: Edits, settings: Settings, pairs: int) -> None:
        super().__init__(edits)
        self.block = edits.added
        self._settings = settings
        self._pairs = pairs

    @property
    def mu(self) -> Mu:
        """For singly bounded pairs, then for doubly bounded pairs."""
        return self.block.mu[CLASSES[0]].value, self.block.mu[CLASSES[1]].value

    @property
    def schedule(self) -> list[Mu]:
        """The values of mu that initmu, numsolves, updatefac and finalmu describe."""
        return list(self._settings.schedule)

    def set_mu(self, mu: Any, doubly: float | None = None) -> None:
        """Give mu one value, or two: for singly, then doubly bounded pairs."""
        self._with_later()
        try:
            values = OPTIONS["initmu"].updated(self.mu, mu if doubly is None else (mu, doubly))
        except ValueError as fault:
            raise ValueError(f"mu: {fault}") from None
        self._settings.check_mu(values, "Give set_mu a value above 0.")
        self.block.mu.store_values(dict(zip(CLASSES, values, strict=True)))

    def __str__(self) -> str:
        return f"{self._headline()}\n{self._settings}"

    def _repr_html_(self) -> str:
        return html_table(self._settings.table(), self._headline())

    def _headline(self) -> str:
        pairs = f"{self._pairs} pair{'s' * (self._pairs != 1)}"
        return f"Reformulated {pairs} of '{self._block.name}', mu = {self.mu[0]:g}/{self.mu[1]:g}"


@TransformationFactory.register(
    "mpec.nlpec_reformulate", doc="Rewrite complementarity pairs as ordinary constraints."
)
class Reformulate(Transformation):
    """Takes the NLPEC options as keywords, in `options={}` or in `optfile=`. Returns a log."""

    def _apply_to(
        self, model: Any, options: Any = None, reverse: Any = None, **keywords: Any
    ) -> ReformulationLog | None:
        if reverse is not None:
            revert(model, reverse, ReformulationLog)
            return None
        settings = _settle(options, keywords)
        reading = read(model, with_sides=True)
        conditions = conditions_of(model, reading)
        check_names(settings.bigm, reading.problem.pairs)
        edits = Edits(model, "nlpec")
        with edits.all_or_nothing():
            target = InPlace(edits, reading, settings.schedule.initmu)
            formulate(reading.problem, conditions, settings, target)
            for condition in conditions:
                edits.deactivate(condition.pair.source)
            log = ReformulationLog(edits, settings, len(conditions))
            log._remember()
        return log


def _settle(*layers: Any) -> Settings:
    """The solver's own options are let through, so that one option file serves both."""
    settings = gather(*layers, extra=SOLVER_OPTIONS)
    if idle := [name for name in settings.given if name in SOLVER_OPTIONS]:
        logger.warning(f"mpec.nlpec_reformulate ignores the solver's options: {', '.join(idle)}.")
    # The log is cloned and pickled with the model, which a solver object may not survive.
    return replace(settings, subsolver=None, given={}, extra={})
