"""The compiled kernel and its fallback offer the same calls."""

import inspect

import pytest

from hri._kernel import fallback

native = pytest.importorskip("hri._kernel.native", exc_type=ImportError)


def arguments(value):
    """Cython keeps no signature for a constructor, or for any other special method."""
    if not inspect.isclass(value):
        return list(inspect.signature(value).parameters)
    methods = inspect.getmembers(value, inspect.isroutine)
    return {name: arguments(method) for name, method in methods if not name.startswith("_")}


def test_both_have_the_same_names():
    assert sorted(native.__all__) == sorted(fallback.__all__)


@pytest.mark.parametrize("name", fallback.__all__)
def test_each_call_has_the_same_arguments(name):
    assert arguments(getattr(native, name)) == arguments(getattr(fallback, name))
