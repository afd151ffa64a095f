"""The kernel in NumPy: the fallback where nothing could be compiled, and the specification."""

from hri._kernel.twin.beliefs import posterior, update_keys, weigh_cells
from hri._kernel.twin.grid import Grid
from hri._kernel.twin.hashing import chain, positions
from hri._kernel.twin.interning import factorize, intern_keys, intern_utf8, tally
from hri._kernel.twin.projecting import build_rows, collect, spread
from hri._kernel.twin.strings import Interner, split_words, traits_of
from hri._kernel.twin.windows import Windows

__all__ = [
    "Grid",
    "Interner",
    "Windows",
    "build_rows",
    "chain",
    "collect",
    "factorize",
    "intern_keys",
    "intern_utf8",
    "positions",
    "posterior",
    "split_words",
    "spread",
    "tally",
    "traits_of",
    "update_keys",
    "weigh_cells",
]
