"""Braess's paradox: a bridge slows everyone down. Find the least toll that undoes the harm."""

import pyomo.environ as pyo
from pyomo.mpec import complements

import pyomo_mcppre  # noqa: F401

DRIVERS = 6
# The minutes on a road are fixed + slope * traffic.
roads = {"a": (0, 10), "b": (50, 1), "c": (50, 1), "d": (0, 10), "bridge": (10, 1)}
routes = {"north": ["a", "b"], "south": ["c", "d"], "across": ["a", "bridge", "d"]}

m = pyo.ConcreteModel()
m.toll = pyo.Var(bounds=(0, 50))
m.drivers = pyo.Var(list(routes))
m.best = pyo.Var()
traffic = {road: sum(m.drivers[r] for r in routes if road in routes[r]) for road in roads}
minutes = {road: fixed + slope * traffic[road] for road, (fixed, slope) in roads.items()}
m.mean_minutes = pyo.Expression(expr=sum(traffic[k] * minutes[k] for k in roads) / DRIVERS)
m.everyone_drives = pyo.Constraint(expr=sum(m.drivers.values()) == DRIVERS)
m.goal = pyo.Objective(expr=m.mean_minutes + 0.01 * m.toll)


@m.Complementarity(list(routes))
def wardrop(m, route):
    """Nobody takes a route that costs more than the best one."""
    toll = m.toll if "bridge" in routes[route] else 0
    return complements(
        m.drivers[route] >= 0, sum(minutes[k] for k in routes[route]) + toll >= m.best
    )


def report():
    pyo.assert_optimal_termination(pyo.SolverFactory("nlpec").solve(m))
    crossing = abs(m.drivers["across"].value)
    print(
        f"toll {m.toll.value:4.1f}: {crossing:.1f} cross, a trip takes {m.mean_minutes():.1f} min"
    )


m.toll.fix(0)
report()
m.toll.unfix()
report()
