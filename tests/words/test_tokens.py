import unicodedata
from itertools import filterfalse

import pytest
from hypothesis import given
from hypothesis import strategies as st

import hri
from hri.sklearn import RandomIndexingVectorizer
from hri.words._tokens import LONGEST_TOKEN, recut
from tests.reference import both_back_ends

pytestmark = both_back_ends
TRICKY = st.text(
    "aΣσ'.: <=\u0338\u0301e日ひ\u3099かー、_-\nİJ\u030c\u0307i\xad\u200b\u200c\ufe0f\ud800😀٧कि\u1100\u1161",
    max_size=40,
)


def is_invisible(character):
    name = unicodedata.name(character, "")
    is_format = unicodedata.category(character) == "Cf" and character != "\u200b"
    is_drawn = name.startswith(("ARABIC", "SYRIAC")) and name != "ARABIC LETTER MARK"
    return (is_format and not is_drawn) or "VARIATION SELECTOR" in name or name == "COMBINING GRAPHEME JOINER"


def by_definition(text):
    text = unicodedata.normalize("NFC", "".join(filterfalse(is_invisible, text))).lower()
    while "i\u0307" in text:
        text = text.replace("i\u0307", "i")
    tokens, is_open = [], False
    for character in unicodedata.normalize("NFC", text):
        category = unicodedata.category(character)[0]
        alone = unicodedata.name(character, "").startswith(("CJK UNIFIED", "HIRAGANA LETTER", "KATAKANA"))
        if is_open and category in "LMN" and not (alone and category != "M"):
            tokens[-1] += character
        elif category in "LN":
            tokens.append(character)
            is_open = not alone
        else:
            is_open = False
    return tokens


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
        ("İlk ilk I\u0307LK", ["ilk"] * 3),
        ("J\u030cin", ["\u01f0in"]),
        ("Ver\xadtrag می\u200cروم one\u200btwo", ["vertrag", "میروم", "one", "two"]),
        ("I \u2764\ufe0f tea \u0301", ["i", "tea"]),
    ],
)
def test_examples(text, tokens):
    assert hri.tokenize(text) == tokens


@given(st.lists(TRICKY, max_size=6))
def test_recutting_changes_no_token(pieces):
    assert [token for piece in recut(pieces) for token in hri.tokenize(piece)] == hri.tokenize("".join(pieces))


THAI = "ภาษาไทยเป็นภาษาที่ไม่มีการเว้นวรรค ฉันชอบกินข้าวผัด"


def test_the_space_and_the_vectoriser_give_the_same_words():
    text, space, vectorizer = (
        "İlk Ver\xadtrag \u2764\ufe0f",
        hri.WordSpace(8, min_count=1),
        RandomIndexingVectorizer(64),
    )
    space.add(text)
    assert space.words == ["ilk", "vertrag"]
    assert (vectorizer.transform([text]) != vectorizer.transform(["ilk vertrag"])).nnz == 0


@pytest.mark.parametrize(
    "use", [hri.tokenize, hri.WordSpace(8).add, lambda text: RandomIndexingVectorizer().transform([text])]
)
def test_a_script_with_no_spaces_gives_a_warning_unless_it_is_split_or_rare(use):
    with pytest.warns(UserWarning, match="no spaces.*lists of tokens"):
        use(THAI)
    use("ฉัน ชอบ กิน ข้าวผัด")
    use(f"Bangkok's name has {THAI} in it. " + "And then the article goes on. " * 10)


@pytest.mark.parametrize("length", [LONGEST_TOKEN + 9, 9 * LONGEST_TOKEN])
def test_a_token_over_the_limit_is_refused_and_changes_nothing(length):
    space = hri.WordSpace(8, min_count=1)
    for use in (hri.tokenize, lambda text: space.add(["some words", text])):
        with pytest.raises(ValueError, match=r"starts 'xxx.*limit of 1 MiB"):
            use("a " + "x" * length)
    assert space == space.empty_like()


WAYS_IN = {
    "tokenize": hri.tokenize,
    "tokenize a text": lambda token: hri.tokenize(f"a {token}. b"),
    "text": lambda token: hri.WordSpace(8).add(f"a {token}"),
    "stream": lambda token: hri.WordSpace(8, context="document").add(iter([token])),
    "tokens": lambda token: hri.WordSpace(8).add([[token]]),
    "timeline": lambda token: hri.Timeline(hri.WordSpace(8), "1h").add([[token]], time=0),
    "sample": lambda token: hri.WordSpace.for_corpus([[token]], 8),
    "vocabulary": lambda token: hri.WordSpace(8, vocabulary=[token]),
    "stop_words": lambda token: hri.WordSpace(8, stop_words=[token]),
    "word_weights": lambda token: hri.WordSpace(8, word_weights={token: 2}),
}


@pytest.mark.parametrize("letter", ["x", "\U00010428"])
@pytest.mark.parametrize("way", WAYS_IN)
def test_the_limit_on_a_token_is_exact_and_in_bytes(way, letter):
    longest = letter * (2**20 // len(letter.encode()))
    WAYS_IN[way](longest)
    with pytest.raises(ValueError, match="limit of 1 MiB"):
        WAYS_IN[way](longest + "x")


def test_the_limit_is_on_the_token_and_not_on_its_text():
    with pytest.raises(ValueError, match="limit of 1 MiB"):
        hri.tokenize("\u023a" * 400_000)  # Two bytes become three in lower case.


def test_a_saved_space_opens_however_long_its_listed_words_are():
    spec = hri.WordSpace(8).spec | {"stop_words": ["x" * (2**20 + 1)]}
    assert hri.from_bytes(hri.WordSpace.from_spec(spec).to_bytes()).spec == spec


def test_a_long_text_with_only_unusual_separators_is_no_long_token():
    assert hri.tokenize("ab." * LONGEST_TOKEN) == ["ab"] * LONGEST_TOKEN


@pytest.mark.parametrize("name", ["stop_words", "vocabulary", "word_weights"])
def test_listed_words_that_no_text_can_give_are_pointed_out_once(name):
    space = hri.WordSpace(8, **{name: {"The": 1, "don't": 1, "cat": 1}})
    space.add([["The", "cat"]])
    with pytest.warns(UserWarning, match=f"""{name} has \\['The', "don't"\\], which can never match"""):
        space.add("The cat")
    space.add("The cat")


def test_a_vectorisers_stop_words_are_checked_and_may_be_an_iterator():
    with pytest.warns(UserWarning, match="never match"):
        RandomIndexingVectorizer(stop_words=["The", "don't"]).fit(["The cat"])
    for vectorizer in (
        RandomIndexingVectorizer(stop_words=iter(["the"])),
        RandomIndexingVectorizer().set_params(stop_words=iter(["the"])),
        RandomIndexingVectorizer(stop_words=["The"], lowercase=False),
    ):
        assert [vectorizer.transform(["The cat"]).nnz for _ in range(2)] == [2, 2]
