"""Other ways to write an LP's optimality conditions, and the way back from them to an LP."""

import math
import random

import highspy
import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from pyomo_mcppre.model.read import read


def by_hand(referee, problem):
    """Plain equations, scaled rows, swapped sides, slacks, repeated bounds, bound multipliers."""
    rng = random.Random(problem["name"])
    variables, rows, pairs = [list(v) for v in problem["variables"]], [], []

    def add(lower=None):
        variables.append(["added", lower, None, None, False])
        return len(variables) - 1

    for j, (name, (lower, _, upper), (low, (_, constant, js, cs), up)) in enumerate(
        problem["pairs"]
    ):
        factor, draw = 2.0 ** rng.uniform(-3, 3), rng.random()
        constant, js, cs = factor * constant, list(js), [factor * c for c in cs]
        if rng.random() < 0.5:
            variables[j][1:3] = lower, upper
        if lower is None and upper is None:
            sign = rng.choice((1, -1))
            rows.append([name, 0.0, ["lin", sign * constant, js, [sign * c for c in cs]], 0.0])
        elif draw < 0.3:
            slack = add(low)
            rows.append([name, 0.0, ["lin", constant, [*js, slack], [*cs, -1.0]], 0.0])
            pairs.append([name, [lower, ["v", j], upper], [low, ["v", slack], up]])
        elif draw < 0.6:
            for end, sign, side in (
                (lower, -1.0, [lower, ["v", j], None]),
                (upper, 1.0, [None, ["v", j], upper]),
            ):
                if end is not None:
                    js, cs = [*js, add(0.0)], [*cs, sign]
                    pairs.append([name, [0.0, ["v", js[-1]], None], side])
            rows.append([name, 0.0, ["lin", constant, js, cs], 0.0])
        else:
            pairs.append([name, [lower, ["v", j], upper], [low, ["lin", constant, js, cs], up]])
    pairs = [[name, *rng.sample(sides, 2)] for name, *sides in pairs]
    rng.shuffle(rows)
    return referee.to_pyomo(problem | {"variables": variables, "constraints": rows, "pairs": pairs})


def through_core_kkt(referee, problem):
    """Write the LP itself, and let Pyomo derive its optimality conditions."""
    model = pyo.ConcreteModel()
    columns = [pair for pair in problem["pairs"] if pair[0].startswith("x")]
    model.x = pyo.Var(range(len(columns)), bounds=lambda _, j: tuple(columns[j][1][::2]))
    model.cost = pyo.Objective(
        expr=sum(pair[2][1][1] * model.x[j] for j, pair in enumerate(columns))
    )
    model.rows = pyo.ConstraintList()
    for _, _, (low, (_, constant, js, cs), up) in problem["pairs"][len(columns) :]:
        if js:
            body = sum(c * model.x[j] for j, c in zip(js, cs, strict=True))
            model.rows.add(
                (None if low is None else -constant, body, None if up is None else -constant)
                if low != up
                else body == -constant
            )
    pyo.TransformationFactory("core.kkt").apply_to(model)
    return model


SPELLINGS = {"by_hand": by_hand, "core.kkt": through_core_kkt}


def solve_skew_system(model):
    """If the pairs are the optimality conditions of an LP, solve that with HiGHS and load it."""
    problem = read(model).problem
    pairs = {pair.body.plain_variable(): pair for pair in problem.pairs}
    if (
        problem.rows
        or len(pairs) != len(problem.variables)
        or any(p.function.terms for p in pairs.values())
    ):
        return False
    for i, pair in pairs.items():
        for j, entry in pair.function.linear.items():
            if not math.isclose(entry, -pairs[j].function.linear.get(i, 0.0), rel_tol=1e-6):
                return False
    for variable, value in zip(problem.variables, _saddle_point(pairs), strict=True):
        variable.source.set_value(value, skip_validation=True)
    return True


def _sides(pairs):
    """Two sets of variables, such that each one's functions hold only the other's."""
    side = {}
    for first in pairs:
        todo = [] if first in side else [first]
        side.setdefault(first, 0)
        for i in todo:
            for j in pairs[i].function.linear:
                if j not in side:
                    side[j] = 1 - side[i]
                    todo.append(j)
    return [[j for j in pairs if side[j] == s] for s in (0, 1)]


def _saddle_point(pairs):
    """Each row is F - w + v = 0, where w and v cost the ends of its multiplier's box."""
    primal, dual = _sides(pairs)
    x = np.zeros(len(pairs))
    if not pairs:
        return x
    place = {j: k for k, j in enumerate(primal)}
    columns = [(pairs[j].function.constant, pairs[j].lower, pairs[j].upper) for j in primal]
    entries = [
        (c, r, place[j]) for r, i in enumerate(dual) for j, c in pairs[i].function.linear.items()
    ]
    for r, i in enumerate(dual):
        for end, sign in ((pairs[i].lower, -1.0), (pairs[i].upper, 1.0)):
            if math.isfinite(end):
                entries.append((sign, r, len(columns)))
                columns.append((sign * end, 0.0, math.inf))
    values, *places = zip(*entries, strict=True)
    matrix = sparse.csc_matrix((values, places), shape=(len(dual), len(columns)))
    lp = highspy.HighsLp()
    lp.num_row_, lp.num_col_ = matrix.shape
    lp.col_cost_, lp.col_lower_, lp.col_upper_ = map(np.array, zip(*columns, strict=True))
    lp.row_lower_ = lp.row_upper_ = np.array([-pairs[i].function.constant for i in dual])
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = (
        matrix.indptr,
        matrix.indices,
        matrix.data,
    )
    highs = highspy.Highs()
    highs.silent()
    for name in ("primal_feasibility_tolerance", "dual_feasibility_tolerance"):
        highs.setOptionValue(name, 1e-9)
    highs.setOptionValue("small_matrix_value", 1e-12)
    highs.passModel(lp)
    highs.run()
    x[primal], x[dual] = highs.getSolution().col_value[: len(primal)], highs.getSolution().row_dual
    return x.tolist()
