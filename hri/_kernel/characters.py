"""What each character is to the tokeniser. Both back ends ask here."""

import unicodedata

GAP, JOINS, ALONE = 1, 2, 3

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


def role(point: int) -> int:
    """Whether a code point separates tokens, joins its neighbours in one, or is one alone."""
    if unicodedata.category(chr(point))[0] not in "LMN":
        return GAP
    return ALONE if any(low <= point <= high for low, high in HAN_AND_KANA) else JOINS
