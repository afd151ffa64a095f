"""Codes in, cells out: the loops, in Cython (`native`) and again in NumPy (`fallback`).

The fallback is the specification. Callers write `_kernel.name(...)` and pass contiguous arrays of
the stated types, which the loops trust.
"""

import os
from importlib import import_module
from typing import TYPE_CHECKING

_MODULES = {"native": "hri._kernel.native", "numpy": "hri._kernel.fallback"}
_MOST_THREADS = 8  # Each thread hashes every key, so more of them gain little.
_backend = ""


def use(name: str) -> None:
    """Bind this package's names to one back end."""
    global _backend
    if name not in _MODULES:
        raise ImportError(f"HRI_BACKEND must be 'native' or 'numpy', got {name!r}.")
    try:
        module = import_module(_MODULES[name])
    except ImportError as error:
        raise ImportError(
            f"HRI_BACKEND={name}, but the compiled kernel cannot be imported ({error}). "
            "Reinstall with a C compiler, or unset HRI_BACKEND."
        ) from error
    globals().update({function: getattr(module, function) for function in module.__all__})
    _backend = name


def backend() -> str:
    """Return `"native"` if the compiled kernel is in use, or `"numpy"`.

    The environment variable `HRI_BACKEND` forces either. Both give the same results; `solve`, and feature
    rows with fractional weights, agree to rounding.

    Examples:
        >>> import hri
        >>> hri.backend() in ("native", "numpy")
        True
    """
    # The choice waits for the first use, so that whoever calls can catch a bad setting and report it.
    if _backend:
        return _backend
    if forced := os.environ.get("HRI_BACKEND"):
        use(forced)
        return _backend
    try:
        use("native")
    except ImportError:
        use("numpy")
    return _backend


if TYPE_CHECKING:
    from hri._kernel.fallback import *  # noqa: F403
else:

    def __getattr__(name: str) -> object:
        if not name.startswith("_") and backend() and name in globals():
            return globals()[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def cores() -> int:
    """How many cores this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def threads() -> int:
    """How many threads one large batch may use."""
    cap = os.environ.get("HRI_THREADS") or str(_MOST_THREADS)
    if not cap.isdecimal() or int(cap) < 1:
        raise ValueError(f"HRI_THREADS must be a whole number from 1 up, got {cap!r}.")
    return min(int(cap), cores()) if backend() == "native" else 1
