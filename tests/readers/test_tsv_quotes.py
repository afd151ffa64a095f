"""In TSV a quote may be text or may quote, and where both readings work the user is told."""

import csv
import io
import random

import pytest

from hri.cli.output import worded
from tests.readers.support import assert_all_ways_agree

NOTES = ["fine", "see below\nName:\tBob", "a\tb\nc\td", "a\nb\tc\n\nd\te", "a\nb\tc\nd", 'a\n"b"\tc', "\n\t", "a\nb"]


def keys_and_warnings(path, piece=7, **options):
    rows, report = assert_all_ways_agree(path, piece, 3, weight=None, **options)
    return [key for (key,) in rows], " ".join(map(worded, report.warnings()))


@pytest.mark.parametrize(
    "text",
    [
        'k\tnote\na\tfine\nb\t"see below\nName:\tBob"\nc\tfine\n',
        'k\tnote\tw\na\tfine\t1\nb\t"open\t1\nName:\tshut"\t20\nc\tfine\t1\n',
    ],
)
def test_a_cell_that_could_be_rows_gives_a_warning_whose_two_fixes_work(save, text):
    path = save(text)
    keys, warning = keys_and_warnings(path)
    assert keys == ["a", "b", "Name:", "c"]
    assert "line 3" in warning and "--quote always" in warning and "--quote none" in warning
    assert keys_and_warnings(path, quote="always") == (["a", "b", "c"], "")
    assert keys_and_warnings(path, quote="none") == (keys, "")


def test_a_cell_whose_later_line_is_no_row_is_quoted(save):
    keys, warning = keys_and_warnings(save('k\tnote\na\t"see below\nName:\tBob\nBye"\nc\tfine\n'))
    assert keys == ["a", "c"] and "--quote none" in warning


def test_quotes_that_close_no_cell_are_text_with_no_warning(save):
    assert keys_and_warnings(save('k\tnote\na\t"open\nb\t5" disk\nc\t"open\nd\tx\n')) == (list("abcd"), "")


def test_what_csv_wrote_is_never_misread_in_silence(save):
    rng = random.Random(3)
    for _ in range(60):
        place, keys, buffer = rng.randrange(2), [f"k{n}" for n in range(rng.randint(1, 8))], io.StringIO()
        more = [["x"], []][place]
        rows = [["k", "note", *more], ["first", "fine", *more], *([key, rng.choice(NOTES), *more] for key in keys)]
        csv.writer(buffer, delimiter="\t").writerows(rows)
        path, piece = save(buffer.getvalue()), rng.randint(1, 50)
        error = assert_all_ways_agree(path, piece, 3, weight=None)
        found, warning = (None, error) if isinstance(error, str) else keys_and_warnings(path, piece)
        assert found == ["first", *keys] or "--quote always" in warning
        assert keys_and_warnings(path, piece, quote="always") == (["first", *keys], "")
