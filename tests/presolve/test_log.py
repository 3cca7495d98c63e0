"""The transformation's interface: options, the log, and what happens to the model."""

import io
import pickle
import re
from pathlib import Path

import pyomo.environ as pyo
import pytest
from enumeration import enumerate_branches, from_model
from presolving import add, model_with, presolve, solved, values
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.environ import inequality
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity, complements

import pyomo_mcppre
from pyomo_mcppre.model.edits import Edits
from pyomo_mcppre.presolve.rules import RULE_NAMES, SCHEDULE

FREE = (None, None)


def market():
    """Reduces in several ways, and leaves a box pair. q = d = 30, p = 20, tax = 2, cap = 0."""
    m = model_with(q=FREE, d=FREE, p=FREE, tax=FREE, cap=FREE, unused=FREE)
    m.choke = pyo.Param(initialize=50, mutable=True)
    add(m, supply=(inequality(0, m.q, 30), 8 + m.tax - m.p + m.cap + 0.001 * m.q**2))
    add(m, demand=(m.d >= 0, m.p + m.d + 1e-9 * m.d**3 >= m.choke), clearing=(m.p, m.q == m.d))
    return add(m, levy=m.tax == 2, limit=(m.cap >= 0, 40 - m.q >= 0))


def state(model):
    for variable in model.component_data_objects(pyo.Var):
        variable.stale = True  # a solve of any model changes this flag
    stream = io.StringIO()
    model.pprint(ostream=stream)
    pairs = model.component_data_objects(Complementarity)
    return stream.getvalue(), [list(map(str, pair._args)) for pair in pairs]


def solve(model):
    pyo.assert_optimal_termination(pyo.SolverFactory("nlpec").solve(model, presolve=False))


def assert_market_solved(m):
    assert values(m.q, m.d, m.p, m.tax, m.cap) == pytest.approx([30, 30, 20, 2, 0], abs=1e-4)
    assert m.unused.value is None
    assert not m.tax.fixed
    assert all(c.active for c in (m.supply, m.demand, m.clearing, m.levy, m.limit))


def test_the_log_has_sizes_counts_and_reasons():
    m = market()
    log = presolve(m)
    assert (log.before.variables, log.before.constraints, log.before.pairs) == (5, 1, 4)
    assert log.after.variables < 4
    assert all(f"{name}" in str(log) for name in (*log.counts, "nonzeros"))
    assert log.explain(m.tax).endswith(
        "'tax' was fixed at 2 (singleton_rows): 'levy' restricts 'tax' alone."
    )
    assert "'limit' was removed" in log.explain(m.limit)
    assert log.explain(m.unused) == "'unused' was not removed by any rule."
    assert (log.rule_of(m.levy), log.rule_of(m.unused)) == ("singleton_rows", None)


@pytest.mark.parametrize("how", ["revert", "reverse"])
def test_reverting_restores_the_model_and_computes_nothing(how):
    m = market()
    before, log = state(m), presolve(m)
    assert state(m) != before
    log.revert() if how == "revert" else presolve(m, reverse=log)
    assert state(m) == before
    with pytest.raises(ValueError, match="undone already"):
        log.postsolve()


def test_the_reduced_model_can_be_kept_for_another_solve():
    m = market()
    log = presolve(m)
    solve(m)
    log.postsolve(restore=False)
    assert m.tax.fixed
    assert values(m.q, m.d) == pytest.approx([30, 30])
    solve(m)
    log.postsolve()
    assert_market_solved(m)


@pytest.mark.parametrize("copy", ["create_using", "clone", "pickle"])
def test_the_log_travels_with_the_model(copy):
    original = market()
    if copy == "create_using":
        m = pyo.TransformationFactory("mcp.presolve").create_using(original)
    else:
        presolve(original)
        m = original.clone() if copy == "clone" else pickle.loads(pickle.dumps(original))
    untouched = state(original)
    solve(m)
    pyomo_mcppre.postsolve(m)
    assert_market_solved(m)
    assert state(original) == untouched


def test_several_transformations_are_undone_newest_first():
    m = market()
    presolve(m, max_reductions=1)
    presolve(m)
    pyo.TransformationFactory("mpec.nlpec_reformulate").apply_to(m, reftype="fFB", initmu=1e-12)
    solve(m)
    pyomo_mcppre.postsolve(m)
    assert_market_solved(m)
    assert not list(m.component_objects(pyo.Block))


def test_untouched_components_keep_their_very_expressions():
    m = market()
    demand, supply = m.demand._args, m.supply._args
    presolve(m, rules=["singleton_rows"], max_reductions=1)
    assert m.demand._args is demand
    assert m.supply._args is supply or not m.limit.active


@pytest.mark.parametrize("change", ["param", "value", "unfix"])
def test_data_that_changed_since_presolve_raise(change):
    m = market()
    m.tax.fix(2)
    log = presolve(m)
    {"param": lambda: m.choke.set_value(60), "value": lambda: m.tax.fix(3), "unfix": m.tax.unfix}[
        change
    ]()
    with pytest.raises(ValueError, match="'choke' was 50" if change == "param" else "'tax' was 2"):
        log.postsolve()
    log.revert()
    assert m.limit.active


def test_a_constant_expression_is_data_too():
    m = model_with(x=FREE)
    m.e = pyo.Expression(expr=5)
    log = presolve(add(m, row=m.x == m.e))
    m.e = 6
    with pytest.raises(ValueError, match="'e' was 5"):
        log.postsolve()


def test_fixing_a_variable_that_is_gone_raises():
    m = model_with(x=FREE, y=FREE)
    log = presolve(add(m, m.y**2, row=m.x == m.y + 1))
    m.x.fix(5)
    with pytest.raises(ValueError, match="'x' was fixed at 5"):
        log.postsolve()


def test_a_bound_set_since_stays_and_a_loosened_one_raises():
    m = model_with(x=FREE)
    log = presolve(add(m, m.x**2, row=m.x >= 1), keep=[m.x])
    m.x.bounds, m.x.value = (0, 2), 0
    with pytest.raises(ValueError, match="bound 1 that presolve gave 'x'"):
        log.postsolve()
    m.x.lb = m.x.value = 1
    log.postsolve()
    assert m.x.bounds == (None, 2)


def test_blocks_that_share_a_variable_are_postsolved_newest_first():
    m = model_with(x=FREE)
    m.a, m.b, m.c = model_with(y=FREE), model_with(z=FREE), model_with(w=FREE)
    add(m.a, row=m.a.y == m.x + 1)
    add(m.b, row=m.x == 2 * m.b.z + 2, pair=(m.b.z >= 0, m.b.z >= 3))
    add(m.c, row=m.c.w == 1)
    first, _, _ = presolve(m.a), presolve(m.b), presolve(m.c)
    first.postsolve()
    assert values(m.a.y, m.x, m.b.z) == [9, 8, 3]
    assert m.b.row.active
    assert not m.c.row.active


def test_a_disjunct_or_a_copy_that_shares_variables_is_refused():
    m = model_with(x=(0, 9), y=(0, 9))
    disjunct(m)
    m.part = add(pyo.Block(concrete=True), row=m.x >= 3)
    with pytest.raises(ValueError, match="only if the Disjunct 'a' is chosen"):
        presolve(m.a)
    with pytest.raises(ValueError, match="would share the Var 'x'"):
        pyo.TransformationFactory("mcp.presolve").create_using(m.part)
    assert m.x.bounds == m.y.bounds == (0, 9)


def test_a_value_at_which_a_function_is_undefined_proves_nothing():
    edge = model_with(x=FREE, y=FREE, z=FREE)
    add(edge, a=edge.x + edge.y == 0.3, b=edge.y == 0.1, c=edge.z == pyo.sqrt(edge.x - 0.2))
    branch = model_with(x=FREE, y=(-1, 3))
    add(branch, pyo.Expr_if(branch.y >= 2, pyo.log(branch.x), branch.y**2), row=branch.x == 0)
    for m in (edge, branch):
        presolve(m)
        assert not m.x.fixed
    assert edge.y.fixed


def test_rules_can_be_chosen_skipped_and_cut_short():
    assert set(presolve(market(), rules="singleton_rows").counts) == {"singleton_rows"}
    assert "singleton_rows" not in presolve(market(), skip=["Singleton_Rows"]).counts
    assert sum(presolve(market(), max_reductions=2).counts.values()) == 2
    assert not presolve(market(), timelimit=0).counts


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rules": ["singelton_rows"]}, "Did you mean 'singleton_rows'"),
        ({"max_reduction": 3}, "Did you mean 'max_reductions'"),
        ({"keep": ["levy"]}, "keep= takes Vars"),
        ({"cones": "round"}, "'abs' or 'binary'"),
        ({"tolerance": -1}, "above 0"),
    ],
)
def test_a_bad_option_says_how_to_mend_it(options, message):
    m = market()
    before = state(m)
    with pytest.raises(ValueError, match=message):
        presolve(m, **options)
    assert state(m) == before


def test_infeasibility_is_pyomos_exception_and_leaves_the_model():
    m = model_with(x=(1, None), y=(1, None))
    before = state(add(m, pair=(m.x >= 0, m.y >= 0)))
    with pytest.raises(InfeasibleConstraintException, match="'pair'"):
        presolve(m)
    assert state(m) == before


@pytest.mark.parametrize("step", ["fix", "replace", "deactivate"])
def test_ctrl_c_while_writing_leaves_the_model(monkeypatch, step):
    def interrupted(*arguments):
        real(*arguments)
        raise KeyboardInterrupt

    real, m = getattr(Edits, step), market()
    before = state(m)
    monkeypatch.setattr(Edits, step, interrupted)
    with pytest.raises(KeyboardInterrupt):
        presolve(m, rules=["singleton_rows"], box_pairs=False)
    assert state(m) == before


def sos(m):
    m.other = pyo.SOSConstraint(rule=lambda m: [m.y, m.z], sos=1)


def disjunct(m):
    m.a, m.b = Disjunct(), Disjunct()
    m.a.row, m.b.row = pyo.Constraint(expr=m.y >= 3), pyo.Constraint(expr=m.y >= 4)
    m.either = Disjunction(expr=[m.a, m.b])


def logical(m):
    m.other = pyo.LogicalConstraint(expr=pyo.lor(m.y >= 3, m.z >= 4))


def outside(m):
    m.other = pyo.Constraint(expr=m.y >= 3)


@pytest.mark.parametrize("use", [None, "keep", sos, disjunct, logical, outside])
def test_a_variable_that_is_used_elsewhere_is_not_chosen(use):
    m = model_with(x=FREE, y=(0, 9), z=(0, 9))
    m.part = add(pyo.Block(concrete=True), m.x**2 + m.y, row=m.x - m.y >= 0)
    if callable(use):
        use(m)
    presolve(m.part if use is outside else m, keep=m.y if use == "keep" else ())
    assert m.y.fixed == (use is None)


@pytest.mark.parametrize("row", [lambda y: y == 2, lambda y: y >= 2])
def test_a_member_of_an_sos_stays_in_the_written_set(row, tmp_path, caplog):
    m = model_with(y=(0, 5), z=(0, 5))
    sos(m)
    presolve(add(m, -m.z, row=row(m.y)))
    assert (m.y.lb, m.row.active) == (2, False)
    m.write(str(tmp_path / "model.nl"), io_options={"symbolic_solver_labels": True})
    assert sorted((tmp_path / "model.col").read_text().split()) == ["y", "z"]
    assert not caplog.text


def test_a_pair_whose_variable_is_left_in_no_row_can_be_written(tmp_path):
    m = model_with(x=FREE, y=FREE, z=FREE)
    add(m, a=(m.y >= 0, m.x + 1 >= 0), b=(m.x >= 0, pyo.sin(m.z) + m.y >= 0))
    after = presolve(add(m, c=(m.z >= 0, pyo.cos(m.z) >= 0)), box_pairs=False).after
    assert (after.variables, after.constraints, after.pairs) == (3, 1, 2)
    pyo.TransformationFactory("mpec.nl").apply_to(m)
    m.write(str(tmp_path / "model.nl"))


def test_components_of_another_model_are_refused():
    m, other = market(), market()
    with pytest.raises(ValueError, match="'q' of another model"):
        presolve(m, keep=[other.q])
    with pytest.raises(ValueError, match="'q' belongs to another model"):
        presolve(m).explain(other.q)


def test_a_long_expression_that_all_rows_share_is_not_expanded():
    m = pyo.ConcreteModel()
    m.q = pyo.Var(range(3000))
    m.price = pyo.Expression(expr=100 / (1 + sum(m.q.values())))
    m.firm = Complementarity(
        m.q.index_set(), rule=lambda m, i: complements(m.q[i] >= 0, i * m.q[i] * m.price >= m.price)
    )
    log = presolve(m)
    assert log.before == log.after
    assert log.before.nonzeros == 3000 * 3001


def test_a_kept_variable_keeps_the_box_of_a_pair_that_goes():
    m = model_with(x=FREE, y=FREE)
    presolve(add(m, m.y, pair=(m.x >= 1, m.y >= 0), row=m.y == 0), keep=[m.x])
    assert not m.pair.active
    assert m.x.bounds == (1, None)


def test_shared_expressions_stay_shared_in_rewritten_rows():
    m = model_with(x=FREE, y=FREE, z=FREE)
    m.e = pyo.Expression(range(40))
    for k in m.e:
        m.e[k] = pyo.sin(m.e[k - 1]) * pyo.cos(m.e[k - 1]) + m.y if k else m.x * m.y
    log = presolve(add(m, m.e[39] + m.z**2, link=m.y == 2 * m.z + 1))
    assert log.after.variables == 2
    assert len(m.presolved.shared) >= 38


def linear_mcp():
    """Leaves a box, an equation, a constant side and a new variable."""
    m = model_with(**dict.fromkeys(("a", "b", "c", "d", "e", "f"), FREE))
    add(m, one=(inequality(0, m.a, 2), m.a + m.b - m.c - 5), two=(m.b <= 1, m.b - m.a + m.c <= 0))
    add(m, three=(m.c, 2 * m.c + m.a - m.b + m.f == 3), four=(m.d >= 0, m.d - 1 >= 0))
    return add(m, five=(m.e >= 0, m.d - 1 >= 0), six=(m.f >= 0, m.f + m.e + m.a - m.c >= 0))


def load_a_solution(m):
    case, variables = from_model(m)
    for variable, value in zip(variables, enumerate_branches(case)[1][0], strict=True):
        variable.set_value(value, skip_validation=True)


@pytest.mark.parametrize("rules", [["presolve_blocks"], None])
@pytest.mark.parametrize("name", ["standard_form", "simple_nonlinear", "simple_disjunction", "nl"])
def test_pyomos_own_transformations_take_the_reduced_model(name, rules, tmp_path):
    m = linear_mcp()
    log = presolve(m, rules=rules, block_size=1, box_pairs=name != "nl")
    assert log.after.pairs
    load_a_solution(m)
    pyo.TransformationFactory(f"mpec.{name}").apply_to(m)
    if name == "nl":
        m.write(str(tmp_path / "model.nl"))
    log.postsolve()
    judged = linear_mcp()
    for variable in judged.component_objects(pyo.Var):
        variable.value = m.component(variable.name).value
    assert pyomo_mcppre.check(judged).residual <= 1e-9


def test_without_box_pairs_the_solution_is_the_same():
    m = market()
    solved(m, box_pairs=False)
    assert_market_solved(m)


def test_indexed_pairs_in_nested_blocks_are_explained_by_name():
    m = pyo.ConcreteModel()
    m.plant = pyo.Block(["a"])
    b = m.plant["a"]
    b.x = pyo.Var([1, 2])
    b.pair = Complementarity([1, 2], rule=lambda b, i: complements(b.x[i] >= 0, b.x[i] + i >= 0))
    assert presolve(m).explain(b.x).count("'plant[a].x[") == 2


def test_every_rule_is_documented_in_order():
    page = (Path(__file__).parents[2] / "docs" / "presolve.md").read_text(encoding="utf-8")
    assert (
        tuple(
            re.findall(
                r"^\| `(\w+)` \|", page.split("\n## Rules\n")[1].split("\n## ")[0], re.MULTILINE
            )
        )
        == RULE_NAMES
    )


@pytest.mark.parametrize("name", RULE_NAMES)
def test_the_table_of_rules_agrees_with_their_declarations(name):
    page = (Path(__file__).parents[2] / "docs" / "presolve.md").read_text(encoding="utf-8")
    variants = [rule for rule in SCHEDULE if rule.name == name]
    costs = ", ".join(cost.name.lower() for cost in sorted({rule.cost for rule in variants}))
    keeps = max(rule.keeps for rule in variants).name.lower().replace("_", " ")
    assert f"| `{name}` | {costs} | {keeps} |" in page
    assert all(rule.apply.__doc__ for rule in variants)
