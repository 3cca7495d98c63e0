"""Who pays a tax on capital in industry, workers or owners? Draws economy.png with matplotlib."""

import matplotlib.pyplot as plt
import pyomo.environ as pyo
from pyomo.mpec import Complementarity

from pyomo_mcppre import Agent, perp

capital_share = {"industry": 0.6, "services": 0.2}
LABOUR, CAPITAL = 60, 40

m = pyo.ConcreteModel()
m.tax = pyo.Param(list(capital_share), initialize=0, mutable=True)
m.price = pyo.Var([*capital_share, "labour", "capital"], bounds=(1e-4, None), initialize=1)
m.price["labour"].fix(1)  # the numeraire
wage, rent = m.price["labour"], m.price["capital"]
m.output = pyo.Var(list(capital_share), bounds=(0, None), initialize=50)

# Cobb-Douglas unit costs, and the capital that they call for.
cost = {s: ((1 + m.tax[s]) * rent) ** a * wage ** (1 - a) for s, a in capital_share.items()}
used = {s: a * cost[s] * m.output[s] / ((1 + m.tax[s]) * rent) for s, a in capital_share.items()}
rebate = sum(m.tax[s] * rent * used[s] for s in used) / 2
income = {"workers": wage * LABOUR + rebate, "owners": rent * CAPITAL + rebate}

m.household = Agent(list(income))
for name, h in m.household.items():
    h.buys = pyo.Var(list(cost), bounds=(1e-4, None), initialize=25)
    h.budget = pyo.Constraint(expr=sum(m.price[s] * h.buys[s] for s in cost) <= income[name])
    h.utility = pyo.Objective(expr=pyo.prod(h.buys[s] ** 0.5 for s in cost), sense=pyo.maximize)

excess = {s: m.output[s] - sum(m.household[:].buys[s]) for s in cost}
excess["capital"] = CAPITAL - sum(used.values())  # labour then clears by Walras's law
m.market = Complementarity(list(excess), rule=lambda m, g: perp(m.price[g], excess[g]))
m.zero_profit = Complementarity(
    list(cost), rule=lambda m, s: perp(m.output[s], cost[s] - m.price[s])
)

taxes, welfare = [step / 10 for step in range(11)], {name: [] for name in income}
for tax in taxes:
    m.tax["industry"] = tax
    pyo.assert_optimal_termination(pyo.SolverFactory("nlpec").solve(m))
    for name, levels in welfare.items():
        levels.append(m.household[name].utility())

figure, axes = plt.subplots(layout="constrained")
for name, levels in welfare.items():
    change = [100 * (level / levels[0] - 1) for level in levels]
    print(f"{name}: {change[-1]:+.1f}% at a tax of {taxes[-1]:.0%}")
    axes.plot(taxes, change, label=name)
axes.set(xlabel="tax on capital in industry", ylabel="change in real income, %")
axes.legend()
figure.savefig("economy.png", dpi=120)
