"""A market without an equilibrium, and the report that says which conditions clash."""

import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

import pyomo_mcppre

m = pyo.ConcreteModel()
m.output, m.price = pyo.Var(), pyo.Var()
m.supply = Complementarity(expr=complements(m.output >= 0, 40 + 0.5 * m.output >= m.price))
m.clearing = Complementarity(expr=complements(m.price >= 0, m.output >= 100 - m.price))
m.price_ceiling = pyo.Constraint(expr=m.price <= 35)

results = pyo.SolverFactory("nlpec").solve(m, load_solutions=False)
print(f"{results.solver.termination_condition}: {results.solver.message}")

print("\nWithout the ceiling the market clears. This is how that point breaks the ceiling:")
m.price_ceiling.deactivate()
pyo.assert_optimal_termination(pyo.SolverFactory("nlpec").solve(m))
m.price_ceiling.activate()
print(pyomo_mcppre.check(m))
