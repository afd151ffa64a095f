"""Hashed random indexing: N-way arrays of any size, over any keys, in a state of fixed size.

- `Counter` counts keys in fixed memory, with bounds that always hold.
- `Sketch` takes negative and fractional weights too, and several axes.
- `Timeline` keeps either for each step of time, and finds bursts.
- `WordSpace` and `Embedding` give vectors for words and documents.
- `hri.sklearn` has transformers that need no vocabulary.

`read_table` and `read_text` read files into these, `merge` adds them up, and `load` opens one that was saved.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from hri import theory
from hri._compat import pickles as _pickles
from hri._input.batches import combine
from hri._kernel import backend
from hri._sketch.shapes import shape_for
from hri._storage.kinds import from_bytes, load, merge
from hri.axes import Exact, Hashed
from hri.combined import Combined
from hri.errors import FormatError, IncompatibleError
from hri.sketch import Sketch, Solution

_pickles.install()

__version__ = "0.1.0"

__all__ = [
    "Combined",
    "Counter",
    "Embedding",
    "Exact",
    "FormatError",
    "Hashed",
    "IncompatibleError",
    "Sketch",
    "Solution",
    "Timeline",
    "WordSpace",
    "backend",
    "combine",
    "from_bytes",
    "load",
    "merge",
    "project",
    "read_table",
    "read_text",
    "report",
    "shape_for",
    "theory",
    "tokenize",
]

# These load the process pool, Dask, matplotlib, scikit-learn and Spark, which most programs never need.
_LOADED_ON_USE = ("dask", "parallel", "plot", "sklearn", "spark")
# These names wait for their first use too, so that a short count does not pay for them.
_HOMES = {
    "Counter": "hri.counter",
    "read_table": "hri.files",
    "read_text": "hri.files",
    "report": "hri._report",
    "Timeline": "hri.timeline",
    "WordSpace": "hri.words",
    "Embedding": "hri.words",
    "tokenize": "hri.words",
    "project": "hri._features.project",
}

if TYPE_CHECKING:
    from hri import dask as dask
    from hri import parallel as parallel
    from hri import plot as plot
    from hri import sklearn as sklearn
    from hri import spark as spark
    from hri._features.project import project
    from hri._report import report
    from hri.counter import Counter
    from hri.files import read_table, read_text
    from hri.timeline import Timeline
    from hri.words import Embedding, WordSpace, tokenize
else:

    def __getattr__(name: str) -> object:
        if name in _HOMES:
            return globals().setdefault(name, getattr(import_module(_HOMES[name]), name))
        if name in _LOADED_ON_USE or f"hri.{name}" in _HOMES.values():
            return import_module(f"hri.{name}")
        raise AttributeError(f"module 'hri' has no attribute {name!r}")


def __dir__() -> list[str]:
    # Tools fetch every name listed here, which would fail for an adapter whose extra is missing.
    return [*__all__, *(name for name in _LOADED_ON_USE if name in globals())]
