"""No silent damage, and errors that name the cause."""

import pickle
import signal
import warnings

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

import hri
from hri import Exact, Hashed, IncompatibleError, Sketch
from hri._sketch import state as state_module
from hri._sketch import update
from tests.reference import both_back_ends, index_vector, snapshot, zipf_keys

pytestmark = both_back_ends


@given(st.sampled_from(["int16", "int32", "int64"]), st.sampled_from(["distinct", "plain"]), st.data())
def test_an_integer_state_raises_exactly_when_a_final_value_would_not_fit(monkeypatch, dtype, scheme, data):
    monkeypatch.setattr(state_module, "_ROWS_A_CHUNK", 2)
    top = int(np.iinfo(dtype).max)
    weights = st.sampled_from([1, top // 2, top // 2 + 1, top, 2**63 - 1]).flatmap(lambda w: st.sampled_from([w, -w]))
    sketch = Sketch(Exact(), Hashed(8, 4, scheme=scheme), dtype=dtype)
    exact = {}
    for rows in data.draw(st.lists(st.lists(st.tuples(st.sampled_from("ab"), st.integers(1, 2), weights), max_size=6))):
        after, before = dict(exact), snapshot(sketch)
        for label, key, weight in rows:
            after[label] = after.get(label, 0) + index_vector(sketch.axes[1], key).astype(int).astype(object) * weight
        labels, keys, amounts = ([row[n] for row in rows] for n in range(3))
        if all(-top - 1 <= cell <= top for line in after.values() for cell in line):
            sketch.add(labels, keys, weight=amounts)
            exact = after
            assert snapshot(sketch) == (
                [list(line) for line in exact.values()],
                before[1] + sum(amounts),
                [list(exact), None],
            )
        else:
            with pytest.raises(OverflowError, match="dtype"):
                sketch.add(labels, keys, weight=amounts)
            assert snapshot(sketch) == before


@pytest.mark.parametrize(
    ("dtype", "large"),
    [("int16", 20_000), ("int32", 2**30 + 1), ("int64", 2**62 + 1), ("float32", 3e38), ("float64", 1e308)],
)
@pytest.mark.filterwarnings("ignore:a float32 cell")
def test_no_operation_wraps_or_reaches_infinity(dtype, large):
    a = Sketch(Hashed(4, 2), dtype=dtype)
    neighbour = next(key for key in range(1, 99) if (a.axes[0].positions(key) == a.axes[0].positions(0) ^ 1).all())
    a.add(0, weight=large)
    b, before = a.copy(), snapshot(a)
    for change in (
        lambda: a + b,
        lambda: a.__iadd__(b),
        lambda: a.__isub__(b * -1),
        lambda: a * 2,
        lambda: a.add(0, weight=large),
        lambda: a.add_array([large]),
    ):
        with pytest.raises(OverflowError):
            change()
        assert snapshot(a) == snapshot(b) == before
    if dtype != "float64":
        a.add(neighbour, weight=large)
        with pytest.raises(OverflowError):
            a.fold(2)
    assert b.cosine(b) == 1


def test_integer_weights_are_never_rounded():
    sketch = Sketch(Exact(2), dtype="int64")
    sketch.add([0, 1], weight=[2**53 + 1, 1.0])
    sketch.add_array([2**53 + 1, 1.0])
    assert (sketch.state.tolist(), sketch.total) == ([2**54 + 2, 2], 2**54 + 4)
    for call in (lambda: sketch.add(0, weight=0.5), lambda: sketch * 0.5, lambda: sketch.add_array(np.array([1, 0.5]))):
        with pytest.raises(ValueError, match=r"fractional.*float64"):
            call()


@pytest.mark.parametrize("passing", [lambda s: s.add("a", weight=2), lambda s: s.add(["a"]), lambda s: s.__iadd__(s)])
def test_float32_warns_once_when_a_cell_passes_its_exact_range(passing):
    sketch = Sketch(8, dtype="float32")
    sketch.add("a", weight=2**24)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        passing(sketch)
        passing(sketch)
    assert [(w.filename, "float64" in str(w.message)) for w in caught] == [(__file__, True)]


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (Sketch(Hashed(16, name="a"), Exact(2), seed=2), "seed 1 on the left and 2 on the right"),
        (Sketch(Hashed(64, name="a"), Exact(2), seed=1), r"16 .* 64 .*fold\(16, axis='a'\) makes the right one fit"),
        (Sketch(Hashed(16, 4, name="a"), Exact(2), seed=1), "nonzeros 8 .* 4"),
        (Sketch(Hashed(16, name="a", scheme="plain"), Exact(2), seed=1), "scheme 'distinct' .* 'plain'"),
        (Sketch(Hashed(16, name="a", hasher="murmur3"), Exact(2), seed=1), "hasher 'xxh3' .* 'murmur3'"),
        (Sketch(Hashed(16, name="b"), Exact(2), seed=1), "name 'a' .* 'b'"),
        (Sketch(Hashed(16, name="a"), Exact([0, 5]), seed=1), "labels .* only the left has 1"),
        (Sketch(Hashed(16, name="a"), Exact(), seed=1), "'fixed' .* 'growing'"),
        (Sketch(Hashed(16, name="a"), 8, seed=1), "kind 'Exact' .* 'Hashed'"),
        (Sketch(Hashed(16, name="a"), Exact(2), seed=1, dtype="int32"), "dtype 'float64' .* 'int32'"),
        (Sketch(16), "2 axes on the left and 1"),
    ],
)
def test_a_merge_names_the_field_and_both_values(other, message):
    with pytest.raises(IncompatibleError, match=message):
        Sketch(Hashed(16, name="a"), Exact(2), seed=1) + other


def test_exact_axes_merge_and_compare_by_label():
    a, b = Sketch(Exact(["x", "y"]), Exact()), Sketch(Exact(["y", "x"]), Exact())
    a.add(["x", "y"], ["p", "q"], weight=[1, 2])
    b.add(["x", "y"], ["r", "q"], weight=[3, 4])
    assert snapshot(a + b) == ([[1, 0, 3], [0, 6, 0]], 10, [["x", "y"], ["p", "q", "r"]])
    assert a + b == b + a != a
    assert a.inner(b) == b.inner(a) == 8
    assert a.cosine(a.empty_like()) == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: s.add("a"), "2 axes, got 1"),
        (lambda s: s.add("a", "b", 3), "weight="),
        (lambda s: s.add(["a"], ["b", "c"]), "axis 0 has 1, axis 1 has 2"),
        (lambda s: s.add(["a", "b"], "c", weight=[1]), "weight has 1"),
        (lambda s: s.add({"a", "b"}, ["c", "d"]), "no order"),
        (lambda s: s.add(np.zeros((2, 2)), "a"), "one dimension"),
        (lambda s: s.add({"a": 1}), "tuple of 2"),
        (lambda s: s.add("a", "b", weight=float("inf")), "finite"),
        (lambda s: s.add_array(np.zeros(3)), "has 2 axes"),
        (lambda s: s.add_array([[0, 1], [2, np.nan]]), r"at \(1, 1\)"),
        (lambda s: s.add_table({"a": [1]}), "Name the axes"),
        (lambda s: s.add_table({"a": [1]}, columns=["a", "b"]), "no column 'b'. It has 'a'"),
        (lambda s: s.add_table({"a": [None, 1, 1.5]}, columns=["a", "a"], missing="skip"), "row 2"),
        (lambda s: s.add_table([1], columns=["a", "a"]), "dict of columns"),
        (lambda s: s["a", :].inner(s[:, "a"]), "seed"),
        (lambda s: s[1:3], "no range"),
        (lambda s: s[["a"], :], "one key"),
        (lambda s: list(s), "not iterable"),
        (lambda s: s.__setitem__("a", 1), "share cells"),
        (lambda s: s.state.__setitem__(0, 1), "read-only"),
        (lambda s: s.fold(64), "only shortens"),
        (lambda s: s.fold(8, "dest"), "no axis is named"),
        (lambda s: s.sum_over(0), "Pass the keys"),
        (lambda s: s.decode_grid(range(10**6), range(10**6)), "would take"),
    ],
)
def test_misuse_is_refused_and_changes_nothing(call, message):
    sketch = Sketch(16, 16)
    with pytest.raises((TypeError, ValueError, LookupError, MemoryError), match=message):
        call(sketch)
    assert snapshot(sketch) == snapshot(sketch.empty_like())


def test_an_iterators_error_says_how_many_rows_went_in():
    sketch, expected = Sketch(64), Sketch(64)
    with pytest.raises(ValueError, match=r"row 70000: .*first 65536 rows"):
        sketch.add(iter([*range(70_000), None]))
    expected.add(range(65_536))
    assert snapshot(sketch) == snapshot(expected)


def press_ctrl_c_in_the_second_chunk(monkeypatch):
    add = update._Writer._add

    def interrupted(writer, chunk):
        if chunk.part.start == 10:
            signal.raise_signal(signal.SIGINT)
        return add(writer, chunk)

    monkeypatch.setattr(state_module, "_ROWS_A_CHUNK", 10)
    monkeypatch.setattr(update._Writer, "_add", interrupted)


def test_ctrl_c_stops_between_whole_rows(monkeypatch):
    sketch, expected = Sketch(Exact(), 8), Sketch(Exact(), 8)
    expected.add(range(20), "x")
    press_ctrl_c_in_the_second_chunk(monkeypatch)
    with pytest.raises(KeyboardInterrupt):
        sketch.add(range(100), "x")
    assert snapshot(sketch) == snapshot(expected)


def test_a_mapped_sketch_is_read_only(tmp_path):
    Sketch(8).save(tmp_path / "a.hri")
    before, mapped = (tmp_path / "a.hri").read_bytes(), hri.load(tmp_path / "a.hri", mmap=True)
    for change in (lambda: mapped.add("a"), lambda: mapped.add_array([1]), lambda: mapped.__iadd__(mapped)):
        with pytest.raises(ValueError, match=r"read-only.*copy\(\)"):
            change()
    copy = mapped + mapped
    copy.add("a")
    assert (copy.decode("a"), (tmp_path / "a.hri").read_bytes()) == (1, before)


@pytest.mark.parametrize("passing", [Sketch.__iadd__, lambda big, small: big.add_array(np.ones(1))])
def test_float32_warns_when_a_sum_is_lost_to_rounding(passing):
    big, small = Sketch(Exact(1), dtype="float32"), Sketch(Exact(1), dtype="float32")
    big.add(0, weight=2**24)
    small.add(0)
    with pytest.warns(RuntimeWarning, match="float32"):
        passing(big, small)


def test_float32_adds_a_weight_before_it_rounds():
    sketch = Sketch(8, dtype="float32")
    sketch.add(["x"], weight=-(2**23))
    sketch.add(["x"], weight=[2**24 + 1])
    assert sketch.decode("x") == 2**23 + 1


def test_the_largest_cells_still_decode():
    huge, unit = Sketch(64, Exact(1)), Sketch(64, Exact(1))
    huge.add(1, 0, weight=1e308)
    unit.add(1, 0)
    for values in (huge.decode(range(9), 0), huge.decode_grid(range(9), [0])[:, 0]):
        np.testing.assert_allclose(values / 1e308, unit.decode(range(9), 0), atol=1e-15)


def test_a_combined_set_reads_in_its_own_order_and_pairs_with_nothing():
    sketch, words = Sketch(1024), set("abcde")
    sketch.add(hri.combine(list("abcde"), 1), weight=range(5))
    assert sketch.estimate(hri.combine(words, 1)).tolist() == list(map("abcde".index, words))
    with pytest.raises(TypeError, match="no order"):
        sketch.add(hri.combine(words, 1), weight=range(5))


@pytest.mark.parametrize(
    "add",
    [
        lambda s: s.add(np.zeros(200_000, int), weight=0.1),
        lambda s: [s.add([0] * 100, weight=0.1) for _ in range(2000)],
        lambda s: s.add(0, weight=1e-50),
    ],
)
def test_float32_warns_when_small_weights_are_rounded_away(add):
    sketch = Sketch(64, dtype="float32")
    with pytest.warns(RuntimeWarning, match="float64"):
        add(sketch)
    assert sketch.estimate(0) != pytest.approx(sketch.total, rel=5e-5, abs=0)
    with pytest.warns(UserWarning, match="rounding"):
        pickle.loads(pickle.dumps(sketch)).interval(0)


def test_float32_warns_of_many_small_merges_and_not_of_ordinary_fractions():
    total, small, ordinary = (Sketch(length, dtype="float32") for length in (8, 8, 1024))
    total.add(0, weight=10**6)
    small.add(0, weight=0.1)
    with pytest.warns(RuntimeWarning, match="float64"):
        for _ in range(3000):
            total += small
    ordinary.add(zipf_keys(100_000), weight=np.random.default_rng(0).random(100_000))


def test_a_repeated_boolean_entry_counts_once():
    sketch, repeated = Sketch(Exact(1), Exact(1)), scipy.sparse.coo_array(([True] * 3, ([0] * 3, [0] * 3)))
    sketch.add_array(repeated)
    assert (sketch.state.tolist(), repeated.nnz) == (repeated.toarray().tolist(), 3)


def test_an_iterable_with_no_length_is_streamed():
    class Corpus:
        def __iter__(self):
            for key in range(200_000):
                seen.append(sketch.total)
                yield key

    for wrap in (lambda keys: keys, lambda keys: hri.combine("a", keys)):
        sketch, seen = Sketch(64), []
        sketch.add(wrap(Corpus()))
        assert (sketch.total, seen[-1] > 0) == (200_000, True)


def test_tracking_matches_the_rows_that_ctrl_c_keeps(monkeypatch):
    sketch = Sketch(4096, track=2)
    press_ctrl_c_in_the_second_chunk(monkeypatch)
    with pytest.raises(KeyboardInterrupt):
        sketch.add(range(100), weight=range(100))
    assert sketch.top() == [(19, 19), (18, 18)]


def test_a_warning_that_is_an_error_comes_after_the_whole_call():
    sketch = Sketch(8, dtype="float32")
    with pytest.raises(RuntimeWarning):
        sketch.add(iter(range(100_000)), weight=2**24)
    assert sketch.total == 100_000 * 2**24
