import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import hri
from hri.cli import _COMMANDS


def test_query_takes_a_key_for_each_column(run):
    run("count flights.csv --axis origin+dest --axis month:exact -o a.hri")
    assert run("query a.hri ' EWR ' --decode IAH 2").rows == [
        ["origin", "dest", "month", "estimate", "low", "high", "decode"],
        ["EWR", "IAH", "2", "1", "1", "1", "1"],
    ]
    assert "origin, dest, month" in run("query a.hri EWR 2", 2).err
    rows = list(map(json.loads, run("query a.hri --from flights.csv --json").out.splitlines()))
    assert [row["estimate"] for row in rows] == [1, 1, 1, 2, 2, 1]
    assert run("query a.hri --json -- -x y -1").out.startswith(
        '{"origin": "-x", "dest": "y", "month": "-1", "estimate": 0'
    )


def test_top_ranks_tracked_keys_or_a_tables(run):
    run("count flights.csv --axis origin+dest --weight distance --track 5 -o a.hri")
    expected = [["EWR", "IAH", "2800", "2800", "2800"], ["LGA", "ATL", "1524", "1524", "1524"]]
    assert run("top a.hri -k 2").rows[1:] == run("top a.hri -k 2 --from flights.csv").rows[1:] == expected
    run("count flights.csv --axis dest -o b.hri")
    assert "--track" in run("top b.hri", 2).err


def test_similar_on_a_sketch(run):
    run("count flights.csv --axis origin:exact --axis dest -o a.hri")
    assert run("similar a.hri EWR -k 1").rows == [["origin", "cosine"], ["JFK", "0.707107"]]
    assert run("similar a.hri MIA --axis dest --from flights.csv -k 1").rows[1][0] == "IAH"
    assert "--from" in run("similar a.hri MIA --axis 1", 2).err
    assert "nothing was counted" in run("similar a.hri XXX", 1).err


def test_similar_top_info_and_export_on_a_word_space(run):
    run("words text.txt --min-count 1 --window 1 -o a.hri")
    assert run("similar a.hri mat -k 1").rows == [["word", "cosine"], ["rug", "1"]]
    assert "lower-case" in run("similar a.hri Cat", 1).err
    assert run("top a.hri -k 1").rows[1] == ["the", "4"]
    assert dict(run("info a.hri").rows)["words"] == "7"
    for _ in range(2):
        run("export a.hri -o vectors.txt")
    assert Path("vectors.txt").read_text().startswith("7 1024\nthe ")


def test_info_shows_overload_and_the_back_end(run, backend):
    sketch = hri.Sketch(64)
    sketch.add(range(10**6))
    sketch.save("a.hri")
    info = json.loads(run("info a.hri --json").out)
    assert (info["noise"], info["backend"], info["total"]) == (sketch.noise(), backend, 10**6)
    assert "mostly error" in info["note"]


def test_keys_cannot_break_the_table_or_reach_the_terminal(run):
    key = "a\tb\nc\x1b[2J\x9b\\t\ud800"
    sketch = hri.Sketch(hri.Exact(name="low"))
    sketch.add(key)
    sketch.save("a.hri")
    assert run("top a.hri").rows == [
        ["low_", "estimate", "low", "high"],
        [r"a\tb\nc\x1b[2J\x9b\\t\ud800", "1", "1", "1"],
    ]
    assert json.loads(run("top a.hri --json").out)["low_"] == key
    assert "\x1b" not in run("info '\x1b[2J'", 1).err


def test_a_closed_pipe_is_quiet(run):
    run("count flights.csv --axis dest -o a.hri")
    reader, writer = os.pipe()
    os.close(reader)
    result = subprocess.run([sys.executable, "-m", "hri", "info", "a.hri"], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert result.stderr == b""


@pytest.mark.parametrize("name", _COMMANDS)
def test_help_lists_each_command_under_a_job_and_has_an_example_of_it(run, name):
    assert re.search(rf":\n(  .*\n)*  {name:9}[A-Z].{{,68}}\n", run("--help").out)
    assert f"\n  hri {name}" in run(f"{name} --help").out


def test_the_demo_fits_a_screen_and_its_claims_hold(run):
    out = run("demo").out
    assert len(out.splitlines()) <= 32
    assert max(map(len, out.splitlines())) <= 80
    assert f"{hri.backend()} back end" in out
    assert "in 0 cells" in out
    assert "The bounds miss 0 of" in out
    assert "Bursts: 'lambda' at 00:42" in out
    assert re.search(r"5\. ([\d,]+) words.*\n.*solve gets \1 of", out)
    true, low, high = (
        int(n.replace(",", "")) for n in re.search(r"has (\S+) rows.\n.*: (\S+) to (\S+)\.", out).groups()
    )
    assert 0.98 * true < low < high < 1.02 * true


def test_solve_says_whether_it_is_exact_and_what_is_unexplained(run, tmp_path):
    counts = [1 + 300 // (1 + key) for key in range(1100)]
    rows = ["key,n", *(f"k{key},{count}" for key, count in enumerate(counts))]
    (tmp_path / "all.csv").write_text("\n".join(rows))
    (tmp_path / "most.csv").write_text("\n".join(rows[:1] + rows[2:]))
    run("count all.csv --axis key --weight n --length 1024 -o a.hri")
    result = run("query a.hri --from all.csv --solve")
    assert result.rows[1:] == [[f"k{key}", *[str(count)] * 3] for key, count in enumerate(counts)]
    assert "is exact" in result.err
    result = run("query a.hri --from most.csv --solve --no-interval --decode")
    assert result.rows[0] == ["key", "estimate", "decode"]
    assert float(re.search(r"not exact.* ([\d.]+)%", result.err)[1]) == pytest.approx(30100 / sum(counts), abs=1.5)
    assert "cannot be told" in run("query a.hri k1 --solve --signed").err
    assert "--solve" in run("query a.hri k1 --signed", 2).err
