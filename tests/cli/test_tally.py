"""`hri tally`, against `collections.Counter`."""

import gzip
import random
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

import hri

RANDOM = random.Random(0)
LINES = [f"{' ' * (key % 3)}line {key}" for key in (int(RANDOM.paretovariate(0.4)) for _ in range(20_000))]
LOG = '{} - - [04/Mar/2026:{}:05:00 +0000] "GET {} HTTP/1.1" {} {} "-" "curl/8"\n'


def test_it_needs_no_options_in_a_pipe():
    command = [sys.executable, "-m", "hri", "tally"]
    result = subprocess.run(command, input=gzip.compress("\n".join(LINES).encode()), capture_output=True, check=True)
    rows = [f"{line}\t{count}\t{count}\t{count}" for line, count in Counter(LINES).most_common(10)]
    assert result.stdout.decode().splitlines() == ["line\tcount\tlow\thigh", *rows]
    assert b"these counts are exact" in result.stderr


@pytest.mark.parametrize("more", ["", "--workers 2"])
@pytest.mark.parametrize("count", [3, 60])
def test_in_too_little_memory_the_bounds_hold_and_only_the_true_top_is_called_exact(run, more, count):
    Path("lines.txt").write_text("\n".join(sorted(LINES, key=len, reverse=True)))
    result, truth = run(f"tally lines.txt --memory 4KiB -k {count} {more}"), Counter(LINES)
    assert all(int(low) <= truth[line] <= int(high) for line, _, low, high in result.rows[1:])
    is_right = [int(row[1]) for row in result.rows[1:]] == [times for _, times in truth.most_common(count)]
    assert is_right or "exact" not in result.err
    assert "--memory" in result.err or is_right


def test_it_sums_a_column_by_others_and_its_table_reads_back(run):
    result = run("tally flights.csv --by origin+dest --weight distance --where month=1 -o a.hri")
    assert [row[:3] for row in result.rows[1:]] == [
        ["LGA", "ATL", "1524"],
        ["EWR", "IAH", "1400"],
        ["JFK", "MIA", "1089"],
    ]
    assert run("tally flights.csv --by origin --by dest --weight distance --where month=1").out == result.out
    Path("top.tsv").write_text(result.out)
    assert run("query a.hri --from top.tsv").rows[1:] == result.rows[1:] == run("top a.hri").rows[1:]
    assert hri.load("a.hri").spec == hri.Counter(name="origin+dest").spec


def test_an_update_keeps_the_files_options_and_prints_the_sum(run):
    rows = [("::1", "09", "/a?x", 500, 7), ("::2", "09", "/a?y", 200, "-"), ("::1", "10", "/b", 503, 2)]
    Path("a.log").write_text("".join(LOG.format(*row) for row in rows))
    run("tally a.log --log combined --by page --weight bytes --time time --step 1h --memory 1MB -o a.hri")
    result = run("tally a.log --log combined --where 'status>=503' --update -o a.hri")
    assert [row[:2] for row in result.rows] == [["page", "count"], ["/a", "7"], ["/b", "4"]]
    assert run("top a.hri --last 1h").rows[1:] == [["/b", "4", "4", "4"]]
    assert "it has --by 'page'" in run("tally a.log --log combined --by host --update -o a.hri", 1).err
    assert "Use hri tally" in run("count a.log --log combined --axis host --update -o a.hri", 1).err
    assert run("tally a.log --log combined --where status=200").rows[1][0] == LOG.format(*rows[1]).strip()


def test_whole_lines_are_asked_about_and_updated_as_they_were_written(run):
    Path("a.txt").write_text(" a\na\n a\n")
    run("tally a.txt -o a.hri")
    run("tally a.txt --update -o a.hri")
    assert [row[:2] for row in run("query a.hri ' a' a").rows[1:]] == [[" a", "4"], ["a", "2"]]


@pytest.mark.parametrize(
    ("options", "status", "cause"),
    [
        ("--by dest --where code=1", 1, "no column 'code'"),
        ("--by dest --where 'origin>1'", 1, "line 2: 'EWR' in column 'origin' is not a number"),
        ("--by dest --where 'month>x'", 2, "'x' is none"),
        ("--by host --log '%h %Z'", 2, "unknown directive '%Z'"),
        ("--by dest --time month --time-format %Y/%m --skip-bad-rows", 1, "No row has a time"),
        ("--by dest --time-format ms", 2, "Name its times with --time"),
        ("--weight distance", 2, "--weight needs columns"),
        ("--where month=1", 2, "--where month=1 needs columns"),
    ],
)
def test_an_option_that_cannot_work_is_named_and_no_file_changes(run, options, status, cause):
    hri.Counter(["kept"]).save("a.hri")
    result = run(f"tally flights.csv {options} -o a.hri", status)
    assert (cause in result.err, result.out, hri.load("a.hri").items()) == (True, "", [("kept", 1)])


@pytest.mark.parametrize("weight", ["-1", "0.5"])
def test_a_weight_that_a_counter_cannot_take_is_named_with_a_command_that_can(run, weight):
    Path("a.csv").write_text(f"k,w\na,1\nb,{weight}\n")
    message = run("tally a.csv --by k --weight w", 1).err
    assert "line 3" in message and "hri count" in message and "dtype" not in message


def test_a_filter_that_keeps_no_rows_says_so(run):
    result = run("tally flights.csv --by dest --where month=13 --where origin=EWR")
    assert (result.err, len(result.rows)) == (
        "hri: warning: --where month=13 --where origin=EWR kept no rows of 6.\n",
        1,
    )


def test_a_fraction_in_an_update_of_integers_says_that_the_file_keeps_its_dtype(run):
    Path("a.csv").write_text("k,w\na,0.5\n")
    hri.Sketch(hri.Hashed(8, name="k"), dtype="int32").save("a.hri")
    assert "count again into a new one" in run("count a.csv --weight w --update -o a.hri", 1).err
