import unicodedata
from itertools import groupby

import pytest
from hypothesis import given
from hypothesis import strategies as st

import hri
from hri.words._tokens import recut
from tests.reference import both_back_ends

pytestmark = both_back_ends
TRICKY = st.text("aΣσ'.: <=\u0338\u0301e日ひ\u3099かー、_-\nİ\ud800😀٧कि\u1100\u1161", max_size=40)


def by_definition(text):
    def kind(numbered):
        place, character = numbered
        if unicodedata.category(character)[0] not in "LMN":
            return None
        alone = unicodedata.name(character, "").startswith(("CJK UNIFIED", "HIRAGANA LETTER", "KATAKANA"))
        return place if alone else -1

    runs = groupby(enumerate(unicodedata.normalize("NFC", text).lower()), kind)
    return ["".join(character for _, character in run) for key, run in runs if key is not None]


@given(TRICKY | st.text(st.characters(max_codepoint=0x2FFF)))
def test_tokens_follow_the_definition(text):
    assert hri.tokenize(text) == by_definition(text)


@pytest.mark.parametrize(
    ("text", "tokens"),
    [
        ("Café cafe\u0301", ["café", "café"]),
        ("हिन्दी भाषा", ["हिन्दी", "भाषा"]),
        ("snake_case x2 3.14", ["snake", "case", "x2", "3", "14"]),
        ("東京でPython𠮷々 한국어", ["東", "京", "で", "python", "𠮷", "々", "한국어"]),
    ],
)
def test_examples(text, tokens):
    assert hri.tokenize(text) == tokens


@given(st.lists(TRICKY, max_size=6))
def test_recutting_changes_no_token(pieces):
    assert [token for piece in recut(pieces) for token in hri.tokenize(piece)] == hri.tokenize("".join(pieces))
