"""End a solve of the built-in Ipopt between two iterations, when its start is called off."""

from collections.abc import Callable
from typing import Any

import casadi as ca


class StopCallback(ca.Callback):
    """For nlpsol's option iteration_callback. It has to outlive the solve."""

    def __init__(self, is_called_off: Callable[[], bool]) -> None:
        super().__init__()
        self._is_called_off = is_called_off
        self.construct("stop", {})

    def get_n_in(self) -> int:
        return ca.nlpsol_n_out()

    def get_sparsity_in(self, number: int) -> Any:
        return ca.Sparsity(0, 0)

    def eval(self, arguments: Any) -> list[float]:
        return [float(self._is_called_off())]
