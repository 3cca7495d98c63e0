"""Judge presolve by solving every branch of a linear model as an LP, before and after.

Nothing here uses the package's own reader. For a longer run: python enumeration.py FIRST COUNT
"""

import io
import itertools
import random
import sys
from collections import Counter
from dataclasses import replace
from functools import partial

import highspy
import numpy as np
import pyomo.environ as pyo
from presolving import run_seeds
from pyomo.common.collections import ComponentMap
from pyomo.core.expr import EqualityExpression, InequalityExpression, RangedExpression
from pyomo.mpec import Complementarity
from pyomo.repn import generate_standard_repn
from random_models import (
    FREE,
    INF,
    Affine,
    Linear,
    random_entries,
    random_linear,
    rescaled,
    to_model,
)

from pyomo_mcppre import InfeasibleError, UnboundedError
from pyomo_mcppre.presolve.rules import RULE_NAMES

STATUS = highspy.HighsModelStatus


def from_model(model):
    """The active part of a linear model, and its variables."""
    case, number = Linear(), ComponentMap()

    def affine(expression):
        repn = generate_standard_repn(expression, quadratic=False)
        assert repn.is_linear()
        for variable in repn.linear_vars:
            if variable not in number:
                number[variable] = case.variable(ends(*variable.bounds))
                if variable.is_integer():
                    case.integers.add(number[variable])
        entries = zip(repn.linear_vars, repn.linear_coefs, strict=True)
        return Affine({number[v]: c for v, c in entries if c}, repn.constant)

    def ends(lower, upper):
        return -INF if lower is None else pyo.value(lower), INF if upper is None else pyo.value(
            upper
        )

    def side(relation):
        if isinstance(relation, RangedExpression):
            return affine(relation.args[1]), *ends(*relation.args[::2])
        if isinstance(relation, InequalityExpression):
            return affine(relation.args[1] - relation.args[0]), 0, INF
        if isinstance(relation, EqualityExpression):
            return affine(relation.args[0] - relation.args[1]), 0, 0
        return affine(relation), *FREE

    for row in model.component_data_objects(pyo.Constraint, active=True):
        case.rows.append(side(row.expr))
    for pair in model.component_data_objects(Complementarity, active=True):
        box, other = sorted(map(side, pair._args), key=lambda side: side[1:] == FREE)
        if any(isinstance(arg, EqualityExpression) for arg in pair._args):
            case.rows.append(box)
        else:
            case.pairs.append((*box, other[0]))
    for objective in model.component_data_objects(pyo.Objective, active=True):
        case.objective, case.sense = affine(objective.expr), int(objective.sense)
    return case, list(number)


class Branches:
    """The LPs of a problem, in units that bring all its numbers near 1."""

    def __init__(self, case):
        self.case = case
        rows = list(case.rows)
        for body, lower, upper, function in case.pairs:
            rows += [(body, lower, upper), (function, *FREE)]
        self.functions = [row[0] for row in rows]
        self.units, self.factors = self.equilibrate(rows)
        # Another user of HiGHS may have started it with more threads, which is far slower here.
        highspy.Highs.resetGlobalScheduler(True)
        self.highs = highs = highspy.Highs()
        highs.silent()
        for name, value in (
            ("presolve", "off"),
            ("threads", 1),
            ("mip_heuristic_run_feasibility_jump", False),
            ("mip_rel_gap", 0.0),
            ("mip_abs_gap", 0.0),
            ("mip_max_nodes", 2000),
        ):
            highs.setOptionValue(name, value)
        for j, ((lower, upper), unit) in enumerate(zip(case.bounds, self.units, strict=True)):
            highs.addVar(lower / unit, upper / unit)
            if j in case.integers:
                highs.changeColIntegrality(j, highspy.HighsVarType.kInteger)
        highs.addVar(0, 0)  # HiGHS does not judge the rows of a model without columns
        for i, (function, lower, upper) in enumerate(rows):
            values = [self.factors[i] * c * self.units[j] for j, c in function.entries.items()]
            highs.addRow(
                0, 0, len(values), np.array(list(function.entries), np.int32), np.array(values)
            )
            self.restrict(i, lower, upper)

    def equilibrate(self, rows):
        n = len(self.case.bounds)
        unit = np.eye(n + len(rows) + 1)
        fits = [(1e3 * unit[j], 0) for j in self.case.integers] + [
            (1e-3 * line, 0) for line in unit
        ]
        for j, bounds in enumerate(self.case.bounds):
            fits += [(0.1 * unit[j], 0.1 * np.log(abs(b))) for b in bounds if 1e-10 < abs(b) < INF]
        for i, (function, *ends) in enumerate(rows):
            fits += [(unit[j] + unit[n + i], -np.log(abs(c))) for j, c in function.entries.items()]
            sizes = [abs(end) for end in (*ends, function.constant)]
            fits += [
                (0.1 * unit[n + i], -0.1 * np.log(size)) for size in sizes if 1e-10 < size < INF
            ]
        lines, targets = zip(*fits, strict=True)
        scales = 2.0 ** np.round(
            np.linalg.lstsq(np.array(lines), np.array(targets), rcond=None)[0] / np.log(2)
        )
        return scales[:n].tolist(), scales[n:].tolist()

    def restrict(self, i, lower, upper):
        constant, factor = self.functions[i].constant, self.factors[i]
        self.highs.changeRowBounds(i, factor * (lower - constant), factor * (upper - constant))

    def solve(self, cost=None):
        """A best point; None if there is no point, and "unbounded" if there is no best."""
        costs = [(cost.entries.get(j, 0) if cost else 0) * u for j, u in enumerate(self.units)]
        for j, value in enumerate(costs):
            self.highs.changeColCost(j, value / max(1e-30, *map(abs, costs)))
        self.highs.run()
        status = self.highs.getModelStatus()
        if status == STATUS.kOptimal:
            values = self.highs.getSolution().col_value
            return [value * unit for value, unit in zip(values, self.units, strict=False)]
        if status == STATUS.kInfeasible and not cost:
            return None
        if cost and status in (
            STATUS.kUnbounded,
            STATUS.kUnboundedOrInfeasible,
            STATUS.kInfeasible,
        ):
            return "unbounded"
        raise TimeoutError(status)

    def feasible(self, depth=0):
        """Yields a point of each feasible branch, while that branch is the one set up."""
        point = self.solve()
        if point is None:
            return
        if depth == len(self.case.pairs):
            yield point
            return
        _, lower, upper, _ = self.case.pairs[depth]
        i = len(self.case.rows) + 2 * depth
        for box, demand in (
            ((lower, lower), (0, INF)),
            ((lower, upper), (0, 0)),
            ((upper, upper), (-INF, 0)),
        ):
            if box[0] < INF and box[1] > -INF:
                self.restrict(i, *box)
                self.restrict(i + 1, *demand)
                yield from self.feasible(depth + 1)
        self.restrict(i, lower, upper)
        self.restrict(i + 1, *FREE)


def enumerate_branches(case, rng=None):
    """The least value of sense * objective (inf if infeasible), and points of every branch."""
    branches, least, points = Branches(case), INF, []
    cost = (case.objective or Affine({})).times(case.sense)
    for point in branches.feasible():
        best = branches.solve(cost) if cost.entries else point
        least = min(least, -INF if best == "unbounded" else cost.at(best))
        points += [point, best]
        if rng:
            slope = {j: rng.uniform(-1, 1) / unit for j, unit in enumerate(branches.units)}
            points += [branches.solve(Affine(slope).times(sign)) for sign in (1, -1) if slope]
    return least, [point for point in points if point != "unbounded"]


def is_square(model):
    case, variables = from_model(model)
    options = [
        {j for side in (body, function) if len(side.entries) == 1 for j in side.entries}
        if upper - lower == INF
        else set(body.entries)
        if len(body.entries) == 1
        else set()
        for body, lower, upper, function in case.pairs
    ]
    return (
        case.objective is None
        and all(lower == upper for _, lower, upper in case.rows)
        and any(len(set(choice)) == len(options) for choice in itertools.product(*options))
        and len(variables) == len(case.rows) + len(case.pairs)
    )


def printed(model):
    stream = io.StringIO()
    model.pprint(ostream=stream)
    sides = [list(map(str, pair._args)) for pair in model.pair.values()]
    return stream.getvalue(), sides


def check(rng, badly_scaled=False, **options):
    """Run one random case. Returns the counts of the rules, and of the way it ended."""
    case = random_linear(rng)
    written, units = rescaled(rng, case) if badly_scaled else (case, [1.0] * len(case.bounds))
    model = to_model(rng, written)
    # An objective that the user adds afterwards, over variables that were kept for it.
    later = (
        random_entries(rng, len(units), 2) if case.objective is None and rng.random() < 0.3 else {}
    )
    before, was_square = printed(model), is_square(model)
    goal = replace(case, objective=Affine(later)) if later else case
    try:
        least, _ = enumerate_branches(goal)
    except TimeoutError:
        return Counter(undecided=1)

    try:
        presolve = pyo.TransformationFactory("mcp.presolve")
        log = presolve.apply_to(model, keep=[model.x[j] for j in later], **options)
    except (InfeasibleError, UnboundedError) as error:
        assert least == INF or (least == -INF and isinstance(error, UnboundedError)), error
        assert printed(model) == before
        return Counter([type(error).__name__] + ["farkas_proof"] * ("weighted sum" in str(error)))

    assert is_square(model) or not was_square
    if later:
        model.later = pyo.Objective(expr=sum(c * units[j] * model.x[j] for j, c in later.items()))
    reduced, variables = from_model(model)
    try:
        found, points = enumerate_branches(reduced, rng)
    except TimeoutError:
        return Counter(undecided=1)
    assert found == least or abs(found - least) <= 1e-5 * (1 + abs(least)) < INF, (found, least)
    for point in points:
        for variable, value in zip(variables, point, strict=True):
            variable.set_value(value, skip_validation=True)
        log.postsolve(restore=False)
        x = [
            min(max(0, lower), upper) if v.value is None else v.value * unit
            for v, unit, (lower, upper) in zip(model.x.values(), units, case.bounds, strict=True)
        ]
        assert case.violation(x) <= 1e-6 * (1 + max(map(abs, x))), x
        if goal.objective:
            loss = goal.sense * (goal.objective.at(x) - reduced.objective.at(point))
            assert loss <= 1e-6 * (1 + max(map(abs, x)))

    if later:
        model.del_component("later")
    log.revert()
    for variable in model.x.values():
        variable.value = None
    assert printed(model) == before
    return Counter(log.counts) + Counter(["solvable" if abs(least) < INF else "unsolvable"])


def check_seed(seed):
    """Every fourth case has coefficients from 1e-6 to 1e6.

    Most cases run without some rules, or the first few would leave the others nothing to do.
    """
    rng = random.Random(seed)
    share = rng.choice((1, 1, 0.7, 0.4, 0.2))
    rules = [name for name in RULE_NAMES if rng.random() < share]
    return check(rng, badly_scaled=seed % 4 == 3, rules=rules, box_pairs=rng.random() < 0.9)


run = partial(run_seeds, check_seed)

if __name__ == "__main__":
    totals, faults = run(*map(int, sys.argv[1:]))
    print(*(f"{name}: {count}" for name, count in totals.most_common()), *faults, sep="\n")
    sys.exit(bool(faults))
