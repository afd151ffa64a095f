"""The kernel in Cython. Importing this fails where nothing could be compiled. `fallback` has the types and the docs."""

from hri._kernel.native.compiled import *  # noqa: F403
from hri._kernel.native.compiled import __all__ as __all__
