"""The registry of what a file can hold. A new kind needs its own module, and its entries here."""

from __future__ import annotations

import os
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Any, TypeAlias

from hri._kernel.dtypes import Array
from hri._storage import reading
from hri._storage.container import Record
from hri._storage.places import PathOrReadable
from hri._storage.saveable import Mergeable, Saveable, restored
from hri._util import checks
from hri._util.problems import brief

if TYPE_CHECKING:
    from hri.sketch import Sketch
    from hri.timeline import Timeline
    from hri.words import Embedding, WordSpace

AnyKind: TypeAlias = "Sketch | WordSpace | Timeline[Any] | Embedding"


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
    "timeline": Kind("hri.timeline", "Timeline", "a timeline"),
    "embedding": Kind("hri.words", "Embedding", "an embedding"),
}


def noun_of(saved: Saveable) -> str:
    return next(kind.noun for kind in KINDS.values() if isinstance(saved, kind.cls))


def mergeable_classes() -> str:
    """The classes that can be merged, for a message."""
    *first, last = (f"a {kind.class_name}" for kind in KINDS.values() if issubclass(kind.cls, Mergeable))
    return f"{', '.join(first)} or {last}"


def _build(record: Record[Array]) -> AnyKind:
    kind = KINDS[checks.one_of("kind", record.fields["kind"], KINDS)]
    return restored(kind.cls, record)


def load(path: PathOrReadable, *, mmap: bool = False) -> AnyKind:
    """Open whatever was saved, compressed or not. Loading runs no code from the file.

    Args:
        path: A `.hri` file's path, or with the `fsspec` extra its URL. Or a binary file, which is read to its end.
        mmap: Map the file in place of reading it. It opens at once and read-only, and its checksum
            is not checked. While it is open it may be replaced, as `save` does, but never overwritten
            in place, as `cp` does: that gives wrong answers or kills the process. A compressed file is simply read,
            and a timeline copies each step that is added to.

    Raises:
        FormatError: The file is damaged, is not ours, or comes from a newer release.
    """
    given: object = path
    if isinstance(given, bytearray | memoryview) or (isinstance(given, bytes) and not os.path.exists(given)):
        raise TypeError("load takes a path, a URL or an open file. For the bytes of a file, use hri.from_bytes.")
    return reading.read(path, _build, mmap)


def from_bytes(data: bytes | bytearray | memoryview) -> AnyKind:
    """Open what `to_bytes` gave. Unlike unpickling, this runs no code from the data.

    Raises:
        FormatError: The bytes are cut or changed, are not ours, or come from a newer release.

    Examples:
        >>> import hri
        >>> counts = hri.Sketch(2**20)
        >>> counts.add("home", weight=3)
        >>> message = counts.to_bytes(compress=True)
        >>> len(message) < 1000, hri.from_bytes(message).estimate("home")
        (True, 3.0)
    """
    try:
        view = memoryview(data)
    except TypeError:
        raise TypeError(f"from_bytes takes bytes, got {brief(data)}. For a path or a file, use hri.load.") from None
    return reading.from_bytes(view, _build, "the data")
