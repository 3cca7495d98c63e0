"""What Pyomo's interface to PATH does with a presolved model, short of running the program."""

import pyomo.environ as pyo
import pytest
from presolving import add, model_with, presolve
from pyomo.mpec import Complementarity

import pyomo_mcppre

FREE = (None, None)


def test_the_nl_file_is_square_and_its_solution_postsolves(tmp_path):
    m = model_with(x=FREE, y=FREE, z=FREE, rent=FREE)
    add(m, a=(m.x >= 0, m.x + 0.1 * m.y**2 + m.rent >= 8), capacity=(m.rent >= 0, m.x <= 3))
    add(m, b=(m.y >= 0, m.y + 0.1 * (m.x**2 + m.z**2) >= 5), c=(m.z >= 0, m.z + 0.1 * m.y**2 >= 2))
    log = presolve(m, box_pairs=False)
    pyo.SolverFactory("nlpec").solve(m, presolve=False)

    pyo.TransformationFactory("mpec.nl").apply_to(m)
    m.write(str(tmp_path / "model.nl"))
    variables, rows, objectives = (tmp_path / "model.nl").read_text().splitlines()[1].split()[:3]
    assert (variables, objectives) == (rows, "0")
    for name in m._transformation_data["mpec.nl"].compl_cuids:
        pair = name.find_component_on(m)
        pair.parent_block().reclassify_component_type(pair, Complementarity)

    log.postsolve()
    assert m.x.value == pytest.approx(3)
    assert pyomo_mcppre.check(m).residual <= 1e-6
