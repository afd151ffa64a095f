"""The library's own exceptions and warnings, and the one way to import an optional dependency."""

import sys
import warnings
from importlib import import_module
from types import ModuleType


class IncompatibleError(ValueError):
    """Two sketches or word spaces differ in a way that makes combining them meaningless."""


class FormatError(ValueError):
    """A file or pickle is damaged, is not ours, or comes from a newer release."""


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra provides it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {module.partition('.')[0]}, which could not be imported. "
            f"Install the '{extra}' extra: pip install 'hashed-random-indexing[{extra}]'."
        ) from error


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the line that called into this package."""
    frame, depth = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(("hri.", "contextlib")):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, category, stacklevel=depth)


def annotate(error: Exception, note: str) -> None:
    """Add a sentence to an error's message or, if that is not plain text, to its notes."""
    plain = type(error) in (ValueError, TypeError, KeyError, OverflowError, MemoryError, IncompatibleError)
    if plain and len(error.args) == 1 and " " in str(error.args[0]):
        error.args = (f"{error.args[0]} {note}",)
    else:
        vars(error).setdefault("__notes__", []).append(note)
