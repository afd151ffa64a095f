"""A description of the public interface, in the form of `data/released_interface.json`.

To release, add what `describe` newly gives to that file. Nothing is ever taken out of it.
"""

import argparse
import inspect
import pkgutil
import re

from tests.reference import ROOT

OPERATORS = {"add", "sub", "iadd", "isub", "radd", "mul", "rmul", "eq", "getitem", "contains", "iter", "len", "copy"}


def documented_names():
    return re.findall(r"^::: (hri\.\S+)$", (ROOT / "docs" / "api.md").read_text("utf-8"), re.MULTILINE)


def _parameters(function):
    described = []
    for parameter in inspect.signature(function).parameters.values():
        default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
        described.append(f"{parameter.kind.name.lower()} {parameter.name}{default}")
    return described


def _members(cls):
    """Each method's parameters, and None for a property. What other libraries' base classes give is left out."""
    members = {}
    for base in reversed(cls.__mro__):
        if not base.__module__.startswith("hri"):
            continue
        for name, value in vars(base).items():
            if name.startswith("_") and name != "__init__" and not (name[2:-2] in OPERATORS and name[-2:] == "__"):
                continue
            if isinstance(value, property):
                members[name] = None
            elif callable(getattr(cls, name)):
                members[name] = _parameters(getattr(cls, name))
    return members


def signatures():
    described = {}
    for name in documented_names():
        value = pkgutil.resolve_name(name)
        if inspect.ismodule(value):
            described |= {f"{name}.{member}": _parameters(getattr(value, member)) for member in value.__all__}
        elif inspect.isclass(value):
            described[name] = None
            described |= {f"{name}.{member}": parameters for member, parameters in _members(value).items()}
        else:
            described[name] = _parameters(value)
    return described


def flags(parser):
    """For each command's flags and positional arguments, how many values they take and which they allow."""
    (commands,) = (action for action in parser._actions if isinstance(action, argparse._SubParsersAction))
    described = {}
    for command, own in {"": parser, **commands.choices}.items():
        for action in own._actions:
            for flag in action.option_strings or [action.metavar]:
                choices = action.choices and sorted(action.choices)
                described[f"{command} {flag}".strip()] = {
                    "values": action.nargs,
                    "choices": choices,
                    "required": action.required,
                }
    return described


def describe(parser):
    return {"signatures": signatures(), "flags": flags(parser)}
