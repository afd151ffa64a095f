"""Rows in any order give the same steps, in about the same memory and work."""

import tracemalloc

import numpy as np
import pytest

import hri
from hri.timeline import _steps
from tests.failing import failures

TEMPLATES = {
    "plain": lambda: hri.Sketch(2**17),
    "tracked": lambda: hri.Sketch(2**17, track=50),
    "exact": lambda: hri.Sketch(hri.Exact(), hri.Hashed(2**13, 2), dtype="int16"),
    "counter": lambda: hri.Counter(memory="1MiB"),
}
KEYS = ["a", "é", 7, b"\xff", ("a", 2), "b" * 300, 2**70]


@pytest.fixture
def all_shelved(monkeypatch):
    monkeypatch.setattr(_steps, "_BYTES_LEFT_OPEN", 0)


def add(line, keys, **rest):
    return line.add(*[keys] * len(line._state.template._state.axes), **rest)


@pytest.mark.parametrize("make", TEMPLATES.values(), ids=TEMPLATES)
@pytest.mark.parametrize("backlog", [0, 20_000, 2**23])
def test_late_rows_give_each_step_what_its_own_rows_would(monkeypatch, all_shelved, make, backlog):
    monkeypatch.setattr(_steps, "_LEAST_BACKLOG", backlog)
    rng, line, expected = np.random.default_rng(0), hri.Timeline(make(), 1), [make() for _ in range(6)]
    for _ in range(20):
        keys = [KEYS[pick] for pick in rng.integers(len(KEYS), size=8)]
        seconds, weights = rng.integers(6, size=8), rng.integers(1, 9, size=8)
        for key, second, weight in zip(keys, seconds.tolist(), weights.tolist(), strict=True):
            step = expected[second]
            (step.update if isinstance(step, hri.Counter) else step.add)(
                *[[key]] * len(step._state.axes), weight=weight
            )
        add(line, keys, time=seconds, weight=weights)
        keys[:], seconds[:], weights[:] = ["other"] * 8, 0, 1000  # What waits must not be the caller's own.
    for second, step in enumerate(expected):
        found = hri.from_bytes(line.to_bytes()).between(second, second + 1)
        assert found == step
        if isinstance(step, hri.Counter):
            assert found.items() == step.items()
        elif step.track:
            assert dict(found.top()) == dict(step.top())


def test_a_late_row_that_cannot_go_in_is_refused_at_once(all_shelved):
    line = hri.Timeline(hri.Sketch(hri.Exact(["a", "b"]), dtype="int16"), 1)
    line.add("a", time=range(5), weight=10_000)
    line.add("a", time=[0, 0], weight=10_000)
    with pytest.raises(OverflowError):
        line.add("a", time=[1, 0], weight=10_000)
    with pytest.raises(KeyError, match="row 1"):
        line.add(["a", "c"], time=[2, 1])
    assert line.series("a")[1].tolist() == [30_000] + [10_000] * 4


def test_running_out_of_memory_loses_and_doubles_no_late_row(all_shelved):
    def make():
        line = hri.Timeline(hri.Sketch(hri.Exact()), 1)
        line.add("a", time=range(4))
        line.add("b", time=[0, 1])
        return line

    expected, places = make(), 0
    expected.add("c", time=[0, 1])
    for line, place in failures(make, lambda line: line._settle(), "settled"):
        line.add("c", time=[0, 1])
        assert line == expected, place
        places += 1
    assert places > 50


def peak_of(work):
    tracemalloc.start()
    result = work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return result, peak


def test_any_order_and_a_merge_take_about_the_memory_of_sorted_rows():
    rows = np.arange(1200)

    def filled(*runs):
        line = hri.Timeline(hri.Sketch(2**17), 20)
        for seconds in runs:
            for part in np.split(seconds, 6):
                line.add(part, time=part)
        return hri.from_bytes(line.to_bytes())

    expected, least = peak_of(lambda: filled(rows))
    halves = filled(rows[::2]), filled(rows[1::2])
    for work in (
        lambda: filled(rows[::-1]),
        lambda: filled(np.random.default_rng(0).permutation(rows)),
        lambda: filled(rows[::2], rows[1::2]),
        lambda: hri.merge(halves),
    ):
        line, peak = peak_of(work)
        assert line == expected and peak < 2 * least


def test_a_new_step_does_not_look_at_the_others(monkeypatch):
    class Watched(dict):
        passes = 0

        def counted(name):
            def method(self):
                Watched.passes += 1
                return getattr(dict, name)(self)

            return method

        __iter__, items, values = map(counted, ["__iter__", "items", "values"])

    for keep in (None, 100):
        line = hri.Timeline(hri.Sketch(8), 1, keep)
        line._state.steps.by_number = Watched()
        for second in range(500):
            line.add("a", time=second)
        assert Watched.passes < 10 and line.last().total == (keep or 500)
