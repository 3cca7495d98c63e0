"""A maker sets a wholesale price, knowing how a shop will respond."""

import pyomo.environ as pyo

import pyomo_mcppre

UNIT_COST, STOCKROOM = 10, 35
# In each town the retail price is this, less the quantity sold there.
top_price = {"city": 100, "suburb": 80, "village": 30}

m = pyo.ConcreteModel()
m.wholesale = pyo.Var(bounds=(0, 100), initialize=UNIT_COST)
m.shop = shop = pyomo_mcppre.Agent()
shop.sold = sold = pyo.Var(list(top_price), within=pyo.NonNegativeReals)
shop.stockroom = pyo.Constraint(expr=sum(sold.values()) <= STOCKROOM)
shop.profit = pyo.Objective(
    expr=sum((top_price[t] - sold[t] - m.wholesale) * sold[t] for t in sold), sense=pyo.maximize
)
m.profit = pyo.Objective(expr=(m.wholesale - UNIT_COST) * sum(sold.values()), sense=pyo.maximize)

pyo.assert_optimal_termination(pyo.SolverFactory("nlpec").solve(m))
print(f"wholesale price {m.wholesale.value:.2f}")
print(f"the maker earns {m.profit():.0f} and the shop {shop.profit():.0f}")
print({town: abs(round(sold[town].value, 1)) for town in sold})
