"""Real processes on real pipes, fed slowly and stopped."""

import signal
import subprocess
import sys
import time
from contextlib import suppress

import pytest

import hri

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="it sends POSIX signals")
COUNT = "count - --axis k:exact --checkpoint 0.1s -o a.hri"


@pytest.fixture
def start(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    started = []

    def command(line):
        arguments = [sys.executable, "-m", "hri", *line.split()]
        started.append(subprocess.Popen(arguments, stdin=subprocess.PIPE, stderr=subprocess.PIPE, bufsize=0))
        return started[-1]

    yield command
    for process in started:
        with process:
            process.kill()


def total():
    with suppress(FileNotFoundError):
        found = hri.load("a.hri")
        return found.count("cat") if isinstance(found, hri.WordSpace) else getattr(found, "last", lambda: found)().total


def wait_for(expected):
    deadline = time.monotonic() + 30
    while total() != expected:
        assert time.monotonic() < deadline, total()
        time.sleep(0.02)


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGINT, getattr(signal, "SIGHUP", None)])
@pytest.mark.parametrize(
    ("line", "header", "row"),
    [
        (COUNT, b"k,ts\n", b"cat,5\n"),
        (f"{COUNT} --time ts --keep 3 --update", b"k,ts\n", b'"c\nat",5\n'),
        (f"{COUNT} --update --encoding cp1252", b"", b'{"k": "c\xe4t"}\n'),
        (f"{COUNT} --regex (?P<k>.+)", b"", b"a c\xe4t\n"),
        ("words - --min-count 1 --checkpoint 0.1s --update -o a.hri", b"", b"cat sat\n"),
    ],
)
def test_whole_rows_reach_the_file_while_the_pipe_is_silent_and_when_stopped(start, line, header, row, stop):
    process = start(line)
    process.stdin.write(header + row + row[:4])
    wait_for(1)
    process.stdin.write(row[4:] + row)
    wait_for(3)
    process.stdin.write(100 * row + row[:4])
    process.send_signal(stop)
    assert process.wait(30) == 128 + stop
    assert total() == 103 and b"stopped, with 103" in process.stderr.read()


def test_a_wrong_clock_is_told_at_the_next_checkpoint_and_the_count_of_saved_rows_is_true(start):
    process, now = start(f"{COUNT} --time ts --keep 60"), int(time.time())
    process.stdin.write(b"k,ts\n" + b"a,%d\n" % now * 3000)
    wait_for(3000)
    process.stdin.write(b"b,%d\n" % (now + 7200))
    told = process.stderr.readline().decode()
    assert time.strftime("%FT%TZ", time.gmtime(now + 7200)) in told and "3,000 rows" in told
    process.stdin.write(b"a,%d\n" % now * 1000)
    process.terminate()
    rest = process.stderr.read().decode()
    assert process.wait(30) == 143 and total() == 1 and "4,000 rows" in rest and "with 1 row saved" in rest


def test_under_nohup_a_hang_up_stops_nothing(start):
    before = signal.signal(signal.SIGHUP, signal.SIG_IGN)
    process = start(COUNT)
    signal.signal(signal.SIGHUP, before)
    process.stdin.write(b"k\na\n")
    wait_for(1)
    process.send_signal(signal.SIGHUP)
    process.communicate(b"a\n")
    assert (process.returncode, total()) == (0, 2)


def test_two_writers_and_a_restart_count_each_row_once(start):
    writers = [start(f"{COUNT} --update") for _ in range(2)]
    for number in range(20):
        for writer in writers:
            writer.stdin.write(b"k\n" * (number == 0) + b"a\n" * 5)
        time.sleep(0.03)
    wait_for(200)
    writers[0].kill()
    writers[1].stdin.close()
    again = start("count - --checkpoint 1h --update -o a.hri")
    again.communicate(b"k\nb")
    assert (writers[1].wait(30), again.returncode) == (0, 0)
    assert hri.load("a.hri").estimate(["a", "b"]).tolist() == [200, 1]


@pytest.mark.parametrize("delay", [0, 0.013, 0.11])
def test_after_a_kill_the_file_holds_the_first_rows_and_no_others(start, delay):
    process, number = start(COUNT.replace("0.1s", "1ms")), 0
    process.stdin.write(b"k\n")
    while not total():
        process.stdin.write(b"".join(b"%d\n" % (number + row) for row in range(200)))
        number += 200
    process.stdin.write(b"".join(b"%d\n" % (number + row) for row in range(50_000)))
    time.sleep(delay)
    process.kill()
    process.wait()
    saved = hri.load("a.hri")
    assert list(saved.axes[0].labels) == list(map(str, range(int(saved.total)))) and (saved.state == 1).all()


def test_the_rows_before_a_bad_one_are_saved(start):
    process = start(f"{COUNT} --weight w")
    _, error = process.communicate(b"k,w\na,1\nb,2\nc,oops\nd,4\n")
    assert (process.returncode, total()) == (1, 3) and b"line 4" in error and b"saved in a.hri" in error


def test_without_checkpoints_a_stopped_command_says_what_is_lost(start):
    process = start("count - --axis k -o a.hri")
    process.stdin.write(b"k\n" + b"a\n" * 2_000_000)
    process.terminate()
    process.stdin.close()
    error = process.stderr.read()
    assert process.wait() == 143 and total() is None and b"is lost" in error and b"--checkpoint 30s" in error


def test_a_torn_quote_does_not_swallow_the_rows_that_follow(start):
    process = start(f"{COUNT} --skip-bad-rows")
    process.stdin.write(b'k,n\na,1\n"b,1\n' + b"c,1\n" * 20)
    wait_for(21)
    process.stdin.write(b'"d,1\ne,1\n')
    process.terminate()
    assert (process.wait(30), total()) == (143, 22) and b"2 bad rows" in process.stderr.read()


def test_words_reads_one_pipe_while_it_writes_another():
    command = [sys.executable, "-m", "hri", "words", "-", "--min-count", "1", "-o", "-"]
    assert hri.from_bytes(subprocess.run(command, input=b"a b a", capture_output=True).stdout).count("a") == 2
