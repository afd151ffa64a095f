"""The docstrings of all that the API page lists, and running their examples as a reader would paste them."""

import doctest
import inspect
import pkgutil

from tests.interface import documented_names

NEEDING_SPARK = "hri.spark.build"


def _with_members(name):
    value = pkgutil.resolve_name(name)
    if inspect.ismodule(value):
        yield from ((f"{name}.{member}", getattr(value, member)) for member in value.__all__)
        return
    yield name, value
    for member, method in inspect.getmembers(value, inspect.isroutine) if inspect.isclass(value) else ():
        is_ours = (getattr(method, "__module__", None) or "").startswith("hri")
        if is_ours and (not member.startswith("_") or ">>>" in (method.__doc__ or "")):
            yield f"{name}.{member}", method


def public_docstrings():
    """Each public class, function and method's name and docstring. One that is inherited comes once."""
    found = (pair for name in documented_names() if name != NEEDING_SPARK for pair in _with_members(name))
    return [(name, text) for text, name in {inspect.getdoc(value) or name: name for name, value in found}.items()]


def run_docstring(name, text):
    test = doctest.DocTestParser().get_doctest(text, {}, name, None, 0)
    assert test.examples, f"{name} has no example"
    assert not doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test).failed
