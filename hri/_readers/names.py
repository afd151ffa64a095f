"""Finding columns by name."""

import unicodedata
from collections.abc import Sequence

from hri._readers.report import Unreadable, shown
from hri._util.messages import Text

_NAMES_SHOWN = 50


def folded(name: str) -> str:
    """A name without its case, its padding, or the '#' that some tools put before a header."""
    return unicodedata.normalize("NFC", name).strip().casefold().removeprefix("#").lstrip() or name.strip()


def matches(names: Sequence[str], wanted: str) -> list[int]:
    exact = [index for index, name in enumerate(names) if name == wanted]
    return exact or [index for index, name in enumerate(names) if folded(name) == folded(wanted)]


def find_column(names: Sequence[str], wanted: str, place: str, fix: Text = "") -> int:
    """`fix` is what to try if there is no such column."""
    found = matches(names, wanted)
    if len(found) == 1:
        return found[0]
    listed = ", ".join(map(shown, names[:_NAMES_SHOWN]))
    if len(names) > _NAMES_SHOWN:
        listed += f" and {len(names) - _NAMES_SHOWN:,} more"
    if found:
        cause = f"{len(found)} columns are named {shown(wanted)}."
        raise Unreadable(cause, f"Rename all but one. The columns are {listed}.").at(place)
    raise Unreadable(f"there is no column {shown(wanted)}. The columns are {listed}.", fix).at(place)
