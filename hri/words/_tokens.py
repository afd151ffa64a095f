"""From text to tokens."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence

from hri import _kernel
from hri._compat import tokens as old_tokens
from hri._kernel.characters import ALONE, COMBINING, GAP, INVISIBLE, INVISIBLES, UNSPACED, UNSPACED_SCRIPTS, role
from hri._kernel.hashes import utf8
from hri._util.arrays import chunked
from hri._util.messages import brief, warn

NAME = "nfc-lower-lmn-2"  # Every spec holds the name, so a change to the rules needs a new one.
KNOWN_NAMES = (old_tokens.NAME, NAME)

LONGEST_TOKEN = 2**20  # This is in bytes of UTF-8.
_MOST_BYTES_A_CHARACTER = 12  # NFC can make three characters of one, and each takes up to four bytes.
UNSPACED_TEXT = (
    "this text is in a script with no spaces between words, such as Thai, so whole clauses became tokens. "
    "Split it with a segmenter, and pass lists of tokens, or give hri words spaced text and --tokens."
)


def _any_of(spans: Iterable[tuple[int, int]]) -> str:
    return "[" + "".join(f"{chr(low)}-{chr(high)}" for low, high in spans) + "]"


_INVISIBLE = re.compile(_any_of(INVISIBLES))
_DOTTED_I = re.compile("i\u0307+")
_CLAUSE = re.compile(_any_of(UNSPACED_SCRIPTS) + "{12,}")  # Few single words are this long.
# No token, composition or rule for the Greek final sigma reaches across the point before these.
_LAST_CUT = re.compile(r'.*(?=[\s\0,;!?"()\[\]{}<>/\\|=+*&%$#@_\-、。，ぁ-ゖァ-ヺ一-鿿])', re.DOTALL)
_LAST_SPACE = re.compile(r".*(?=\s)", re.DOTALL)


def normalized(text: str, lowercase: bool = True, keep_invisible: bool = False) -> str:
    """The text in lower case and NFC, without the invisible characters that would cut a word in two."""
    if text.isascii():
        return text.lower() if lowercase else text
    traits = _kernel.traits_of(text)
    if traits & INVISIBLE and not keep_invisible:
        text = _INVISIBLE.sub("", text)
    text = unicodedata.normalize("NFC", text)
    if not lowercase:
        return text
    if not traits & COMBINING:
        return text.lower()
    # The lower case of İ is an i with a second dot. And a mark may join a small letter, though not its capital.
    return unicodedata.normalize("NFC", _DOTTED_I.sub("i", text.lower()))


def is_unspaced(passages: Sequence[object]) -> bool:
    """Whether much of the text among these passages is in clauses that the tokeniser cannot split."""
    texts = [passage for passage in passages if isinstance(passage, str)]
    suspects = (text for text in texts if not text.isascii() and _kernel.traits_of(text) & UNSPACED)
    in_clauses = sum(len(clause) for text in suspects for clause in _CLAUSE.findall(text))
    return 4 * in_clauses > sum(map(len, texts))


def tokenize(text: str) -> list[str]:
    """Split a text into words, as `WordSpace` and the vectoriser do.

    The text is put in lower case and NFC, and loses its soft hyphens, joiners and other invisible
    characters. A token starts with a letter or a number, and runs on through letters, marks and numbers
    (Unicode's L, M and N), except that each Han or kana character is a token of its own. Thai and other
    scripts with no spaces need a segmenter, and give a warning. A token of more than 1 MiB is refused.

    Examples:
        >>> import hri
        >>> hri.tokenize("Don't panic: 42 cafés in 東京")
        ['don', 't', 'panic', '42', 'cafés', 'in', '東', '京']
    """
    if not isinstance(text, str):
        raise TypeError(f"tokenize takes one string, got a {type(text).__name__}.")
    if len(text) <= LONGEST_TOKEN:
        tokens = tokens_of(text)
    else:
        pieces = recut(text[part] for part in chunked(len(text), LONGEST_TOKEN // 4))
        tokens = [token for piece in pieces for token in tokens_of(piece)]
    if len(text) > LONGEST_TOKEN // _MOST_BYTES_A_CHARACTER:
        check_lengths(tokens)
    if not text.isascii() and is_unspaced([text]):
        warn(UNSPACED_TEXT)
    return tokens


tokenize.__module__ = "hri.words"  # A pickled vectoriser may hold this function.


def tokens_of(text: str) -> list[str]:
    return _kernel.split_words(normalized(text))


def too_long(start: str) -> ValueError:
    return ValueError(
        f"the token that starts {brief(start[:50])} is longer than the limit of 1 MiB. "
        "Is this text, with spaces between its words?"
    )


def check_lengths(tokens: Iterable[str]) -> None:
    for token in tokens:
        if len(token) > LONGEST_TOKEN // 4 and len(utf8(token)) > LONGEST_TOKEN:
            raise too_long(token)


def _before_the_last_gap(text: str) -> int:
    """Where the last separator stands, in a text that has none of the usual ones."""
    unusual = {character for character in set(text) if not _INVISIBLE.match(character)}
    gaps = (each for each in unusual if role(ord(each)) in (GAP, ALONE))
    return max(map(text.rfind, gaps), default=-1)


def recut(pieces: Iterable[str], at_spaces: bool = False) -> Iterator[str]:
    """Move the cuts in a long text to where each piece can be tokenised, or split `at_spaces`, on its own."""
    held = ""
    for piece in pieces:
        if cut := (_LAST_SPACE if at_spaces else _LAST_CUT).match(piece):
            yield held + piece[: cut.end()]
            held, piece = "", piece[cut.end() :]
        held += piece
        if len(held) > LONGEST_TOKEN + 1:  # It may start with a separator.
            end = 0 if at_spaces else max(0, _before_the_last_gap(held))
            if len(held) - end > LONGEST_TOKEN + 1:
                raise too_long(held[end:].lstrip())
            yield held[:end]
            held = held[end:]
    yield held
