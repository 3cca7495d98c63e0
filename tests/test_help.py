"""`help()` on each public name is complete, and its example runs."""

import doctest
import inspect
import pydoc
import re

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory as NewSolverFactory

import pyomo_mcppre
from pyomo_mcppre.plugins.agents import Agents
from pyomo_mcppre.plugins.presolve import PresolveLog
from pyomo_mcppre.plugins.reformulate import ReformulationLog

SOLVERS = [type(factory("nlpec")) for factory in (pyo.SolverFactory, NewSolverFactory)]
TRANSFORMATIONS = [
    type(pyo.TransformationFactory(name)) for name in ("mcp.presolve", "mpec.nlpec_reformulate")
]
CONFIGURED = {cls.solve: cls for cls in SOLVERS} | {cls.apply_to: cls for cls in TRANSFORMATIONS}
FUNCTIONS = [
    *CONFIGURED,
    Agents.apply_to,
    *(getattr(type(pyomo_mcppre.Agent()), name) for name in ("owns", "share", "multiplier")),
    *filter(inspect.isfunction, (getattr(pyomo_mcppre, name) for name in pyomo_mcppre.__all__)),
    *dict.fromkeys(
        method
        for log in (PresolveLog, ReformulationLog)
        for name, method in inspect.getmembers(log, inspect.isfunction)
        if not name.startswith("_")
    ),
]


def each(objects):
    return pytest.mark.parametrize("public", objects, ids=lambda public: public.__qualname__)


def sections(text):
    _, *parts = re.split(r"^(\w[\w ]*)\n-+\n", text, flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


@each(FUNCTIONS)
def test_the_sections_and_every_parameter(public):
    found = sections(inspect.getdoc(public))
    assert {"Returns", "Raises", "Examples"} <= set(found)
    described = re.findall(r"^\**(\w+)", found.get("Parameters", ""), re.MULTILINE)
    assert set(inspect.signature(public).parameters) - {"self", "keywords"} <= set(described)


@each([*CONFIGURED])
def test_every_option_is_listed(public):
    text = sections(inspect.getdoc(public))["Keyword Arguments"]
    assert re.findall(r"^(\w+):", text, re.MULTILINE) == list(CONFIGURED[public].CONFIG)


@each(TRANSFORMATIONS)
def test_help_on_a_transformation_shows_how_to_apply_it(public):
    text = pydoc.render_doc(public())
    assert all(word in text for word in ("Parameters", "Returns", "Raises", *public.CONFIG))


@each([*FUNCTIONS, *TRANSFORMATIONS, Agents, pyomo_mcppre.Agent])
def test_the_example_runs(public, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    example = doctest.DocTestParser().get_doctest(public.__doc__, {}, public.__name__, None, 0)
    outcome = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS).run(example)
    assert outcome.attempted and not outcome.failed
