"""Calls of Pyomo's ExternalFunction, as the expression graph keeps them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pyomo.core.base.external import PythonCallbackFunction


@dataclass(frozen=True, slots=True)
class External:
    """An ExternalFunction. `arguments` has its text arguments, and None for each number."""

    component: Any
    arguments: tuple[Any, ...]

    def filled(self, values: Sequence[Any]) -> list[Any]:
        rest = iter(values)
        return [next(rest) if argument is None else argument for argument in self.arguments]

    def __call__(self, *values: float) -> float:
        return self.component.evaluate(self.filled(values))

    @property
    def is_python(self) -> bool:
        """Or else it is in a compiled AMPL library."""
        return isinstance(self.component, PythonCallbackFunction)

    @property
    def order(self) -> int:
        """Of the highest derivative that it gives."""
        own = self.component
        if not self.is_python or own._fgh is not None:
            return 2
        return 0 if own._grad is None else 1 if own._hess is None else 2

    def derivative(self, values: Sequence[float], order: int) -> list[Any]:
        """The gradient or the Hessian. Pyomo gives the latter as a triangle, column by column."""
        _, gradient, triangle = self.component.evaluate_fgh(self.filled(values), fgh=order)
        places = [k for k, argument in enumerate(self.arguments) if argument is None]
        if order == 1:
            return [gradient[i] for i in places]
        return [
            [triangle[min(i, j) + max(i, j) * (max(i, j) + 1) // 2] for j in places] for i in places
        ]


def is_text(argument: Any) -> bool:
    """Whether an external function's argument is text, or Pyomo's handle on a Python callback."""
    return argument.__class__.__name__ in ("str", "NonNumericValue", "_PythonCallbackFunctionID")
