"""`hri.Counter` against `collections.Counter`."""

import collections
import datetime
import pickle
import threading
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hri
from hri import Counter, _kernel
from tests.reference import both_back_ends, index_matrix, zipf_keys

ABSENT = [f"absent {number}" for number in range(200)]


def rows_of(kind, seed, count=6000):
    random = np.random.default_rng(seed)
    keys = {
        "skewed": zipf_keys(count, seed, 1.2) % 10**6,
        "sorted": np.sort(zipf_keys(count, seed, 1.2) % 10**6),
        "flat": random.integers(0, 500, count),
        "never repeating": np.arange(count),
    }[kind]
    weights = [np.ones(count, np.int64), random.integers(0, 1000, count), 10 ** random.integers(0, 14, count)][seed % 3]
    if seed % 2:
        weights[random.integers(count)] = 2**62
    return [f"k{key}" for key in keys], weights


def truth_of(keys, weights):
    truth = collections.Counter()
    for key, weight in zip(keys, np.broadcast_to(weights, len(keys)).tolist(), strict=True):
        truth[key] += weight
    return truth


def check(counter, truth):
    """Every promise that a counter makes about its counts."""
    keys = [*truth, *ABSENT]
    true, (low, high), estimates = np.array([truth[key] for key in keys]), counter.bounds(keys), counter.estimate(keys)
    assert ((low <= true) & (true <= high)).all()
    assert ((low >= 0) & (low <= estimates) & (estimates <= high)).all()
    held = dict(counter.items())
    assert all(count <= counter.cutoff for key, count in truth.items() if key not in held)
    assert counter.total() == sum(truth.values())
    assert counter.is_exact == (held == +truth and (low == high).all())
    expected = counter.sketch().empty_like()
    expected.add(dict(truth))
    assert (counter.sketch(), counter.sketch().total) == (expected, counter.total())
    for row in range(0, len(keys), 97):
        assert (counter[keys[row]], counter.bounds(keys[row])) == (estimates[row], (low[row], high[row]))


@both_back_ends
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("kind", ["skewed", "sorted", "flat", "never repeating"])
def test_bounds_hold_under_any_order_of_rows_merges_and_folds(kind, seed):
    (keys, weights), random = rows_of(kind, seed), np.random.default_rng(seed)
    memory, truth = [1024, 3000, 20_000][seed // 2], truth_of(keys, weights)
    one_pass = Counter(memory=memory, seed=seed)
    one_pass.update(keys, weights)
    check(one_pass, truth)

    edges = [0, *sorted(random.integers(0, len(keys), 5)), len(keys)]
    parts = [one_pass.empty_like() for _ in edges[1:]]
    for part, start, stop in zip(parts, edges, edges[1:], strict=False):
        middle = min(stop, start + 100)
        for key, weight in zip(keys[start:middle], weights[start:middle].tolist(), strict=True):
            part.add(key, weight)
        part.update(keys[middle:stop], weights[middle:stop])
    while len(parts) > 1:
        left, right = (parts.pop(random.integers(len(parts))) for _ in range(2))
        parts.append(hri.from_bytes((left + right).to_bytes(compress=bool(seed % 2))))
    check(parts[0], truth)
    assert parts[0] == one_pass


@both_back_ends
@given(st.lists(st.tuples(st.text(max_size=40) | st.binary(max_size=3).map(b"\xff".__add__), st.integers(0, 2**55))))
def test_add_returns_an_upper_bound_for_any_keys(rows):
    counter, truth = Counter(memory=1024), collections.Counter()
    for key, weight in rows:
        truth[key] += weight
        assert truth[key] <= counter.add(key, weight) <= counter.total()
    check(counter, truth)


@pytest.mark.skipif(hri.backend() != "native", reason="the kernel is not compiled")
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["skewed", "sorted", "never repeating"])
def test_both_back_ends_save_the_same_bytes(kind, seed):
    (keys, weights), saved = rows_of(kind, seed, 20_000), []
    keys[::50] = [key * 40 for key in keys[::50]]
    for backend in ("numpy", "native"):
        _kernel.use(backend)
        counter, sketch = Counter(memory=30_000), hri.Sketch(64, hri.Exact(), track=20)
        counter.update(keys, weights)
        counter.add("one more", 7)
        sketch.add(keys, "x", weight=np.minimum(weights, 999) / 4 - 2)
        sketch.add("one more", "y", weight=7)
        saved.append([counter.to_bytes(), (counter + Counter(keys, memory=30_000)).to_bytes(), (sketch * 3).to_bytes()])
    assert saved[0] == saved[1]


@both_back_ends
def test_its_sketch_is_the_sum_of_explicit_index_vectors():
    counter = Counter(zipf_keys(3000) % 300, memory=2048, seed=5)
    sketch = counter.sketch()
    expected = np.bincount(zipf_keys(3000) % 300, minlength=300) @ index_matrix(sketch.axes[0], range(300))
    assert (sketch.axes[0].nonzeros, sketch.state.tolist()) == (2, expected.tolist())


@both_back_ends
def test_fifty_thousand_short_keys_are_counted_exactly_by_default():
    keys = [f"user-{number}" for number in np.random.default_rng(0).integers(0, 50_000, 150_000)]
    keys += [f"user-{number}" for number in range(50_000)]
    counter, truth = Counter(keys), collections.Counter(keys)
    assert (counter.is_exact, counter.cutoff, counter["nobody"]) == (True, 0, 0)
    assert (counter.most_common(), counter.most_common(3)) == (truth.most_common(), truth.most_common(3))
    assert counter.items() == list(truth.items())


@both_back_ends
@pytest.mark.parametrize("shards", [1, 8])
def test_the_heaviest_keys_of_skewed_data_are_found_with_their_counts(shards):
    keys = zipf_keys(200_000, 1, 1.1)
    counter = hri.merge(Counter(part, memory="128KiB") for part in np.array_split(keys, shards))
    expected = collections.Counter(keys.tolist()).most_common(50)
    assert not counter.is_exact
    assert dict(counter.most_common(50)) == pytest.approx(dict(expected), abs=1)


@both_back_ends
def test_keys_come_back_as_they_were_written():
    keys = [
        "a",
        "",
        "é\ud800",
        b"\xff\xf8",
        -7,
        2**70,
        True,
        3.0,
        datetime.date(2026, 1, 31),
        ("a", 5),
        ("x", ("y", b"\xff")),
    ]
    counter = pickle.loads(pickle.dumps(Counter(keys)))
    assert [(key, type(key)) for key, _ in counter.items()] == [
        (key, hri.Combined if type(key) is tuple else type(key)) for key in keys
    ]
    assert (counter["a", 5], counter.add(("a", "5")), counter["-7"], counter.add(np.int64(-7), np.int8(2))) == (
        1,
        2,
        1,
        3,
    )


@both_back_ends
@pytest.mark.parametrize(
    "wrap",
    [
        iter,
        np.array,
        pd.Series,
        pl.Series,
        pa.array,
        lambda keys: pd.Series(keys, dtype="category"),
        collections.Counter,
    ],
)
def test_any_batch_gives_the_same_counts(wrap):
    keys = [f"k{key}" for key in zipf_keys(5000)]
    assert Counter(wrap(keys)).most_common(5) == collections.Counter(keys).most_common(5)


@both_back_ends
def test_a_table_is_counted_by_its_columns():
    table = {"ip": ["a", "b", "a", None], "url": ["/x", "/x", "/x", "/y"], "bytes": [5, 7, 9, 1]}
    named, nameless = Counter(name="ip+url"), Counter()
    assert named.add_table(table, "bytes", missing="skip") == 1
    assert nameless.add_table(iter([table]), "bytes", columns=["ip+url"], missing="skip") == 1
    assert named.most_common() == nameless.most_common() == [(("a", "/x"), 14), (("b", "/x"), 7)]
    with pytest.raises(ValueError, match=r"columns=\['url'\]"):
        nameless.add_table(table)
    with pytest.raises(ValueError, match=r"Pass columns=\['ip\+url'\]"):
        nameless.add_table(table, columns=["ip", "url"])


@both_back_ends
@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda c: c.add("a", -1), ValueError, r"-1 is negative.*hri\.Sketch"),
        (lambda c: c.add("a", 0.5), ValueError, r"0\.5 is fractional\..*hri\.Sketch"),
        (lambda c: c.update(["a", "b"], [1, -2]), ValueError, r"row 1: the weight -2 is negative.*hri\.Sketch"),
        (lambda c: c.update({"a": 1, "b": 2.5}), ValueError, r"row 1.*fractional.*hri\.Sketch"),
        (lambda c: c.add_table({"k": ["a"], "w": [-1]}, "w", columns=["k"]), ValueError, "negative"),
        (lambda c: c.add("a", 2**63 - 100), OverflowError, r"2\*\*63.*larger units"),
        (lambda c: c.add("a", 2**64), OverflowError, r"too large.*hri\.Sketch"),
        (lambda c: c.update(["a", "b", "c"], 2**62), OverflowError, r"2\*\*63"),
        (lambda c: c.__iadd__(Counter({"z": 2**63 - 1}, memory=2048)), OverflowError, r"2\*\*63"),
        (lambda c: c.update(["a", None]), ValueError, "keys, row 1: None is a missing value"),
        (lambda c: c.add(["a", "b"]), TypeError, "use update"),
        (
            lambda c: c.__iadd__(Counter(memory=4096)),
            hri.IncompatibleError,
            "memory 2048 on the left and 4096.*one spec",
        ),
        (lambda c: c.__iadd__(Counter(memory=2048, seed=1)), hri.IncompatibleError, "seed 0 on the left and 1"),
        (lambda c: hri.merge([c, hri.Sketch(8)]), hri.IncompatibleError, "a counter and a sketch"),
        (lambda c: c.__setitem__("a", 1), TypeError, "Use add"),
        (lambda c: c - c, TypeError, "changes"),
        (lambda c: "a" in c, TypeError, "Use bounds"),
        (lambda c: list(c), TypeError, "Use items"),
    ],
)
def test_a_refusal_names_its_cause_and_changes_nothing(call, error, message):
    counter = Counter(zipf_keys(1000), memory=2048)
    before = counter.to_bytes()
    with pytest.raises(error, match=message):
        call(counter)
    assert counter.to_bytes() == before


def test_a_memory_that_cannot_work_is_refused_with_one_that_does():
    with pytest.raises(ValueError, match=r"got 100 bytes\. Use memory='1KiB'"):
        Counter(memory=100)
    with pytest.raises(ValueError, match="Use memory='4GiB'"):
        Counter(memory="5GB")
    with pytest.raises(TypeError, match="memory="):
        Counter("8MiB")
    assert repr(Counter(["a"], memory="1KiB", seed=3)) == "Counter(memory='1KiB', seed=3)"


@both_back_ends
def test_a_few_very_long_keys_do_not_crowd_out_the_rest():
    short, counter = [f"k{key}" for key in range(5000)], Counter(memory="1MiB")
    long = [letter * size for letter in "abc" for size in (10_000, 2_000_000)]
    counter.update([*long * 50, *short, *long])
    held = dict(counter.items())
    assert held == dict.fromkeys(long[::2], 51) | dict.fromkeys(short, 1)
    check(counter, collections.Counter([*long * 51, *short]))
    with pytest.warns(UserWarning, match=r"can reach 51.*larger memory=. No key over"):
        counter.most_common(4)


@both_back_ends
def test_many_long_keys_give_way_to_short_ones_that_are_as_heavy():
    short = [f"k{key}" for key in range(2000)]
    counter = Counter([*short, *(f"{number:5000}" for number in range(1000))], memory="1MiB")
    assert dict(counter.items()).keys() >= set(short)


@pytest.mark.skipif(hri.backend() != "native", reason="the fallback holds its keys as Python objects")
@pytest.mark.parametrize("memory", [10**5, 2**20, 1_500_000, 1_600_000])
def test_it_holds_no_more_than_its_memory(memory):
    keys = [f"{number:{number % 300}}" for number in range(100_000)]
    Counter(keys[:10_000], memory=2048)
    tracemalloc.start()
    counter = Counter(memory=memory)
    for weight in (1, 10**3, 10**12):
        counter.update(keys, weight)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert 0.98 * memory < held < counter.nbytes + 8192 == memory + 8192  # The rest is a few Python objects.


@both_back_ends
def test_there_is_a_warning_when_no_keys_stand_out():
    counter = Counter(range(20_000), memory="16KiB")
    with pytest.warns(UserWarning, match="no keys stand out"):
        rows = counter.most_common(10, bounds=True)
    assert all(low <= 1 <= high for _, _, low, high in rows)


@both_back_ends
def test_changes_are_ranked_by_size_within_bounds_that_hold():
    monday, tuesday = zipf_keys(30_000, 1).tolist(), [*zipf_keys(30_000, 2).tolist(), *["new"] * 900]
    tuesday = [key for key in tuesday if key != 3]
    rows = Counter(monday, memory="16KiB").changes(Counter(tuesday, memory="16KiB"), k=5)
    truth = collections.Counter(tuesday)
    truth.subtract(monday)
    assert [key for key, *_ in rows] == sorted(truth, key=lambda key: -abs(truth[key]))[:5]
    assert all(low <= truth[key] <= high and low <= change <= high for key, change, low, high in rows)


@both_back_ends
def test_a_saved_counter_answers_and_goes_on_as_the_original_does(tmp_path):
    keys, weights = rows_of("skewed", 4)
    counter = Counter(memory=8000)
    counter.update(keys, weights)
    counter.save(tmp_path / "a.hri")
    copies = [hri.load(tmp_path / "a.hri", mmap=True), pickle.loads(pickle.dumps(counter)), counter.copy()]
    for each in (counter, *copies):
        each.update(keys[::-1], weights)
    assert all(each.to_bytes() == counter.to_bytes() for each in copies)


@both_back_ends
def test_a_timeline_of_counters_sums_its_steps():
    keys, times = [f"k{key}" for key in zipf_keys(9000)], np.random.default_rng(0).integers(0, 300, 9000)
    line = hri.Timeline(Counter(memory="64KiB", name="page"), "1m", keep=4)
    assert line.add_table({"page": keys, "ts": times}) == (times < 60).sum()
    line.add("k1", time=299, weight=5)
    line = hri.from_bytes((line + line.empty_like()).to_bytes())
    check(line.last("2m"), collections.Counter([*np.array(keys)[times >= 180].tolist(), *["k1"] * 5]))
    expected = np.bincount(times[np.array(keys) == "k2"] // 60)[1:]
    assert line.series("k2")[1].tolist() == expected.tolist()
    assert line.decayed("1m").estimate("k2") == pytest.approx(expected @ [1 / 8, 1 / 4, 1 / 2, 1], abs=5)
    before = line.to_bytes()
    with pytest.raises(OverflowError):
        line.add(["a", "b", "c"], time=[100, 200, 200], weight=[1, 2**62, 2**62])
    assert line.to_bytes() == before


def test_local_workers_build_the_counter_of_one_pass():
    parts = [zipf_keys(5000, seed).tolist() for seed in range(4)]
    template = Counter(memory="16KiB", name="k")
    built = hri.parallel.build(template, [parts[0], {"k": parts[1]}, (parts[2], 2), parts[3]], workers=2)
    check(built, collections.Counter([key for part in (*parts, parts[2]) for key in part]))


@both_back_ends
def test_threads_may_share_a_counter():
    counter, keys = Counter(memory="8KiB"), [hri.combine(key, 1.0) for key in zipf_keys(2000).tolist()]

    def work():
        for start in range(0, len(keys), 100):
            counter.update(keys[start : start + 50])
            for key in keys[start + 50 : start + 100]:
                counter.add(key[0])

    threads = [threading.Thread(target=work) for _ in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    added = [key if row % 100 < 50 else key[0] for row, key in enumerate(keys)]
    check(counter, collections.Counter(added * 4))


@both_back_ends
def test_with_no_memory_for_names_the_rows_still_count(monkeypatch):
    def fail(*arguments):
        raise MemoryError

    counter = Counter(["a"], memory=2048)
    monkeypatch.setattr(_kernel, "names_of", fail)
    counter.update(["a", "b", "b"])
    monkeypatch.undo()
    check(counter, collections.Counter("aabb"))


def test_a_notebook_shows_the_heaviest_keys_as_text():
    html = Counter(["<script>", "<script>", "b"])._repr_html_()
    assert "<script>" not in html
    assert "&lt;script&gt;&#x27;</td><td>2</td><td>2</td><td>2</td>" in html
