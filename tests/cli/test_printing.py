"""What the commands print reads back as the same keys, and ranks as asked."""

import bz2
import csv
import errno
import gzip
import io
import json
import lzma
import os
import re
import signal
import subprocess
import sys
import unicodedata
from contextlib import suppress
from pathlib import Path

import pytest

import hri

KEYS = [
    "CORP\\bob",
    '"hi"',
    "=SUM(A1)",
    "'=1",
    "-7",
    "-a",
    "a\tb",
    "a,b\nc",
    " padded ",
    "",
    "e\u0301",
    "\x1b[2J",
    '["a"]',
    "true",
]
KEYS += [True, ("a", ("b", 2)), 2**70, "日本", "\u200f\x85\u2028", ("\x7f\x9b", "\u200e\u202e"), '["\x7f"]']
HRI = [sys.executable, "-m", "hri"]
on_posix = pytest.mark.skipif(os.name != "posix", reason="it needs a terminal, a shell or a signal")


@pytest.mark.parametrize("form", ["", "--csv", "--json"])
def test_what_top_prints_reads_back_as_the_same_keys(run, form):
    sketch = hri.Sketch(hri.Hashed(4096, name="key"), track=50)
    keys = KEYS if form == "--csv" else [*KEYS, b"\xff"]
    sketch.add(keys, weight=range(len(keys), 0, -1))
    sketch.save("q.hri")
    Path("top.txt").write_text(run(f"top q.hri -k 50 {form}").out, "utf-8")
    rows = map(json.loads, run("query q.hri --from top.txt --json").out.splitlines())
    assert [row["estimate"] for row in rows] == list(range(len(keys), 0, -1))


def saved_with(keys):
    sketch = hri.Sketch(hri.Exact(name="clé"))
    sketch.add(keys, weight=7)
    sketch.save("q.hri")


@pytest.mark.parametrize("form", [[], ["--csv"], ["--json"]])
@pytest.mark.parametrize("encoding", ["cp1252", "utf-16"])
def test_files_and_pipes_get_utf_8_in_any_locale(run, monkeypatch, encoding, form):
    saved_with(["日本", "é"])
    monkeypatch.setenv("PYTHONIOENCODING", encoding)
    printed = subprocess.run([*HRI, "top", "q.hri", *form], capture_output=True, check=True).stdout
    assert ("\\u65e5\\u672c" if form == ["--json"] else "日本") in printed.decode("utf-8")
    for start in (b"", b"\xef\xbb\xbf"):  # An editor may add the mark.
        Path("top.txt").write_bytes(start + printed)
        assert sorted(row[:2] for row in run("query q.hri --from top.txt").rows[1:]) == [["é", "7"], ["日本", "7"]]


def test_errors_in_a_file_are_utf_8_too(run, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    assert "日本.hri" in subprocess.run([*HRI, "info", "日本.hri"], capture_output=True).stderr.decode("utf-8")


@pytest.mark.parametrize("key", ["a\rb", b"\xff"])
def test_csv_says_when_it_cannot_carry_a_key(run, key):
    saved_with([key, "plain"])
    assert "--json" in run("top q.hri --csv").err and not run("top q.hri --json").err


def on_a_terminal(arguments):
    ours, theirs = os.openpty()
    shown = b""
    with subprocess.Popen([*HRI, *arguments], stdout=theirs, stderr=theirs), open(ours, "rb", 0) as screen:
        os.close(theirs)
        with suppress(OSError):  # This is how Linux says that the other end is closed.
            while piece := screen.read(4096):
                shown += piece
    return shown.decode().replace("\r\n", "")


# These are ESC, DEL, CSI, and all that Unicode calls Bidi_Control.
CONTROLS = "\x1b\x7f\x9b\u061c\u200e\u200f\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069"


@on_posix
@pytest.mark.parametrize(
    "line", ["top q.hri", "top q.hri --csv", "top q.hri --json", "query q.hri {} --csv", "info {}", "info q.hri -- {}"]
)
def test_a_terminal_gets_no_control_characters(run, line):
    saved_with([f"mark{CONTROLS}", ("a", CONTROLS)])
    shown = on_a_terminal(line.format(f"mark{CONTROLS}").split(" "))
    shown = re.sub(r"\x1b\[\d+m", "", shown)  # These are the table's own styles, which CONTROLS cannot spell.
    assert "mark" in shown and {each for each in shown if unicodedata.category(each) in ("Cc", "Cf")} <= {"\t"}


@on_posix
def test_a_closed_stream_spoils_no_result(run):
    count = ["count", "flights.csv", "--axis", "tailnum", "-o"]  # It warns of a skipped row.
    piped = subprocess.run(["sh", "-c", '"$@" 2>&-', "sh", *HRI, *count, "-"], capture_output=True, check=True).stdout
    subprocess.run(["sh", "-c", '"$@" >&-', "sh", *HRI, *count, "a.hri"], capture_output=True, check=True)
    assert hri.from_bytes(piped).total == hri.load("a.hri").total == 5


@on_posix
@pytest.mark.parametrize(("action", "status"), [("SIG_DFL", 129), ("SIG_IGN", 0)])
def test_a_hangup_is_an_exit_except_under_nohup(run, action, status):
    os.mkfifo("rows.csv")
    start = f"import hri.cli, signal; signal.signal(signal.SIGHUP, signal.{action}); exit(hri.cli.main())"
    command = [sys.executable, "-c", start, "count", "rows.csv", "--axis", "key", "-o", "a.hri"]
    with subprocess.Popen(command) as process, open("rows.csv", "w") as rows:  # This waits for the reader.
        rows.write("key\na\n")
        rows.flush()
        process.send_signal(signal.SIGHUP)
    assert (process.returncode, Path("a.hri").exists()) == (status, status == 0)


def test_csv_writes_a_formula_as_text_and_a_number_as_it_is(run):
    sketch = hri.Sketch(hri.Exact(name="=key"))
    sketch.add(["=SUM(A1)", "@x", "+1+2", "-7", 'a,"b"'], weight=[5, 4, 3, 2, -1])
    sketch.save("q.hri")
    rows = list(csv.reader(io.StringIO(run("top q.hri --csv --no-interval").out)))
    assert rows == [
        ["'=key", "estimate"],
        ["'=SUM(A1)", "5"],
        ["'@x", "4"],
        ["'+1+2", "3"],
        ["-7", "2"],
        ['a,"b"', "-1"],
    ]
    assert run("info q.hri --csv").out.startswith("field,value\nkind,sketch\n")
    assert run("top q.hri --csv --json", 2).out == ""


def test_top_by_size(run):
    Path("t.csv").write_text("key,change\nup,5\ndown,-9\nflat,1\n")
    run("count t.csv --axis key --weight change --track 5 -o t.hri")
    for source in ("", "--from t.csv"):
        assert run(f"top t.hri --by size -k 2 --no-interval {source}").rows[1:] == [["down", "-9"], ["up", "5"]]


@pytest.mark.parametrize(
    ("axes", "source"),
    [
        ("--axis origin --axis dest --track 9", ""),
        ("--axis origin+dest --track 9", ""),
        ("--axis origin --axis dest:exact", ""),
        ("--axis origin+dest", "--from flights.csv"),
    ],
)
def test_top_where(run, axes, source):
    run(f"count flights.csv {axes} -o t.hri")
    rows = run(f"top t.hri --where origin=JFK -k 2 {source}").rows
    assert sorted(rows[1:]) == [["JFK", "IAH", "1", "1", "1"], ["JFK", "MIA", "1", "1", "1"]]
    assert "one of origin, dest" in run(f"top t.hri --where city=JFK {source}", 2).err
    assert "hri query" in run(f"top t.hri --where origin=JFK --where dest=IAH {source}", 2).err


def test_top_warns_with_a_flag_when_tracking_may_have_missed_a_key(run):
    for name, key in (("a", "x"), ("b", "y"), ("c", "z")):
        Path("t.csv").write_text(f"key,n\nsteady,2\n{key},90\n" + "".join(f"{key}{n},3\n" for n in range(99)))
        run(f"count t.csv --axis key --weight n --track 4 -o {name}.hri")
    run("merge a.hri b.hri c.hri -o all.hri")
    assert "--track " in run("top all.hri -k 4").err


def test_tokens_are_taken_as_they_are_also_in_an_update_and_in_a_long_line(run):
    Path("t.txt").write_text("Don't New_York the\n" + "e\u0301 Don't " * 200_000, "utf-8")
    Path("stop.txt").write_text("New_York")
    run("words t.txt --tokens --stop-words stop.txt --min-count 1 --length 8 -o w.hri")
    run("words t.txt --update -o w.hri")
    space = hri.load("w.hri")
    assert {word: space.count(word) for word in space} == {"Don't": 400_002, "e\u0301": 400_000, "the": 2}
    assert len(run("similar w.hri e\u0301").rows) == 3


@pytest.mark.parametrize(
    ("text", "encoding", "status"),
    [
        ("Привет, мир! Это русский текст.", "cp1251", 1),
        ("Καλημέρα κόσμε", "cp1253", 1),
        ("Była sobie mała żółta łódka, która pływała długo", "cp1250", 1),
        ("Ação, não, coração — “päällä” Größe ÀÉÎ þæð 20 m³ ¿Qué?", "cp1252", 0),
    ],
)
def test_text_that_is_implausible_as_windows_1252_is_refused(run, text, encoding, status):
    Path("t.txt").write_text(f"word\n{text.replace(',', '')}\n", encoding)
    for command in ("words t.txt --min-count 1", "count t.txt --axis word"):
        assert "--encoding" in run(f"{command} -o t.hri", status).err
        assert not run(f"{command} --encoding {encoding} -o t.hri").err


@pytest.mark.parametrize(("suffix", "module"), [("gz", gzip), ("bz2", bz2), ("xz", lzma)])
def test_export_compresses_as_the_name_says(run, suffix, module):
    run("words text.txt --min-count 1 -o w.hri")
    for name in ("v.txt", f"v.txt.{suffix}", f"v.txt.{suffix}"):
        run(f"export w.hri -o {name}")
    assert module.decompress(Path(f"v.txt.{suffix}").read_bytes()) == Path("v.txt").read_bytes()
    assert ".gz" in run("export w.hri -o v.txt.zst", 1).err


@pytest.mark.parametrize("name", ["new/", "/dev/stdout"])
def test_an_output_that_is_no_file_is_refused(run, name):
    assert "name of a file" in run(f"count flights.csv --axis dest -o {name}", 2).err


def test_only_an_update_needs_a_lock_and_finds_out_before_it_reads(run, monkeypatch):
    def no_locks(*arguments):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", no_locks)
    run("count flights.csv --axis dest -o a.hri")
    run("merge a.hri -o b.hri")
    assert "No locks available" in run("count missing.csv --update -o a.hri", 1).err


def test_a_column_of_keys_with_the_name_of_a_result_reads_back(run):
    Path("t.csv").write_text("sym,low\nA,x\n")
    run("count t.csv --axis sym --axis low --track 5 -o t.hri")
    Path("top.txt").write_text(run("top t.hri").out)
    assert run("query t.hri --from top.txt").rows[1] == ["A", "x", "1", "1", "1"]


def test_a_users_own_table_that_ends_in_estimate_is_an_ordinary_one(run):
    Path("t.tsv").write_text("path\testimate\n C:\\temp\\new\t5\n")
    run("count t.tsv --axis path -o t.hri")
    assert run("query t.hri --from t.tsv").rows[1][1] == "1"
