"""`read_table`, `read_text`, `save(update=True)` and `progress`, against plain Python and the commands."""

import collections
import gzip
import io
import json
import operator
import pickle
import random
import threading
from concurrent.futures import ThreadPoolExecutor

import pyarrow as pa
import pyarrow.parquet
import pytest

import hri
from hri import _kernel
from hri._readers import formats, lines, source
from hri.cli import main

T0 = 1_772_615_100
RANDOM = random.Random(0)
ROWS = [
    {
        "ts": T0 + number,
        "path": RANDOM.choice(["/api/a", "/api/b", "/ap", "/é", f"/p{RANDOM.randrange(300)}"]),
        "status": RANDOM.choice([200, 404, 500, 503]),
        "took": RANDOM.choice([0.25, 0.5, 1.75, None]),
        "bytes": RANDOM.randrange(1000),
    }
    for number in range(3000)
]


def as_csv(rows):
    table = [ROWS[0], *(row.values() for row in rows)]
    return "".join(",".join("" if cell is None else str(cell) for cell in row) + "\n" for row in table).encode()


@pytest.fixture(params=["csv", "csv.gz", "jsonl", "parquet"])
def path(request, tmp_path):
    path = tmp_path / f"rows.{request.param}"
    if request.param == "parquet":
        pyarrow.parquet.write_table(pa.Table.from_pylist(ROWS), path, row_group_size=100)
    elif request.param == "jsonl":
        path.write_text("".join(json.dumps(row) + "\n" for row in ROWS))
    else:
        path.write_bytes(as_csv(ROWS) if request.param == "csv" else gzip.compress(as_csv(ROWS)))
    return path


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(lines, "BLOCK", 2000)
    monkeypatch.setattr(source, "PIECE", 700)
    monkeypatch.setattr(formats, "SAMPLE", 1000)


def sums(rows):
    totals = collections.Counter()
    for row in rows:
        totals[row["path"]] += row["bytes"]
    return +totals


def counted(table, **options):
    counter = hri.Counter(name="path", **options)
    counter.add_table(table, "bytes")
    return counter


@pytest.mark.parametrize(
    ("where", "keeps"),
    [
        ([], lambda row: True),
        ("status>=500", lambda row: row["status"] >= 500),
        (["status != 200", "status<503"], lambda row: row["status"] in (404, 500)),
        (["path^=/api", "STATUS='404'"], lambda row: row["path"].startswith("/api") and row["status"] == 404),
        ("path=/e\u0301", lambda row: row["path"] == "/é"),
        ("took>0.25", lambda row: (row["took"] or 0) > 0.25),
        (["took<=5e-1", "bytes>-1"], lambda row: (row["took"] or 9) <= 0.5),
        ("took=", lambda row: row["took"] is None),
        ("took=1.75", lambda row: row["took"] == 1.75),
    ],
)
def test_where_keeps_the_rows_that_python_does(backend, path, where, keeps):
    assert dict(counted(hri.read_table(path, where=where, strict=True)).items()) == sums(filter(keeps, ROWS))


@pytest.mark.parametrize(
    ("where", "cause"),
    [
        ("code>=500", "no column 'code'"),
        ("status>=high", "'high' is none"),
        ("path>5", r"(line|row) \d: '/.*' in column 'path' is not a number. where='path>5' compares numbers"),
        ("status==500", "Write ="),
        ("status", "no condition"),
        ("status=500 or status=503", "several conditions"),
    ],
)
def test_a_condition_that_cannot_work_is_named(path, where, cause):
    with pytest.raises(ValueError, match=cause):
        counted(hri.read_table(path, where=where))


def test_rows_that_are_left_out_are_neither_bad_nor_skipped():
    text = b"path,status,took,bytes\n/a,200,soon,many\n,200,1,\n/b,500,2,3\n"
    assert counted(hri.read_table(io.BytesIO(text), where=["took>1", "status=500"], strict=True)).items() == [("/b", 3)]
    with pytest.warns(UserWarning, match="where='status=404' kept no rows of 3"):
        counted(hri.read_table(io.BytesIO(text), where="status=404"))


def test_true_matches_a_typed_boolean():
    text = b'{"path":"/a","ok":true,"bytes":1}\n{"path":"/b","ok":false,"bytes":1}\n'
    assert counted(hri.read_table(io.BytesIO(text), where="ok=true")).items() == [("/a", 1)]


@pytest.mark.parametrize(
    "options",
    [
        "--axis path+status --track 20",
        "--axis path:64 --axis status:64 --dtype int64",
        "--axis path:exact --time ts --keep 9",
    ],
)
def test_add_table_builds_the_commands_file(path, tmp_path, small_blocks, options):
    assert main(["count", str(path), *options.split(), "--weight", "bytes", "-o", str(tmp_path / "a.hri")]) == 0
    saved = hri.load(tmp_path / "a.hri")
    own = saved.empty_like()
    own.add_table(hri.read_table(path), "bytes")
    assert own.to_bytes() == saved.to_bytes()


def test_the_result_does_not_depend_on_the_threads(path, small_blocks, monkeypatch):
    results, before = set(), threading.active_count()
    for threads in (1, 2, 4, 4, 4):
        monkeypatch.setattr(_kernel, "threads", lambda threads=threads: threads)
        results.add(counted(hri.read_table(path), memory="2KiB").to_bytes())
        with path.open("rb") as file:
            results.add(counted(hri.read_table(file), memory="2KiB").to_bytes())
    assert (len(results), threading.active_count()) == (1, before)


@pytest.mark.parametrize("threads", [1, 4])
def test_the_first_bad_row_is_named_at_its_line_whatever_was_read_ahead(tmp_path, small_blocks, monkeypatch, threads):
    monkeypatch.setattr(_kernel, "threads", lambda: threads)
    rows = [row | {"took": '"a\n""b"""'} if number % 7 == 0 else row for number, row in enumerate(ROWS)]
    rows[2000], rows[2030] = rows[2000] | {"bytes": -4}, rows[2030] | {"bytes": "x,y"}
    (tmp_path / "a.csv").write_bytes(as_csv(rows) + b"\xff")
    counter, before, line = hri.Counter(name="path"), threading.active_count(), as_csv(rows[:2001]).count(b"\n")
    with pytest.raises(
        ValueError, match=rf"line {line}: -4 in column 'bytes' is negative.* first (\d+) rows went"
    ) as caught:
        counter.add_table(hri.read_table(tmp_path / "a.csv"), "bytes")
    went_in = int(str(caught.value).split()[-4])
    assert (+collections.Counter(dict(counter.items())), threading.active_count()) == (sums(rows[:went_in]), before)


@pytest.mark.parametrize(
    "axes", [[hri.Hashed(64, name="path"), hri.Hashed(64, name="status")], [hri.Exact(name="path")]]
)
def test_after_an_error_a_sketch_holds_the_rows_that_it_says(small_blocks, axes):
    sketch = hri.Sketch(*axes)
    with pytest.raises(ValueError, match="line 3002") as caught:
        sketch.add_table(hri.read_table(io.BytesIO(as_csv(ROWS) + b"torn\n")))
    assert f"The first {sketch.total:.0f} rows went in" in str(caught.value)


@pytest.mark.parametrize("make", [lambda: hri.Counter(name="k"), lambda: hri.Sketch(hri.Exact(name="k"))])
def test_rows_that_were_skipped_are_counted_and_warned_of(make):
    text = b"k,w,ts\na,1,5\n,1,5\ntorn\nb,,5\n"
    for target in (make(), hri.Timeline(make())):
        with pytest.warns(UserWarning, match="skipped (1 bad row|2 rows with a missing)") as caught:
            assert target.add_table(hri.read_table(io.BytesIO(text), skip_bad_rows=True), "w") == 3
        assert (len(caught), caught[0].filename) == (2, __file__)


def test_a_timelines_guard_makes_a_bad_row_of_a_wrong_clock():
    line, text = (
        hri.Timeline(hri.Counter(name="k"), future="5m"),
        b"k,date,time\na,2026-03-04,09:05\nb,2126-03-04,09:05\n",
    )
    with pytest.warns(UserWarning, match="line 3: in column 'date\\+time'.* future"):
        line.add_table(hri.read_table(io.BytesIO(text), skip_bad_rows=True), time="date+time")
    assert line.between(T0, T0 + 60).items() == [("a", 1)]


def test_files_can_be_read_again_and_a_stream_only_once(path):
    table = hri.read_table([path.parent])
    assert table.columns == list(ROWS[0])
    assert counted(table) == counted(pickle.loads(pickle.dumps(table)))
    stream = hri.read_table(file := io.BytesIO(path.read_bytes()))
    assert (stream.columns, counted(stream), file.closed) == (table.columns, counted(table), False)
    with pytest.raises(ValueError, match="has been read already"):
        counted(stream)


@pytest.mark.parametrize("add", [hri.Counter().update, hri.Sketch(8).add, hri.WordSpace().add])
def test_a_table_is_not_taken_for_keys_or_documents(add):
    with pytest.raises(TypeError, match="Pass them to add_table"):
        add(hri.read_table(io.BytesIO(as_csv(ROWS))))


def test_batches_give_text_numbers_and_seconds(path):
    batches = list(hri.read_table(path).batches("status", weight="bytes", time="ts"))
    found = [row for batch in batches for row in zip(batch["status"], batch["bytes"], batch["ts"], strict=True)]
    assert found == [(str(row["status"]), row["bytes"], row["ts"]) for row in ROWS]


@pytest.mark.parametrize(
    ("given", "error", "advice"),
    [
        ("absent.csv", FileNotFoundError, "absent.csv"),
        (io.StringIO("k\na\n"), TypeError, "Open it with 'rb'"),
        (b"k\na\n", TypeError, "io.BytesIO"),
        ([], ValueError, "no files"),
    ],
)
@pytest.mark.parametrize("read", [hri.read_table, hri.read_text])
def test_what_is_no_file_is_refused_at_once(read, given, error, advice):
    with pytest.raises(error, match=advice):
        read(given)


@pytest.mark.parametrize(
    ("flags", "options"), [([], {}), (["--document", "file", "--tokens"], {"document": "file", "tokens": True})]
)
def test_read_text_builds_the_commands_space(tmp_path, flags, options):
    (folder := tmp_path / "corpus").mkdir()
    (folder / "a.txt").write_text("The cat sat.\n\nThe dog sat.\n")
    (folder / "b.gz").write_bytes(gzip.compress(b"a cat and a dog " * 70_000))
    assert main(["words", str(folder), *flags, "--min-count", "1", "-o", str(tmp_path / "a.hri")]) == 0
    own, listed, text = hri.WordSpace(min_count=1), hri.WordSpace(min_count=1), hri.read_text(folder, **options)
    own.add(text)
    listed.add(list(text))
    assert own.to_bytes() == (tmp_path / "a.hri").read_bytes() and own == listed


def test_updates_from_many_threads_all_reach_the_file(tmp_path):
    part = hri.Counter(["a", "b", "a"], memory="4KiB")
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: part.copy().save(tmp_path / "a.hri", update=True), range(12)))
    assert hri.load(tmp_path / "a.hri").most_common() == [("a", 24), ("b", 12)]
    with pytest.raises(ValueError, match=r"holds a counter\. Save it to another file"):
        hri.Sketch(8).save(tmp_path / "a.hri", update=True)
    with pytest.raises(ValueError, match="local file"):
        part.save(io.BytesIO(), update=True)


@pytest.mark.parametrize(
    "add", [lambda parts, _: hri.merge(parts), lambda parts, file: [each.save(file, update=True) for each in parts]]
)
def test_adding_counts_to_sums_gets_a_warning(tmp_path, add):
    parts = [hri.Counter(name="k"), hri.Counter(name="k")]
    for part, weight in zip(parts, [None, "w"], strict=True):
        part.add_table({"k": ["a"], "w": [5]}, weight)
    with pytest.warns(UserWarning, match="mixes counts of rows on the left with sums of 'w'"):
        add(parts, tmp_path / "a.hri")


def test_long_calls_show_progress_only_if_asked(tmp_path, capsys):
    (tmp_path / "a.csv").write_bytes(as_csv(ROWS))
    table, sketch, space = (
        hri.read_table(tmp_path / "a.csv"),
        hri.Sketch(hri.Hashed(256, name="path")),
        hri.WordSpace(min_count=1),
    )
    space.add("the cat sat on the mat")
    calls = [
        (operator.methodcaller("add_table", table, progress=True), sketch, "100%"),
        (operator.methodcaller("add_table", {"path": ["a", "b"]}, progress=True), hri.Counter(name="path"), "2 rows"),
        (operator.methodcaller("add_table", table, progress=True), hri.Timeline(hri.Counter(name="path")), "100%"),
        (operator.methodcaller("solve", list(sums(ROWS)), progress=True), sketch, "rounds"),
        (operator.methodcaller("embed", 2, progress=True), space, "100%"),
        (lambda template: hri.parallel.build(template, [table] * 3, workers=2, progress=True), sketch, "3/3"),
    ]
    for call, target, shown in calls:
        call(target)
        assert shown in capsys.readouterr().err
    assert hri.parallel.build(sketch, [table], workers=1) == sketch
    assert capsys.readouterr().err == ""
