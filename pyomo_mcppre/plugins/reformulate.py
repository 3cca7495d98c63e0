"""The transformation `mpec.nlpec_reformulate`."""

from dataclasses import replace
from typing import Any

from pyomo.common.config import document_kwargs_from_configdict
from pyomo.core import Transformation, TransformationFactory

from pyomo_mcppre.errors import logger
from pyomo_mcppre.model.conditions import conditions_of
from pyomo_mcppre.model.edits import Edits
from pyomo_mcppre.model.history import Log, revert
from pyomo_mcppre.model.in_place import InPlace
from pyomo_mcppre.model.later_edits import LaterEdits, Snapshot, name_of
from pyomo_mcppre.model.read import Reading, read
from pyomo_mcppre.model.transformed import refuse_marked, refuse_passed_over
from pyomo_mcppre.plugins.solver_options import CONFIG as SOLVER_CONFIG
from pyomo_mcppre.plugins.solver_options import FOREIGN
from pyomo_mcppre.reformulate.discrete import check_names
from pyomo_mcppre.reformulate.forms import CLASSES
from pyomo_mcppre.reformulate.formulation import formulate
from pyomo_mcppre.reformulate.options import OPTIONS, cast, gather
from pyomo_mcppre.reformulate.settings import Mu, Settings
from pyomo_mcppre.tables import html_table


class ReformulationLog(Log):
    """What a reformulation did. `block` holds the components that it added."""

    def __init__(self, edits: Edits, settings: Settings, reading: Reading) -> None:
        super().__init__(edits)
        self.block = edits.added
        self._settings = settings
        self._pairs = len(reading.problem.pairs)
        self._snapshot = Snapshot(edits, reading)

    @property
    def mu(self) -> Mu:
        """For singly bounded pairs, then for doubly bounded pairs."""
        return self.block.mu[CLASSES[0]].value, self.block.mu[CLASSES[1]].value

    @property
    def schedule(self) -> list[Mu]:
        """The values of mu that initmu, numsolves, updatefac and finalmu describe."""
        return list(self._settings.schedule)

    def set_mu(self, mu: Any, doubly: float | None = None) -> None:
        """Change mu in the reformulated model, for the next solve.

        Parameters
        ----------
        mu : float, or two floats
            One value for all pairs, or one for singly and one for doubly bounded pairs.
        doubly : float, optional
            The value for doubly bounded pairs, if `mu` is only for the others.

        Returns
        -------
        None

        Raises
        ------
        ValueError
            If mu is negative or does not suit the reformulation, or if that has been
            undone.

        Examples
        --------
        >>> import pyomo.environ as pyo, pyomo_mcppre
        >>> from pyomo.mpec import Complementarity, complements
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var()
        >>> m.c = Complementarity(expr=complements(m.x >= 0, m.x**3 + m.x >= 2))
        >>> reformulate = pyo.TransformationFactory("mpec.nlpec_reformulate")
        >>> log = reformulate.apply_to(m, initmu=1)
        >>> log.set_mu(0.01)
        >>> log.mu
        (0.01, 0.01)
        """
        self._with_later()
        values = cast(OPTIONS.get("initmu"), mu if doubly is None else (mu, doubly), "mu", self.mu)
        self._settings.check_mu(values, "Give set_mu a value above 0.")
        self.block.mu.store_values(dict(zip(CLASSES, values, strict=True)))

    def __str__(self) -> str:
        return f"{self._headline()}\n{self._settings}"

    def _repr_html_(self) -> str:
        return html_table(self._settings.table(), self._headline())

    def _check(self, edits: LaterEdits) -> None:
        replaced = set(map(id, self._edits.deactivated))
        for component in (*edits.rewritten, *edits.dropped, *edits.turned):
            if id(component) in replaced:
                raise ValueError(
                    f"The reformulation had replaced {name_of(component)}, so the solver has not "
                    "seen the edit made to it since. Call revert() and reformulate again."
                )
        self._edits.check_bounds({}, "reformulate")
        has_big_m = any(form.reftype == "binary" for form in self._settings.forms)
        if has_big_m and (clause := next(edits.relaxations(), None)):
            logger.warning(
                f"Since the big-Ms were proved, {clause}, so they may cut off solutions. "
                "Reformulate again after such an edit."
            )

    def _headline(self) -> str:
        pairs = f"{self._pairs} pair{'s' * (self._pairs != 1)}"
        return f"Reformulated {pairs} of '{self._block.name}', mu = {self.mu[0]:g}/{self.mu[1]:g}"


@TransformationFactory.register(
    "mpec.nlpec_reformulate", doc="Rewrite complementarity pairs as ordinary constraints."
)
class Reformulate(Transformation):
    """Rewrite complementarity pairs as ordinary constraints, as GAMS's NLPEC does.

    `apply_to` changes the model and returns a log. `create_using` takes the same options, and
    returns a reformulated copy.

    Examples
    --------
    >>> import pyomo.environ as pyo, pyomo_mcppre
    >>> from pyomo.mpec import Complementarity, complements
    >>> m = pyo.ConcreteModel()
    >>> m.x = pyo.Var()
    >>> m.c = Complementarity(expr=complements(m.x >= 0, m.x**3 + m.x >= 2))
    >>> reformulate = pyo.TransformationFactory("mpec.nlpec_reformulate")
    >>> nlp = reformulate.create_using(m, reftype="FB")
    >>> m.c.active, nlp.c.active
    (True, False)
    """

    CONFIG = OPTIONS

    @document_kwargs_from_configdict(CONFIG)
    def apply_to(self, model: Any, **keywords: Any) -> Any:
        """Replace each active pair by constraints, in place. Params stay mutable.

        The solver's own options are ignored with a warning, so one option file serves both.

        Parameters
        ----------
        model : Block
            A constructed model, or a block of one.
        options : dict, optional
            Any of the keyword arguments below. Keywords override it.
        reverse : ReformulationLog, optional
            Undo the call that returned this log, as `log.revert()` does.

        Returns
        -------
        ReformulationLog
            It has `set_mu`, `postsolve` and `revert`, and the new components in `block`.
            With `reverse`, None.

        Raises
        ------
        ValueError
            If an option or a component is faulty. The message names it, and the model is
            unchanged.
        FileNotFoundError
            If an option file does not exist.

        Examples
        --------
        >>> import pyomo.environ as pyo, pyomo_mcppre
        >>> from pyomo.mpec import Complementarity, complements
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var()
        >>> m.c = Complementarity(expr=complements(m.x >= 0, m.x**3 + m.x >= 2))
        >>> reformulate = pyo.TransformationFactory("mpec.nlpec_reformulate")
        >>> log = reformulate.apply_to(m, initmu=1, numsolves=1)
        >>> m.c.active, log.schedule
        (False, [(1.0, 1.0), (0.1, 0.1)])
        """
        return super().apply_to(model, **keywords)

    def _apply_to(
        self, model: Any, options: Any = None, reverse: Any = None, **keywords: Any
    ) -> ReformulationLog | None:
        if reverse is not None:
            revert(model, reverse, ReformulationLog)
            return None
        settings = _settings(options, keywords)
        reading = read(model, with_sides=True)
        refuse_marked(model, "mpec.nlpec_reformulate")
        refuse_passed_over(model, reading.problem)
        conditions = conditions_of(model, reading)
        check_names(settings.bigm, reading.problem.pairs)
        edits = Edits(model, "nlpec")
        with edits.all_or_nothing():
            target = InPlace(edits, reading, settings.schedule.initmu)
            formulate(reading.problem, conditions, settings, target)
            for condition in conditions:
                edits.deactivate(condition.pair.source)
            log = ReformulationLog(edits, settings, reading)
            log._remember()
        return log


def _settings(*layers: Any) -> Settings:
    """The solver's own options are let through, so that one option file serves both."""
    settings = gather(*layers, config=SOLVER_CONFIG, foreign=FOREIGN)
    if unused := [name for name in settings.given if name not in OPTIONS]:
        logger.warning(f"mpec.nlpec_reformulate ignores the solver's options: {', '.join(unused)}.")
    # The log is cloned and pickled with the model, which a solver object may not survive.
    return replace(settings, subsolver=None, given={}, extra={})
