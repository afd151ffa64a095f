"""The registry of what a file can hold. A new kind needs its own module, and its entries here."""

from __future__ import annotations

from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, TypeAlias

from hri._kernel.dtypes import Array
from hri._storage import reading
from hri._storage.container import Record
from hri._storage.saveable import Mergeable, Saveable, restored
from hri._util import checks
from hri._util.types import Path

if TYPE_CHECKING:
    from hri.sketch import Sketch
    from hri.words import WordSpace

AnyKind: TypeAlias = "Sketch | WordSpace"


@dataclass(frozen=True)
class Kind:
    """The class is named and not imported, since it stands on this layer. Messages call the kind by its `noun`."""

    module: str
    class_name: str
    noun: str

    @property
    def cls(self) -> type[AnyKind]:
        return getattr(import_module(self.module), self.class_name)


# Each key is the `kind` of a file and of a spec.
KINDS = {
    "sketch": Kind("hri.sketch", "Sketch", "a sketch"),
    "words": Kind("hri.words", "WordSpace", "a word space"),
}


def noun_of(saved: Saveable) -> str:
    return next(kind.noun for kind in KINDS.values() if isinstance(saved, kind.cls))


def mergeable_classes() -> str:
    """The classes that can be merged, for a message."""
    return " or ".join(f"a {kind.class_name}" for kind in KINDS.values() if issubclass(kind.cls, Mergeable))


def _build(record: Record[Array]) -> AnyKind:
    kind = KINDS[checks.one_of("kind", record.fields["kind"], KINDS)]
    return restored(kind.cls, record)


def load(path: Path, *, mmap: bool = False) -> AnyKind:
    """Open a saved `Sketch` or `WordSpace`. Loading runs no code from the file.

    Args:
        path: A `.hri` file.
        mmap: Map the file in place of reading it. It opens at once and read-only, and its checksum
            is not checked. While it is open it may be replaced, as `save` does, but never overwritten
            in place, as `cp` does: that gives wrong answers or kills the process.

    Raises:
        FormatError: The file is damaged, is not ours, or comes from a newer release.
    """
    return reading.read(path, _build, mmap)
