"""NCP functions: phi(r, s, 0) is zero exactly when r >= 0, s >= 0 and r * s = 0."""

from typing import Any

from pyomo_mcppre.reformulate.target import Term

# Keeps denominators and roots away from 0 when mu is 0. It moves a value by at most 1e-20.
_TINY = 1e-40
# Moves a kink of abs off r = s, where solvers often start, to where no iterate falls.
_OFF_THE_KINK = 1e-100


class NCPFunctions:
    """`maths` has the functions sqrt, exp and log for the kind of term that `mu` is."""

    def __init__(self, maths: Any, mu: Term) -> None:
        self._maths = maths
        self._mu = mu
        self._root_of_smoothing = maths.sqrt(2 * mu + _TINY)

    def __call__(self, reftype: str, variable: Term, function: Term) -> Term:
        match reftype:
            case "min":
                return (variable + function - abs(variable - function)) / 2
            case "FB" | "Bill":
                return self._fischer_burmeister(variable, function)
            case "fFB" | "fBill":
                return self._stable_fischer_burmeister(variable, function)
            case "CMxf":
                return self._chen_mangasarian(variable, function)
            case "CMfx":
                return self._chen_mangasarian(function, variable)
        return self._stable_chen_mangasarian(variable, function)

    def _fischer_burmeister(self, r: Term, s: Term) -> Term:
        return self._maths.sqrt(r**2 + s**2 + 2 * self._mu) - (r + s)

    def _chen_mangasarian(self, r: Term, s: Term) -> Term:
        return r - self._mu * self._maths.log(1 + self._maths.exp((r - s) / self._mu))

    # The stable forms work in units of scale = |r| + |s| + sqrt(2 mu), so nothing overflows. Each
    # is an identity for any positive scale. So the derivatives of the scale cancel, whatever slope
    # a solver gives abs at 0. They branch through abs alone: Pyomo's GAMS writer has no Expr_if.

    def _stable_fischer_burmeister(self, r: Term, s: Term) -> Term:
        """(n - t) (n + 1) = n**2 - t**2 + (n - t) (1 - t), for the norm n and t = u + v.

        Where n - t cancels, 1 - t is as small, so the error that is left is negligible.
        """
        scale = abs(r) + abs(s) + self._root_of_smoothing
        u, v = r / scale, s / scale
        t, difference_of_squares = u + v, (self._root_of_smoothing / scale) ** 2 - 2 * (u * v)
        norm = self._maths.sqrt(t**2 + difference_of_squares)
        return (difference_of_squares + (norm - t) * (1 - t)) / (norm + 1) * scale

    def _stable_chen_mangasarian(self, r: Term, s: Term) -> Term:
        """min(r, s) - mu log(1 + exp(-|r - s| / mu)), which holds with either sign of |r - s|.

        The min is (t - gap) / 2, rearranged like n - t above so that it keeps a small argument.
        """
        scale = abs(r) + abs(s) + self._root_of_smoothing
        u, v, gap = r / scale, s / scale, abs((r - s) / scale + _OFF_THE_KINK)
        t = u + v
        least = (4 * (u * v) + (t - gap) * (1 - t)) / (2 * gap + 2) * scale
        softening = self._maths.log(1 + self._maths.exp(-(gap * scale) / (self._mu + _TINY)))
        return least - self._mu * softening
