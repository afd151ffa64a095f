"""What each character is to the tokeniser. Both back ends ask here."""

import unicodedata

GAP, FOLLOWS, JOINS, ALONE = 1, 2, 3, 4
INVISIBLE, COMBINING, UNSPACED, UNSTABLE = 1, 2, 4, 8  # These are the bits of a character's traits.

HAN_AND_KANA = (
    (0x3005, 0x3007),
    (0x3021, 0x3029),
    (0x3038, 0x303B),
    (0x3041, 0x3096),
    (0x309D, 0x30FF),
    (0x31F0, 0x31FF),
    (0x3400, 0x4DBF),
    (0x4E00, 0x9FFF),
    (0xF900, 0xFAFF),
    (0xFF66, 0xFF9F),
    (0x1AFF0, 0x1B16F),
    (0x20000, 0x3FFFF),
)

# These scripts put no space between words: Thai and Lao, Myanmar, Khmer, the Tai scripts, Balinese and Javanese.
UNSPACED_SCRIPTS = (
    (0x0E00, 0x0EFF),
    (0x1000, 0x109F),
    (0x1780, 0x17FF),
    (0x1950, 0x19DF),
    (0x1A20, 0x1AAF),
    (0x1B00, 0x1B7F),
    (0xA980, 0xA9DF),
)

# These change how a word is drawn or hyphenated, and not which word it is. The zero-width space is not among
# them, since it separates words.
INVISIBLES = (
    (0x00AD, 0x00AD),  # The soft hyphen
    (0x034F, 0x034F),  # The grapheme joiner
    (0x061C, 0x061C),  # The Arabic letter mark
    (0x180B, 0x180F),  # Mongolian selectors
    (0x200C, 0x200F),  # Joiners, and marks of direction
    (0x202A, 0x202E),  # Embeddings of direction
    (0x2060, 0x2064),  # The word joiner, and invisible operators
    (0x2066, 0x206F),  # Isolates of direction, and old shaping controls
    (0xFE00, 0xFE0F),  # Variation selectors
    (0xFEFF, 0xFEFF),  # The byte-order mark
    (0xE0000, 0xE01EF),  # Tags, and more variation selectors
)

_CAPITAL_I_WITH_DOT = 0x130  # Its lower case has a combining dot.


def _within(point: int, spans: tuple[tuple[int, int], ...]) -> bool:
    return any(low <= point <= high for low, high in spans)


def role(point: int) -> int:
    """Whether a code point separates tokens, only continues one, joins its neighbours in one, or is one alone."""
    category = unicodedata.category(chr(point))[0]
    if category == "M":
        return FOLLOWS
    if category not in "LN":
        return GAP
    return ALONE if _within(point, HAN_AND_KANA) else JOINS


def _may_change_in_a_key(point: int) -> bool:
    """Whether trimming or NFC could change a text for this character. Some letters join the one before them."""
    character = chr(point)
    joins_backwards = role(point) == FOLLOWS or _within(point, ((0x1100, 0x11FF), (0x11000, 0x16FFF)))
    return joins_backwards or character.isspace() or not unicodedata.is_normalized("NFC", character)


def traits(point: int) -> int:
    """What a code point asks of whoever normalises or checks a text that holds it."""
    found = 0
    if _within(point, INVISIBLES):
        found |= INVISIBLE
    if role(point) == FOLLOWS or point == _CAPITAL_I_WITH_DOT:
        found |= COMBINING
    if _within(point, UNSPACED_SCRIPTS):
        found |= UNSPACED
    if point >= 0x80 and _may_change_in_a_key(point):
        found |= UNSTABLE
    return found
