"""Grain trade between regions: a route is used only if the price gap pays for the freight."""

import pyomo.environ as pyo
from pyomo.mpec import complements

import pyomo_mcppre  # noqa: F401

# At a price of 100, each region supplies and demands this much.
supply = {"plains": 90, "coast": 25, "hills": 20}
demand = {"plains": 30, "coast": 70, "hills": 35}
freight = {("plains", "coast"): 12, ("plains", "hills"): 20, ("coast", "hills"): 15}
freight |= {(b, a): rate for (a, b), rate in freight.items()}

m = pyo.ConcreteModel()
m.price = pyo.Var(list(supply), initialize=100)
m.flow = pyo.Var(list(freight))


@m.Complementarity(list(freight))
def no_arbitrage(m, a, b):
    return complements(m.flow[a, b] >= 0, m.price[a] + freight[a, b] >= m.price[b])


@m.Complementarity(list(supply))
def clearing(m, region):
    level = m.price[region] / 100
    imports = sum(m.flow[a, b] - m.flow[b, a] for a, b in freight if b == region)
    excess = supply[region] * level**0.5 + imports - demand[region] * level**-0.8
    return complements(m.price[region] >= 1, excess >= 0)


pyo.assert_optimal_termination(pyo.SolverFactory("nlpec").solve(m))
for region, price in m.price.items():
    print(f"price in {region}: {price.value:.2f}")
for (a, b), flow in m.flow.items():
    if flow.value > 1e-6:
        print(f"{a} ships {flow.value:.2f} to {b}")
