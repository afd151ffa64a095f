"""Opening a file of either kind."""

import os
from typing import Any

from hri import checks, storage
from hri.sketch import Sketch
from hri.words import WordSpace

_KINDS: dict[str, Any] = {"sketch": Sketch, "words": WordSpace}


def load(path: str | os.PathLike[str], *, mmap: bool = False) -> Any:
    """Open a saved `Sketch` or `WordSpace`. Loading runs no code from the file.

    Args:
        path: A `.hri` file.
        mmap: Map the file in place of reading it. It opens at once and read-only, and its checksum
            is not checked.

    Raises:
        FormatError: The file is damaged, is not ours, or comes from a newer release.
    """

    def build(record: storage.Record) -> Any:
        return object.__new__(_KINDS[checks.one_of("kind", record.fields["kind"], _KINDS)])._restore(record)

    return storage.read(path, build, mmap)
