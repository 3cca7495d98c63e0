"""The consistency checks, nocheck and equreform."""

import logging

import pytest
from reformulating import INF, NLP, apply, both_targets, manual_model, printed, three_pairs

from pyomo_mcppre.reformulate.options import gather

SLACK_ROWS = ["low_w == hl", "up_v == -hu", "box_w - box_v == hb"]
Y_BOUNDS = {"yl": (1, INF), "yu": (-INF, 2), "yb": (-1, 1)}
BOUNDS = Y_BOUNDS | dict.fromkeys(("low_w", "up_v", "box_w", "box_v"), (0, INF))
L, U, B = "(yl - 1) * low_w", "(2 - yu) * up_v", "(yb + 1) * box_w + (1 - yb) * box_v"


def options_of(text):
    return dict(setting.strip().split(" ", 1) for setting in text.split(";"))


@pytest.mark.parametrize(
    ("asked", "changed"),
    [
        ("reftype Bill; slack none", "reftype FB Bill"),
        ("reftype fBill; slack none", "reftype fFB fBill"),
        ("reftype FB; slack one free", "slack free free"),
        ("slack one positive", "slack positive positive"),
        ("slack free", "slack positive positive"),
        ("reftype penalty; initmu 1; slack free", "slack positive positive"),
        ("reftype penalty; initmu 1; slack none", "slack none positive"),
        ("reftype penalty; initmu 1; slack none one", "slack none positive"),
        ("reftype min; slack none", "slack none free"),
        ("reftype fCMxf; slack none one; NCPBounds variable", "slack none free"),
        ("reftype FB; slack none; NCPBounds function", "slack none positive"),
        ("reftype fFB; slack none one; NCPBounds all", "slack none positive"),
        ("reftype mult Bill", "slack positive one"),
        (
            "reftype mult Bill; slack * free; NCPBounds all",
            "slack positive one; NCPBounds all variable",
        ),
        ("reftype mult fBill; slack none; NCPBounds function", "NCPBounds function none"),
        ("slack none; aggregate partial", "constraint equality inequality; aggregate partial none"),
        ("slack * one", "constraint equality inequality"),
        (
            "reftype min; slack free; constraint inequality; aggregate full",
            "constraint equality equality; aggregate none none",
        ),
        ("aggregate full none", "aggregate partial none"),
        ("aggregate full; slack none; constraint inequality", "aggregate partial none"),
        ("aggregate full; constraint equality inequality", "aggregate partial partial"),
        ("aggregate full; initmu 1 2", "aggregate partial partial"),
        ("aggregate full; initmu 1; numsolves 1; updatefac .1 .2", "aggregate partial partial"),
        ("aggregate full; reftype penalty mult; initmu 1", "aggregate full partial"),
        ("reftype FB", "NCPBounds function function"),
        ("reftype FB; NCPBounds variable", "NCPBounds all all"),
        ("reftype FB; slack free; NCPBounds all function", "NCPBounds variable none"),
    ],
)
def test_a_check_changes_what_it_should_and_warns(asked, changed, caplog):
    settings = gather(options_of(asked))
    expected = list(settings.asked)
    for name, words in options_of(changed).items():
        expected = [f._replace(**{name: w}) for f, w in zip(expected, words.split(), strict=True)]
    assert list(settings.forms) == expected
    warned = {message.split()[2] for message in caplog.messages}
    assert warned == set(options_of(changed))


@pytest.mark.parametrize(
    "asked", ["reftype mult", "aggregate full; updatefac .1 .2", "reftype FB; slack none free"]
)
def test_consistent_options_stay_and_are_silent(asked, caplog):
    settings = gather(options_of(asked))
    assert settings.forms == settings.asked
    assert not caplog.messages


def test_options_are_shown_before_and_after(caplog):
    with caplog.at_level(logging.INFO, "pyomo.mcppre"):
        log = apply(manual_model(), slack="none")
    for text in (str(log), caplog.text):
        assert "constraint equality/equality equality/inequality" in " ".join(text.split())


@pytest.mark.parametrize("reftype", ["penalty", "CMxf", "CMfx", "mult penalty"])
@pytest.mark.parametrize("more", [{}, {"nocheck": True}, {"initmu": 1, "finalmu": 0}], ids=str)
def test_dividing_by_a_mu_of_zero_is_refused(reftype, more):
    with pytest.raises(ValueError, match=r"divides by mu.*initmu"):
        gather({"reftype": reftype, **more})


@both_targets
@pytest.mark.parametrize(
    ("options", "rows"),
    [
        ({"aggregate": "partial"}, [f"{L} + {U} == mu1", f"{B} == mu2"]),
        ({"aggregate": "full", "initmu": 0.3}, [f"{L} + {U} + {B} == mu1"]),
        ({"equreform": 21, "initmu": 0.3}, [f"{L} + {U} + {B} <= mu1"]),
        ({"equreform": 20}, [f"{L} <= mu1", f"{U} <= mu1", f"{B} <= mu2"]),
        (
            {"equreform": 15},
            [
                *("min(yl - 1, low_w) <= mu1", "min(2 - yu, up_v) <= mu1"),
                *("min(yb + 1, box_w) <= mu2", "min(1 - yb, box_v) <= mu2"),
            ],
        ),
    ],
    ids=str,
)
def test_rows_of_sums_and_presets(options, rows, target):
    nlp = NLP(three_pairs(), target, **{"initmu": (0.3, 0.7), **options})
    nlp.assert_is(SLACK_ROWS + rows, BOUNDS)


@pytest.mark.parametrize("number", range(1, 34))
def test_equreform_frees_y_and_adds_slacks_as_the_table_says(number):
    free_singly = {12, 13, 14, 16, 23, 24, 26, 27, 29, 30, 32}
    no_slack = {5, 6, 7, 8, 10, 11, 12, 13, 18, 19, 24, 25, 26, 27, 32, 33}
    box_slacks = {3: 1, 6: 1, 7: 0, 8: 0, 13: 0, 27: 0}.get(number, 2)
    bounds = NLP(three_pairs(), "in place", equreform=number, initmu=1).bounds
    assert (bounds["yl"] == (-INF, INF)) == (number in free_singly)
    assert (bounds["yb"] == (-INF, INF)) == (number in free_singly - {26})
    assert ("low_w" in bounds) == (number not in no_slack)
    assert len({"box_w", "box_v"} & set(bounds)) == box_slacks
    if box_slacks == 2:
        assert (bounds["box_v"][0] == -INF) == (number in free_singly)


def test_equreform_overrides_the_other_options_and_says_so(caplog):
    assert gather({"equreform": 1, "reftype": "FB"}).forms[0].reftype == "mult"
    assert "equreform 1 overrides reftype" in caplog.text


@both_targets
def test_nocheck_builds_what_was_asked(target, caplog):
    nlp = NLP(three_pairs(), target, slack="free", aggregate="partial", nocheck=True)
    nlp.assert_is([*SLACK_ROWS, f"{L} + {U} == 0", f"{B} == 0"], Y_BOUNDS)
    assert not caplog.messages


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ("reftype Bill", "'low' cannot be written.*two bounds"),
        ("reftype FB; slack none", "'box' cannot be written.*two slacks"),
        ("aggregate full; constraint equality inequality", "'box' cannot join"),
        ("aggregate full; initmu 1 2", "cannot have both"),
    ],
)
def test_nocheck_refuses_what_cannot_be_built(asked, message):
    m = three_pairs()
    before = printed(m)
    with pytest.raises(ValueError, match=message):
        apply(m, nocheck=True, **options_of(asked))
    assert printed(m) == before
