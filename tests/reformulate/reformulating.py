"""Models and ways of looking at a reformulation, shared by the tests in this folder."""

import io
import math
import random
import re

import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements

import pyomo_mcppre  # noqa: F401
from pyomo_mcppre.model.read import read
from pyomo_mcppre.problem.evaluation import Evaluator
from pyomo_mcppre.reformulate.nlp import reformulate
from pyomo_mcppre.reformulate.options import gather

INF = math.inf
both_targets = pytest.mark.parametrize("target", ["in place", "problem"])


def apply(model, **options):
    return pyo.TransformationFactory("mpec.nlpec_reformulate").apply_to(model, **options)


def pair(first, second):
    return Complementarity(expr=complements(first, second))


def manual_model():
    """The running example of the NLPEC manual. Its solution is x = (0, -1), y = (0, 1)."""
    m = pyo.ConcreteModel()
    m.x1, m.x2, m.y1, m.y2 = (pyo.Var() for _ in range(4))
    m.cost = pyo.Objective(expr=m.x1 + m.x2)
    m.g = pyo.Constraint(expr=m.x1**2 + m.x2**2 <= 1)
    m.h1 = pair(m.y1 - m.y2 + 1 <= m.x1, m.y1 >= 0)
    m.h2 = pair(m.x2 + m.y2, pyo.inequality(-1, m.y2, 1))
    return m


def three_pairs():
    """A lower bounded, an upper bounded and a doubly bounded pair, each of two free variables."""
    m = pyo.ConcreteModel()
    m.yl, m.hl, m.yu, m.hu, m.yb, m.hb = (pyo.Var() for _ in range(6))
    m.low = pair(m.yl >= 1, m.hl >= 0)
    m.up = pair(m.yu <= 2, m.hu <= 0)
    m.box = pair(pyo.inequality(-1, m.yb, 1), m.hb)
    return m


def printed(model):
    text = io.StringIO()
    model.pprint(ostream=text)
    return text.getvalue()


def solve_nlp(model):
    pytest.importorskip("pyomo_pounce")
    pyo.assert_optimal_termination(pyo.SolverFactory("pounce").solve(model))


def solve_milp(model):
    """The optimal value, or None if the model is infeasible."""
    pytest.importorskip("highspy")
    results = pyo.SolverFactory("appsi_highs").solve(model, load_solutions=False)
    if not pyo.check_optimal_termination(results):
        assert results.solver.termination_condition == pyo.TerminationCondition.infeasible
        return None
    model.solutions.load_from(results)
    return pyo.value(next(model.component_data_objects(pyo.Objective, active=True)))


class NLP:
    """What either target makes of a model, with variables under names such as `h2_w`."""

    def __init__(self, model, target, **options):
        if target == "in place":
            self.mu = apply(model, **options).mu
            self.problem = read(model).problem
        else:
            settings = gather(options)
            self.mu = settings.schedule.initmu
            self.problem = reformulate(read(model).problem, settings)
        assert not self.problem.pairs
        self.names = [
            re.sub(r"\W", "_", str(variable.source).removeprefix("nlpec."))
            for variable in self.problem.variables
        ]
        self.variables = dict(zip(self.names, self.problem.variables, strict=True))
        self.bounds = {name: (v.lower, v.upper) for name, v in self.variables.items()}

    def at(self, point):
        return Evaluator(self.problem.graph, [point[name] for name in self.names], self.mu)

    def violation(self, point):
        evaluate = self.at(point)
        ranges = [(*self.bounds[name], point[name]) for name in self.names]
        ranges += [(row.lower, row.upper, evaluate(row.function)) for row in self.problem.rows]
        assert not any(math.isnan(value) for _, _, value in ranges)
        return max(max(0, lower - value, value - upper) for lower, upper, value in ranges)

    def objective(self, point):
        return self.at(point)(self.problem.objective.function) if self.problem.objective else 0

    def assert_is(self, rows, bounds, objective=None):
        """`rows` are texts such as "w * y <= mu1". Variables not in `bounds` must be free."""
        assert {k: v for k, v in self.bounds.items() if v != (-INF, INF)} == bounds
        generator = random.Random(0)
        points = [{name: generator.uniform(-1, 1) for name in self.names} for _ in range(3)]
        scopes = [{**_FORMULAS, "mu1": self.mu[0], "mu2": self.mu[1], **p} for p in points]
        built = [self._signature(row, points) for row in self.problem.rows]
        for text in rows:
            left, sense, right = re.split("(<=|>=|==)", text)
            values = [eval(f"{left} - ({right})", scope) for scope in scopes]
            wanted = _normal(values, sense)
            matches = [row for row in built if row == pytest.approx(wanted, abs=1e-9)]
            assert matches, f"no row says {text}"
            built.remove(matches[0])
        assert not built, "there are further rows"
        for point, scope in zip(points, scopes, strict=True):
            assert self.objective(point) == pytest.approx(eval(objective or "0", scope))

    def _signature(self, row, points):
        sense = "==" if row.lower == row.upper else "<=" if row.lower == -INF else ">="
        level = row.lower if sense == ">=" else row.upper
        assert sense != ">=" or row.upper == INF
        return _normal([self.at(point)(row.function) - level for point in points], sense)


def _normal(values, sense):
    flip = sense == ">=" or (sense == "==" and values[0] < 0)
    return [float(sense == "=="), *(-value if flip else value for value in values)]


_FORMULAS = {
    "fb": lambda r, s, mu: math.sqrt(r * r + s * s + 2 * mu) - r - s,
    "cm": lambda r, s, mu: r - mu * math.log(1 + math.exp((r - s) / mu)),
}
