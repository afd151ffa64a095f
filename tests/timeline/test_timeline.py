"""A timeline's periods, beside sketches that are built from just their rows."""

import datetime
import json
import pickle
import time
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hri
from hri.timeline import _steps
from tests.failing import failures
from tests.reference import both_back_ends

T0 = 1_767_225_600  # 2026-01-01
TEMPLATES = [
    lambda: hri.Sketch(64, track=3),
    lambda: hri.Sketch(hri.Exact(), hri.Hashed(16, 2), dtype="int32"),
]
ROWS = st.lists(st.tuples(st.sampled_from("abcdefg"), st.integers(-200, 700), st.integers(-5, 9)), min_size=1)


def keys_for(sketch, names):
    return [list(names)] * len(sketch.axes)


def built_from(make, rows):
    sketch = make()
    sketch.add(*keys_for(sketch, [key for key, _, _ in rows]), weight=[weight for _, _, weight in rows])
    return sketch


@pytest.fixture(params=["open", "shelved"])
def shelving(request, monkeypatch):
    if request.param == "shelved":
        monkeypatch.setattr(_steps, "_BYTES_LEFT_OPEN", 0)


@both_back_ends
@pytest.mark.parametrize("make", TEMPLATES)
@given(rows=ROWS, keep=st.none() | st.integers(1, 9), shards=st.integers(1, 4), size=st.integers(1, 20))
def test_periods_hold_just_their_rows_whatever_the_order_of_rows_and_merges(shelving, make, rows, keep, shards, size):
    parts = [hri.Timeline(make(), "1m", keep) for _ in range(shards)]
    for number, start in enumerate(range(0, len(rows), size)):
        names, times, weights = zip(*rows[start : start + size], strict=True)
        parts[number % shards].add(*keys_for(make(), names), time=list(times), weight=list(weights))
    line = hri.from_bytes(hri.merge(reversed(parts)).to_bytes())
    end = max(second for _, second, _ in rows) // 60 * 60 + 60
    for steps in range(1, (keep or 16) + 1):
        start = end - 60 * steps
        assert line.last(f"{steps}m") == built_from(make, [row for row in rows if start <= row[1]])
        assert line.between(start, start + 60) == built_from(make, [row for row in rows if 0 <= row[1] - start < 60])
    alone = hri.Timeline(make(), 60, keep)
    for key, second, weight in sorted(rows):
        alone.add(*[key] * len(make().axes), time=second, weight=weight)
    assert alone == line == sum(parts) == pickle.loads(pickle.dumps(line))


def test_add_says_how_many_rows_were_too_old():
    line = hri.Timeline(hri.Sketch(64), 10, keep=2)
    assert line.add(["a", "b", "c", "d"], time=[0, 35, 19, 20]) == 2
    assert (line.add("e", time=19.9), line.add("e", time=20), line.add({"f": 2, "g": 3}, time=0)) == (1, 0, 2)
    assert line.last().total == 3
    assert line.starts.astype(int).tolist() == [20, 30]
    with pytest.warns(UserWarning, match="from before 1970-01-01T00:00:20Z are no longer kept"):
        assert line.last(30).total == 3


def test_once_a_burst_has_left_the_window_the_steady_keys_lead_again():
    line, steady = hri.Timeline(hri.Sketch(2**14, track=20), "1m", keep=5), [f"page {n}" for n in range(10)]
    for minute in range(12):
        line.add(steady, time=T0 + 60 * minute, weight=range(100, 110))
        if minute == 3:
            line.add([f"bot {n}" for n in range(15)], time=T0 + 180, weight=10**4)
        top = [key for key, _ in line.last("5m").top(k=10)]
        assert all(key.startswith("bot") for key in top) if 3 <= minute < 8 else top == steady[::-1]


def test_series_has_a_zero_for_a_silent_step_and_decay_halves_with_age():
    line = hri.Timeline(hri.Sketch(1024, dtype="int32", track=5), "1m")
    line.add("a", time=[T0, T0 + 60, T0 + 180], weight=[8, 4, 1])
    starts, values = line.series("a")
    assert starts.tolist() == [datetime.datetime(2026, 1, 1, 0, minute) for minute in range(4)]
    assert (values.dtype, values.tolist()) == (np.float64, [8, 4, 0, 1])
    assert line.series(iter(["b", "a"]))[1].tolist() == [[0, 8], [0, 4], [0, 0], [0, 1]]
    decayed = line.decayed("1m")
    assert (decayed.dtype, decayed.top(), decayed.total) == (np.float64, [("a", 3.0)], 3.0)
    assert [len(each) for each in line.empty_like().series("a")] == [0, 0]
    assert line.empty_like().last("1h").total == 0


def test_a_timeline_of_word_spaces_holds_just_its_documents():
    texts, times = ["the cat sat", "a dog sat", "the bird flew", "a cat ran"], [70, 10, 130, 75]
    line = hri.Timeline(hri.WordSpace(32, min_count=1), "1m", keep=2)
    assert line.add(iter(texts[:3]), time=iter(times[:3])) == 1
    line.add_table({"text": [texts[3], None], "ts": [75, 80]}, columns=["text"], missing="skip")
    expected = hri.WordSpace(32, min_count=1)
    expected.add([texts[0], texts[3]])
    assert hri.from_bytes(line.to_bytes(compress=True)).between(60, 120) == expected
    assert line.series("cat")[1].tolist() == [2, 0] and line.series(["cat", "bird"])[1].tolist() == [[2, 0], [0, 1]]
    with pytest.raises(ValueError, match="one for each"):
        line.add(texts, time=[1, 2])
    with pytest.raises(TypeError, match="cannot decay"):
        line.decayed("1m")


@pytest.mark.parametrize("make", [dict, pd.DataFrame, pl.DataFrame, pa.table, lambda each: pl.LazyFrame(each)])
def test_tables_with_zoned_times_fall_in_their_steps(make):
    zone = datetime.timezone(datetime.timedelta(hours=2))
    when = [datetime.datetime(2026, 1, 1, 2, minute, tzinfo=zone) for minute in (0, 1, 1)]
    line = hri.Timeline(hri.Sketch(hri.Hashed(64, name="k")), "1m")
    table = make({"k": ["a"] * 4, "w": [1, 2, 3, 4], "at": [*when, None]})
    assert line.add_table(table, "w", "at", missing="skip") == 1
    assert (line.starts.astype(int).tolist(), line.series("a")[1].tolist()) == ([T0, T0 + 60], [1, 5])
    with pytest.raises(ValueError, match="time, row 3: the time is missing"):
        line.add_table(table, "w", "at")


def test_a_call_that_fails_in_a_later_step_changes_nothing():
    line = hri.Timeline(hri.Sketch(hri.Exact(["a", "b"]), dtype="int16"), 1, keep=9)
    line.add("a", time=[0, 5], weight=[1, 30_000])
    before = line.to_bytes()
    with pytest.raises(OverflowError):
        line.add("a", time=[0, 3, 5, 8], weight=10_000)
    with pytest.raises(KeyError, match="row 2"):
        line.add(["a", "b", "c"], time=[7, 0, 5])
    with pytest.raises(ValueError, match="time, row 1: 'noon' is not a time"):
        line.add("a", time=["1970-01-01", "noon"])
    assert line.to_bytes() == before


def test_a_time_far_past_the_clock_is_refused_unless_asked_for():
    next_week = time.time() + 7 * 86_400
    for bad in (next_week, [T0, next_week], 1000 * T0):
        with pytest.raises(ValueError, match="milliseconds"):
            hri.Timeline(hri.Sketch(8)).add("a", time=bad)
    assert hri.Timeline(hri.Sketch(8), future=True).add("a", time=next_week) == 0


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda line: line.last("90s"), ValueError, "not a whole number of steps of 1m. Use 2m"),
        (lambda line: line.between(T0 + 0.5, None), ValueError, "Use 2026-01-01T00:00:00Z or 2026-01-01T00:01:00Z"),
        (lambda line: line.between(120, 60), ValueError, "Swap"),
        (lambda line: line + hri.Timeline(hri.Sketch(8), "2m"), hri.IncompatibleError, "step 60 on the left"),
        (lambda line: line + hri.Timeline(hri.Sketch(8), "1m", 5), hri.IncompatibleError, "keep None on the left"),
        (lambda line: line + hri.Timeline(hri.Sketch(8, seed=1)), hri.IncompatibleError, "seed"),
        (lambda line: line + hri.Timeline(hri.WordSpace()), hri.IncompatibleError, "a word space on the right"),
        (lambda line: hri.Timeline(line), TypeError, "a Sketch or a WordSpace"),
        (lambda line: hri.Timeline(hri.Sketch(8), "0.5s"), ValueError, "whole number of seconds"),
        (lambda line: hri.Timeline(hri.Sketch(8), "1 month"), ValueError, "such as 30s"),
        (lambda line: hri.Timeline(hri.Sketch(2**20), "1s", 10**8), MemoryError, "100,000,000 steps would take"),
    ],
)
def test_what_cannot_be_done_names_its_cause(call, error, message):
    with pytest.raises(error, match=message):
        call(hri.Timeline(hri.Sketch(8), "1m"))


def test_memory_is_that_of_the_kept_steps_however_long_the_stream():
    line, held = hri.Timeline(hri.Sketch(2**12, track=10), 1, keep=4), []
    tracemalloc.start()
    for second in range(600):
        line.add(np.arange(50) + second, time=second)
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert line.nbytes == 4 * 8 * 2**12
    assert min(held[-100:]) < min(held[50:150]) + line.nbytes


def test_a_large_step_with_few_rows_is_held_and_saved_small():
    line = hri.Timeline(hri.Sketch(2**20), 1)
    tracemalloc.start()
    line.add(np.arange(300), time=np.arange(300) // 10)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * 2**23 and len(line.to_bytes()) < 50_000
    assert line.series(25)[1].tolist() == [0, 0, 1] + [0] * 27


def test_copies_and_mapped_files_are_changed_apart(tmp_path):
    line = hri.Timeline(hri.Sketch(8), 1)
    line.add("a", time=0, weight=0.5)
    line.save(tmp_path / "a.hri")
    loaded = hri.load(tmp_path / "a.hri", mmap=True)
    for changed in (line.copy(), loaded.copy(), loaded):
        changed.add("a", time=0)
        assert (changed.last().total, line.last().total) == (1.5, 0.5)
    assert hri.load(tmp_path / "a.hri") == line != loaded
    assert hri.Timeline.from_spec(json.loads(json.dumps(line.spec))) == line.empty_like()


def test_workers_build_what_one_pass_does():
    parts = [(["a", "b"], [0, 61]), {"k": ["c"], "ts": [200]}, (["d"], 130)]
    line = hri.Timeline(hri.Sketch(hri.Exact(name="k")), "1m", keep=3)
    built = hri.parallel.build(line, parts, workers=2)
    line.add(["a", "b", "c", "d"], time=[0, 61, 200, 130])
    assert built == line


def test_integers_that_are_really_dates_are_warned_of():
    with pytest.warns(UserWarning, match="20260131 look like dates"):
        hri.Timeline(hri.Sketch(8), "1d").add("a", time=[20260131, 20260201])
    assert hri.Timeline(hri.Sketch(8), "1d").add("a", time=[20260131, 20260132]) == 0


@pytest.mark.parametrize("call", ["add", "+="])
def test_running_out_of_memory_anywhere_leaves_a_timeline_as_it_was(call):
    before = hri.Timeline(hri.Sketch(hri.Exact()), 1, keep=3)
    before.add(["a", "b", "c"], time=[0, 1, 2])
    other, rows = before.empty_like(), {"time": [1, 3, 2]}
    other.add(["a", "d", "e"], **rows)
    change = (lambda line: line.add(["a", "d", "e"], **rows)) if call == "add" else (lambda line: line.__iadd__(other))
    places = []
    for line, place in failures(before.copy, change, "put"):
        assert line == before, place
        change(line)
        assert line == before + other, place
        places.append(place)
    assert len(places) > 50


def test_a_table_and_the_same_rows_streamed_leave_out_as_many():
    seconds = T0 + np.arange(200_000) // 13
    whole, streamed = (hri.Timeline(hri.Sketch(hri.Hashed(64, name="k")), 1, keep=20) for _ in range(2))
    table = pa.table({"k": seconds % 7, "ts": seconds})
    left_out = whole.add_table(table), streamed.add_table(iter(table.to_batches(5000)))
    assert left_out == (200_000 - whole.last().total,) * 2 and whole == streamed
    assert whole.empty_like().add(iter(seconds.tolist()), time=iter(seconds.tolist())) == left_out[0]


def test_a_period_that_outgrows_the_dtype_gets_a_wider_one():
    line = hri.Timeline(hri.Sketch(64, dtype="int16", track=3), 1)
    line.add("a", time=[0, 1, 2], weight=30_000)
    assert (line.last(1).dtype, line.last().dtype, line.last().top()) == (np.int16, np.int32, [("a", 90_000)])
    assert "90,000" in line._repr_html_()


def test_the_guard_against_wrong_clocks_can_be_set_and_is_kept_by_files_and_sums():
    now, line = time.time(), hri.Timeline(hri.Sketch(64), "1m", 60, future="5m")
    for each in (line, hri.from_bytes(line.to_bytes()), line.empty_like(), hri.Timeline(hri.Sketch(64), 60, 60) + line):
        assert each.add("a", time=now + 200) == 0 and "future='5m'" in repr(each)
        with pytest.raises(ValueError, match="in the future"):
            each.add("a", time=now + 400)
    with pytest.raises(ValueError, match=r"future=.* must be a length of time"):
        hri.Timeline(hri.Sketch(64), future="soon")


def test_a_time_ahead_of_the_clock_that_pushes_rows_out_is_warned_of():
    now, line = time.time(), hri.Timeline(hri.Sketch(64), "1m", 60)
    line.add("a", time=now - np.arange(500))
    wrong = line.empty_like()
    wrong.add("b", time=now + 7200)
    for change in (lambda: line + wrong, lambda: wrong + line, lambda: line.add("b", time=now + 7200)):
        with pytest.warns(UserWarning, match="ahead of the clock, and has pushed 500 rows.*future='5m'"):
            change()
