"""Options as keywords and in files."""

import codecs
from pathlib import Path

import numpy as np
import pytest
from pyomo.common.config import ConfigValue

from pyomo_mcppre.reformulate.optfile import option_file_text, read_subsolver_options
from pyomo_mcppre.reformulate.options import OPTIONS, gather
from pyomo_mcppre.reformulate.values import flag

TEXT = """* r\xe9glages \u2026 initmu 5
reftype penalty mult

slack none *
initmu 1e-2 0.5
numsolves 2
allsolves
"""
MEANING = {
    "reftype": ("penalty", "mult"),
    "slack": ("none", "positive"),
    "initmu": (0.01, 0.5),
    "numsolves": 2,
    "allsolves": True,
}


@pytest.fixture
def from_file(tmp_path):
    def read(content, **keywords):
        path = tmp_path / "nlpec.opt"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return gather({"optfile": path, **keywords}).given

    return read


SAVED = {
    "plain": TEXT,
    "CRLF": TEXT.replace("\n", "\r\n"),
    "CR": TEXT.replace("\n", "\r"),
    "no last newline": TEXT.rstrip(),
    "upper case": TEXT.upper(),
    "tabs and indents": TEXT.replace(" ", "\t").replace("\n", " \n  "),
    "no-break spaces": TEXT.replace(" ", "\xa0"),
    "equals": TEXT.replace("reftype ", "reftype = ").replace("numsolves ", "numsolves="),
    "quotes": TEXT.replace("penalty mult", '"penalty mult"').replace("none", "'none'"),
    "commas": TEXT.replace("penalty mult", "penalty,mult").replace("1e-2", "1e-2,"),
    "Fortran": TEXT.replace("1e-2", "1D-2"),
    "flag with a value": TEXT.replace("allsolves", "allsolves yes"),
    "other comments": "# one\n! two\n" + TEXT.replace("\n", " # it's slack one\n"),
    "star after values": TEXT.replace("0.5", "0.5 * large").replace("solves 2", "solves 2 *few"),
    "later wins": "reftype FB\nallsolves 0\ninitmu 7\n" + TEXT,
    "DOS end of file": TEXT + "\x1a",
    "UTF-16 big-endian": codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
    **{
        encoding: TEXT.encode(encoding, errors="replace")
        for encoding in (
            "utf-8-sig",
            "utf-16",
            "utf-16-le",
            "utf-16-be",
            "utf-32",
            "cp1252",
            "cp437",
        )
    },
}


@pytest.mark.parametrize("how", SAVED)
def test_a_file_means_the_same_however_it_is_saved(how, from_file):
    assert from_file(SAVED[how]) == MEANING


def test_a_star_keeps_the_earlier_value(from_file):
    given = from_file("RefType fCMxf\nRefType * fBill")
    assert given["reftype"] == ("fCMxf", "fBill")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("reftpye FB", "Unknown option 'reftpye'. Did you mean 'reftype'"),
        ("zzz 1", "help lists them"),
        ("reftype penalti", "Did you mean 'penalty'"),
        ("reftype", "not one of mult"),
        ("initmu 0,1", "decimals with a point"),
        ("initmu", "number is missing"),
        ("initmu -1", "at least 0"),
        ("initmu nan", "not a number"),
        ("initmu 1 2 3", "one or two values"),
        ("initmu 1 * large", "comment after a value starts with #"),
        ("numsolves 1.5", "whole number"),
        ("numsolves 1 2", "not a number"),
        ("equreform 34", "from 0 to 33"),
        ("nocheck maybe", "neither on"),
        ("optfile other.opt", "cannot name another"),
    ],
)
def test_a_bad_line_is_named(line, message, from_file):
    with pytest.raises(ValueError, match=rf"nlpec\.opt, line 3: .*{message}"):
        from_file(f"* comment\r\n\r\n{line}\r\n")


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"absent\.opt"):
        gather({"optfile": tmp_path / "absent.opt"})


@pytest.mark.parametrize(
    "value", [(1, 2), [1.0, "2"], "1 2", np.array([1, 2]), (np.float32(1), np.int64(2))], ids=repr
)
def test_two_values(value):
    assert gather({"InitMu": value}).schedule.initmu == (1, 2)


@pytest.mark.parametrize(
    "options",
    [{"initmu": True}, {"initmu": float("nan")}, {"reftype": 3}, {"initslo": 2, "initsup": 1}],
    ids=str,
)
def test_bad_keywords(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        gather(options)


def test_later_layers_win_and_a_file_comes_first_in_its_layer(tmp_path):
    path = tmp_path / "a.opt"
    path.write_text("initmu 2\nnumsolves 2\nupdatefac 0.5")
    first = {"initmu": 1, "testtol": 1e-3, "updatefac": 0.9}
    settings = gather(first, None, {"numsolves": 3, "OptFile": path}, {"initmu": (None, 4)})
    assert (settings.schedule.initmu, settings.schedule.updatefac) == ((2, 4), (0.5, 0.5))
    assert (settings.schedule.numsolves, settings.testtol) == (3, 1e-3)


def test_only_reformulation_and_mu_options_select_the_manual():
    assert not gather({"testtol": 1e-3, "subsolver": "auto", "equreform": 0}).is_manual
    for options in ({"reftype": "mult"}, {"finalmu": 0}, {"equreform": 1}):
        assert gather(options).is_manual


def test_the_caller_can_add_options():
    config = OPTIONS()
    config.declare("presolve", ConfigValue(True, flag, "Presolve first."))
    assert gather(config=config).extra == {"presolve": True}
    assert gather({"PRESOLVE": "off"}, config=config).extra == {"presolve": False}
    with pytest.raises(ValueError, match="Did you mean 'presolve'"):
        gather({"presolv": 0}, config=config)


def test_help_lists_every_option_and_its_words(from_file, capsys):
    from_file("help")
    text = capsys.readouterr().out
    assert all(f"  {name} " in text for name in OPTIONS)
    assert "fBill" in text


@pytest.mark.parametrize(("number", "suffix"), [(1, "opt"), (2, "op2"), (10, "o10"), (100, "100")])
def test_subsolver_option_files(number, suffix, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path(f"ipopt.{suffix}").write_text("max_iter 7\ntol 1d-9 # tight\nmu_strategy adaptive")
    options = read_subsolver_options("ipopt", number)
    assert options == {"max_iter": 7, "tol": 1e-9, "mu_strategy": "adaptive"}
    assert isinstance(options["max_iter"], int)


def test_a_written_file_reads_back(from_file):
    options = MEANING | {"finalmu": (None, 1e-7), "subsolver": "a#b"}
    assert from_file(option_file_text(options)) == options
