"""The compiled kernel, its stubs and its twin offer the same calls."""

import ast
import inspect

import pytest

from hri._kernel import twin
from tests.reference import ROOT

STUBS = ast.parse((ROOT / "hri/_kernel/native/compiled.pyi").read_text("utf-8")).body


def stubbed_calls():
    for node in STUBS:
        if isinstance(node, ast.FunctionDef):
            yield None, node
        elif isinstance(node, ast.ClassDef):
            methods = [each for each in node.body if isinstance(each, ast.FunctionDef)]
            yield from ((node.name, method) for method in methods if not method.decorator_list)


def test_the_stubs_name_all_that_the_twin_has():
    assert sorted(node.name for node in STUBS if hasattr(node, "name")) == sorted(twin.__all__)


@pytest.mark.parametrize("back_end", ["twin", "native"])
def test_each_call_has_the_arguments_of_its_stub(back_end):
    module = pytest.importorskip(f"hri._kernel.{back_end}", exc_type=ImportError)
    assert sorted(module.__all__) == sorted(twin.__all__)
    for owner, stub in stubbed_calls():
        if not stub.name.startswith("__"):  # Cython keeps no signature for these.
            function = getattr(getattr(module, owner) if owner else module, stub.name)
            assert list(inspect.signature(function).parameters) == [each.arg for each in stub.args.args], stub.name
