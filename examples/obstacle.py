"""A membrane sags onto two bumps. Where does it touch? Draws obstacle.png with matplotlib."""

import matplotlib.pyplot as plt
import numpy as np
import pyomo.environ as pyo
from pyomo.mpec import complements

import pyomo_mcppre  # noqa: F401

N, WEIGHT = 40, 2.0
x, y = np.meshgrid(*[np.linspace(0, 1, N + 1)] * 2, indexing="ij")
bumps = np.maximum(
    0.30 - 5 * ((x - 0.3) ** 2 + (y - 0.35) ** 2), 0.15 - 2 * ((x - 0.7) ** 2 + (y - 0.65) ** 2)
)

m = pyo.ConcreteModel()
m.height = pyo.Var(range(N + 1), range(N + 1), initialize=0)
for (i, j), height in m.height.items():
    if {i, j} & {0, N}:
        height.fix(0)


@m.Complementarity(range(1, N), range(1, N))
def contact(m, i, j):
    """The obstacle pushes up only where the membrane lies on it."""
    u = m.height
    pull = (u[i - 1, j] + u[i + 1, j] + u[i, j - 1] + u[i, j + 1] - 4 * u[i, j]) * N**2
    return complements(u[i, j] >= float(bumps[i, j]), WEIGHT - pull >= 0)


pyo.assert_optimal_termination(pyo.SolverFactory("nlpec").solve(m))
membrane = np.reshape([height.value for height in m.height.values()], x.shape)
touching = membrane - bumps < 1e-6
print(f"The membrane touches at {touching.sum()} of {len(m.contact)} points.")

figure, axes = plt.subplots(subplot_kw={"projection": "3d"}, layout="constrained")
colours = np.where(touching, "tab:orange", "lightsteelblue")
axes.plot_surface(x, y, membrane, facecolors=colours, rstride=1, cstride=1)
axes.set(title="The membrane, orange where it touches", xlabel="x", ylabel="y", zlabel="height")
figure.savefig("obstacle.png", dpi=120)
