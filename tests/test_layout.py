"""Each file and each type of the package has a name of its own."""

import ast
from collections import Counter

from tests.reference import ROOT

MODULES = [path for path in (ROOT / "hri").rglob("*.py") if path.name != "__init__.py"]


def repeated(names):
    return [name for name, count in Counter(name.lstrip("_") for name in names).items() if count > 1]


def test_no_two_modules_share_a_name():
    assert repeated(path.name for path in MODULES) == []


def test_no_two_classes_share_a_name():
    nodes = (node for path in (ROOT / "hri").rglob("*.py") for node in ast.walk(ast.parse(path.read_text("utf-8"))))
    assert repeated(node.name for node in nodes if isinstance(node, ast.ClassDef)) == []
