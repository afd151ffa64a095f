"""Hashed random indexing: N-way arrays of any size, over any keys, in a state of fixed size."""

from importlib import import_module as _import_module
from types import ModuleType as _ModuleType

from hri import theory
from hri._kernel import backend
from hri.axes import Exact, Hashed
from hri.errors import FormatError, IncompatibleError
from hri.features import project
from hri.keys import Combined, combine
from hri.loading import load
from hri.shapes import shape_for
from hri.sketch import Sketch
from hri.words import WordSpace, tokenize

__version__ = "0.1.0"

__all__ = [
    "Combined",
    "Exact",
    "FormatError",
    "Hashed",
    "IncompatibleError",
    "Sketch",
    "WordSpace",
    "backend",
    "combine",
    "load",
    "project",
    "shape_for",
    "theory",
    "tokenize",
]


def __getattr__(name: str) -> _ModuleType:
    # These load the process pool, Dask and scikit-learn, which most programs never need.
    if name in ("parallel", "dask", "sklearn"):
        return _import_module(f"hri.{name}")
    raise AttributeError(f"module 'hri' has no attribute {name!r}")
