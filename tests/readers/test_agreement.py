"""One pass or parts, by a scanner or by the standard reader: the same rows, report and errors."""

import csv
import gzip
import io
import pickle
import random

import pytest

from hri._readers import Report, TableOptions, open_table
from tests.readers.support import assert_all_ways_agree

CELLS = ["a", "b", "NA", "", " c ", "é", "e\u0301", "a long cell", 'say "hi"', '"', "x,y", "x\ny", ";", ",\n"]
NOISE = [b'"', b'""', b",", b"\t", b"\n", b"\r", b" ", b"\xe9", b"\xc3\xa9", b"\0", b"1", b".", b"\n,,\n"]


def random_table(rng):
    cells = rng.sample(CELLS, rng.randint(2, 6))
    rows = [(rng.choice(cells), rng.choice(cells), rng.choice([1, 25, -0.5])) for _ in range(rng.randint(4, 30))]
    buffer = io.StringIO()
    csv.writer(
        buffer,
        delimiter=rng.choice(",;\t"),
        quoting=rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        lineterminator=rng.choice(["\n", "\r\n"]),
    ).writerows([("k", "note", "w"), *rows])
    return rows, buffer.getvalue().encode()


def test_every_way_reads_back_what_csv_wrote(save):
    rng = random.Random(1)
    for _ in range(120):
        rows, data = random_table(rng)
        found, report = assert_all_ways_agree(save(data), rng.randint(1, 99), rng.randint(2, 9))
        assert found == [(key.strip().replace("e\u0301", "é"), weight) for key, _, weight in rows if key]
        assert (report.rows, report.skipped) == (len(rows), len(rows) - len(found))


def test_every_way_agrees_on_damaged_tables(save):
    rng = random.Random(2)
    for _ in range(350):
        data = bytearray(random_table(rng)[1])
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(data))
            data[at : at + rng.randint(0, 2)] = rng.choice(NOISE)
        options = {"strict": rng.random() < 0.1, "weight": rng.choice(["w", None])}
        assert_all_ways_agree(save(data), rng.randint(1, 99), rng.randint(2, 9), **options)


@pytest.mark.parametrize("row", ["a,1\n", '"a\nb,2\n""c",1\n'])
def test_parts_are_even_and_their_progress_adds_up(save, row):
    path = save("k,w\n" + row * 5000)
    with open_table(str(path), TableOptions()) as table:
        split = pickle.loads(pickle.dumps(table.split(4)))
    parts = split.parts
    assert split.obstacle is None and len(parts) == 4
    assert sum(part.size for part in parts) == path.stat().st_size
    for part in parts:
        steps, report = [], Report()
        list(part.rows(["k"], "w", report, steps.append))
        assert sum(steps) == part.size and abs(report.rows - 1250) < 5


@pytest.mark.parametrize(
    ("content", "reason"),
    [(gzip.compress(b"k\na\n"), "compressed"), ("k\na\n".encode("utf-16"), "utf-16"), ('[{"k": 1}]', "JSON")],
    ids=["gzip", "utf-16", "array"],
)
def test_a_file_that_cannot_be_cut_says_why(save, content, reason):
    with open_table(str(save(content)), TableOptions()) as table:
        split = table.split(2)
    assert len(split.parts) == 1 and reason in split.obstacle


@pytest.mark.parametrize("piece", [1, 7, 1000])
def test_an_unlikely_encoding_is_judged_alike_wherever_the_file_is_cut(save, piece):
    russian = save("k,w\na,1\nМосква,2\nКазань,3\n".encode("cp1251"))
    assert "line 3: the text is not UTF-8" in assert_all_ways_agree(russian, piece, 4)
    western = save(("k,w\na,1\nþæðö,2\n" + "café,3\n" * 20).encode("cp1252"))
    assert len(assert_all_ways_agree(western, piece, 8)[0]) == 22
