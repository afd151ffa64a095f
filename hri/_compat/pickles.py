"""The private names that released pickles hold. Their modules are gone, and stand-ins lead to today's objects."""

import sys
from collections.abc import Mapping, Sequence
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any

from hri._compat.key_rule import OLD_KEY_RULE
from hri._util.messages import Fault, Text

_TRANSFORMERS = "hri._compat.transformers"

# For each module that is gone, this says where each of its names is now.
_MOVED: dict[str, dict[str, str]] = {
    "hri._features.learning": dict.fromkeys(["ClassCounts", "RowCounts", "TellingFeatures"], _TRANSFORMERS),
    "hri._features.projection": {"project": "hri"},
    "hri._kernel.combined": {"Combined": "hri"},
    "hri._sketch.solving": {},
    "hri._sketch.solving.solver": {"Solution": "hri"},
    "hri._util.problems": {
        "Call": "hri._util.messages",
        "Location": __name__,
        "Phrase": "hri._util.messages",
        "Problem": __name__,
        "Setting": "hri._util.messages",
    },
    "hri.sklearn._fitting": dict.fromkeys(["FitOptions", "Learned"], _TRANSFORMERS),
    "hri.words._embedding": {"Embedding": "hri.words"},
}


def _find(module: str, name: str) -> object:
    if name not in _MOVED[module]:
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    return getattr(import_module(_MOVED[module][name]), name)


def install() -> None:
    """Unpickling imports a module's parents first, and so runs this before it looks for the module itself."""
    for module in _MOVED:
        sys.modules[module] = ModuleType(module)
        vars(sys.modules[module])["__getattr__"] = partial(_find, module)


class Location:
    """The place in the message of a pickled error."""

    argument: str | None
    axis: str | None
    row: int | None
    place: str | None


def Problem(cause: Text, fix: Text, location: Location, notes: tuple[str, ...]) -> Fault:
    """The message of a pickled error."""
    if location.place is not None:
        return Fault(cause, fix, location.place, None, notes)
    return Fault(cause, fix, location.axis or location.argument or "", location.row, notes)


def from_spec(spec: Mapping[str, Any], grown: Sequence[object] = ()) -> object:
    """A pickled axis, for which pickles name `hri.axes.from_spec`. Only those of format 1 give no rule."""
    rule = {"key_rule": OLD_KEY_RULE} if spec["kind"] == "hashed" else {}
    return import_module("hri.axes").axis_from_spec({**rule, **spec}, grown)
