"""Timelines, differences and pipes of files, through the commands."""

import datetime
import io
import json
import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import hri

T0 = 1_767_225_600
ROWS = [(0, "a", 1), (59, "b", 2), (130, "a", 4), (61, "a", 8), (200, "c", 16)]
COUNT = "--axis url --weight bytes --length 1024 --track 10 --time ts"


def moment(second):
    return datetime.datetime.fromtimestamp(T0 + second, datetime.timezone.utc)


def write(kind):
    path = Path(f"hits.{kind}")
    if kind == "parquet":
        pq.write_table(pa.Table.from_pylist([{"ts": moment(s), "url": k, "bytes": w} for s, k, w in ROWS]), path)
    elif kind == "jsonl":
        path.write_text("".join(json.dumps({"ts": T0 + s + 0.5, "url": k, "bytes": w}) + "\n" for s, k, w in ROWS))
    elif kind == "log":
        path.write_text("".join(f'h - - [{moment(s):%d/%b/%Y:%T %z}] "GET {k} HTTP/1.1" 200 {w}\n' for s, k, w in ROWS))
    else:
        path.write_text("ts,url,bytes\n" + "".join(f"{moment(s).isoformat()},{k},{w}\n" for s, k, w in ROWS))
    return path


@pytest.mark.parametrize("kind", ["csv", "csv --workers 2", "jsonl", "parquet", "log"])
def test_every_format_gives_the_timeline_of_its_rows(run, backend, kind):
    kind, _, more = kind.partition(" ")
    flags = COUNT.replace("url", "path").replace("ts", "time") if kind == "log" else COUNT
    counted = run(f"count {write(kind)} {flags} {more} {'--log common' * (kind == 'log')} --keep 3 -o a.hri")
    assert "--keep 3 leaves out 2 rows from before 2026-01-01T00:01:00Z" in counted.err
    assert hri.load("a.hri").series(["a", "c"])[1].tolist() == [[8, 0], [4, 0], [0, 16]]


def test_the_asking_commands_take_a_period(run):
    run(f"count {write('csv')} {COUNT} -o a.hri")
    assert run("query a.hri a --no-interval").rows[1] == ["a", "13"]
    assert run("top a.hri --last 2m --no-interval").rows[1:] == [["c", "16"], ["a", "4"]]
    assert run(f"query a.hri a --since 2026-01-01T00:01Z --until {T0 + 120}").rows[1][1] == "8"
    assert run("diff a.hri --last 2m -k 2").rows[1:] == [
        ["c", "0", "16", "16", "16", "16"],
        ["a", "9", "4", "-5", "-5", "-5"],
    ]
    info = json.loads(run("info a.hri --json").out)
    assert [info[name] for name in ("kind", "step", "steps", "rows", "total")] == ["timeline", "1m", 4, 5, 31]
    assert "Use 2m" in run("top a.hri --last 90s", 2).err
    run("count hits.csv --axis url -o plain.hri")
    assert "has no times" in run("query plain.hri a --last 1m", 2).err
    assert "has no times" in run("count hits.csv --time ts --update -o plain.hri", 1).err
    assert "--time" in run("count hits.csv --axis url --keep 3 -o b.hri", 2).err


def test_timelines_update_merge_and_fold(run):
    run(f"count {write('csv')} {COUNT} --step 2m --compress -o a.hri")
    once = hri.load("a.hri")
    once.save("once.hri")
    run("count hits.csv --update -o a.hri")
    assert hri.load("a.hri") == once + once and Path("a.hri").read_bytes().startswith(b"\x89hri.z")
    assert "has step 120" in run("count hits.csv --step 1m --update -o a.hri", 1).err
    run("merge a.hri once.hri -o b.hri")
    run("fold b.hri --length 64 -o c.hri")
    assert hri.load("c.hri").last("2m") == 3 * once.last("2m").fold(64)


@pytest.mark.parametrize(("time", "cause"), [("soon", "'soon' is not a time"), (1000 * T0, "--time-format ms")])
def test_a_bad_time_names_its_line_or_is_skipped(run, time, cause):
    Path("a.csv").write_text(f"ts,url,bytes\n{T0},a,1\n,b,1\n{time},c,1\n{T0},d,1\n")
    error = run(f"count a.csv {COUNT} -o a.hri", 1).err
    assert "a.csv, line 4: in column 'ts'" in error and cause in error
    assert "1 bad row" in run(f"count a.csv {COUNT} --skip-bad-rows -o a.hri").err
    assert hri.load("a.hri").last().total == 2


def test_diff_finds_planted_rises_and_falls(run):
    rng, planted = (
        np.random.default_rng(0),
        {f"/new/{n}": 300 for n in range(5)} | {f"/old/{n}": -300 for n in range(5)},
    )
    for name, sign in (("before", -1), ("after", 1)):
        extra = [key for key, change in planted.items() for _ in range(max(0, sign * change))]
        Path(f"{name}.csv").write_text("\n".join(["url", *map(str, rng.zipf(1.15, 20_000) % 10**7), *extra]))
        run(f"count {name}.csv --axis url --length 16384 --track 200 -o {name}.hri")
    for more in ("", "--from both.csv"):
        Path("both.csv").write_text("\n".join(["url", "1", "2", *planted]))
        header, *rows = run(f"diff before.hri after.hri {more}").rows
        assert header == ["url", "before", "after", "change", "low", "high"]
        assert {row[0] for row in rows} == set(planted)
        assert all(abs(float(row[3]) - planted[row[0]]) < 5 for row in rows)
    run("count after.csv --axis url --length 64 -o short.hri")
    assert "short.hri is on the left" in run("diff before.hri short.hri", 1).err


def test_a_dash_stands_for_a_file_on_a_pipe(run, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", pipe := io.TextIOWrapper(io.BytesIO()))
        run("count flights.csv --axis origin --compress -o -")
    run("count flights.csv --axis origin -o memory://a.hri")
    for line, expected in [
        ("query - EWR --no-interval", "origin\testimate\nEWR\t2\n"),
        ("merge - memory://a.hri -o b.hri", ""),
    ]:
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(pipe.buffer.getvalue())))
        assert run(line).out == expected
    assert hri.load("b.hri").estimate("EWR") == 4
    assert "only once" in run("top - --from -", 2).err
    assert "local file" in run("count flights.csv --axis origin --update -o memory://a.hri", 2).err
