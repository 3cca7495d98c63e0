"""How long fFB takes to build beside FB: in a Pyomo model, and inside the solver.

python benchmarks/stable_forms.py
"""

import gc
import time

import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

from pyomo_mcppre.model.read import read
from pyomo_mcppre.reformulate.nlp import reformulate
from pyomo_mcppre.reformulate.options import gather

PAIRS = 1000


def ring():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(PAIRS), initialize=1)
    m.pair = Complementarity(
        range(PAIRS),
        rule=lambda m, i: complements(m.x[i] >= 0, 2 * m.x[i] - m.x[(i + 1) % PAIRS] >= 1),
    )
    return m


def in_place(options):
    model, transformation = ring(), pyo.TransformationFactory("mpec.nlpec_reformulate")
    return lambda: transformation.apply_to(model, **options)


def in_the_solver(options):
    problem, settings = read(ring()).problem, gather(options)
    return lambda: reformulate(problem, settings)


def seconds(build):
    gc.collect()
    began = time.process_time()
    build()
    return time.process_time() - began


if __name__ == "__main__":
    for target in (in_place, in_the_solver):
        for slack in ("none free", "free"):
            plain, stable = (
                min(
                    seconds(target({"reftype": t, "slack": slack, "initmu": 0.1})) for _ in range(5)
                )
                for t in ("FB", "fFB")
            )
            print(f"{target.__name__}, {slack}: FB {plain:.3f} s, fFB {stable / plain:.2f} times")
