"""Pairs whose function looks negated.

The function of a pair is a marginal loss, so it does not fall as the pair's own variable rises. And
where a quantity answers to a price and the price to the quantity, the two entries of the Jacobian
mirror each other with opposite signs. Models that are not monotone break both rules, so a pair is
named only if negating it would fit the rest of the model.
"""

import math
import random
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

from pyomo_mcppre.agents.optimality import OPTIMALITY
from pyomo_mcppre.diagnosis.findings import (
    Finding,
    Subject,
    by_component,
    finding,
    likewise,
    named,
)
from pyomo_mcppre.model.agent import AgentData
from pyomo_mcppre.problem.evaluation import Evaluator
from pyomo_mcppre.problem.problem import Derived, Pair, Source

# The nodes that may be evaluated. Beyond that, a random sample stands for each indexed pair.
_WORK = 40_000
# Where a function is tried: as shares of a box, or as multiples of the start's distance on a ray.
_IN_BOX, _ON_RAY = (0.01, 0.25, 0.5, 0.75, 0.99), (0.1, 0.5, 2.0, 10.0, 100.0)


@dataclass(slots=True)
class _Oriented:
    """A row with its own variable. `slope` has the sign of the function's slope in that.

    `sign` turns the function so that it should rise. `slope` is None where it is not known,
    and `pair` where the row is beyond suspicion.
    """

    source: Source
    linear: dict[int, float]
    sign: float
    slope: float | None
    pair: Pair | None = None


def reversed_signs(subject: Subject, agent_of: dict[int, AgentData]) -> Iterator[Finding]:
    """`agent_of` gives the agent that chooses each variable, by id."""
    rows = _bounded_pairs(subject)
    _add_equations(subject, rows)
    has_leader = subject.problem.objective is not None
    against = {
        j: partners
        for j, row in rows.items()
        if row.pair and row.slope is not None and row.slope <= 0
        if (partners := _reversed_against(j, rows, has_leader)) is not None
    }
    # A row that disagrees only with likelier suspects is put right when they are.
    weight = {j: (bool(rows[j].slope), len(partners)) for j, partners in against.items()}
    suspects = [
        (rows[j].source, (j, [rows[k].source for k in partners]))
        for j, partners in against.items()
        if rows[j].slope or any(weight.get(k, (False, 0)) <= weight[j] for k in partners)
    ]
    for group in by_component(suspects):
        sources, (j, partners) = [source for source, _ in group], group[0][1]
        variable, first = subject.problem.variables[j].source, sources[0]
        if rows[j].slope:
            reason = f"its function falls as '{variable}' rises"
        else:
            reason = f"it and {named(partners)} push each other's variables the same way"
        if isinstance(first, Derived):
            agent = agent_of[id(variable)]
            sources.append(agent)
            message = (
                f"The condition '{first}' looks reversed: {reason}.{likewise(sources[:-1])} "
                f"Check the sense of the objective of '{agent}': a profit needs sense=maximize."
            )
        else:
            message = (
                f"The pair '{first}' looks reversed: {reason}.{likewise(sources)} A positive "
                f"function pushes '{variable}' down, so write it as a marginal loss: cost less "
                "price for a quantity, and supply less demand for a price."
            )
        yield finding("sign", sources, message)


def _mirrors(j: int, rows: dict[int, _Oriented]) -> Iterator[tuple[int, bool, bool]]:
    """Each row k with dF_j/dx_k and dF_k/dx_j: whether they agree in sign, and whether in size."""
    row = rows[j]
    for k, entry in row.linear.items():
        if k != j and k in rows and (mirror := rows[k].linear.get(j)) is not None:
            is_same = row.sign * entry * rows[k].sign * mirror > 0
            yield k, is_same, math.isclose(abs(entry), abs(mirror))


def _reversed_against(j: int, rows: dict[int, _Oriented], has_leader: bool) -> list[int] | None:
    """The rows whose entries speak against the sign of row j, or None if it does not look wrong."""
    row, is_mirrored = rows[j], False
    same: dict[bool, list[int]] = {True: [], False: []}  # by whether the sizes are equal
    opposite: set[bool] = set()
    for k, is_same, is_equal in _mirrors(j, rows):
        is_mirrored |= is_equal
        is_written = not (isinstance(row.source, Derived) and isinstance(rows[k].source, Derived))
        if not is_written or (rows[k].slope or 0) < 0:  # then its sign is no evidence
            continue
        if is_same:
            same[is_equal].append(k)
        elif is_equal and not rows[k].slope:  # it agrees with a multiplier of its own
            return None
        else:
            opposite.add(is_equal)
    equal, unequal = same[True], same[False]
    if row.slope:
        # Under a leader, a pair that mirrors no other may be a mere restriction.
        fits = True in opposite or (opposite and unequal) or (has_leader and not is_mirrored)
        return None if fits and not equal else equal
    # A tax or a loss makes the sizes differ. So do a game's payoffs, but their rows do not rise.
    if opposite or not all((rows[k].slope or 0) > 0 for k in unequal):
        return None
    return equal + unequal or None


def _bounded_pairs(subject: Subject) -> dict[int, _Oriented]:
    rows, nonlinear = {}, []
    for pair in subject.problem.pairs:
        entry, function = pair.body.single(), pair.function
        if entry is None or pair.is_equation or pair.lower == pair.upper:
            continue
        j, sign = entry[0], math.copysign(1.0, entry[1])
        slope = None if function.terms else sign * function.linear.get(j, 0.0)
        # What we wrote for a multiplier is right, and x _|_ y has no variable of its own.
        is_ours = isinstance(pair.source, Derived) and pair.source.role != OPTIMALITY
        rows[j] = _Oriented(pair.source, function.linear, sign, slope)
        if not is_ours and (pair.is_box or function.plain_variable() is None):
            rows[j].pair = pair
            if function.terms and entry[1] == 1 and not pair.body.constant:
                nonlinear.append((j, pair))
    random.Random(0).shuffle(nonlinear)
    work = _WORK
    for done, (j, pair) in enumerate(nonlinear):
        if work < 0:
            subject.notes.append(
                f"Signs were tried for {done} of {len(nonlinear)} nonlinear pairs."
            )
            break
        rows[j].slope, cost = _sampled_slope(subject, j, pair)
        work -= cost
    return rows


def _sampled_slope(subject: Subject, j: int, pair: Pair) -> tuple[float | None, int]:
    """Negative only if the function falls all along the box. Also the work that this took."""
    x, start, graph = subject.start, subject.start[j], subject.problem.graph
    variables = graph.nonlinear_variables(pair.function)
    if j not in variables:
        return pair.function.linear.get(j, 0.0), len(variables)
    if pair.is_box:
        points = [pair.lower + share * (pair.upper - pair.lower) for share in _IN_BOX]
    else:
        end, way = (pair.lower, 1) if pair.lower > -math.inf else (pair.upper, -1)
        points = [end + way * multiple * (abs(start - end) or 1.0) for multiple in _ON_RAY]
    known, work = [(start, subject.at_start(pair.function))], 0
    for point in points[::-1]:
        x[j] = point
        evaluate = Evaluator(graph, x)
        known.append((point, evaluate(pair.function)))
        x[j] = start
        work += len(evaluate.node_values) + len(variables)
        defined = sorted({entry for entry in known if math.isfinite(entry[1])})
        if any(after[1] >= before[1] for before, after in pairwise(defined)):
            return 1.0 if defined[-1][1] > defined[0][1] else None, work
    return -1.0 if len(defined) > 2 else None, work


def _add_equations(subject: Subject, rows: dict[int, _Oriented]) -> None:
    """An equation has no sign of its own, so it gets the one that suits most of its pairs."""
    problem, found = subject.problem, {}
    for pair, j in zip(problem.pairs, subject.own, strict=True):
        if j is not None and j not in rows and pair.is_equation:
            found[j] = pair.source, pair.function.linear
    # A plain equation belongs to the variable whose column mirrors it.
    columns: dict[int, list[tuple[int, float]]] = {}
    equations = [row for row in problem.rows if row.lower == row.upper]
    for k, row in rows.items() if equations else ():
        for j, c in row.linear.items():
            if j not in rows and j not in found:
                columns.setdefault(j, []).append((k, abs(c)))
    partner = {frozenset(column): j for j, column in columns.items()}
    for equation in equations if partner else ():
        linear = equation.function.linear
        j = partner.get(frozenset([(k, abs(c)) for k, c in linear.items() if k in rows]))
        if j is not None:
            found[j] = equation.source, linear
    oriented = {}
    for j, (source, linear) in found.items():
        firm = loose = 0.0
        for k, c in linear.items():
            if k in rows and j in rows[k].linear:
                vote = -math.copysign(1.0, c * rows[k].sign * rows[k].linear[j])
                firm += vote * math.copysign(1.0, slope) if (slope := rows[k].slope) else 0.0
                loose += vote
        if sign := linear.get(j) or firm or loose:
            oriented[j] = _Oriented(source, linear, math.copysign(1.0, sign), None)
    rows.update(oriented)
