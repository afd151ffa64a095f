import pytest

from hri._readers import InputError
from tests.readers.support import read


def weights(save, texts, delimiter=",", **options):
    lines = [f"k{delimiter}w", *(f'a{delimiter}"{text}"' for text in texts)]
    return [weight for _, weight in read(save("\n".join(lines)), **options)]


@pytest.mark.parametrize(
    ("texts", "delimiter", "expected"),
    [
        (["1.234", "-2", "+.5", "1e3", "2.5E-1"], ",", [1.234, -2, 0.5, 1000, 0.25]),
        (["1,234", "1,234.5", "12,34,567"], ",", [1234, 1234.5, 1234567]),
        (["1.234", "12,5", "1,5e2", "−1"], ";", [1234, 12.5, 150, -1]),
        (["1\xa0234,5", "1'000", "0,125"], ";", [1234.5, 1000, 0.125]),
        (["1.234", "12.5"], ";", [1.234, 12.5]),
        (["1.234", "12.500"], "\t", [1.234, 12.5]),
    ],
)
def test_numbers_are_read_as_people_write_them(save, texts, delimiter, expected):
    assert weights(save, texts, delimiter) == expected


@pytest.mark.parametrize(("text", "delimiter"), [("1,234", ","), ("1.234", ";"), ("1.234", "\t")])
def test_a_column_that_reads_two_ways_asks_for_its_mark(save, text, delimiter):
    with pytest.raises(InputError, match=r"line 3: .*two ways.*--decimal"):
        weights(save, ["987", text], delimiter)
    found = {mark: weights(save, [text], delimiter, decimal=mark)[0] for mark in ".,"}
    assert found.pop(text[1]) == 1.234 and list(found.values()) == [1234]


def test_a_column_cannot_change_its_mark(save):
    with pytest.raises(InputError, match=r"line 3: .*--decimal"):
        weights(save, ["1.5", "2,5"])
    with pytest.raises(InputError, match=r"line 30003: .*--decimal"):
        weights(save, ["1"] * 30_000 + ["1.234", "2,5"])


@pytest.mark.parametrize("text", ["nan", "inf", "1e999", "1_000", "0x10", "1,2,3", "$5", "1 2", "-", "e5"])
def test_what_is_no_finite_number_is_refused(save, text):
    with pytest.raises(InputError, match=r"line 2: .*--missing"):
        weights(save, [text])


def test_whole_weights_are_exact_integers(save):
    found = weights(save, ["9007199254740993", "-9223372036854775808", "9007199254740995.0", "1e2"])
    assert found == [2**53 + 1, -(2**63), 2**53 + 3, 100] and isinstance(found[-1], int)


@pytest.mark.parametrize("text", ["1.5", "9223372036854775808"])
def test_an_integer_sketch_refuses_what_it_cannot_hold(save, text):
    with pytest.raises(InputError, match=r"line 3: .*--dtype float64"):
        weights(save, ["2.0", text], integral=True)


def test_a_number_can_stand_for_a_missing_weight(save):
    assert weights(save, ["-999", "2"], missing=("-999",)) == [2]
