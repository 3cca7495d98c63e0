"""A class name means one thing throughout the package."""

import ast
from collections import defaultdict
from pathlib import Path

import pyomo_mcppre

PACKAGE = Path(pyomo_mcppre.__file__).parent


def test_no_two_classes_share_a_name():
    files = defaultdict(list)
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ClassDef):
                files[node.name.lstrip("_")].append(str(path.relative_to(PACKAGE)))
    assert "PresolveLog" in files
    assert {name: paths for name, paths in files.items() if len(paths) > 1} == {}
