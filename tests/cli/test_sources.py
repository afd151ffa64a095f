"""Pipes, logs and Parquet, through the command."""

import datetime
import os
import subprocess
import sys
import time
from decimal import Decimal
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import hri

COUNT = [sys.executable, "-m", "hri", "count", "--axis", "k", "-o", "out.hri"]


def test_a_pipe_that_does_not_block_is_read_to_its_end(tmp_path):
    reading, writing = os.pipe()
    os.set_blocking(reading, False)
    with subprocess.Popen([*COUNT, "-"], stdin=reading, cwd=tmp_path) as command, open(writing, "wb", 0) as pipe:
        os.close(reading)
        pipe.write(b"k\n" + b"a\n" * 200_000)  # This is more than a pipe holds, so the command is reading by now.
        time.sleep(0.3)
        pipe.write(b"b\n")
    assert command.returncode == 0 and hri.load(tmp_path / "out.hri").total == 200_001


def test_workers_read_standard_input_that_is_a_deleted_file(tmp_path):
    (tmp_path / "a.csv").write_text("k\na\n")
    (tmp_path / "here").write_text("k\n" + "b\n" * 100_000)
    with open(tmp_path / "here") as here:
        (tmp_path / "here").unlink()
        subprocess.run([*COUNT, "a.csv", "/dev/stdin", "--workers", "2"], stdin=here, cwd=tmp_path, check=True)
    assert hri.load(tmp_path / "out.hri").total == 100_001


def test_a_log_by_its_format_or_by_a_pattern(run):
    line = '::1 - - [01/Jan/2026:00:00:00 +0000] "GET {} HTTP/1.1" 200 {}\n'
    Path("access.log").write_text(line.format("/a", 5) + line.format("/b", "-") + line.format("/a", 7))
    assert "--log common" in run("count access.log --log combined --axis path -o out.hri", 1).err
    run("count access.log --log common --axis path --weight bytes -o bytes.hri")
    run(r"count access.log --regex 'GET (?P<page>\S+)' --axis page -o visits.hri")
    assert hri.load("bytes.hri").estimate(["/a", "/b"]).tolist() == [12, 0]
    assert hri.load("visits.hri").estimate(["/a", "/b"]).tolist() == [2, 1]


@pytest.mark.parametrize("workers", [1, 2])
def test_a_folder_of_parquet_files_has_its_partitions_as_columns(run, workers):
    table = pa.table({"city": ["São Paulo", "a/b", "São Paulo", None], "n": [1, 2, 4, 8]})
    pq.write_to_dataset(table, "trips", partition_cols=["city"])
    Path("trips/_SUCCESS").touch()
    assert "skipped 1 row" in run(f"count trips --axis city --weight n --workers {workers} -o out.hri").err
    assert hri.load("out.hri").estimate(["São Paulo", "a/b"]).tolist() == [5, 2]


def test_periods_are_refused_even_where_pandas_is_not_loaded(tmp_path):
    pd.DataFrame({"k": pd.period_range("2026-01", periods=2, freq="M")}).to_parquet(tmp_path / "t.parquet")
    done = subprocess.run([*COUNT, "t.parquet"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 1 and "period" in done.stderr


def test_page_checksums_are_checked(run):
    table = pa.table({"k": ["a"], "w": [0x0123456789]})
    plain = {"compression": "none", "use_dictionary": False, "write_statistics": False}
    pq.write_table(table, "t.parquet", write_page_checksum=True, **plain)
    Path("t.parquet").write_bytes(Path("t.parquet").read_bytes().replace(b"\x89\x67\x45", b"\x88\x67\x45"))
    assert "damaged" in run("count t.parquet --axis k --weight w -o out.hri", 1).err


def test_rare_parquet_types_are_read_or_refused_for_the_true_reason(run):
    columns = {
        "day": pa.array([datetime.datetime(9999, 12, 31)], pa.timestamp("us")),
        "small": pa.array([Decimal("1.5")], pa.decimal32(5, 1)),
        "huge": pa.array([Decimal(10**30 + 1)], pa.decimal128(38, 0)),
        "unused": [[1]],
    }
    pq.write_table(pa.table(columns), "t.parquet", use_deprecated_int96_timestamps=True)
    run("count t.parquet --axis day --weight small -o small.hri")
    run("count t.parquet --axis day --weight huge -o huge.hri")
    assert hri.load("small.hri").estimate("9999-12-31") == 1.5
    assert hri.load("huge.hri").total == pytest.approx(1e30)
    refusal = run("count t.parquet --axis day --weight huge --dtype int64 -o whole.hri", 1).err
    assert "damaged" not in refusal and "row 1" in refusal
