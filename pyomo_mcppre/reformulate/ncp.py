"""NCP functions: phi(r, s, 0) is zero exactly when r >= 0, s >= 0 and r * s = 0."""

from collections.abc import Callable
from typing import Any

from pyomo_mcppre.reformulate.target import Term

# Keeps denominators and roots away from 0 when mu is 0. It moves a value by at most 1e-20.
_TINY = 1e-40

# share(role, term) is `term`, marked as worth a name of its own.
Share = Callable[[str, Term], Term]


class NCPFunctions:
    """`maths` has the functions sqrt, exp and log for the kind of term that `mu` is."""

    def __init__(self, maths: Any, mu: Term) -> None:
        self._maths = maths
        self._mu = mu
        self._smoothing = 2 * mu + _TINY
        self._root_of_smoothing = maths.sqrt(self._smoothing)

    def __call__(self, reftype: str, variable: Term, function: Term, share: Share) -> Term:
        match reftype:
            case "min":
                return (variable + function - abs(variable - function)) / 2
            case "FB" | "Bill":
                return self._fischer_burmeister(variable, function)
            case "fFB" | "fBill":
                return self._stable_fischer_burmeister(variable, function, share)
            case "CMxf":
                return self._chen_mangasarian(variable, function)
            case "CMfx":
                return self._chen_mangasarian(function, variable)
        return self._stable_chen_mangasarian(variable, function, share)

    def _fischer_burmeister(self, r: Term, s: Term) -> Term:
        return self._maths.sqrt(r**2 + s**2 + 2 * self._mu) - (r + s)

    def _chen_mangasarian(self, r: Term, s: Term) -> Term:
        return r - self._mu * self._maths.log(1 + self._maths.exp((r - s) / self._mu))

    # The stable forms branch through abs alone, because Pyomo's GAMS writer has no Expr_if.
    # Their gradients are right whichever slope from -1 to 1 a solver gives abs at 0.

    def _stable_fischer_burmeister(self, r: Term, s: Term, share: Share) -> Term:
        """norm - t = (norm**2 - t**2) / (norm + |t|) + (|t| - t), in which nothing cancels."""
        t = r + s
        scale = share("scale", 1 + abs(r) + abs(s))
        r2, s2, smoothing2 = ((part / scale) ** 2 for part in (r, s, self._root_of_smoothing))
        size = share("size", scale * self._maths.sqrt(r2 + s2 + smoothing2) + abs(t))
        # Inside a product, |t| - t is not spread over the sum, where it would swamp small terms.
        return self._smoothing / size - 2 * (r * (s / size)) + (abs(t) - t) / scale * scale

    def _stable_chen_mangasarian(self, r: Term, s: Term, share: Share) -> Term:
        """min(r, s) - mu log(1 + exp(-|r - s| / mu)), with a min that keeps a small argument."""
        t, gap = r + s, share("gap", abs(r - s))
        size = share("size", 1 + gap + abs(t))
        twice_min = 4 * (r * (s / size)) + (t - gap) / size - (abs(t) - t) * (1 - 1 / size)
        softening = self._maths.log(1 + self._maths.exp(-gap / (self._mu + _TINY)))
        return twice_min / 2 - self._mu * softening
