"""The pictures hold the right data, and can be drawn."""

import io
import sys

import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements

from pyomo_mcppre import plot_jacobian, plot_profile, plot_solves

pyplot = pytest.importorskip("matplotlib.pyplot")


@pytest.fixture(autouse=True)
def _without_windows():
    pyplot.switch_backend("Agg")
    yield
    for number in pyplot.get_fignums():
        pyplot.figure(number).savefig(io.BytesIO(), dpi=30)
    pyplot.close("all")


def model():
    m = pyo.ConcreteModel()
    # Matplotlib would fail on this name if it took it for a formula.
    m.x, m.y, m.z = pyo.Var(), pyo.Var(), pyo.Var([r"$\bad{$"])
    (z,) = m.z.values()
    m.cost = pyo.Objective(expr=(m.x - 1) ** 2 + (m.y - 2) ** 2)
    m.known = pyo.Constraint(expr=z == 3)
    m.either = Complementarity(expr=complements(m.x >= 0, m.y + z >= 3))
    return m


def dots(axes):
    return [len(collection.get_offsets()) for collection in axes.collections]


def test_the_jacobian_is_coloured_by_rule():
    m = model()
    figure = plot_jacobian(m)
    before, after = figure.axes
    labels = [text.get_text() for text in figure.legends[0].get_texts()]
    assert m.known.active
    log = pyo.TransformationFactory("mcp.presolve").apply_to(m)
    assert dict(zip(labels, dots(before), strict=True)) == {"kept": 4, log.rule_of(m.known): 2}
    assert (sum(dots(before)), sum(dots(after))) == (log.before.nonzeros, log.after.nonzeros)


def test_the_jacobian_takes_presolves_options_and_an_empty_model():
    assert [dots(axes) for axes in plot_jacobian(model(), rules=[]).axes] == [[6], [6]]
    assert [dots(axes) for axes in plot_jacobian(pyo.ConcreteModel()).axes] == [[], []]


def test_residual_and_objective_along_a_solve():
    results = pyo.SolverFactory("nlpec").solve(model(), initmu=1, numsolves=7)
    residual, objective = (list(axes.lines[0].get_ydata()) for axes in plot_solves(results).axes)
    assert residual == [solve.residual for solve in results.nlpec.solves]
    assert objective == [solve.objective for solve in results.nlpec.solves]
    assert len(residual) == 8


def test_a_performance_profile(tmp_path):
    path = tmp_path / "run.csv"
    path.write_text("name,solvable,best,seconds\np,1,1,4\nq,1,1,1\nr,1,0,0.1\ns,0,0,1\n")
    figure = plot_profile({"a": {"p": 1, "q": 2, "r": 5, "s": None, "t": 1}, "b": path})
    a, b = figure.axes[0].lines
    assert list(a.get_xdata()[1:-1]) == [1, 1, 2]
    assert list(b.get_xdata()[1:-1]) == [1, 4]
    assert (a.get_ydata()[-1], b.get_ydata()[-1]) == (1, 2 / 3)


def test_bad_profiles(tmp_path):
    with pytest.raises(ValueError, match="no problem in common"):
        plot_profile({"a": {"p": 1}, "b": {"q": 1}})
    (tmp_path / "other.csv").write_text("a,b\n1,2\n")
    with pytest.raises(ValueError, match=r"other\.csv.*columns"):
        plot_profile({"a": tmp_path / "other.csv"})


def test_without_matplotlib_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r"pyomo-mcppre\[plot\]"):
        plot_jacobian(model())
