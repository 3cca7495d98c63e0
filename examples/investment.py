"""Which plants should a city build, if the market then sets the price? Solved globally."""

import pyomo.environ as pyo
from pyomo.mpec import complements

import pyomo_mcppre

PRICE_CAP = 300
# Running cost, capacity, and the cost of building. The diesel plant stands already.
plants = {
    "diesel": (120, 90, 0),
    "gas": (50, 40, 2600),
    "hydro": (5, 30, 3900),
    "nuclear": (12, 70, 14000),
}
# Demand is this, less a fifth of the price.
load = {"night": 55, "day": 85, "peak": 115}

m = pyo.ConcreteModel()
m.build = pyo.Var(list(plants), within=pyo.Binary)
m.build["diesel"].fix(1)
m.output = pyo.Var(list(plants), list(load), bounds=(0, None))
m.price = pyo.Var(list(load), bounds=(0, PRICE_CAP))
m.bill = pyo.Objective(
    expr=sum(plants[p][2] * m.build[p] for p in plants) + sum(load[t] * m.price[t] for t in load)
)
m.plant = pyomo_mcppre.Agent(list(plants), list(load))
for (p, t), plant in m.plant.items():
    plant.owns(m.output[p, t])
    plant.capacity = pyo.Constraint(expr=m.output[p, t] <= plants[p][1] * m.build[p])
    plant.loss = pyo.Objective(expr=(plants[p][0] - m.price[t]) * m.output[p, t])


@m.Complementarity(list(load))
def clearing(m, t):
    return complements(m.price[t] >= 0, sum(m.output[:, t]) >= load[t] - m.price[t] / 5)


results = pyo.SolverFactory("nlpec").solve(m)
pyo.assert_optimal_termination(results)
print("build:", ", ".join(p for p in plants if m.build[p].value > 0.5 and not m.build[p].fixed))
print("prices:", {t: round(price.value, 1) for t, price in m.price.items()})
print(f"bill: {pyo.value(m.bill):.0f}, proved globally optimal: {results.nlpec.is_global}")
