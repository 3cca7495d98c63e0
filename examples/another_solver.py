"""Presolve, hand what is left to another solver, then postsolve. Needs `pip install highspy`."""

import pyomo.environ as pyo
from pyomo.mpec import complements

import pyomo_mcppre

# What is the least subsidy that makes farms grow 70 tonnes? Cost rises by 1 with each tonne.
first_cost = {"valley": 10, "slope": 32, "ridge": 45, "desert": 200}
land = {"valley": 15, "slope": 60, "ridge": 60, "desert": 80}

m = pyo.ConcreteModel()
m.subsidy = pyo.Var(bounds=(0, 50))
m.price = pyo.Var(bounds=(20, 60))
m.crop = pyo.Var(list(land))
m.harvest = pyo.Var()
m.total = pyo.Constraint(expr=m.harvest == sum(m.crop.values()))
m.demand = pyo.Constraint(expr=m.price == 75 - 0.5 * m.harvest)
m.target = pyo.Constraint(expr=m.harvest >= 70)
m.least = pyo.Objective(expr=m.subsidy)


@m.Complementarity(list(land))
def planting(m, farm):
    loss = first_cost[farm] + m.crop[farm] - m.price - m.subsidy
    return complements(pyo.inequality(0, m.crop[farm], land[farm]), loss)


log = pyo.TransformationFactory("mcp.presolve").apply_to(m)
print(log)
print(log.explain(m.planting["desert"]))

pyo.TransformationFactory("mpec.nlpec_reformulate").apply_to(m, reftype="binary")
pyo.assert_optimal_termination(pyo.SolverFactory("appsi_highs").solve(m))
pyomo_mcppre.postsolve(m)

print(f"subsidy {m.subsidy.value:.2f}, price {m.price.value:.2f}")
print({farm: round(crop.value, 1) for farm, crop in m.crop.items()})
print(pyomo_mcppre.check(m))
