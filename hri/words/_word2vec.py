"""Writing vectors in word2vec's two formats."""

import os
import re
from contextlib import AbstractContextManager, nullcontext
from importlib import import_module
from typing import BinaryIO

from hri._storage.files import replacing
from hri._util.typing import Path
from hri.words._vectors import RankedVectors

_UNWRITABLE = re.compile(r"\s|[\ud800-\udfff]|^$")
_MODULE_OF_SUFFIX = {".gz": "gzip", ".bz2": "bz2", ".xz": "lzma"}
_OTHER_ARCHIVES = (".zst", ".lz4", ".zip", ".7z")


def _compressing(file: BinaryIO, suffix: str) -> AbstractContextManager[BinaryIO]:
    """Readers such as gensim go by the name, so the contents must be what it says."""
    if suffix in _OTHER_ARCHIVES:
        raise ValueError(f"cannot write a {suffix} file. End the name in {', '.join(_MODULE_OF_SUFFIX)} or .txt.")
    if suffix not in _MODULE_OF_SUFFIX:
        return nullcontext(file)
    module = import_module(_MODULE_OF_SUFFIX[suffix])
    if suffix == ".gz":  # It would otherwise record the temporary file's name, and the time.
        return module.GzipFile("", "wb", 6, file, mtime=0)
    return module.open(file, "wb")


def save_word2vec(vectors: RankedVectors, path: Path, binary: bool) -> None:
    unwritable = next(filter(_UNWRITABLE.search, vectors.words), None)
    if unwritable is not None:
        raise ValueError(
            f"word2vec's format cannot hold the token {unwritable!r}: its words are UTF-8, and end at white space. "
            "Build the space with such tokens joined by '_', or use words and vectors()."
        )
    line = (b" %.9g" * vectors.length) + b"\n"  # Nine digits bring back every float32.
    with replacing(path) as plain, _compressing(plain, os.path.splitext(path)[1].lower()) as file:
        file.write(b"%d %d\n" % (len(vectors.words), vectors.length))
        for part, rows in vectors.in_pieces():
            for word, row in zip(vectors.words[part], rows, strict=True):
                values = b" " + row.astype("<f4").tobytes() + b"\n" if binary else line % tuple(row.tolist())
                file.write(word.encode() + values)
