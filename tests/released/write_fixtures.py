"""Write the files in 39d4459/ with the package of that commit. They are never written again.

    mkdir old && git archive 39d4459 | tar -x -C old
    PYTHONPATH=old:old/tests/presolve python tests/released/write_fixtures.py FOLDER

A later release gets a folder of its own.
"""

import gzip
import io
import itertools
import json
import math
import os
import pickle
import random
import sys
from pathlib import Path

import pyomo.environ as pyo
import pyomo.version
from presolving import add, model_with, presolve
from pyomo.contrib.solver.common.factory import SolverFactory as NewSolverFactory
from random_models import random_linear, to_model

import pyomo_mcppre

REFORMULATIONS = {
    "mult": {"constraint": "inequality", "aggregate": "full"},
    "penalty": {"initmu": 0.01},
    "fFB fBill": {"slack": "none", "initmu": 1e-8},
    "fCMxf": {"slack": "free", "initmu": 1e-3},
    "binary": {"bigm": 10},
    "sos1": {},
    "disjunction": {},
}
STRATEGIES = {
    "smooth": {"reftype": "FB fFB", "slack": "free", "initmu": (0.1, 0.2), "finalmu": (None, 0)},
    "preset": {"equreform": 2, "allsolves": True, "presolve": False, "logfile": "run#1.log"},
}
names = set()


class Recorder(pickle.Unpickler):
    def find_class(self, module, name):
        if module.startswith("pyomo_mcppre"):
            names.add(f"{module}:{name}")
        return super().find_class(module, name)


def store(name, value):
    data = pickle.dumps(value, protocol=4)
    Recorder(io.BytesIO(data)).load()
    Path(f"{name}.pickle.gz").write_bytes(gzip.compress(data, mtime=0))


def solve(model, **options):
    return pyo.SolverFactory("nlpec").solve(model, **options)


def record_classes():
    modules = [m for name, m in sys.modules.items() if name.startswith("pyomo_mcppre.presolve")]
    classes = {c for module in modules for c in vars(module).values() if isinstance(c, type)}
    return {c.__name__ for c in classes if hasattr(c, "undo")} - {"Record"}


def mpec():
    """The optimum is x = 0, y = 2, z = 1, w = 5, with cost 1."""
    m = model_with(x=(None, None), y=(None, None), z=(None, None), w=(None, None))
    return add(
        m,
        (m.x - 1) ** 2 + (m.y - 2) ** 2,
        row=m.w == 2 * m.y + 1,
        singly=(m.x >= 0, m.y >= 0),
        doubly=(pyo.inequality(0, m.z, 1), m.z - m.y),
    )


def candidates():
    """A nonlinear model, then random linear ones."""
    m = model_with(x=(1, 3), y=(None, None), z=(None, None))
    m.price = pyo.Param(initialize=2, mutable=True)
    root, definition = (m.y >= 0, m.y**3 + m.y >= m.x), m.z == pyo.exp(m.x) * pyo.sin(m.x) / m.x
    yield add(m, (m.x - m.price) ** 2, root=root, definition=definition)
    for seed in itertools.count():
        rng = random.Random(seed)
        m = to_model(rng, random_linear(rng))
        m.x._rule_bounds = None  # a lambda, which pickle refuses
        yield m


def depends_on(kind, model, log):
    """Whether postsolve succeeds, and fails without the records of this kind."""
    verdicts = []
    for left_out in (None, kind):
        copy, own = pickle.loads(pickle.dumps((model, log)))
        own._stack.records[:] = [r for r in own._stack.records if type(r).__name__ != left_out]
        own.postsolve()
        verdicts.append(bool(pyomo_mcppre.check(copy)))
    return verdicts == [True, False]


def write_presolved():
    """For each kind of record, a model at a solution of its presolved form that needs it."""
    presolve(mpec())  # loads the rules
    missing, expected = record_classes(), {}
    for model in candidates():
        variables = list(model.component_data_objects(pyo.Var))
        try:
            log = presolve(model)
        except (pyomo_mcppre.InfeasibleError, pyomo_mcppre.UnboundedError):
            continue
        kinds = missing & {type(record).__name__ for record in log._stack.records}
        if not kinds or not pyo.check_optimal_termination(solve(model, presolve=False)):
            continue
        for kind in sorted(kind for kind in kinds if depends_on(kind, model, log)):
            store(kind, (model, log))
            copy = model.clone()
            pyomo_mcppre.postsolve(copy)
            expected[kind] = {
                "values": {v.name: copy.find_component(v.name).value for v in variables},
                "explained": {v.name: log.explain(v) for v in variables},
                "printed": str(log),
            }
            missing.remove(kind)
        if not missing:
            break
    return expected


def write_others():
    store("plain", mpec())
    for reftype, options in REFORMULATIONS.items():
        m = mpec()
        reformulate = pyo.TransformationFactory("mpec.nlpec_reformulate")
        log = reformulate.apply_to(m, reftype=reftype, **options)
        store(f"reftype_{reftype.split()[0]}", (m, log))
    m = mpec()
    presolve(m)
    reformulate.apply_to(m, constraint="inequality")
    store("both", m)
    m = mpec()
    m.outside = pyo.ExternalFunction(math.cos)
    add(m, external=m.outside(m.x) <= 2)
    store("external", (m, presolve(m)))

    store("results", solve(mpec()))
    store("results_manual", solve(mpec(), initmu=1, numsolves=1, finalmu=0, presolve=False))
    m = mpec()
    results = NewSolverFactory("nlpec").solve(m, load_solutions=False)
    # These results pickle only once all that is computed lazily has been read.
    assert results.extra_info.nlpec.stationarity and results.value()
    store("results_contrib", (m, results))
    m = mpec()
    store("comparison", (m, pyomo_mcppre.compare(m, {"default": {}}, progress=False)))
    for trial in pyomo_mcppre.compare(mpec(), STRATEGIES, progress=False):
        trial.write_optfile(f"{trial.name}.opt")
    os.remove("run#1.log")
    m.x.value, m.y.value, m.z.value, m.w.value = 0, 2, 1, 8
    store("check", (m, pyomo_mcppre.check(m)))


if __name__ == "__main__":
    os.makedirs(sys.argv[1])
    os.chdir(sys.argv[1])
    presolved = write_presolved()
    write_others()
    expected = {"pyomo": pyomo.version.version, "names": sorted(names), "presolved": presolved}
    Path("expected.json").write_text(json.dumps(expected, indent=1) + "\n")
