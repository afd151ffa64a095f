"""Folders of Parquet files: partitions, and table formats that keep dead files."""

import re
from datetime import date, datetime
from decimal import Decimal

import duckdb
import polars
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import hri
from hri._readers import InputError, Report, table_files, text_files
from hri.cli import main
from tests.readers.support import read

ID = "019d3c25-7e58-7cfd-a1ea-d83222a57b7a"
# For each format, these are a file that marks it, if there is one, and the path of a data file.
LAKES = {
    "Delta": ("_delta_log/00000000000000000000.json", "day=1/part-0.parquet"),
    "Iceberg": (f"metadata/00001-{ID}.metadata.json", "data/00000-0.parquet"),
    "Hudi": (".hoodie/hoodie.properties", "2026/01/a_0-1-2_2026.parquet"),
    "Paimon": ("schema/schema-0", "bucket-0/data-1-0.parquet"),
    "Spark stream": ("_spark_metadata/0", "day=1/part-00000.c000.csv"),
    "DuckLake": (None, f"main/t/ducklake-{ID}.parquet"),
    "Hive": (None, "delta_0000002_0000002_0000/000000_0"),
}


def write(path, **columns):
    path.parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.table(columns or {"k": ["a"], "w": [1]}), path)
    return path


def read_all(*paths, **options):
    """The rows and the warnings."""
    report, folders = Report(), tuple(map(str, paths))
    rows = [row for file in table_files(folders) for row in read(file, report=report, folders=folders, **options)]
    return sorted(rows), report.warnings()


@pytest.mark.parametrize("kind", LAKES)
@pytest.mark.parametrize("files", [table_files, text_files])
def test_a_table_that_keeps_dead_files_is_refused_from_above_and_from_inside(tmp_path, save, kind, files):
    marker, data = LAKES[kind]
    data = write(tmp_path / "t" / data)
    if marker:
        save("{}", f"t/{marker}")
    if kind == "Paimon":
        save("{}", "t/snapshot/snapshot-1")
    for folder in (tmp_path, tmp_path / "t", data.parent):
        with pytest.raises(InputError, match=f"{kind}.*add_table"):
            files([str(folder)])
    assert read_all(data) == ([("a", 1)], [])


def test_a_pattern_that_matches_a_tables_files_gives_a_warning(tmp_path, save):
    save("{}", "_delta_log/0.json")
    _, (warning,) = read_all(write(tmp_path / "a.parquet"), write(tmp_path / "b.parquet"))
    assert re.search("read 2 files of .* Delta .*add_table", warning)


def test_the_advice_for_a_delta_table_gives_each_live_row_once(tmp_path):
    deltalake = pytest.importorskip("deltalake")
    for key in "aab":
        deltalake.write_deltalake(tmp_path, pa.table({"k": [key]}), mode="append")
    deltalake.DeltaTable(tmp_path).optimize.compact()
    with pytest.raises(InputError) as caught:
        table_files([str(tmp_path)])
    counter = hri.Counter(name="k")
    counter.add_table(eval(re.search(r"add_table (.*)\.$", str(caught.value))[1], {"polars": polars}))
    assert counter.most_common() == [("a", 2), ("b", 1)]


def test_folders_with_like_names_are_ordinary(tmp_path):
    for name in ("metadata", "schema", "snapshot", "data", "delta_1_2", "base_2026"):
        write(tmp_path / name / "part-0.parquet")
    assert read_all(tmp_path) == ([("a", 1)] * 6, [])


@pytest.mark.parametrize("files", [table_files, text_files])
def test_the_attempts_of_a_spark_job_are_left_out(tmp_path, save, files):
    committed = save("k\na\n", "part-0")
    save("k\na\n", "_temporary/0/_temporary/attempt_1/part-0")
    assert files([str(tmp_path)]) == [str(committed)]


def partition_by_arrow(table, folder):
    pq.write_to_dataset(table, folder, partition_cols=["k"])


def partition_by_duckdb(table, folder, more=""):
    duckdb.connect().execute(f"copy (from \"table\") to '{folder}' (format parquet, partition_by k {more})")


@pytest.mark.parametrize("partition", [partition_by_arrow, partition_by_duckdb])
@pytest.mark.parametrize(
    "value",
    [True, False, datetime(2013, 1, 31), date(2013, 1, 31), 7, -7.0, 1e15, Decimal("7.00"), "a/b c", "007"],
    ids=repr,
)
def test_a_partition_gives_the_key_that_one_file_does_or_a_warning_that_names_it(tmp_path, partition, value):
    table = pa.table({"k": [value], "w": [1]})
    expected = read(write(tmp_path / "one.parquet", **table.to_pydict()))
    partition(table, tmp_path / "parts")
    rows, warnings = read_all(tmp_path / "parts")
    if rows == expected:
        assert not warnings
        return
    assert f"is the key {expected[0][0]!r}. To get the same keys, keep the column in the files" in warnings[0]
    partition_by_duckdb(table, tmp_path / "kept", ", write_partition_columns true")
    assert read_all(tmp_path / "kept") == (expected, [])


@pytest.mark.parametrize("workers", [1, 2])
def test_the_command_warns_once_of_a_typed_partition(tmp_path, capsys, workers):
    partition_by_arrow(pa.table({"k": [True, False], "w": [1, 2]}), tmp_path / "t")
    arguments = ["count", str(tmp_path / "t"), "--axis", "k", "--workers", str(workers), "-o", str(tmp_path / "t.hri")]
    assert main(arguments) == 0
    assert capsys.readouterr().err.count("'false' is a key as written") == 1


def test_a_partitions_weight_has_a_point_whatever_the_mark_of_text(tmp_path):
    write(tmp_path / "w=1.234" / "0.parquet", k=["a"])
    assert read_all(tmp_path, decimal=",") == ([("a", 1.234)], [])
