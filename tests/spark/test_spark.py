"""Builds on Spark, beside one pass. `make test-spark` runs these."""

import collections
import datetime
import os

import psutil
import pyarrow as pa
import pytest
from pyspark.errors import PythonException

import hri
from tests.docstrings import NEEDING_SPARK, run_docstring
from tests.spark.session import local_session

ROWS = [(f"user {row % 37}", row % 11, row / 4) for row in range(2000)]


@pytest.fixture(scope="module")
def spark(tmp_path_factory):
    session = local_session(tmp_path_factory.mktemp("spark"), **{"spark.sql.session.timeZone": "Asia/Tokyo"})
    yield session
    session.stop()


def frame_of(spark, rows, schema, partitions):
    return spark.createDataFrame(spark.sparkContext.parallelize(rows, partitions), schema)


def pairs():
    return hri.Sketch(hri.Exact(name="the.user"), hri.Hashed(64, name="item"), track=5)


def test_the_example_in_the_docstring_runs(spark):
    run_docstring(NEEDING_SPARK, hri.spark.build.__doc__)


def test_many_partitions_with_empty_ones_and_a_growing_axis_equal_one_pass(spark):
    frame = frame_of(spark, ROWS, "`the.user` string, item int, price double", 21).where("price < 100 or price > 200")
    expected = pairs()
    expected.add_table(frame.toPandas())
    assert hri.spark.build(expected, frame) == expected
    assert hri.spark.build(expected, frame.where("price < 0")) == pairs()


def test_a_counter_is_built_from_the_columns_that_it_is_named_after(spark):
    frame = frame_of(spark, ROWS, "user string, item int, price double", 5)
    built = hri.spark.build(hri.Counter(memory="64KiB", name="user+item"), frame)
    assert (built.is_exact, dict(built.items())) == (True, collections.Counter(row[:2] for row in ROWS))


def test_a_task_that_fails_once_after_adding_counts_once(spark, tmp_path):
    def fill(sketch, table):
        from pyspark import TaskContext

        sketch.add_table(table, "price")
        if TaskContext.get().attemptNumber() == 0 and 250.0 in table["price"].to_pylist():
            (tmp_path / "failed").touch()
            raise OSError("the disk hiccuped")

    frame, expected = frame_of(spark, ROWS, "`the.user` string, item int, price double", 4), pairs()
    expected.add_table(frame.toPandas(), "price")
    assert hri.spark.build(expected, frame, fill) == expected and os.listdir(tmp_path) == ["failed"]


def test_nulls_decimals_dates_and_timestamps_give_the_keys_that_pandas_gives(spark):
    frame = spark.sql(
        "SELECT CAST(n AS DOUBLE) id, DATE '2026-01-31' day, TIMESTAMP '2026-01-31 00:00:00' midnight, "
        "TIMESTAMP_NTZ '2026-01-31 00:00:00' plain, IF(n = 1, NULL, n) gaps, CAST(n / 4 AS DECIMAL(9, 2)) price "
        "FROM (SELECT id n FROM range(4))"
    )
    expected = hri.Sketch(*(hri.Exact(name=name) for name in frame.columns[:-1]))
    expected.add_table(frame.toPandas(), "price", missing="skip")
    built = hri.spark.build(expected, frame, lambda sketch, table: sketch.add_table(table, "price", missing="skip"))
    assert built == expected and built.decode(3, *[datetime.date(2026, 1, 31)] * 3, 3) == 0.75
    with pytest.raises(PythonException, match="missing value"):
        hri.spark.build(expected, frame)
    prices = hri.Sketch(hri.Exact(name="price"))
    with pytest.raises(TypeError, match=r"\(Decimal\) is not a key"):
        prices.add_table(frame.toPandas())
    with pytest.raises(PythonException, match=r"\(Decimal\) is not a key"):
        hri.spark.build(prices, frame)


HAS_OFFSETS = int(pa.__version__.split(".")[0]) >= 22  # Before that, Arrow computes in named regions only.
# Each has its seconds east of Greenwich in January, and whether Arrow has such a zone.
ZONES = [
    ("Z", 0, True),
    ("-08", -28_800, HAS_OFFSETS),
    ("UTC+8", 28_800, HAS_OFFSETS),
    ("GMT-3:30", -12_600, HAS_OFFSETS),
    ("UT+0545", 20_700, HAS_OFFSETS),
    ("PST", -28_800, True),
    ("Australia/Sydney", 39_600, True),
    ("+01:02:03", 3723, False),
    ("SystemV/EST5EDT", -18_000, False),
]


@pytest.mark.parametrize(("zone", "offset", "is_in_arrow"), ZONES)
def test_every_spelling_of_the_sessions_zone_is_read(spark, zone, offset, is_in_arrow):
    session, midnight = spark.newSession(), 1_769_817_600 - offset
    session.conf.set("spark.sql.session.timeZone", zone)
    frame = session.sql(
        "SELECT ts day, ts, array(named_struct('a', map('b', ts))) nested "
        f"FROM (SELECT timestamp_seconds({midnight}) ts)"
    )

    def fill(line, table):
        (row,) = table.to_pylist()
        for instant in (row["ts"], dict(row["nested"][0]["a"])["b"]):
            assert (instant.timestamp(), instant.utcoffset().total_seconds()) == (midnight, offset * is_in_arrow)
        line.add_table(table)

    expected = hri.Timeline(hri.Sketch(hri.Exact(name="day")), "1s")
    expected.add(datetime.date(2026, 1, 31), time=midnight)
    assert hri.spark.build(expected, frame, fill) == expected


def test_word_spaces_and_timelines_equal_one_pass(spark):
    texts, space = ["the cat sat", "a dog sat", "the bird flew"] * 4, hri.WordSpace(64, min_count=2)
    space.add(texts)
    assert hri.spark.build(space, frame_of(spark, [(text,) for text in texts], "text string", 5)) == space
    line = hri.Timeline(hri.Sketch(hri.Hashed(64, name="k")), "1h", keep=3)
    line.add([row % 3 for row in range(50)], time=[600 * row for row in range(50)])
    assert hri.spark.build(line, spark.sql("SELECT id % 3 k, timestamp_seconds(600 * id) ts FROM range(50)")) == line


def test_a_wrong_argument_is_named_before_any_work(spark):
    with pytest.raises(TypeError, match="PySpark DataFrame"):
        hri.spark.build(pairs(), ROWS)
    with pytest.raises(ValueError, match="one column of text"):
        hri.spark.build(hri.WordSpace(), spark.sql("SELECT 'a' x, 'b' y"))


def test_spark_listens_on_this_machine_only(spark):
    processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
    listening = [each for process in processes for each in process.net_connections() if each.status == "LISTEN"]
    assert listening and all(each.laddr.ip.endswith("127.0.0.1") for each in listening)
