"""A crate is nudged, shoved and let go. When does it stick, and how far does it slide?"""

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.mpec import Complementarity

from pyomo_mcppre import perp

MASS, GRIP = 20, 80  # kg, and the most newtons that friction can give
push = {1: 60, 2: 200, 5: 0}  # newtons, until each time

m = pyo.ConcreteModel()
m.t = ContinuousSet(initialize=range(6))
m.x, m.v = pyo.Var(m.t), pyo.Var(m.t)
m.dx, m.dv = DerivativeVar(m.x), DerivativeVar(m.v)
m.x[0].fix(0)
m.v[0].fix(0)


# Pyomo's discretisation extends a Block over time, but refuses a Complementarity over time.
@m.Block(m.t)
def instant(b, t):
    force = next(newtons for until, newtons in push.items() if t <= until)
    b.friction = pyo.Var(bounds=(-GRIP, GRIP))
    b.motion = pyo.Constraint(expr=m.dx[t] == m.v[t])
    b.newton = pyo.Constraint(expr=MASS * m.dv[t] == force + b.friction)
    # Coulomb's law: friction is at its limit against the motion, or else the crate is at rest.
    b.coulomb = Complementarity(expr=perp(b.friction, m.v[t]))


pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=40)
pyo.assert_optimal_termination(pyo.SolverFactory("nlpec").solve(m))
moving = [t for t in m.t if m.v[t].value > 1e-6]
print(f"It starts at {m.t.prev(moving[0]):.2f} s and stops at {m.t.next(moving[-1]):.2f} s.")
print(f"Its top speed is {max(m.v[:].value):.2f} m/s, and it slides {m.x[5].value:.2f} m.")
