"""A generator chooses its offers, knowing how the market is dispatched. Solved globally."""

import pyomo.environ as pyo

import pyomo_mcppre

cost = {"ours": 10, "coal": 25, "gas": 40, "oil": 90}
capacity = {"ours": 50, "coal": 40, "gas": 30, "oil": 60}
load = {"night": 60, "day": 85, "peak": 110}

m = pyo.ConcreteModel()
m.offer = pyo.Var(list(load), bounds=(0, 100))
m.operator = pyomo_mcppre.Agent(list(load))
for t, operator in m.operator.items():
    offers = cost | {"ours": m.offer[t]}
    operator.q = pyo.Var(list(cost), bounds=lambda _, plant: (0, capacity[plant]))
    operator.balance = pyo.Constraint(expr=sum(operator.q.values()) == load[t])
    operator.bill = pyo.Objective(expr=sum(offers[p] * operator.q[p] for p in cost))

# The price is what one more unit of load would add to the operator's bill.
price = {t: operator.multiplier(operator.balance) for t, operator in m.operator.items()}
sold = {t: operator.q["ours"] for t, operator in m.operator.items()}
m.profit = pyo.Objective(
    expr=sum((price[t] - cost["ours"]) * sold[t] for t in load), sense=pyo.maximize
)

results = pyo.SolverFactory("nlpec").solve(m, method="global")
pyo.assert_optimal_termination(results)
for t in load:
    print(f"{t}: sell {sold[t].value:.0f} at {pyo.value(price[t]):.0f}")
print(f"profit {m.profit():.0f}, proved globally optimal: {results.nlpec.is_global}")
