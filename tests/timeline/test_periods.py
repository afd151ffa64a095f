"""Reading single elements over a period gives what the sum of its steps would."""

import collections

import numpy as np
import pytest

import hri
from hri import Counter, Exact, Hashed, Sketch, Timeline

T0 = 1_767_225_600
SKETCHES = {
    "small": lambda: Sketch(64),
    "packed": lambda: Sketch(2**18),
    "int16": lambda: Sketch(2**20, dtype="int16"),
    "float32": lambda: Sketch(256, dtype="float32", track=5),
    "two hashed": lambda: Sketch(Hashed(32, 4), Hashed(16, 2), dtype="int32"),
    "growing": lambda: Sketch(Hashed(2**16, 2), Exact()),
    "fixed": lambda: Sketch(Exact(300), Hashed(8, 2), dtype="int64"),
    "labels alone": lambda: Sketch(Exact()),
}


def rows(seed, ndim, count=600):
    rng = np.random.default_rng(seed)
    keys = [(rng.zipf(1.3, count) % size).tolist() for size in (300, 12)[:ndim]]
    return keys, np.sort(rng.integers(T0, T0 + 1200, count)), rng.integers(1, 40, count)


@pytest.mark.parametrize("is_loaded", [False, True])
@pytest.mark.parametrize("name", SKETCHES)
def test_an_estimate_is_that_of_a_sketch_of_the_periods_rows(backend, name, is_loaded):
    line = Timeline(template := SKETCHES[name]())
    keys, times, weights = rows(0, len(template.axes))
    line.add(*keys, time=times, weight=weights)
    line = hri.from_bytes(line.to_bytes()) if is_loaded else line
    asked = [[*column[:30], 299] for column in keys]
    for period, is_in in [
        ({}, times > 0),
        ({"last": "5m"}, times >= T0 + 900),
        ({"start": T0 + 120, "end": T0 + 600}, (times >= T0 + 120) & (times < T0 + 600)),
        ({"end": T0}, times < 0),
    ]:
        alone = template.empty_like()
        alone.add(*(np.array(column)[is_in] for column in keys), weight=weights[is_in])
        expected = alone.estimate(*asked).tolist()
        assert line.estimate(*map(iter, asked), **period).tolist() == expected
        assert [line.estimate(*element, **period) for element in zip(*asked, strict=True)] == expected


@pytest.mark.parametrize(
    "template", [Sketch(2**18), Sketch(Hashed(2**14, 2), Exact()), Counter(memory="64KiB")], ids=repr
)
def test_a_window_follows_every_row_whether_it_is_new_late_or_merged(backend, template):
    rng, line, truth = np.random.default_rng(1), Timeline(template, "1s", keep=8), collections.Counter()
    ndim, newest = len(template._state.axes), 0
    for turn in range(250):
        element, second = ("a", int(rng.integers(1 + turn // 8)))[:ndim], max(0, turn // 10 - int(rng.integers(4)))
        if turn % 7 == 0:
            other = line.empty_like()
            other.add(*element, time=second)
            line += other
        else:
            line.add(*([key] if turn % 3 else key for key in element), time=second)
        truth[element, second] += 1
        newest = max(newest, second)
        for length in (1, 3):
            assert line.estimate(*element, last=length) == sum(truth[element, newest - n] for n in range(length))


@pytest.mark.parametrize("template", [Counter(memory="1KiB"), Counter(memory="64KiB"), Sketch(64, track=4)], ids=repr)
def test_bounds_hold_where_steps_have_far_more_keys_than_room(backend, template):
    rng, line = np.random.default_rng(2), Timeline(template)
    keys, times = rng.zipf(1.1, 12_000) % 10**5, T0 + np.sort(rng.integers(180, size=12_000))
    line.add(keys, time=times)
    for each in (line, hri.from_bytes(line.to_bytes())):
        truth = np.bincount(keys[times >= T0 + 60], minlength=500)[:500]
        low, high = each.bounds(range(500), last="2m")
        assert (low <= truth).all() and (truth <= high).all() and (low < high).any() and low[1] > 0.9 * truth[1]
        assert [each.bounds(key, last="2m") for key in range(60)] == list(zip(low[:60], high[:60], strict=True))
        assert [each.estimate(key) for key in range(60)] == each.estimate(range(60)).tolist()
        _, values, low, high = each.series(range(500), bounds=True)
        truth = np.array([np.bincount(keys[(times - T0) // 60 == n], minlength=500)[:500] for n in range(3)])
        assert ((low <= truth) & (truth <= high) & (low <= values) & (values <= high)).all()


def test_a_series_has_totals_periods_and_intervals():
    line = Timeline(Sketch(1024))
    line.add(["a", "b", "a"], time=[0, 60, 180], weight=[1, 2, 4])
    assert line.series()[1].tolist() == [1, 2, 0, 4]
    starts, *numbers = line.series("a", bounds=True, last="2m")
    assert (starts.astype(int).tolist(), [each.tolist() for each in numbers]) == ([120, 180], [[0, 4]] * 3)
    assert line.series("b", start=-600, end=120)[1].tolist() == [0, 2]
    assert line.series("b", start=600)[1].tolist() == []


def test_durations_that_compare_equal_are_not_confused():
    line = Timeline(Counter(memory="1KiB"), "1s")
    line.add("a", time=[0, 3000])
    assert (line.estimate("a", last=60), line.estimate("a", last=np.timedelta64(60, "m"))) == (1, 2)


def test_a_period_that_is_no_longer_kept_warns_each_time():
    line = Timeline(Sketch(64), keep=2, future=True)
    line.add("a", time=[0, 60, 120])
    for _ in range(2):
        with pytest.warns(UserWarning, match="no longer kept"):
            assert line.estimate("a", last="3m") == 2


@pytest.mark.parametrize(("template", "weight"), [(Sketch(64), 1e308), (Counter(memory="1KiB"), 2**62)])
def test_a_sum_that_no_number_can_hold_is_refused(backend, template, weight):
    line = Timeline(template)
    for second in range(0, 300, 60):
        line.add("a", time=second, weight=weight)
    with pytest.raises(OverflowError, match="shorter"):
        line.estimate("a")
    assert line.estimate("a", last="1m") == weight


def test_what_cannot_be_answered_says_what_can():
    line = Timeline(Sketch(Exact(["a"]), 64))
    line.add("a", 1, time=0)
    with pytest.raises(KeyError, match="'b' is not a label"):
        line.estimate("b", 1)
    with pytest.raises(TypeError, match="each of 2 axes"):
        line.estimate("a")
    with pytest.raises(ValueError, match="either last, or start and end"):
        line.estimate("a", 1, last="1m", start=0)
    with pytest.raises(ValueError, match=r"interval.*track=1000"):
        line.bounds("a", 1)
    with pytest.raises(TypeError, match=r"count\(word\)"):
        Timeline(hri.WordSpace()).estimate("a")
