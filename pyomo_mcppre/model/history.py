"""The transformations that this package has applied to a model, kept on the model itself."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from pyomo.core import Block, Var
from pyomo.gdp import Disjunct

from pyomo_mcppre.errors import listed, logger
from pyomo_mcppre.model.edits import Edits
from pyomo_mcppre.model.later_edits import LaterEdits, Snapshot
from pyomo_mcppre.model.statements import is_switched_off, is_within, variables_in

_SCOPE = "pyomo_mcppre"


class Log:
    """One applied transformation. It travels with the model through `clone` and `pickle`."""

    _snapshot: Snapshot | None = None  # a released log has none

    def __init__(self, edits: Edits) -> None:
        self._edits = edits
        self._block = edits.block
        self._order = 0

    def revert(self) -> None:
        """Restore the model, without computing values for the variables that were removed.

        Later transformations of this package that build on this one are undone first. Edits
        that you have made since stay.

        Returns
        -------
        None

        Raises
        ------
        ValueError
            If the transformation has been undone already.

        Examples
        --------
        >>> import pyomo.environ as pyo, pyomo_mcppre
        >>> from pyomo.mpec import Complementarity, complements
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var()
        >>> m.c = Complementarity(expr=complements(m.x >= 0, 2 * m.x >= 6))
        >>> log = pyo.TransformationFactory("mcp.presolve").apply_to(m)
        >>> log.revert()
        >>> m.c.active, m.x.value
        (True, None)
        """
        for log in self._with_later():
            log._before_revert()
            log._undo()

    def postsolve(self, restore: bool = True) -> None:
        """Give each original variable its value, from the point in the transformed model.

        Parameters
        ----------
        restore : bool, default=True
            Also restore the model. Turn it off to solve the transformed model again.

        Returns
        -------
        None

        Raises
        ------
        ValueError
            If the transformation has been undone already, or if the model has been edited
            since in a way that the point may not honour. The message names the component.

        Examples
        --------
        >>> import pyomo.environ as pyo, pyomo_mcppre
        >>> from pyomo.mpec import Complementarity, complements
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var()
        >>> m.c = Complementarity(expr=complements(m.x >= 0, 2 * m.x >= 6))
        >>> log = pyo.TransformationFactory("mcp.presolve").apply_to(m)
        >>> log.postsolve()
        >>> m.c.active, m.x.value
        (True, 3.0)
        """
        _postsolve(self._with_later(), restore)

    def _remember(self) -> None:
        self._order = 1 + max((log._order for log in _logs(_root(self._block))), default=0)
        self._block.private_data(_SCOPE).setdefault("logs", []).append(self)

    def _with_later(self) -> list[Log]:
        logs = _logs(_root(self._block))
        if self not in logs:
            raise ValueError("This transformation has been undone already. Apply it again first.")
        return _with_dependents([self], logs)

    def _involved(self) -> Iterable[Any]:
        """The Vars and Params through which a transformation of another block could interfere."""
        return self._edits.bounded_variables()

    def _check(self, edits: LaterEdits) -> None:
        """Raise if the model has changed in a way that spoils `_recover`."""

    def _recover(self, values: dict[int, tuple[Any, float]], edits: LaterEdits) -> None:
        """Add the values that this transformation computes, by id, to those of later ones."""

    def _before_revert(self) -> None:
        """Take away results that would not be true of the restored model."""

    def _after_postsolve(self, is_restored: bool) -> bool:
        """Bring other results in line with the values. True if that serves later logs too."""
        return False

    def _undo(self, edits: LaterEdits | None = None) -> None:
        edits = edits or self._later_edits([])
        theirs = [*edits.new, *edits.rewritten]
        added = self._edits._added
        edited = (*theirs, *edits.dropped) if added is not None else ()
        lost = [part for part in edited if part.parent_block() is added]
        users = [part for part in theirs if any(map(self._edits.holds, variables_in(part)))]
        if lost:
            logger.warning(
                f"{listed(lost)} was added or changed in the block '{added}', and is "
                "deleted with it. What is to outlast the transformation belongs outside that block."
            )
        try:
            self._edits.undo()
        finally:
            self._block.private_data(_SCOPE)["logs"].remove(self)
        if users := [part for part in users if not is_switched_off(part, self._block)]:
            logger.warning(
                f"{listed(users)} uses a Var that the transformation had added, and that is gone "
                "now. Deactivate it, or write it in the model's own Vars."
            )

    def _later_edits(self, later: list[Log]) -> LaterEdits:
        if self._snapshot is None:
            return LaterEdits()
        return self._snapshot.compare([log._edits for log in later])


def postsolve(model: Any) -> None:
    """Undo this package's transformations, newest first, and give every variable its value.

    Parameters
    ----------
    model : Block
        A transformed model, or a clone or unpickled copy of one. Any other is left as it
        is.

    Returns
    -------
    None

    Raises
    ------
    ValueError
        If the model has been edited since in a way that the point may not honour. The
        message names the component.

    Examples
    --------
    >>> import pyomo.environ as pyo, pyomo_mcppre
    >>> from pyomo.mpec import Complementarity, complements
    >>> m = pyo.ConcreteModel()
    >>> m.x = pyo.Var()
    >>> m.c = Complementarity(expr=complements(m.x >= 0, 2 * m.x >= 6))
    >>> small = pyo.TransformationFactory("mcp.presolve").create_using(m)
    >>> pyomo_mcppre.postsolve(small)
    >>> small.c.active, small.x.value
    (True, 3.0)
    """
    _postsolve(_with_dependents(_logs(model), _logs(_root(model))), restore=True)


def is_transformed(model: Any) -> bool:
    return bool(_logs(model))


def revert(model: Any, log: Any, kind: type[Log]) -> None:
    """What `apply_to(model, reverse=log)` does."""
    if not isinstance(log, kind) or log._block is not model:
        raise ValueError(
            "reverse= takes the log that this transformation returned for this very model. "
            "For a clone, call pyomo_mcppre.postsolve(clone)."
        )
    log.revert()


def undo_on_clone(log: Log, clone: Any) -> None:
    """Restore a clone of the whole model to what it was before `log`. Its values stay."""
    values = [(variable, variable.value) for variable in clone.component_data_objects(Var)]
    for copy in next(other for other in _logs(clone) if other._order == log._order)._with_later():
        copy._undo()
    for variable, value in values:
        variable.set_value(value, skip_validation=True)


def _postsolve(logs: list[Log], restore: bool) -> None:
    values: dict[int, tuple[Any, float]] = {}
    found = [log._later_edits(logs[:k]) for k, log in enumerate(logs)]
    for log, edits in zip(logs, found, strict=True):
        log._check(edits)
        log._recover(values, edits)
    for log, edits in zip(logs, found, strict=True) if restore else ():
        log._undo(edits)
    for variable, value in values.values():
        # Setting a variable that is not stale would make Pyomo mark all the others as stale.
        variable.stale = True
        variable.set_value(value, skip_validation=True)
    served: list[Log] = []
    for log in reversed(logs):
        is_served = any(is_within(log._block, other._block) for other in served)
        if not is_served and log._after_postsolve(restore):
            served.append(log)


def _logs(model: Any) -> list[Log]:
    """Newest first, from `model` and the blocks within it."""
    kinds = (Block, Disjunct)
    blocks = (model, *model.component_data_objects(kinds, descend_into=kinds))
    # `private_data` would leave an empty entry on every block that it is asked about.
    stores = (block._private_data.get(_SCOPE, {}) for block in blocks if block._private_data)
    logs = [log for store in stores for log in store.get("logs", ())]
    return sorted(logs, key=lambda log: -log._order)


def _with_dependents(chosen: list[Log], logs: list[Log]) -> list[Log]:
    """`chosen`, and each of `logs` that came after one of them and builds on it. Newest first."""
    found: list[Log] = []
    for log in reversed(logs):
        if log in chosen or any(_interfere(log, earlier) for earlier in found):
            found.append(log)
    return found[::-1]


def _interfere(first: Log, second: Log) -> bool:
    if is_within(first._block, second._block) or is_within(second._block, first._block):
        return True
    return not set(map(id, first._involved())).isdisjoint(map(id, second._involved()))


def _root(block: Any) -> Any:
    while block.parent_block() is not None:
        block = block.parent_block()
    return block
