"""Small games with known answers, and the helpers that their tests share."""

import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

from pyomo_mcppre import Agent


def solve(model, **options):
    results = pyo.SolverFactory("nlpec").solve(model, **options)
    assert pyo.check_optimal_termination(results), results.solver.message
    return results


def values(*parts):
    return [pyo.value(part) for part in parts]


def state(model):
    """All that a user can see of a model's make-up and values."""
    rows = model.component_data_objects((pyo.Constraint, pyo.Objective, Complementarity))
    return (
        [component.name for component in model.component_objects()],
        [(row.name, row.active) for row in rows],
        [(v.name, v.value, v.bounds, v.fixed) for v in model.component_data_objects(pyo.Var)],
    )


def market():
    """Coal runs at its capacity of 60, and gas sets the price at its cost."""
    m = pyo.ConcreteModel()
    m.price = pyo.Var()
    m.cost = pyo.Param(["coal", "gas"], initialize={"coal": 25, "gas": 45}, mutable=True)
    m.demand = pyo.Param(initialize=80, mutable=True)
    m.firm = Agent(["coal", "gas"])
    for name, firm in m.firm.items():
        firm.q = pyo.Var(bounds=(0, None))
        firm.capacity = pyo.Constraint(expr=firm.q <= 60)
        firm.profit = pyo.Objective(expr=(m.price - m.cost[name]) * firm.q, sense=pyo.maximize)
    supply = sum(firm.q for firm in m.firm.values())
    m.clearing = Complementarity(expr=complements(m.price >= 0, supply >= m.demand))
    return m


def cournot(costs=(10, 20), top=100):
    """With n firms that all produce, the price is (top + sum of costs) / (n + 1)."""
    m = pyo.ConcreteModel()
    m.q = pyo.Var(range(len(costs)), bounds=(0, None))
    m.price = pyo.Expression(expr=top - sum(m.q.values()))
    m.firm = Agent(range(len(costs)))
    for i, firm in m.firm.items():
        firm.owns(m.q[i])
        firm.profit = pyo.Objective(expr=(m.price - costs[i]) * m.q[i], sense=pyo.maximize)
    return m


def one_agent(cost, bounds=(None, None), start=None, sense=pyo.minimize):
    m = pyo.ConcreteModel()
    m.a = Agent()
    m.a.x = pyo.Var(bounds=bounds, initialize=start)
    m.a.cost = pyo.Objective(expr=cost(m.a.x), sense=sense)
    return m
