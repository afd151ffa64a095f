"""Writing vectors in word2vec's two formats."""

import re

from hri._storage.atomic import replacing
from hri._util.types import Path
from hri.words._vectors import UnitVectors

_UNWRITABLE = re.compile(r"\s|[\ud800-\udfff]|^$")


def save_word2vec(vectors: UnitVectors, length: int, path: Path, binary: bool) -> None:
    unwritable = next(filter(_UNWRITABLE.search, vectors.words), None)
    if unwritable is not None:
        raise ValueError(
            f"word2vec's format cannot hold the token {unwritable!r}: its words are UTF-8, and end at white space. "
            "Build the space with such tokens joined by '_', or use words and vectors()."
        )
    line = (b" %.9g" * length) + b"\n"  # Nine digits bring back every float32.
    with replacing(path) as file:
        file.write(b"%d %d\n" % (len(vectors.words), length))
        for part, rows in vectors.in_pieces():
            for word, row in zip(vectors.words[part], rows, strict=True):
                values = b" " + row.astype("<f4").tobytes() + b"\n" if binary else line % tuple(row.tolist())
                file.write(word.encode() + values)
