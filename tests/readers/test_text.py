import io
import lzma
import pickle
import random
import sys
import tracemalloc

import pytest

from hri._readers import InputError, Report, source, split_text, text, text_files
from tests.readers.support import as_the_commands_word_it

TEXT = "one café\ntwo\u2028still two\n\nthree"


@as_the_commands_word_it()
def documents(path, count=1, report=None, **options):
    parts = pickle.loads(pickle.dumps(split_text(str(path), count, **options))).parts
    return ["".join(document) for part in parts for document in part.documents(report or Report())]


@pytest.mark.parametrize(
    "content",
    [
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        lzma.compress(TEXT.encode()),
    ],
    ids=["crlf", "cr", "mark", "utf-16", "xz"],
)
def test_a_line_or_a_file_is_a_document_however_it_was_saved(save, content):
    assert documents(save(content), 3) == ["one café", "two\u2028still two", "three"]
    assert documents(save(content), 3, whole_file=True) == [TEXT]


def test_parts_and_pieces_rejoin_to_the_lines(save, monkeypatch):
    rng = random.Random(3)
    monkeypatch.setattr(text, "LONG", 8)
    for _ in range(200):
        monkeypatch.setattr(source, "PIECE", rng.randint(1, 20))
        content = "".join(rng.choices(["a", "bcdefg ", "é", "\n", "\r\n", "\r"], k=40))
        path, report = save(content.encode(rng.choice(["utf-8", "cp1252"]))), Report()
        lines = [line for line in content.splitlines() if line]
        assert documents(path, rng.randint(1, 6), report) == lines and report.rows == len(lines)
        assert documents(path, whole_file=True) == [content.replace("\r\n", "\n").replace("\r", "\n")]


@pytest.mark.parametrize("whole_file", [False, True])
def test_one_huge_line_streams_in_bounded_memory(save, whole_file):
    (part,) = split_text(str(save(b"word " * 6_000_000)), 1, whole_file=whole_file).parts
    tracemalloc.start()
    try:
        sizes = [sum(map(len, document)) for document in part.documents(Report())]
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert sizes == [30_000_000] and peak < 8_000_000


@pytest.mark.parametrize("count", [1, 4])
def test_a_bad_byte_is_named_by_its_line_in_any_part(save, count):
    with pytest.raises(InputError, match=r"line 1002: .*--encoding"):
        documents(save("é\n".encode() + b"a\n" * 1000 + b"\xe9\n"), count)


def test_standard_input_is_one_part(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"a\nb\n")))
    assert documents("-", 2) == ["a", "b"]


def test_a_binary_file_is_refused(save):
    with pytest.raises(InputError, match="PDF"):
        documents(save(b"%PDF-1.7\n"))


def test_folders_expand_in_order_without_hidden_files(save, tmp_path):
    expected = [str(save("x", name)) for name in ["a/z.txt", "b.txt", "c/d/e.txt"]]
    save("x", ".git/config")
    save("x", "a/.hidden")
    (tmp_path / "c" / "loop").symlink_to(tmp_path)
    assert text_files(["-", str(tmp_path)]) == ["-", *expected]
    with pytest.raises(InputError, match="absent"):
        text_files([str(tmp_path / "absent")])
