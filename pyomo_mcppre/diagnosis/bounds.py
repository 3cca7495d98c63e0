"""A Var's own bounds, or its fixed value, against the box of its pair."""

import math
from collections.abc import Iterator

from pyomo_mcppre.diagnosis.findings import Finding, Subject, by_component, finding, likewise
from pyomo_mcppre.model.sides import Side
from pyomo_mcppre.problem.problem import Pair, Variable


def fighting_bounds(
    subject: Subject, sides: list[tuple[Side, Side]], numeraires: set[int], tolerance: float
) -> Iterator[Finding]:
    """`sides` are those of each pair, and `numeraires` the ids of pairs whose price is held."""
    problem, faults = subject.problem, []
    for pair, j, (box, _) in zip(problem.pairs, subject.own, sides, strict=True):
        fault = None
        if pair.is_equation and box.finite_bounds:
            fault = (
                "has an equality on one side, so Pyomo ignores the bound on the other. For GAMS's "
                "meaning, write complements(x >= 0, F >= 0), or perp(x, F)."
            )
        elif pair.lower > pair.upper:
            fault = f"has the empty box [{pair.lower:g}, {pair.upper:g}]. Correct its bounds."
        elif pair.body.is_constant and box.is_variable:
            if not pair.lower - tolerance <= pair.body.constant <= pair.upper + tolerance:
                fault = (
                    f"cannot hold: '{box.written[1]}' is fixed at {pair.body.constant:g}, outside "
                    f"the box {_interval(pair)}. Unfix it, or deactivate the pair."
                )
        elif j is not None and not pair.is_equation and id(pair) not in numeraires:
            fault = _tighter(problem.variables[j], pair, problem.objective is not None)
        if fault:
            faults.append((pair.source, (fault, [box.written[1]] if box.is_variable else [])))
    for group in by_component(faults):
        pairs = [source for source, _ in group]
        variables = [variable for _, (_, own) in group for variable in own]
        message = f"The pair '{pairs[0]}' {group[0][1][0]}{likewise(pairs)}"
        yield finding("bound", [*variables, *pairs], message)


def _tighter(variable: Variable, pair: Pair, has_leader: bool) -> str | None:
    cuts_lower, cuts_upper = variable.lower > pair.lower, variable.upper < pair.upper
    if variable.integer or not (cuts_lower or cuts_upper):
        return None
    # A leader may well limit a price or a multiplier, and x _|_ y has no variable of its own.
    cuts_an_end = (cuts_lower and pair.lower > -math.inf) or (cuts_upper and pair.upper < math.inf)
    if not cuts_an_end and (has_leader or pair.function.plain_variable() is not None):
        return None
    return (
        f"has the box {_interval(pair)}, but '{variable.source}' is declared in "
        f"{_interval(variable)}. A Var's bound is only a side constraint: the function must still "
        "be zero there, so the model may have no solution. Write that bound into the pair, as "
        "perp(x, F) does, or take it off the Var."
    )


def _interval(part: Pair | Variable) -> str:
    return f"[{part.lower:.9g}, {part.upper:.9g}]"
