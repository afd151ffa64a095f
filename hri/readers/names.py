"""Finding columns by name."""

import unicodedata
from collections.abc import Sequence

from hri.readers.report import InputError, shown


def folded(name: str) -> str:
    """A name without its case, its padding, or the '#' that some tools put before a header."""
    return unicodedata.normalize("NFC", name).strip().casefold().removeprefix("#").lstrip() or name.strip()


def matches(names: Sequence[str], wanted: str) -> list[int]:
    exact = [index for index, name in enumerate(names) if name == wanted]
    return exact or [index for index, name in enumerate(names) if folded(name) == folded(wanted)]


def find_column(names: Sequence[str], wanted: str, place: str, advice: str) -> int:
    found = matches(names, wanted)
    if len(found) == 1:
        return found[0]
    listed = ", ".join(map(shown, names[:50])) + (f" and {len(names) - 50:,} more" if names[50:] else "")
    if found:
        raise InputError(
            f"{place}: {len(found)} columns are named {shown(wanted)}. Rename all but one. The columns are {listed}."
        )
    raise InputError(f"{place}: there is no column {shown(wanted)}. The columns are {listed}.{advice}")
