"""Other people's solvers as subsolvers. Each test skips where its program is absent."""

import shutil

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.appsi.solvers import Highs
from pyomo.contrib.solver.common.factory import SolverFactory as NewSolverFactory
from solving import (
    chain,
    ending,
    minimise,
    new_model,
    pair,
    solve,
    solved,
    two_branches,
    values,
    with_and_without_presolve,
)

PROGRAMS = {"ipopt": "ipopt", "glpk": "glpsol"}
MODULES = {"cyipopt": "cyipopt", "pounce": "pyomo_pounce"}
OBJECTS = {"Highs()": Highs, "contrib highs": lambda: NewSolverFactory("highs")}
OBJECTS["contrib ipopt"] = lambda: NewSolverFactory("ipopt")
NONLINEAR = ["ipopt", "contrib ipopt", "cyipopt"]
LINEAR = ["glpk", "highs", "appsi_highs", "Highs()", "contrib highs"]


@pytest.fixture
def subsolver(request):
    name = request.param.split()[-1]
    if name in PROGRAMS and not shutil.which(PROGRAMS[name]):
        pytest.skip(f"the program {PROGRAMS[name]} is not on the PATH")
    if name in MODULES:
        pytest.importorskip(MODULES[name], reason=f"{MODULES[name]} is not installed")
    return OBJECTS[request.param]() if request.param in OBJECTS else request.param


def each(names):
    return pytest.mark.parametrize("subsolver", names, indirect=True)


def linear(integer=False, bound=4):
    """The optimum is (3, 0)."""
    m = new_model("x y", x=(0, 3), y=(0, bound))
    m.x.domain = pyo.Integers if integer else pyo.Reals
    minimise(m, -2 * m.x - m.y / (1 if bound else -1))
    m.c.add(m.x + m.y >= 1)
    pair(m, m.x >= 0, m.y >= 0)
    return m


@each(NONLINEAR)
@with_and_without_presolve
@pytest.mark.parametrize("options", [{}, {"initmu": 1e-2, "finalmu": 1e-9}])
def test_an_ipopt_solves_an_mpec_in_silence(subsolver, options, presolve, capfd):
    m = two_branches()
    numbers = {"max_iter": np.int64(200), "tol": np.float64(1e-9), "mu_init": np.float32(0.1)}
    numbers |= {
        "acceptable_iter": 20.0,
        "obj_scaling_factor": 1,
        "expect_infeasible_problem": False,
    }
    options = options | {"subsolver_options": numbers, "presolve": presolve, "timelimit": 60}
    assert solved(m, subsolver=subsolver, **options).nlpec.warnings == []
    assert values(m.x, m.y) == [0, 2]
    assert capfd.readouterr() == ("", "")


@each(NONLINEAR)
def test_an_ipopt_solves_an_mcp_and_obeys_iterlim(subsolver):
    m = new_model("x")
    pair(m, pyo.inequality(0, m.x, 5), m.x**3 + m.x - 10)
    assert ending(solve(m, subsolver=subsolver, presolve=False, initmu=0, iterlim=1)) != "optimal"
    solved(m, subsolver=subsolver, presolve=False)
    assert values(m.x) == [2]


@each(["ipopt"])
def test_the_program_ipopt_is_told_the_time_limit(subsolver):
    solver, limits = pyo.SolverFactory(subsolver), []
    real = solver.solve
    solver.solve = lambda m, **k: limits.append(k["options"]["max_cpu_time"]) or real(m, **k)
    solve(chain(3), subsolver=solver, timelimit=30, initmu=0)
    assert limits and all(0 < limit <= 30 for limit in limits)


@each([*NONLINEAR, "pounce"])
@pytest.mark.parametrize("option", [{"linear_solver": "nonesuch"}, {"max_itr": 3}], ids=str)
def test_an_option_that_an_ipopt_rejects_is_named(subsolver, option, caplog):
    with pytest.raises(ValueError, match=f"does not take the option {next(iter(option))} ="):
        solve(two_branches(), subsolver=subsolver, subsolver_options={"tol": 1e-7, **option})
    assert not caplog.text


@each(NONLINEAR)
def test_a_linear_solver_that_ipopt_lacks_is_named(subsolver):
    options = {"subsolver": subsolver, "initmu": 1e-9}
    try:
        solved(two_branches(), linear_solver="ma27", **options)  # where HSL is installed
    except ValueError as refusal:
        assert "linear_solver = 'ma27'. Leave it out, or give 'mumps'" in str(refusal)
        solved(two_branches(), linear_solver="mumps", **options)


@each(LINEAR)
@with_and_without_presolve
@pytest.mark.parametrize("integer", [False, True])
def test_a_linear_solver_solves_a_linear_model(subsolver, integer, presolve):
    m = linear(integer)
    solved(m, subsolver=subsolver, timelimit=60, presolve=presolve)
    assert values(m.x, m.y) == [3, 0]


@each(LINEAR)
def test_a_linear_solver_names_what_it_lacks(subsolver):
    m, options = linear(bound=None), {"subsolver": subsolver, "presolve": False}
    with pytest.raises(ValueError, match="bigm="):
        solve(m, **options)
    assert solved(m, bigm=100, **options).nlpec.warnings == []
    assert values(m.x, m.y) == [3, 0]
    with pytest.raises(ValueError, match=r"cannot take the model.*reftype='binary'"):
        solve(linear(), reftype="mult", **options)
    solved(linear(), reftype="binary", **options)
    with pytest.raises(ValueError, match="does not take the option nonesuch = 1"):
        solve(linear(), subsolver_options={"nonesuch": 1}, **options)
    with pytest.raises(ValueError, match=r"cannot take the model.*Leave out the option subsolver"):
        solve(two_branches(), **options)


def test_an_appsi_solver_is_left_as_it_was():
    solver = Highs()
    solver.highs_options["mip_rel_gap"] = 0.0
    solved(linear(), subsolver=solver, timelimit=60, subsolver_options={"presolve": "off"})
    assert solver.highs_options == {"mip_rel_gap": 0.0}
    assert (solver.config.time_limit, solver.config.load_solution) == (None, True)
