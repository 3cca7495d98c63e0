"""`compare`, here and on executors."""

import io
import multiprocessing
import threading
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements

from pyomo_mcppre import check, compare
from pyomo_mcppre.report.compare import STRATEGIES

RELAXED = {"constraint": "inequality", "initmu": 1, "numsolves": 3, "finalmu": 0}
MIXED = {"automatic": {}, "relaxed": RELAXED, "loose": {"initmu": 1}, "typo": {"reftpye": "FB"}}


def model():
    """Its only local optimum is x = (0, 2), with the value -1. Its rules cannot be pickled."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var([1, 2], initialize=lambda m, i: 0.5 * i)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.gain = pyo.Objective(rule=lambda m: -((m.x[1] + 1) ** 2) - (m.x[2] - 2) ** 2, sense=-1)
    m.room = pyo.Constraint(rule=lambda m: m.x[1] ** 2 + m.x[2] ** 2 <= 25)
    m.either = Complementarity(rule=lambda m: complements(m.x[1] >= 0, m.x[2] >= 0))
    return m


def printed(m):
    text = io.StringIO()
    m.pprint(ostream=text)
    return text.getvalue()


def assert_mixed(table, m):
    assert [row.name for row in table] == list(MIXED)
    assert [row.status for row in table] == ["optimal", "optimal", "noSolution", "error"]
    assert "Did you mean 'reftype'" in table["typo"].message
    table["relaxed"].load()
    assert [x.value for x in m.x.values()] == pytest.approx([0, 2], abs=1e-5)


def test_the_default_strategies_run_quietly_and_leave_the_model(capsys, caplog):
    m = model()
    before = printed(m)
    table = compare(m)
    assert printed(m) == before
    assert [row.name for row in table] == list(STRATEGIES)
    assert [row.objective for row in table] == pytest.approx([-1] * len(table), abs=1e-4)
    assert {row.status for row in table} == {"optimal"}
    output = capsys.readouterr()
    assert (output.out, caplog.messages) == ("", [])
    assert output.err.endswith(f"] {len(table)}/{len(table)}\n")


def test_each_row_loads_the_point_that_it_describes(capsys):
    m = model()
    table = compare(m, MIXED, progress=False, presolve=False)
    assert_mixed(table, m)
    for row in list(table)[:3]:
        row.load()
        assert check(m).residual == pytest.approx(row.residual)
        assert pyo.value(m.gain) == pytest.approx(row.objective)
        assert not any(x.stale for x in m.x.values())
    with pytest.raises(ValueError, match="'typo' has no point"):
        table[-1].load()
    assert "typo: ValueError" in str(table)
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize("sense", [1, -1])
def test_best_has_the_best_objective_of_the_solved_rows(sense):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var(bounds=(0, 9))
    m.goal = pyo.Objective(expr=-sense * m.y, sense=sense)
    m.c = Complementarity(expr=complements(m.x >= 0, m.y + m.x >= 0))
    table = compare(m, [{"initsup": 1}, {"initsup": 3}, {"initsup": 2}], presolve=False)
    assert table.best.name == "initsup=3"
    with pytest.raises(ValueError, match="No strategy reached"):
        _ = compare(m, [{"typo": 1}]).best


def test_an_option_file_repeats_its_row(tmp_path):
    m, path = model(), tmp_path / "loose.opt"
    (first,) = compare(m, [{"slack": "none one", "initmu": (0.5, 2)}], presolve=False)
    first.write_optfile(path)
    (second,) = compare(m, [path])
    assert (second.status, second.objective) == (first.status, first.objective)
    assert second.residual > 0.1


def test_pandas_and_notebooks():
    pytest.importorskip("pandas")
    table = compare(model(), {"<b>": {}, "typo": {"<i>": 1}})
    frame = table.to_pandas()
    assert frame.loc["<b>", "objective"] == pytest.approx(-1)
    assert list(frame.status) == ["optimal", "error"]
    html = table._repr_html_()
    assert "&lt;b&gt;" in html
    assert "<b>" not in html
    assert "<i>" not in html


def test_a_faulty_call_raises():
    with pytest.raises(ValueError, match="create_instance"):
        compare(pyo.AbstractModel())
    with pytest.raises(ValueError, match="Pass a list"):
        compare(model(), {"reftype": "FB"})
    with pytest.raises(ValueError, match="Did you mean 'timelimit'"):
        compare(model(), timelimt=3)


def test_a_process_pool():
    m = model()
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert_mixed(compare(m, MIXED, executor=pool, presolve=False), m)


def test_a_local_dask_cluster(tmp_path):
    distributed = pytest.importorskip("distributed")
    m = model()
    with (
        distributed.LocalCluster(
            n_workers=1,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
            worker_dashboard_address="127.0.0.1:0",
            local_directory=tmp_path,
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert_mixed(compare(m, MIXED, executor=client.get_executor(), presolve=False), m)


def test_a_block_travels_with_the_variables_outside_it():
    m = model()
    m.b = pyo.Block()
    m.b.c = Complementarity(expr=complements(m.x[1] >= 0, m.x[1] ** 3 >= 8))
    with ThreadPoolExecutor(1) as pool:
        compare(m.b, [{"presolve": {"keep": [m.x]}}], executor=pool).best.load()
    assert m.x[1].value == pytest.approx(2)


class DyingExecutor(Executor):
    def submit(self, *_):
        future = Future()
        future.set_exception(OSError("the worker died"))
        return future


def test_failures_of_the_executor_are_rows_but_an_unpicklable_model_raises():
    m = model()
    table = compare(m, [{}, {"subsolver": threading.Lock()}], executor=DyingExecutor())
    assert "the worker died" in table[0].message
    assert "pickle" in table[1].message
    m.lock = threading.Lock()
    with pytest.raises(ValueError, match="without an executor"):
        compare(m, executor=DyingExecutor())
