import gzip
import os
import signal
import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path

import pandas as pd
import pytest

import hri
from hri._fill import tables
from tests.reference import snapshot
from tests.workers import jobs

HRI = [sys.executable, "-m", "hri"]


def test_count_equals_add_table_on_what_pandas_reads(run):
    result = run("count flights.csv --axis tailnum --axis origin+dest --weight distance --missing NA -o a.hri")
    expected = hri.Sketch(hri.Hashed(1024, name="tailnum"), hri.Hashed(1024, name="origin+dest"))
    assert expected.add_table(pd.read_csv("flights.csv"), "distance", missing="skip") == 3
    assert (hri.load("a.hri"), result.out) == (expected, "")
    assert "skipped 3 rows" in result.err
    assert "line 5" in result.err
    assert "--missing NA" in run("count flights.csv --axis tailnum -o a.hri").err


@pytest.mark.parametrize(
    ("options", "shape"),
    [
        ("--axis dest", (2**20,)),
        ("--axis dest --axis origin --axis month --dtype int16", (256, 128, 128)),
        ("--axis dest --axis month:exact", (1024, 2)),
        ("--axis dest:4096 --axis origin", (4096, 256)),
        ("--axis dest:16 --axis origin --length 64", (16, 64)),
        ("--axis dest --axis origin --memory 8MB", (1024, 512)),
    ],
)
def test_lengths(run, options, shape):
    run(f"count flights.csv {options} -o a.hri")
    assert hri.load("a.hri").shape == shape


def test_a_column_really_named_so_wins(run):
    Path("odd.csv").write_text("a,b,a+b,t:exact\n1,2,x,y\n")
    run("count odd.csv --axis a+b --axis t:exact --length 64 -o a.hri")
    run("fold a.hri --length 32 -o a.hri")
    assert run("query a.hri x y").rows[0][:3] == ["a+b", "t:exact", "estimate"]
    assert hri.load("a.hri").decode("x", "y") == 1


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("count flights.csv -o a.hri", 2, "--axis"),
        ("count flights.csv --axis plane -o a.hri", 1, "The columns are 'tailnum'"),
        ("count flights.csv gone.csv --axis dest -o a.hri", 1, "gone.csv"),
        ("count flights.csv --axis dest --length 1000 -o a.hri", 2, "512 or 1024"),
        ("count flights.csv --axis dest --length 4294967296 --axis month -o a.hri", 2, "would take"),
        ("count flights.csv --axis dest:exact --memory 1MB -o a.hri", 2, "grows"),
        ("count flights.csv --axis dest --memory 10 -o a.hri", 2, "too small"),
        ("count flights.csv --axis dest --weight origin -o a.hri", 1, "line 2: 'EWR'"),
        ("count flights.csv --axis tailnum --strict -o a.hri", 1, "line 6"),
        ("count flights.csv --axis dest -o flights.csv", 2, "also an input"),
        ("count flights.csv --axis dest -o text.txt", 2, "not an hri file"),
        ("count flights.csv --axis dest -o .", 2, "folder"),
        ("count flights.csv --axis dest -o gone/a.hri", 1, "cannot write gone/a.hri"),
        ("count flights.csv --axis origin --update -o a.hri", 1, "axes"),
        ("count flights.csv --axis dest:exact --update -o a.hri", 1, "length 64"),
        ("count flights.csv --length 128 --update -o a.hri", 1, "length 64"),
        ("count flights.csv --seed 2 --update -o a.hri", 1, "seed 1"),
        ("count flights.csv --dtype int32 --update -o a.hri", 1, "dtype"),
        ("count flights.csv --weight distance --update -o a.hri", 1, "weight None"),
        ("count flights.csv --axis dest --workers 2 -o .", 2, "hri: . is a folder"),
        ("words text.txt --update -o a.hri", 1, "holds a sketch"),
        ("words text.txt --window-weights 1,2 -o a.hri", 2, "as many"),
        ("words a.hri -o b.hri", 1, "a.hri"),
        ("merge a.hri ./a.hri -o b.hri", 2, "same file"),
        ("merge a.hri flights.csv -o a.hri", 1, "flights.csv is not an hri file"),
        ("fold a.hri --length 128 -o a.hri", 2, "only shortens"),
        ("export a.hri -o vectors.txt", 1, "holds a sketch"),
        ("export a.hri -o text.txt", 2, "not a file of word2vec"),
    ],
)
def test_a_failed_command_says_why_and_leaves_every_file_as_it_was(run, line, status, message):
    run("count flights.csv --axis dest --length 64 --seed 1 -o a.hri")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert message in run(line, status).err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_update_keeps_the_files_options(run):
    run("count flights.csv --axis month:exact --axis origin+dest --seed 5 --dtype int32 --update -o a.hri")
    once = hri.load("a.hri")
    run("count flights.csv --update --seed 5 -o a.hri")
    assert snapshot(hri.load("a.hri")) == snapshot(once * 2)


def test_updates_at_the_same_time_lose_no_rows(run):
    command = [*HRI, "count", "flights.csv", "--axis", "dest", "--update", "-o", "a.hri"]
    assert [process.wait() for process in [subprocess.Popen(command) for _ in range(5)]] == [0] * 5
    assert (hri.load("a.hri").decode("IAH"), sorted(os.listdir())) == (15, ["a.hri", "flights.csv", "text.txt"])


def test_merge_adds_files_and_names_the_one_that_does_not_fit(run):
    for name, seed in [("a", 1), ("b", 1), ("c", 2)]:
        run(f"count flights.csv --axis dest:64 --seed {seed} -o {name}.hri")
    run("merge a.hri -o a.hri b.hri")
    assert hri.load("a.hri") == hri.load("b.hri") * 2
    assert "seed 1 on the left and 2 on the right" in (error := run("merge a.hri b.hri c.hri -o d.hri", 1).err)
    assert "c.hri does not fit" in error


def test_workers_give_the_result_and_the_warnings_of_one_pass(run, monkeypatch):
    monkeypatch.setattr(tables, "_TASK_BYTES", 10_000)
    table = jobs.flights()
    table.loc[::7, "plane"] = 'a "quoted"\nline, break'
    table.loc[[1500, 2500], "plane"] = None
    table.to_csv("big.csv", index=False)
    table[["miles", "day", "plane"]].to_csv("other.csv.gz", index=False)
    line = "count big.csv other.csv.gz --axis plane:64 --axis day:exact --weight miles"
    alone, shared = run(f"{line} -o a.hri"), run(f"{line} --workers 2 -o b.hri")
    assert Path("a.hri").read_bytes() == Path("b.hri").read_bytes()
    assert alone.err == shared.err != ""
    assert run(f"{line} --strict -o a.hri", 1).err == run(f"{line} --strict --workers 2 -o a.hri", 1).err
    assert "it is compressed" in run("count other.csv.gz --axis day --workers 2 -o a.hri").err


def test_words_equals_the_library_for_folders_workers_and_updates(run):
    Path("texts").mkdir()
    texts = jobs.texts()
    Path("texts/a.txt").write_text("\n".join(texts[:200]))
    Path("texts/b.gz").write_bytes(gzip.compress("\n".join(texts[200:]).encode()))
    Path("stop.txt").write_text("W1\nw2\n")
    Path("weights.csv").write_text("word,weight\nW3,5\n")
    options = "--length 64 --window 2 --window-weights 3,1 --stop-words stop.txt --word-weights weights.csv"
    expected = hri.WordSpace(64, window=2, window_weights=[3, 1], stop_words=["w1", "w2"], word_weights={"w3": 5})
    expected.add(texts)
    run(f"words texts {options} --workers 2 -o a.hri")
    run(f"words texts/a.txt {options} -o b.hri")
    run("words texts/b.gz --stop-words stop.txt --update -o b.hri")
    assert hri.load("a.hri") == hri.load("b.hri") == expected
    assert "window 2" in run("words texts --window 3 --update -o b.hri", 1).err
    assert "stop_words" in run("words texts --stop-words text.txt --update -o b.hri", 1).err


@pytest.mark.parametrize("context", ["window", "document"])
def test_a_very_long_line_or_file_is_one_document(run, context):
    text = " ".join(jobs.texts() * 250)
    Path("line.txt").write_text(text)
    Path("lines.txt").write_text(text.replace(" ", "\n"))
    run(f"words line.txt --context {context} --length 64 -o a.hri")
    run(f"words lines.txt --context {context} --length 64 --document file -o b.hri")
    expected = hri.WordSpace(64, context=context)
    expected.add([text.split()])
    assert hri.load("a.hri") == hri.load("b.hri") == expected


def test_too_little_text_names_the_option(run):
    Path("empty.txt").touch()
    for name in ("text.txt", "empty.txt"):
        assert "--min-count" in run(f"words {name} -o a.hri").err


def test_standard_input_and_ctrl_c(run):
    command = [*HRI, "count", "-", "--axis", "k", "-o", "a.hri"]
    subprocess.run(command, input=gzip.compress(b"k\nx\nx\n"), check=True)
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdin.write(b"k\n" + b"x\n" * 10**6)  # More than a pipe holds, so it is reading by now.
        process.send_signal(signal.SIGINT)
        lost, last = process.communicate(timeout=60)[1].splitlines()
        assert (last, process.returncode) == (b"hri: interrupted.", 130) and b"--checkpoint" in lost
    assert hri.load("a.hri").decode("x") == 2


def test_update_remembers_the_weight_and_the_documents_and_merge_warns_of_a_mix(run):
    run("count flights.csv --axis dest --weight distance -o a.hri")
    run("count flights.csv --update -o a.hri")
    assert hri.load("a.hri").decode("MIA") == 2 * 1089
    run("count flights.csv --axis dest -o b.hri")
    assert "mixes sums of 'distance' on the left with counts of rows" in run("merge a.hri b.hri -o c.hri").err
    run("words text.txt --document file -o w.hri")
    once = hri.load("w.hri")
    run("words text.txt --update -o w.hri")
    assert hri.load("w.hri") == once + once


def test_an_unknown_back_end_is_no_traceback():
    result = subprocess.run([*HRI, "demo"], env=os.environ | {"HRI_BACKEND": "gpu"}, capture_output=True, text=True)
    assert result.stderr == "hri: HRI_BACKEND must be 'native' or 'numpy', got 'gpu'.\n"


def test_the_bar_of_local_workers_moves_by_bytes(run, monkeypatch):
    moves = []
    monkeypatch.setattr("hri.cli.output.progress", lambda total: nullcontext(moves.append))
    Path("big.csv").write_text("k\n" + "".join(f"key {row}\n" for row in range(600_000)))
    run("count big.csv --axis k --workers 2 -o a.hri")
    assert len(list(filter(None, moves))) > 2 and sum(moves) == Path("big.csv").stat().st_size
