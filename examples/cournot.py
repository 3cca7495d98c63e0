"""Three firms with market power share an emissions cap. What do power and a permit cost?"""

import pyomo.environ as pyo

import pyomo_mcppre

cost = {"coal": 20, "gas": 35, "nuclear": 50}
co2 = {"coal": 1, "gas": 0.5, "nuclear": 0}

m = pyo.ConcreteModel()
m.q = pyo.Var(list(cost), bounds=(0, None))
m.price = pyo.Expression(expr=155 - sum(m.q.values()))
m.cap = pyo.Constraint(expr=sum(co2[i] * m.q[i] for i in co2) <= 27)
m.firm = pyomo_mcppre.Agent(list(cost))
for i, firm in m.firm.items():
    firm.owns(m.q[i])
    firm.share(m.cap)
    firm.profit = pyo.Objective(expr=(m.price - cost[i]) * m.q[i], sense=pyo.maximize)

pyo.assert_optimal_termination(pyo.SolverFactory("nlpec").solve(m))
print(f"power {m.price():.2f}, permit {pyo.value(m.firm['coal'].multiplier(m.cap)):.2f}")
print({i: round(q.value, 1) for i, q in m.q.items()})
