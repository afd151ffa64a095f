"""What a command says that it saved, skipped or left out, beside what its files hold, when each stage fails."""

import errno
import re
import time
from pathlib import Path

import pytest

import hri
from hri._readers import source
from hri._storage import files, update
from hri._workers import checkpoint

T0 = 1_767_225_600
COUNT = "count in.csv --axis cat --length 256 --weight w"
KINDS = {
    "sketch": COUNT,
    "tracked pairs": f"{COUNT} --axis ts --track 5",
    "timeline": f"{COUNT} --time ts --step 1s",
    "short timeline": f"{COUNT} --time ts --step 1s --keep 3",
    "words": "words in.csv --length 32 --min-count 1",
}
every_kind = pytest.mark.parametrize("line", KINDS.values(), ids=KINDS)
both_ways = pytest.mark.parametrize("updates", ["", "--update"])
when_due = pytest.mark.parametrize("interval", ["1ms", "1h"])


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    """There is then a chance of a checkpoint every few rows."""
    monkeypatch.setattr(source, "PIECE", 512)


def write(rows, *more):
    lines = [f"cat,{T0 + row // 100},1" for row in range(rows)]
    Path("in.csv").write_bytes("\n".join(["cat,ts,w", *lines, *more, ""]).encode())


def rows_in(path):
    if not Path(path).exists():
        return 0
    found = hri.load(path)
    if isinstance(found, hri.WordSpace):
        return found.count("cat")  # To it, the header is a document too.
    return (found.last() if isinstance(found, hri.Timeline) else found).total


def said(pattern, text):
    """The last number that was given, since a long run brings its warnings up to date."""
    found = re.findall(pattern.replace("N", r"([\d,]+) (?:row|document)s?"), text)
    return int(found[-1].replace(",", "")) if found else 0


def failing(monkeypatch, owner, name, error, after):
    real, calls = getattr(owner, name), iter(range(after))

    def stand_in(*arguments):
        if next(calls, None) is None and "unsaved" not in str(arguments[1:]):
            raise error
        return real(*arguments)

    monkeypatch.setattr(owner, name, stand_in)


def whole(line, rows):
    """How many of so many good rows a file of this kind holds."""
    return rows + 1 if line.startswith("words") else min(rows, 300) if "--keep 3 " in f"{line} " else rows


@every_kind
@both_ways
@when_due
def test_a_fault_in_reading_saves_every_row_before_it(run, line, updates, interval):
    write(1000)
    with open("in.csv", "ab") as file:
        file.write(b"\xff,0,1\ncat,0,1\n")
    error = run(f"{line} --encoding utf-8 --checkpoint {interval} {updates} -o a.hri", 1).err
    assert said("with N saved in a.hri", error) == rows_in("a.hri") == whole(line, 1000)


@every_kind
@both_ways
@when_due
def test_a_fault_in_adding_saves_every_row_before_it(run, line, updates, interval):
    is_text = line.startswith("words")
    write(1000, "x" * (2**20 + 9) if is_text else f"cat,{T0 + 9},3000000000", f"cat,{T0 + 9},1")
    error = run(f"{line} {'--dtype int32' * (not is_text)} --checkpoint {interval} {updates} -o a.hri", 1).err
    assert said("with N saved in a.hri", error) == rows_in("a.hri") == whole(line, 1000)
    assert is_text or ("in.csv, line 1002: a cell would" in error and "nothing was changed" not in error)


def test_the_dtype_that_an_overflow_suggests_has_room(run):
    write(10, f"cat,{T0},3000000000")
    advice = re.search(r"--dtype \w+", run(f"{COUNT} --dtype int16 -o a.hri", 1).err)[0]
    run(f"{COUNT} {advice} -o a.hri")
    assert rows_in("a.hri") == 3_000_000_010


def test_periods_whose_sums_need_other_dtypes_are_compared(run):
    Path("in.csv").write_text(f"cat,ts,w\na,{T0},-30000\na,{T0 + 2},30000\na,{T0 + 3},30000\n")
    run(f"{KINDS['timeline']} --dtype int16 --track 5 -o a.hri")
    assert run("diff a.hri --last 2s").out.split()[-5:-2] == ["-30000", "60000", "90000"]


@pytest.mark.parametrize("bad", ["cat,soon,1", "cat"])
@pytest.mark.parametrize("strict", ["", "--strict"])
def test_the_advice_to_skip_a_bad_row_works(run, bad, strict):
    write(10, bad)
    error = run(f"{KINDS['timeline']} {strict} -o a.hri", 1).err
    assert "--skip-bad-rows" + ", in place of --strict," * bool(strict) + " leaves such rows out" in error
    run(f"{KINDS['timeline']} --skip-bad-rows -o a.hri")
    assert rows_in("a.hri") == 10


@every_kind
@pytest.mark.parametrize(("interval", "after"), [("1ms", 1), ("1h", 0)])
@pytest.mark.parametrize("stage", ["merging", "saving"])
def test_rows_that_an_update_cannot_take_go_to_a_file_beside_it(run, monkeypatch, line, interval, after, stage):
    line = line.replace("--keep 3", "--keep 30")
    write(100)
    run(f"{line} -o a.hri")
    write(1000)
    before = rows_in("a.hri")
    Path("a.unsaved-1.hri").touch()
    monkeypatch.setattr(checkpoint.time, "monotonic", iter(range(10**6)).__next__)
    if stage == "merging":
        failing(monkeypatch, update, "_add", MemoryError("out of memory."), after)
    else:
        failing(monkeypatch, files, "save", OSError(errno.EACCES, "Permission denied"), after)
    error = run(f"{line} --checkpoint {interval} --update -o a.hri", 1).err
    beside = rows_in("a.unsaved-2.hri")
    assert said("the last N, so look for them in a.unsaved-2.hri", error) == beside > 0
    assert not Path("a.unsaved-1.hri").stat().st_size
    if stage == "merging":
        assert said("with N saved in a.hri", error) == rows_in("a.hri") - before
    if stage == "saving" or not after:
        assert rows_in("a.hri") - before + beside == whole(line, 1000)


@every_kind
def test_rows_that_could_not_be_saved_are_counted(run, monkeypatch, line):
    write(1000)
    failing(monkeypatch, files, "save", OSError(errno.ENOSPC, "No space left on device"), 0)
    error = run(f"{line} --checkpoint 1h -o a.hri", 1).err
    assert said("the last N could not be saved", error) == 1000 + line.startswith("words")
    assert "saved in" not in error and not list(Path().glob("*.hri"))


def test_an_overflow_in_an_update_loses_no_row_and_its_advice_works(run):
    Path("in.csv").write_text("cat,w\n" + "a,1000000000\n" * 2)
    run(f"{COUNT} --dtype int32 -o a.hri")
    error = run(f"{COUNT} --checkpoint 30s --update -o a.hri", 1).err
    assert "the last 2 rows, so look for them in a.unsaved-1.hri" in error and "into a new one" in error
    assert hri.load("a.hri").estimate("a") == hri.load("a.unsaved-1.hri").estimate("a") == 2e9
    run(f"count in.csv {COUNT.removeprefix('count ')} {re.search('--dtype [a-z0-9]+', error)[0]} -o b.hri")
    assert hri.load("b.hri").estimate("a") == 4e9


@both_ways
@pytest.mark.parametrize("more", ["", "--checkpoint 1ms", "--workers 2"])
@pytest.mark.parametrize("order", [1, -1])
def test_the_rows_that_are_skipped_bad_too_old_and_held_add_up(run, updates, more, order):
    lines = [f"cat,{T0 + row // 100},1" for row in range(1000)][::order]
    for place, odd in [(10, f",{T0},1"), (500, "cat,soon,1"), (700, "cat"), (990, f"cat,{T0},")]:
        lines.insert(place, odd)
    Path("in.csv").write_text("\n".join(["cat,ts,w", *lines]))
    error = run(f"{KINDS['short timeline']} --skip-bad-rows {more} {updates} -o a.hri").err
    assert "2 bad rows" in error and said("skipped N with a missing", error) == 2
    assert (said("leaves out N", error), rows_in("a.hri")) == (700, 300) and "pushed" not in error


@both_ways
@pytest.mark.parametrize("more", ["", "--checkpoint 1h"])
@pytest.mark.parametrize("is_live", [True, False])
def test_a_wrong_clock_is_named_with_its_cost_and_the_advice_keeps_the_rows(run, updates, more, is_live):
    now = int(time.time()) if is_live else T0
    lines = [f"cat,{now - 600 + row // 10},1" for row in range(4000)]
    Path("in.csv").write_text("\n".join(["cat,ts,w", *lines[:3000], f"dog,{now + 7200},1", *lines[3000:]]))
    line = f"{COUNT} --time ts --keep 60 {more} {updates} --skip-bad-rows"
    error = run(f"{line} -o a.hri").err
    assert time.strftime("%FT%TZ", time.gmtime(now + 7200)) in error
    assert said("has pushed N", error) == 4001 - rows_in("a.hri") == 4000
    if is_live:
        advice = re.search("--max-ahead \\w+", error)[0]
        assert "1 bad row" in run(f"{line} {advice} -o b.hri").err and rows_in("b.hri") == 4000
        assert "1 bad row" in run("count in.csv --skip-bad-rows --update -o b.hri").err and rows_in("b.hri") == 8000
