"""A maker sets a wholesale price, knowing how a shop will respond. `core.kkt` writes the pairs."""

import pyomo.environ as pyo
from pyomo.common.numeric_types import RegisterIntegerType

import pyomo_mcppre  # noqa: F401

RegisterIntegerType(type(pyo.maximize))  # or core.kkt warns when it multiplies by the sense

UNIT_COST, STOCKROOM = 10, 35
# In each town the retail price is this, less the quantity sold there.
top_price = {"city": 100, "suburb": 80, "village": 30}

m = pyo.ConcreteModel()
m.wholesale = pyo.Var(bounds=(0, 100), initialize=UNIT_COST)
m.sold = pyo.Var(list(top_price), within=pyo.NonNegativeReals)

# The shop's problem is convex, so its optimality conditions can stand in for it.
m.stockroom = pyo.Constraint(expr=sum(m.sold.values()) <= STOCKROOM)
m.shop = pyo.Objective(
    expr=sum((top_price[t] - m.sold[t] - m.wholesale) * m.sold[t] for t in top_price),
    sense=pyo.maximize,
)
pyo.TransformationFactory("core.kkt").apply_to(m, parameterize_wrt=[m.wholesale])

m.maker = pyo.Objective(expr=(m.wholesale - UNIT_COST) * sum(m.sold.values()), sense=pyo.maximize)
pyo.assert_optimal_termination(pyo.SolverFactory("nlpec").solve(m))
print(f"wholesale price {m.wholesale.value:.2f}")
print(f"the maker earns {pyo.value(m.maker):.0f} and the shop {pyo.value(m.shop):.0f}")
print({town: abs(round(sold.value, 1)) for town, sold in m.sold.items()})
