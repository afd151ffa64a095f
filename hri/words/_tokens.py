"""From text to tokens."""

import re
import unicodedata
from collections.abc import Iterable, Iterator

from hri import _kernel

NAME = "nfc-lower-lmn-1"  # Every spec holds this, so a change to the rules needs a new name.

# No token, composition or rule for the Greek final sigma reaches across the point before these.
_LAST_CUT = re.compile(r'.*(?=[\s\0,;!?"()\[\]{}<>/\\|=+*&%$#@_\-、。，ぁ-ゖァ-ヺ一-鿿])', re.DOTALL)


def normalized(text: str) -> str:
    return unicodedata.normalize("NFC", text).lower()


def tokenize(text: str) -> list[str]:
    """Split a text into words, as `WordSpace` and the vectoriser do.

    The text is put in NFC and then in lower case. A token is a run of letters, marks and numbers
    (Unicode's L, M and N), except that each Han or kana character is a token of its own.

    Examples:
        >>> tokenize("Don't panic: 42 cafés in 東京")
        ['don', 't', 'panic', '42', 'cafés', 'in', '東', '京']
    """
    if not isinstance(text, str):
        raise TypeError(f"tokenize takes one string, got a {type(text).__name__}.")
    return _kernel.split_words(normalized(text))


def recut(pieces: Iterable[str]) -> Iterator[str]:
    """Move the cuts in a long text to where each piece can be tokenised on its own."""
    held: list[str] = []
    for piece in pieces:
        if cut := _LAST_CUT.match(piece):
            yield "".join([*held, piece[: cut.end()]])
            held, piece = [], piece[cut.end() :]
        held.append(piece)
    yield "".join(held)
