"""Every model that the NLPEC manual prints for its running example, row for row."""

import pytest
from reformulating import INF, NLP, apply, both_targets, manual_model, solve_nlp

from pyomo_mcppre.reformulate.options import gather

CIRCLE = "x1**2 + x2**2 <= 1"
H1 = "(x1 - y1 + y2 - 1)"
SLACK_ROWS = [CIRCLE, f"h1_w == {H1}", "h2_w - h2_v == x2 + y2"]
POSITIVE = (0, INF)
Y_BOUNDS = {"y1": POSITIVE, "y2": (-1, 1)}
SLACK_BOUNDS = {"h1_w": POSITIVE, "h2_w": POSITIVE, "h2_v": POSITIVE}


def products(sense):
    terms = [("h1_w * y1", "mu1"), ("(y2 + 1) * h2_w", "mu2"), ("(1 - y2) * h2_v", "mu2")]
    return [f"{term} {sense} {mu}" for term, mu in terms]


def ncp(function, sense):
    arguments = [("y1, h1_w", "mu1"), ("y2 + 1, h2_w", "mu2"), ("1 - y2, h2_v", "mu2")]
    return [f"{function}({both}{sense}".replace("MU", mu) for both, mu in arguments]


MODELS = {
    "inequality (1.8)": (
        {"reftype": "mult", "aggregate": "none", "constraint": "inequality"},
        SLACK_ROWS + products("<="),
        Y_BOUNDS | SLACK_BOUNDS,
    ),
    "central path": (
        {"reftype": "mult", "constraint": "equality"},
        SLACK_ROWS + products("=="),
        Y_BOUNDS | SLACK_BOUNDS,
    ),
    "Scholtes": (
        {"reftype": "mult", "slack": "none"},
        [
            *(CIRCLE, f"{H1} >= 0", f"{H1} * y1 == mu1"),
            *("(y2 + 1) * (x2 + y2) <= mu2", "(y2 - 1) * (x2 + y2) <= mu2"),
        ],
        Y_BOUNDS,
    ),
    "one slack": (
        {"reftype": "mult", "slack": "positive one"},
        [
            *(CIRCLE, f"h1_w == {H1}", "h1_w * y1 == mu1", "h2_w == x2 + y2"),
            *("(y2 + 1) * h2_w <= mu2", "(y2 - 1) * h2_w <= mu2"),
        ],
        Y_BOUNDS | {"h1_w": POSITIVE},
    ),
    "Fischer-Burmeister": (
        {"reftype": "fFB", "slack": "free"},
        SLACK_ROWS + ncp("fb", ", MU) == 0"),
        {},
    ),
    "min": (
        {"reftype": "min", "slack": "positive", "NCPBounds": "function"},
        SLACK_ROWS + ncp("min", ") == MU"),
        SLACK_BOUNDS,
    ),
    **{
        reftype: ({"reftype": reftype, "slack": "free"}, SLACK_ROWS + ncp("cm", ", MU) == 0"), {})
        for reftype in ("CMxf", "CMfx", "fCMxf", "fCMfx")
    },
    **{
        f"{reftype} (1.12)": (
            {"reftype": reftype, "slack": "none"},
            [CIRCLE, f"fb(y1, {H1}, mu1) == 0", "fb(y2 + 1, fb(1 - y2, -x2 - y2, mu2), mu2) == 0"],
            {},
        )
        for reftype in ("Bill", "fBill")
    },
}


@both_targets
@pytest.mark.parametrize("name", MODELS)
def test_printed_model(name, target):
    options, rows, bounds = MODELS[name]
    NLP(manual_model(), target, initmu=(0.3, 0.7), **options).assert_is(rows, bounds, "x1 + x2")


@both_targets
def test_penalty(target):
    NLP(manual_model(), target, reftype="penalty", initmu=(0.3, 0.7)).assert_is(
        SLACK_ROWS,
        Y_BOUNDS | SLACK_BOUNDS,
        "x1 + x2 + y1 * h1_w / mu1 + ((y2 + 1) * h2_w + (1 - y2) * h2_v) / mu2",
    )


@both_targets
def test_penalty_on_one_class(target):
    options = {"reftype": "penalty mult", "slack": "none *", "constraint": "inequality"}
    NLP(manual_model(), target, initmu=(0.3, 0.7), **options).assert_is(
        [CIRCLE, f"{H1} >= 0", SLACK_ROWS[2], *products("<=")[1:]],
        Y_BOUNDS | {"h2_w": POSITIVE, "h2_v": POSITIVE},
        f"x1 + x2 + y1 * {H1} / mu1",
    )


@pytest.mark.parametrize(
    ("options", "singly", "doubly"),
    [
        ({}, [0], None),
        ({"initmu": 1, "numsolves": 4}, [1, 0.1, 0.01, 1e-3, 1e-4], None),
        ({"initmu": 1, "numsolves": 4, "finalmu": 1e-6}, [1, 0.1, 0.01, 1e-3, 1e-4, 1e-6], None),
        (
            {"initmu": "1.0 3.0", "numsolves": 2, "updatefac": "0.1 0.2"},
            [1, 0.1, 0.01],
            [3, 0.6, 0.12],
        ),
        ({"initmu": 1, "numsolves": 1, "finalmu": "* 0"}, [1, 0.1, 0.1], [1, 0.1, 0]),
    ],
)
def test_values_of_mu(options, singly, doubly):
    first, second = zip(*gather(options).schedule, strict=True)
    assert first == pytest.approx(singly)
    assert second == pytest.approx(doubly or singly)


@pytest.mark.parametrize(
    "options",
    [
        {"constraint": "inequality"},
        {"reftype": "fFB fBill", "slack": "none"},
        {"reftype": "fCMxf", "slack": "free"},
        {"reftype": "penalty"},
    ],
    ids=str,
)
def test_another_solver_reaches_the_solution(options):
    m = manual_model()
    log = apply(m, initmu=1e-3, numsolves=2, updatefac=0.01, **options)
    for mu in log.schedule:
        log.set_mu(mu)
        solve_nlp(m)
    log.revert()
    assert [v.value for v in (m.x1, m.x2, m.y1, m.y2)] == pytest.approx([0, -1, 0, 1], abs=2e-3)
