"""ExternalFunctions as CasADi callbacks, with their own derivatives or else with differences."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any

import casadi as ca
import numpy as np

from pyomo_mcppre.solve.numerics.matrix import Array
from pyomo_mcppre.solve.run import Run

# The step that balances the errors of truncation and rounding in a central difference.
_STEP = np.finfo(float).eps ** (1 / 3)
_FAULTS: ContextVar[list[BaseException]] = ContextVar("faults")


class ExternalCalls:
    """Writes calls into SX expressions. It owns the callbacks, so it must outlive those."""

    def __init__(self, externals: Sequence[Any]) -> None:
        self._externals = externals
        self._callbacks: dict[Any, _Derivative] = {}

    def __call__(self, number: int, arguments: Any) -> Any:
        external = self._externals[number]
        key = id(external.component), *map(str, external.arguments)
        if key not in self._callbacks:
            self._callbacks[key] = _Derivative(external, arguments.numel(), order=0)
        return self._callbacks[key](arguments)


class _Derivative(ca.Callback):
    """The value (order 0), the gradient (1) or the Hessian (2)."""

    def __init__(self, external: Any, size: int, order: int) -> None:
        super().__init__()
        self._external, self._size, self._order = external, size, order
        self._next = _Derivative(external, size, order + 1) if order < 2 else None
        self.construct(f"external_{order}", {})

    def get_sparsity_in(self, place: int) -> Any:
        return ca.Sparsity.dense(self._size, 1)

    def get_sparsity_out(self, place: int) -> Any:
        return ca.Sparsity.dense(*(self._size if self._order > k else 1 for k in (0, 1)))

    def eval(self, arguments: list[Any]) -> list[Any]:
        faults = _FAULTS.get(None)
        try:
            if not faults:
                return [derivative(self._external, np.array(arguments[0].nonzeros()), self._order)]
        except BaseException as fault:
            if faults is None:
                raise
            faults.append(fault)
        return [np.full((self._size,) * self._order, math.nan)]

    def has_jacobian(self) -> bool:
        return self._next is not None

    def get_jacobian(self, name: str, inputs: Any, outputs: Any, options: Any) -> Any:
        assert self._next is not None
        x, value = ca.MX.sym("x", self._size), ca.MX.sym("value", self.sparsity_out(0))
        return ca.Function(name, [x, value], [self._next(x).T], inputs, outputs)


def derivative(external: Any, x: Array, order: int) -> Array:
    """NaN where the function is undefined."""
    try:
        if order == 0:
            return np.array(float(external(*x.tolist())))
        if order <= external.order:
            return np.array(external.derivative(x.tolist(), order), dtype=float)
    except (ArithmeticError, ValueError):
        return np.full((len(x),) * order, math.nan)
    slopes = _differences(lambda point: derivative(external, point, order - 1), x)
    return (slopes + slopes.T) / 2


def _differences(function: Callable[[Array], Array], x: Array) -> Array:
    """Central ones, and one-sided ones at the edge of the function's domain."""
    slopes = []
    for step in np.diag(_STEP * np.maximum(np.abs(x), 1.0)):
        above, below, width = function(x + step), function(x - step), 2 * step.sum()
        if not np.isfinite(above).all():
            above, width = function(x), width / 2
        elif not np.isfinite(below).all():
            below, width = function(x), width / 2
        slopes.append((above - below) / width)
    return np.array(slopes)


@contextmanager
def raising_faults(run: Run) -> Iterator[None]:
    """An exception in a callback, Ctrl-C included, ends the run and is raised as it was.

    CasADi would turn it into a RuntimeError, and Ipopt would swallow that.
    """
    faults: list[BaseException] = []
    token, run.is_called_off = _FAULTS.set(faults), partial(bool, faults)
    try:
        yield
    finally:
        _FAULTS.reset(token)
        if faults:
            raise faults[0]
