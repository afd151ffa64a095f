"""Bursts that were planted are found, and nothing else is."""

import collections
import pickle

import numpy as np
import pytest

import hri
from hri import Counter, Exact, Hashed, Sketch, Timeline
from tests.reference import DATA

STEPS = 96
TEMPLATES = [Counter(memory="32KiB"), Counter(memory="2KiB"), Sketch(512, track=20), Sketch(Exact())]


def steady(template, seed=0, rows=400, weights=None, cycle=0.9):
    """Poisson traffic with a daily cycle, on Zipf's keys."""
    rng = np.random.default_rng(seed)
    sizes = rng.poisson(rows * (1 + cycle * np.sin(np.arange(STEPS) * 2 * np.pi / STEPS)))
    line, count = Timeline(template), sizes.sum()
    weight = weights(rng, count) if weights else 1
    line.add(rng.zipf(1.3, count) % 2000, time=60 * np.arange(STEPS).repeat(sizes), weight=weight)
    return line


def found(line, k=10, **period):
    return [(key, int(start.astype(int)) // 60) for key, start, _, _ in line.bursts(k, **period)]


@pytest.mark.parametrize("template", TEMPLATES, ids=repr)
def test_bursts_of_common_rare_and_new_keys_are_found(template):
    line, keys = steady(template), [*range(1, 8), *range(500, 507), *(f"new {n}" for n in range(6))]
    planted = {(key, 3 + 9 * n % 90): 250 if n < 7 else 60 for n, key in enumerate(keys)}
    for (key, step), size in planted.items():
        line.add([key] * size, time=60 * step)
    for each in (line, hri.from_bytes(line.to_bytes())):
        assert set(found(each, 30)) == set(planted)


@pytest.mark.parametrize("weights", [None, lambda rng, count: rng.integers(100, 50_000, count)], ids=["rows", "bytes"])
@pytest.mark.parametrize("template", TEMPLATES[:3], ids=repr)
def test_steady_traffic_has_none(template, weights):
    assert [seed for seed in range(6) if steady(template, seed, weights=weights).bursts()] == []


def test_a_burst_has_its_true_value_its_usual_level_and_its_length(backend):
    line = Timeline(Sketch(Hashed(64), Exact(), track=10))
    for step in range(40):
        scale = 3 if step == 20 else 1
        line.add(
            ["a", "b", "c"],
            "x",
            weight=[500 * scale, 300 * scale, 100 * scale + 900 * (20 <= step < 24)],
            time=60 * step,
        )
    (burst,) = line.bursts(details=True)
    assert burst == (("c", "x"), np.datetime64(1200, "s"), 1200, 300, 1200, 1200, 4)
    assert line.bursts() == [burst[:4]] and pickle.loads(pickle.dumps(burst)).steps == 4


def test_a_busy_step_or_the_outage_of_a_heavy_key_is_no_burst():
    rng, line = np.random.default_rng(0), Timeline(Counter(memory="16KiB"))
    for step in range(STEPS):
        rates = np.array([7000 * (step != 30), 1500, 900, 400, 200]) * (10 if 60 <= step < 64 else 1)
        line.add(np.arange(5).repeat(rng.poisson(rates)), time=60 * step)
    assert line.bursts() == []


@pytest.mark.parametrize("rates", [[900, 100], [700, 200, 100], [0.3, 0.2, 0.1]])
def test_the_key_that_makes_most_of_the_total_can_burst(rates):
    rng, line = np.random.default_rng(0), Timeline(Counter(memory="1KiB"))
    for step in range(STEPS):
        line.add(np.arange(len(rates)).repeat(rng.poisson(rates)), time=60 * step)
    line.add([0] * int(50 + 3 * rates[0]), time=60 * 50)
    assert found(line) == [(0, 50)]


def test_a_huge_burst_hides_no_other_whether_it_is_long_repeated_or_in_the_same_step():
    line = steady(Counter(memory="32KiB"))
    for step in [*range(10, 40), *range(50, 90, 5)]:
        line.add(["long" if step < 40 else "again"] * 5000, time=60 * step)
    line.add([2] * 150 + ["small"] * 30, time=60 * 20)
    listed = found(line, 6)
    assert {("long", 10), (2, 20), ("small", 20)} <= set(listed)
    assert [key for key, _ in listed].count("again") == 3


def test_a_habit_or_a_restless_key_is_no_burst():
    rng, line = np.random.default_rng(0), steady(Counter(memory="32KiB"), cycle=0)
    for step in range(STEPS):
        line.add(["weekend"] * 80 * (step % 7 > 4) + ["restless"] * int(rng.gamma(4, 50)), time=60 * step)
    assert line.bursts() == []


FLAT = {f"key {n}": 1000 // (n + 1) for n in range(30)}
STORIES = {
    "one status takes over": (lambda n: {200: 1000 * (n != 50), 500: 20 + 1000 * (n == 50)}, [(500, 50)]),
    "two statuses swap": (lambda n: {200: 100, 500: 1000} if n == 50 else {200: 1000, 500: 100}, [(500, 50)]),
    "one holds steady in an outage": (
        lambda n: {"a": 1000 * (not 50 <= n < 60), "b": 500 * (not 50 <= n < 60), "c": 60},
        [],
    ),
    "a rare log has a long incident": (
        lambda n: {"e": 1 * (n % 20 == 0), "down": 500 * (41 <= n < 55)},
        [("down", 41)],
    ),
    "a habit is far outdone": (
        lambda n: {"a": 900, "b": 500, "c": 9000 if n == 52 else 300 * (n % 7 == 0)},
        [("c", 52)],
    ),
    "a flood of new keys comes too": (
        lambda n: FLAT | {"login": 20 + 580 * (n == 50)} | {f"new {m}": 100 for m in range(400 * (n == 50))},
        [("login", 50)],
    ),
}


# As weights, the rare log is a few heavy rows among a few light ones, which is no evidence of anything.
@pytest.mark.parametrize(
    ("name", "are_weights"),
    [(name, each) for name in STORIES for each in (False, True) if not (each and "rare" in name)],
)
def test_what_a_person_would_call_the_burst_is_the_burst(name, are_weights):
    (counts_at, expected), line = STORIES[name], Timeline(Counter(memory="64KiB"))
    for step in range(100):
        if counts := {key: count for key, count in counts_at(step).items() if count}:
            line.add(counts if are_weights else list(collections.Counter(counts).elements()), time=60 * step)
    assert [pair for pair in found(line, 500) if not str(pair[0]).startswith("new")] == expected


def test_one_wrong_clock_costs_the_search_and_the_report_nothing():
    line = Timeline(Counter(memory="1KiB"), "1s")
    for second in range(1_767_225_600, 1_767_225_640):
        line.add(["a"] * 20 + ["b"] * (5 + 90 * (second % 40 == 7)), time=second)
    line.add("a", time=0)
    assert [key for key, *_ in line.bursts()] == ["b"] and "1970-01-01" in hri.report(line)
    with pytest.warns(UserWarning, match="no rows"):
        line.bursts(start=60, end=120)


def test_the_error_of_crowded_steps_is_no_burst():
    rng, line = np.random.default_rng(0), Timeline(Sketch(16, track=1))
    line.add(rng.integers(3000, size=200_000), time=np.sort(rng.integers(60 * 40, size=200_000)))
    assert line.bursts() == []


@pytest.mark.parametrize("unit", [1e-9, 1.5, 1e12])
def test_the_unit_of_the_weights_does_not_matter(unit):
    line = steady(Sketch(512, track=100), weights=lambda rng, count: unit * rng.uniform(0.5, 1.5, count))
    line.add(["new"] * 80 + [3] * 200, time=600, weight=unit)
    line.add("refund", time=900, weight=-500 * unit)
    assert sorted(found(line), key=str) == [("new", 10), (3, 10)]


def test_a_period_limits_what_is_listed_and_not_what_is_usual():
    line = steady(Counter(memory="32KiB"))
    line.add(["early"] * 90, time=300)
    line.add([1] * 400, time=60 * (STEPS - 1))
    assert (found(line, last="1m"), found(line, end=600), found(line, 0)) == ([(1, STEPS - 1)], [("early", 5)], [])


def test_a_timeline_of_an_older_format_has_bursts():
    line = hri.load(DATA / "format-2" / "every-kind" / "timeline.hri")
    start = line.starts[-1]
    line.add("new", weight=30_000, time=start)  # Three steps of weighted rows can show only a very large one.
    assert line.bursts(1)[0][:2] == ("new", start)
    assert "new" in hri.report(line)


@pytest.mark.filterwarnings("ignore:one of these sketches tracked no keys")
def test_rows_that_no_tracker_counted_neither_hide_a_burst_nor_make_one():
    line = steady(Sketch(2048, track=20)) + steady(Sketch(2048), seed=1)
    line.add([4] * 300, time=1800)
    assert found(line) == [(4, 30)]


def test_too_little_to_go_by_is_said():
    line = Timeline(Counter(memory="1KiB"))
    assert line.bursts() == []
    line.add("a", time=0)
    with pytest.warns(UserWarning, match="one step.*shorter step="):
        assert line.bursts() == []
    with pytest.raises(ValueError, match=r"tracks no keys.*track=1000"):
        Timeline(Sketch(64)).bursts()
    with pytest.raises(ValueError, match="word vectors"):
        Timeline(hri.WordSpace()).bursts()
