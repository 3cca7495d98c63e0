"""What all the stages of one call share: the clock, the tolerance, and the record of solves."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from pyomo_mcppre.errors import logger


@dataclass(frozen=True, slots=True)
class Solve:
    """One run of one method. `mu` is 0 for a method that relaxes nothing."""

    method: str
    mu: float | tuple[float, float]
    status: str
    objective: float | None
    residual: float
    seconds: float

    def __str__(self) -> str:
        mu = " ".join(f"{m:.3g}" for m in (self.mu if isinstance(self.mu, tuple) else [self.mu]))
        objective = "" if self.objective is None else f"{self.objective:.9g}"
        return (
            f"{self.method:<14} {mu:>13} {objective:>16} {self.residual:9.1e} "
            f"{self.seconds:8.3f}  {self.status}"
        )


_HEADER = f"{'method':<14} {'mu':>13} {'objective':>16} {'residual':>9} {'seconds':>8}  status"


@dataclass(frozen=True, slots=True)
class Subsolver:
    """`choice` is "ipopt", "cyipopt" or a Pyomo solver. `options` are in its own names."""

    choice: Any = "ipopt"
    options: dict[str, Any] = field(default_factory=dict)
    is_default: bool = True
    name: str = "ipopt"

    @property
    def is_built_in(self) -> bool:
        return isinstance(self.choice, str)

    @property
    def is_ipopt(self) -> bool:
        """Whether it takes Ipopt's options, as POUNCE does too."""
        return "ipopt" in self.name or "pounce" in self.name

    @property
    def is_linear(self) -> bool:
        """Whether it is known to take no nonlinear constraint."""
        return any(name in self.name for name in ("glpk", "cbc", "highs"))


@dataclass(frozen=True, slots=True)
class Starts:
    """The options multistart, seed and executor."""

    count: int
    seed: int = 0
    executor: Any = None


@dataclass(slots=True)
class Run:
    """`resumed` says that the start looks like the solution of a nearby problem.

    `method` is the user's choice. A method that runs alone has all its solves logged as its own.
    `starts` are the further starts that are still to be made. Another thread or process may end
    one of them through `is_called_off`.
    """

    tolerance: float = 1e-5
    deadline: float = math.inf
    subsolver: Subsolver = field(default_factory=Subsolver)
    method: str = "auto"
    resumed: bool = False
    say: Callable[[str], None] = lambda line: None
    solves: list[Solve] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    lap: float = field(default_factory=time.perf_counter)
    gap: float | None = None  # at which a global search stops, if the user gave one
    verify_seconds: float = 0.0
    starts: Starts | None = None
    is_called_off: Callable[[], bool] | None = None
    # Called when a method has run, and there is still no feasible point.
    on_failure: Callable[[], None] | None = None
    # Those of a `scaling_factor` Suffix, by the id of each source. The driver applies them.
    scaling_factors: dict[int, float] = field(default_factory=dict)

    @property
    def has_user_scales(self) -> bool:
        """The problem is in the user's scales already, so methods add none of their own."""
        return bool(self.scaling_factors)

    @property
    def goal(self) -> float:
        """The residual that methods aim at. It leaves room for what postsolve may add."""
        return min(1e-9, self.tolerance / 100)

    @property
    def left(self) -> float:
        return 0.0 if self.expired else max(self.deadline - time.perf_counter(), 0.0)

    @property
    def expired(self) -> bool:
        is_late = time.perf_counter() >= self.deadline
        return is_late or (self.is_called_off is not None and self.is_called_off())

    def warn(self, sentence: str) -> None:
        """Of an answer that is right by the test, but may not be what the user meant."""
        if sentence not in self.warnings:
            self.warnings.append(sentence)
            logger.warning(sentence)

    def record(
        self,
        method: str,
        mu: float | tuple[float, float],
        status: str,
        objective: float | None,
        residual: float,
    ) -> None:
        """Note a solve that has just ended. It is charged with the time since the one before."""
        if not self.solves:
            self.say(_HEADER)
        method = method if self.method == "auto" else self.method
        now = time.perf_counter()
        self.solves.append(Solve(method, mu, status, objective, float(residual), now - self.lap))
        self.lap = now
        self.say(str(self.solves[-1]))
