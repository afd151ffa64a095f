"""`series`, `bursts` and `report`, and the pictures on a terminal."""

import json
import os
import re
import struct
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
from wcwidth import wcswidth

import hri
from tests.pictures.support import incident

pty, fcntl, termios = map(pytest.importorskip, ("pty", "fcntl", "termios"))


@pytest.fixture
def log(run):
    rows = [f"{60 * n},{page},GET\n" for n in range(30) for page in ["/a"] * 20 + ["=b"] * 5 + ["/c"] * 90 * (n == 7)]
    Path("log.csv").write_text("".join(["ts,page,verb\n", *rows]))


@pytest.mark.parametrize("how", ["tally --by page+verb", "count --axis page --axis verb:exact --track 9 --length 64"])
def test_a_log_gives_its_series_bursts_and_report(run, log, how):
    run(f"{how} log.csv --time ts -o a.hri")
    burst = {"page": "/c", "verb": "GET", "start": "1970-01-01T00:07:00Z", "value": 90, "low": 90, "high": 90}
    assert json.loads(run("bursts a.hri --json").out) == burst | {"usual": 0, "steps": 1}
    assert "no key stood" in run("bursts a.hri --last 5m").err
    assert [row[1] for row in run("series a.hri").rows] == ["total", *["25"] * 7, "115", *["25"] * 22]
    assert run("series a.hri /c GET =b GET --since 420 --until 480 --csv").out.splitlines() == [
        "page,verb,start,estimate,low,high",
        "/c,GET,1970-01-01T00:07:00Z,90,90,90",
        "'=b,GET,1970-01-01T00:07:00Z,5,5,5",
    ]
    Path("bursts.tsv").write_text(run("bursts a.hri").out)
    assert run("query a.hri --from bursts.tsv").rows[1][:3] == ["/c", "GET", "90"]
    for _ in range(2):
        run("report a.hri -o a.html")
    assert Path("a.html").read_text() == run("report a.hri -o -").out == hri.report(hri.load("a.hri"), title="a.hri")


def test_a_file_with_no_times_or_no_keys_says_how_to_make_one_that_has(run, log):
    run("tally log.csv --by page -o a.hri")
    for command in ("series", "bursts"):
        assert "tally --time COLUMN" in run(f"{command} a.hri", status=2).err
    run("count log.csv --axis page --length 64 --time ts -o b.hri")
    for command in ("bursts b.hri", "report b.hri -o b.html"):
        assert "b.hri tracks no keys. Count again with --track 1000" in run(command, status=2).err
    run("count log.csv --axis page --length 64 --time ts -o b.hri --track 1000")
    assert run("bursts b.hri").rows[1][0] == "/c" and not Path("b.html").exists()
    assert "whole number of steps" in run("series b.hri --last 90s", status=2).err


def test_a_report_replaces_only_a_report(run, log):
    run("tally log.csv --by page -o a.hri")
    assert "is not a report" in run("report a.hri -o log.csv", status=2).err
    assert "also an input" in run("report a.hri -o a.hri", status=2).err


def on_a_terminal(command, columns=80, **environment):
    leader, follower = pty.openpty()
    fcntl.ioctl(follower, termios.TIOCSWINSZ, struct.pack("4H", 24, columns, 0, 0))
    inherited = {name: value for name, value in os.environ.items() if name not in ("COLUMNS", "NO_COLOR")}
    environment = inherited | {"TERM": "xterm", "PYTHONIOENCODING": "utf-8"} | environment
    arguments, printed = [sys.executable, "-m", "hri", *command.split()], b""
    with subprocess.Popen(arguments, stdout=follower, stderr=subprocess.DEVNULL, env=environment) as process:
        os.close(follower)
        with suppress(OSError):
            while piece := os.read(leader, 2**16):
                printed += piece
    os.close(leader)
    assert process.returncode == 0
    return printed.decode().replace("\r\n", "\n")


@pytest.fixture(scope="module")
def incidents(tmp_path_factory):
    folder = tmp_path_factory.mktemp("incidents")
    for seed in range(2):
        line, _ = incident(seed)
        line.add("日本語のキー" * 20, time=line.starts[9], weight=900 * (1 - seed))
        line.save(folder / f"{seed}.hri")
    return folder


@pytest.mark.parametrize("columns", [36, 80])
@pytest.mark.parametrize("command", ["top 0.hri", "diff 0.hri 1.hri", "bursts 0.hri", "series 0.hri _hidden"])
def test_pictures_fit_the_terminal_and_keys_cannot_command_it(incidents, monkeypatch, command, columns):
    monkeypatch.chdir(incidents)
    printed = on_a_terminal(command, columns, NO_COLOR="1")
    assert "█" in printed and "\x1b" not in printed and "\u202e" not in printed
    assert all(0 <= wcswidth(line) <= columns and len(line) < columns + 20 for line in printed.split("\n"))


def test_bars_are_to_scale_and_only_a_terminal_gets_them(run, log):
    plain = on_a_terminal("tally log.csv --by page", 64, NO_COLOR="1")
    assert [line.split()[1:] for line in plain.splitlines()[1:3]] == [
        ["600"] * 3 + ["█" * 40],
        ["150"] * 3 + ["█" * 10],
    ]
    coloured = on_a_terminal("tally log.csv --by page", 64)
    assert coloured != plain == re.sub("\x1b\\[\\d+m", "", coloured)
    assert on_a_terminal("tally log.csv --by page", 64, TERM="dumb", PYTHONIOENCODING="ascii").count("#") == 56
    assert on_a_terminal("tally log.csv --by page --json") == run("tally log.csv --by page --json").out
    assert run("tally log.csv --by page -k 1").out == "page\tcount\tlow\thigh\n/a\t600\t600\t600\n"
