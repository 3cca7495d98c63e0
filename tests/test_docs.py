"""The manual's code runs, its links lead somewhere, and its tables agree with the package."""

import ast
import re
from pathlib import Path

import pytest

from pyomo_mcppre.plugins.solver_options import CONFIG as SOLVER_CONFIG
from pyomo_mcppre.presolve.options import CONFIG
from pyomo_mcppre.reformulate.forms import EQUREFORM, Form
from pyomo_mcppre.reformulate.options import OPTIONS
from pyomo_mcppre.reformulate.values import Choice, TwoValued
from pyomo_mcppre.solve.strategy import NAMES, STRATEGY, alone

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def table_rows(page, heading):
    """The cells of the tables under a heading, without their own headings."""
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    section = text.split(f"\n## {heading}\n")[1].split("\n## ")[0]
    section = re.sub(r"^\|.*\n\| ---.*\n", "", section, flags=re.MULTILINE)
    lines = [line for line in section.splitlines() if line.startswith("|")]
    return [[cell.strip() for cell in line.strip("|").split("|")] for line in lines]


def python_blocks(page):
    """Each with blank lines before it, so that a traceback gives the page's line numbers."""
    text = page.read_text(encoding="utf-8")
    blocks = re.finditer(r"^```python\n(.*?)^```", text, re.MULTILINE | re.DOTALL)
    return ["\n" * text.count("\n", 0, block.start(1)) + block[1] for block in blocks]


@pytest.mark.parametrize("page", [*filter(python_blocks, PAGES)], ids=lambda page: page.name)
def test_the_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    namespace = {"__name__": "__main__"}
    for block in python_blocks(page):
        exec(compile(block, str(page), "exec"), namespace)


@each_page
def test_links_lead_to_files(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!\w+:)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@each_page
def test_links_lead_to_headings(page):
    links = re.findall(r"\]\(([\w./]*)#([^)]+)\)", page.read_text(encoding="utf-8"))
    assert [(f, a) for f, a in links if a not in anchors(page.parent / (f or page.name))] == []


def test_the_readme_lists_every_page():
    listed = re.findall(r"^\| \[.*?\]\((.*?)\)", PAGES[0].read_text(encoding="utf-8"), re.MULTILINE)
    assert {ROOT / name for name in listed} == set(PAGES[1:])


def test_the_sample_log(capsys):
    def shape(log):
        """Without the numbers of the solves, or how many each method takes."""
        lines = (re.sub(r"^(\w+) .*\de[-+]\d\d .*", r"\1", line) for line in log.splitlines())
        return list(dict.fromkeys(lines))

    page = ROOT / "docs" / "solver.md"
    exec(python_blocks(page)[0], {})
    sample = page.read_text(encoding="utf-8").split("```text\n")[1].split("```")[0]
    assert shape(capsys.readouterr().out) == shape(sample)


def documented_options(*headings):
    """Each option's default, and the text about its values."""

    def value(text):
        try:
            return float(text) if text == "inf" else ast.literal_eval(text)
        except ValueError:
            return text

    rows = [row for heading in headings for row in table_rows("options.md", f"{heading} options")]
    return {name.strip("`"): (value(default.strip("`")), text) for name, default, text, _ in rows}


@pytest.mark.parametrize(
    ("declared", "headings"),
    [
        (OPTIONS, ["Reformulation", "Mu", "General"]),
        (SOLVER_CONFIG, ["Reformulation", "Mu", "General", "Solver"]),
    ],
    ids=["manual", "solver"],
)
def test_the_tables_of_options(declared, headings):
    documented = documented_options(*headings)
    assert set(documented) == set(declared)
    for name, (default, text) in documented.items():
        domain = declared.get(name)._domain
        assert ("*two*" in text) == isinstance(domain, TwoValued), name
        if isinstance(domain, TwoValued):
            domain, default = domain.domain, None if default is None else (default, default)
        assert default == declared[name], name
        if isinstance(domain, Choice):
            assert tuple(re.findall(r"`(\w+)`", text)) == domain.choices


def test_the_table_of_presolve_options():
    defaults = {name: default for name, (default, _) in documented_options("Presolve").items()}
    assert defaults == dict(CONFIG().items())


def test_the_equreform_table():
    def form(cell):
        reftype, slack, *rest = cell.split(", ")
        others = (part.split() if " " in part else ("constraint", part) for part in rest)
        return Form(reftype, slack, **dict(others))

    documented = {
        int(number): (form(singly), form(singly if doubly == "the same" else doubly))
        for number, singly, doubly in table_rows("reformulations.md", "`equreform`")
    }
    assert documented == EQUREFORM


def test_every_example_is_listed():
    listed = {name.strip("`") for name, _ in table_rows("modelling.md", "Examples")}
    assert listed == {path.name for path in (ROOT / "examples").glob("*.py")}


def test_the_table_of_the_strategy():
    def classes(methods):
        return ", ".join(dict.fromkeys(f"`{type(method).__name__}`" for method in methods))

    steps = [[when.text, classes(methods)] for when, methods in STRATEGY]
    assert table_rows("solver.md", "The automatic strategy") == steps


def test_the_table_of_methods():
    rows = table_rows("solver.md", "One method alone")
    documented = {name.strip("`"): kind.strip("`") for name, kind, _ in rows}
    assert documented == {name: type(alone(name)[0].methods[0]).__name__ for name in NAMES}


def test_the_values_of_the_option_method():
    values = documented_options("Solver")["method"][1]
    assert set(re.findall(r"`(\w+)`", values)) == {"auto", *NAMES, "reformulation"}
