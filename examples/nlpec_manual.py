"""The running example of the GAMS/NLPEC manual, solved as the option file beside it says."""

from pathlib import Path

import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

import pyomo_mcppre  # noqa: F401

m = pyo.ConcreteModel()
m.x, m.y = pyo.Var([1, 2]), pyo.Var([1, 2])
m.cost = pyo.Objective(expr=m.x[1] + m.x[2])
m.disc = pyo.Constraint(expr=m.x[1] ** 2 + m.x[2] ** 2 <= 1)
m.h1 = Complementarity(expr=complements(m.y[1] >= 0, m.x[1] >= m.y[1] - m.y[2] + 1))
m.h2 = Complementarity(expr=complements(pyo.inequality(-1, m.y[2], 1), m.x[2] + m.y[2]))

optfile = Path(__file__).with_suffix(".opt")
results = pyo.SolverFactory("nlpec").solve(m, optfile=optfile, presolve=False, tee=True)
pyo.assert_optimal_termination(results)
for variable in (m.x, m.y):
    print(variable.name, "=", [round(entry.value, 3) + 0.0 for entry in variable.values()])
