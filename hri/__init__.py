"""Hashed random indexing: N-way arrays of any size, over any keys, in a state of fixed size."""

from hri import theory
from hri._kernel import backend
from hri.axes import Exact, Hashed
from hri.errors import FormatError, IncompatibleError
from hri.keys import Combined, combine
from hri.loading import load
from hri.shapes import shape_for
from hri.sketch import Sketch

__version__ = "0.1.0"

__all__ = [
    "Combined",
    "Exact",
    "FormatError",
    "Hashed",
    "IncompatibleError",
    "Sketch",
    "backend",
    "combine",
    "load",
    "shape_for",
    "theory",
]
