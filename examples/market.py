"""A power market under an emissions cap: which plants run, and what do power and carbon cost?"""

import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

import pyomo_mcppre  # noqa: F401

cost = {"wind": 0, "coal": 25, "gas": 45}
capacity = {"wind": 30, "coal": 60, "gas": 50}
co2 = {"wind": 0, "coal": 1, "gas": 0.4}

m = pyo.ConcreteModel()
m.q, m.price, m.carbon = pyo.Var(list(cost)), pyo.Var(), pyo.Var()
loss = {i: cost[i] + co2[i] * m.carbon - m.price for i in cost}
m.dispatch = Complementarity(
    list(cost), rule=lambda m, i: complements(pyo.inequality(0, m.q[i], capacity[i]), loss[i])
)
m.clearing = Complementarity(expr=complements(m.price >= 0, sum(m.q.values()) >= 150 - m.price))
m.cap = Complementarity(expr=complements(m.carbon >= 0, sum(co2[i] * m.q[i] for i in co2) <= 45))

pyo.assert_optimal_termination(pyo.SolverFactory("nlpec").solve(m))
print(f"power {m.price.value:.2f}, carbon {m.carbon.value:.2f}")
print({i: round(q.value, 1) for i, q in m.q.items()})
