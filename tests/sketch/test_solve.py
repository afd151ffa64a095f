"""`solve`, against the true values."""

import pickle
import signal
import tracemalloc

import numpy as np
import pytest

import hri
from hri import Exact, Hashed, Sketch, _kernel
from hri._kernel import fallback
from hri._kernel.common import BELIEF_CELL
from tests.reference import both_back_ends

KEYS = 4400


def word_counts(count=KEYS, seed=0):
    return np.minimum(np.random.default_rng(seed).zipf(1.65, count), 10**6).astype(float)


def counted(length, counts, **options):
    sketch = Sketch(length, **options)
    sketch.add(range(len(counts)), weight=counts)
    return sketch


def check(sketch, keys, truth, gain, coverage=0.93, **options):
    """Solve, and hold the result to the promises that every case shares."""
    before, found = pickle.dumps(sketch), sketch.solve(*keys, **options)
    low, high = sketch.interval(*keys)
    assert gain * np.abs(found.values - truth).mean() <= np.abs(sketch.estimate(*keys) - truth).mean()
    assert np.mean((found.low <= truth) & (truth <= found.high)) >= coverage
    assert (found.high - found.low).mean() <= (high - low).mean()
    assert ((found.low <= found.values) & (found.values <= found.high)).all()
    assert pickle.dumps(sketch) == before
    return found


@both_back_ends
@pytest.mark.parametrize("dtype", ["float64", "float32", "int32"])
def test_more_keys_than_cells_come_out_exactly(dtype):
    counts = word_counts()
    found = counted(4096, counts, dtype=dtype).solve(range(KEYS))
    assert (found.exact, found.unexplained) == (True, 0)
    assert found.values.tolist() == found.low.tolist() == found.high.tolist() == counts.tolist()


@both_back_ends
def test_twice_as_many_keys_as_cells_come_out_far_better_than_estimates():
    counts = word_counts()
    found = check(counted(2048, counts), [range(KEYS)], counts, gain=10)
    assert (found.exact, (found.values % 1).any(), found.unexplained < 0.01) == (False, False, True)


@pytest.mark.parametrize("scale", [0.37, 1e9, 1e-12, "log-normal"])
def test_the_unit_of_the_weights_need_not_be_known(scale):
    counts = word_counts() * (np.random.default_rng(1).lognormal(0, 0.5, KEYS) if scale == "log-normal" else scale)
    check(counted(2048, counts), [range(KEYS)], counts, gain=10)


@pytest.mark.parametrize("values", [word_counts(1500) * 0.37, np.random.default_rng(0).lognormal(0, 2, 1500)])
def test_fractions_are_exact_to_rounding(values):
    found = counted(2048, values).solve(range(1500))
    assert found.exact
    assert ((found.low <= values) & (values <= found.high)).all()
    np.testing.assert_allclose(found.values, values, atol=1e-6)


@pytest.mark.parametrize("listed", ["commonest", "all but the heaviest"])
def test_the_list_may_miss_keys(listed):
    counts = np.sort(word_counts())
    keys = np.arange(KEYS - 900, KEYS) if listed == "commonest" else np.arange(40, KEYS - 1)
    found = check(counted(2048, counts), [keys], counts[keys], gain=5)
    assert not found.exact
    assert found.unexplained == pytest.approx(1 - counts[keys].sum() / counts.sum(), abs=0.01)


def test_the_list_may_hold_absent_keys_and_repeats():
    counts = word_counts()
    keys = np.r_[0 : 3 * KEYS, 5, 5]
    found = check(counted(2048, counts), [keys], np.append(counts, np.zeros(2 * KEYS))[keys], gain=10)
    assert found.values[5] == found.values[-1]
    assert counted(2048, counts).solve(iter(keys.tolist())).values.tolist() == found.values.tolist()


def test_a_few_keys_of_a_large_catalogue_are_found_exactly():
    sketch = Sketch(1024)
    sketch.add([7, 5000, 19_999], weight=[3, 10**6, 1])
    found = sketch.solve(range(20_000))
    assert (found.exact, np.flatnonzero(found.values).tolist(), found.values.sum()) == (
        True,
        [7, 5000, 19_999],
        10**6 + 4,
    )


def test_a_difference_is_solved_with_its_signs():
    counts = word_counts().astype(int)
    half = np.random.default_rng(0).binomial(counts, 0.5)
    change = counted(2048, half) - counted(2048, counts - half)
    assert check(change, [range(KEYS)], 2 * half - counts, gain=2, nonnegative=False).unexplained is None


def test_a_clearly_negative_key_is_not_forced_to_zero():
    counts = word_counts(1000)
    counts[3] = -500
    with pytest.warns(UserWarning, match="nonnegative=False"):
        assert counted(2048, counts).solve(range(1000)).values.tolist() == counts.tolist()


@pytest.mark.parametrize(
    "axes", [[Hashed(128, 4), Hashed(32, 4)], [Exact(), Hashed(32)], [Hashed(32, 2), Exact(), Hashed(16, 4)]]
)
def test_any_mix_of_axes_is_solved(axes):
    random = np.random.default_rng(0)
    keys = np.unique([random.integers(0, size, 2000) for size in (60, 40, 30)[: len(axes)]], axis=1)
    sketch, counts = Sketch(*axes), word_counts(keys.shape[1])
    sketch.add(*keys, weight=counts)
    check(sketch, keys, counts, gain=3, coverage=0.9)


def test_planted_features_are_found_better_than_by_recover():
    random = np.random.default_rng(0)
    planted = random.permuted(np.tile(np.arange(1000) < 100, (8, 1)), axis=1)
    sketch, array = Sketch(Exact(8), 256), random.integers(0, 11, planted.shape) + 100 * planted
    sketch.add_array(array)
    solved = check(sketch, np.indices(array.shape).reshape(2, -1), array.ravel(), gain=3).values.reshape(array.shape)
    recall = [
        np.take_along_axis(planted, np.argsort(-values)[:, :100], 1).mean()
        for values in (solved, sketch.recover(range(8), range(1000)))
    ]
    assert recall[0] >= max(0.75, recall[1])


@pytest.mark.parametrize("counts", [word_counts(30_000), np.random.default_rng(0).integers(0, 100, 30_000)])
def test_far_too_many_keys_come_out_no_worse_than_estimates(counts):
    check(counted(512, counts), [range(30_000)], counts, gain=1)


@pytest.mark.parametrize("nonnegative", [True, False])
@pytest.mark.parametrize(("length", "nonzeros"), [(4, 2), (16, 2), (64, 2), (512, 2), (8, 4), (16, 4), (16, 8)])
def test_exact_is_never_true_of_a_wrong_result(length, nonzeros, nonnegative):
    for seed in range(12):
        random = np.random.default_rng(seed)
        counts = random.integers(0 if nonnegative else -2, 3, random.integers(2, 2 + length))
        sketch = counted(Hashed(length, nonzeros), counts, seed=seed)
        listed = len(counts) - seed % 2
        found = sketch.solve(range(listed), nonnegative=nonnegative, confidence=0.8)
        assert not found.exact or found.values.tolist() == counts[:listed].tolist()


def test_two_keys_that_share_all_their_cells_are_not_told_apart():
    axis = Hashed(256, 4, seed=0)
    _, ids, sizes = np.unique(axis.positions(range(30_000)), axis=0, return_inverse=True, return_counts=True)
    twins = np.flatnonzero(ids.ravel() == sizes.argmax())[:2]
    sketch = Sketch(axis)
    sketch.add(twins[0], weight=2)
    assert (len(twins), sketch.solve(twins).exact, sketch.solve(twins[:1]).exact) == (2, False, True)


def test_exact_axes_unseen_labels_and_empty_lists():
    sketch = Sketch(Exact(), Exact())
    sketch.add(["a", "b"], "x", weight=[3, 1])
    whole, part = sketch.solve(["b", "a", "new"], "x"), sketch.solve("a", "x")
    assert (whole.values.tolist(), whole.exact, part.exact, part.unexplained) == ([1, 3, 0], True, False, 0.25)
    assert (Sketch(1024).solve(["a"]).exact, counted(64, [5]).solve([]).values.shape) == (True, (0,))
    assert not counted(2**20, [5, 7]).solve([0]).exact
    assert counted(2**20, [5, 7]).solve([1, 0]).values.tolist() == [7, 5]


def test_a_slice_of_a_hashed_axis_is_never_exact_and_keeps_its_error():
    sketch = Sketch(64, 256)
    sketch.add_array(np.random.default_rng(0).poisson(2, (300, 50)) + 1)
    found = sketch["never added", :].solve(range(50), nonnegative=False)
    assert (found.exact, np.mean((found.low <= 0) & (found.high >= 0)) > 0.9) == (False, True)


@pytest.mark.parametrize("keys", [1, 20, 150, 1500, 12_000])
def test_length_to_solve_is_enough(keys):
    for values in (word_counts(keys), np.random.default_rng(0).integers(1, 10**6, keys)):
        assert counted(hri.theory.length_to_solve(keys), values).solve(range(keys)).exact
    assert hri.theory.length_to_solve(keys) <= max(128, 4 * keys)


def test_scratch_is_bounded_and_a_job_too_large_is_refused_at_once():
    sketch = counted(2**16, word_counts(140_000))
    tracemalloc.start()
    sketch.solve(range(140_000))
    _, scratch = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert scratch <= 200 * 140_000
    with pytest.raises(MemoryError, match=r"solving for .* keys would take"):
        sketch.solve(range(10**12))


def test_ctrl_c_stops_it_between_two_calls_of_the_kernel(monkeypatch):
    calls, update_keys = [], _kernel.update_keys

    def interrupted(*arguments):
        calls.append(signal.raise_signal(signal.SIGINT))
        return update_keys(*arguments)

    monkeypatch.setattr(_kernel, "update_keys", interrupted)
    with pytest.raises(KeyboardInterrupt):
        counted(2048, word_counts()).solve(range(KEYS))
    assert len(calls) <= 1


def test_the_compiled_round_agrees_with_its_twin():
    native = pytest.importorskip("hri._kernel.native", exc_type=ImportError)
    results = []
    for kernel in (native, fallback):
        random = np.random.default_rng(0)
        prior = np.array([[0, 1, 5, 40], [1e-4, 0.02, 2, 100], [0.1, 0.5, 0.3, 0.1]], np.float32)
        strays = np.array([[0, 0, 0], [1e-4, 4, 900], [0.6, 0.3, 0.1]], np.float32)
        means, variances = kernel.posterior(random.normal(3, 9, 150), np.full(150, 9, np.float32), prior)
        positions, signs = random.integers(0, 70, (4, 150)).astype(np.uint32), np.array([1, 1, -1, -1], np.float32)
        offsets, told = np.zeros((4, 150), np.float32), np.tile(variances, (4, 1))
        cells, biases = np.zeros(70, BELIEF_CELL), np.ones(70, np.float32)
        cells["residual"], cells["listed"] = random.normal(0, 20, 70), np.bincount(positions.ravel(), told.ravel(), 70)
        counts = kernel.weigh_cells(cells, biases, strays)
        sums = kernel.update_keys(cells, positions, signs, means, variances, offsets, told, prior, 0.8, 16)
        fields = [cells[name] for name in BELIEF_CELL.names]
        results.append([counts, *sums, biases, means, variances, offsets, told, *fields])
    for compiled, specified in zip(*results, strict=True):
        np.testing.assert_allclose(compiled, specified, rtol=2e-3, atol=2e-3)


def test_one_negative_element_on_two_hashed_axes_gets_the_warning_and_its_sign():
    random = np.random.default_rng(0)
    keys = np.unique(random.integers(0, 60, (2, 900)), axis=1)
    weights, sketch = random.zipf(1.8, keys.shape[1]), Sketch(Hashed(32, 4), Hashed(32, 4))
    weights[5] = -60
    sketch.add(*keys, weight=weights)
    with pytest.warns(UserWarning, match="nonnegative=False"):
        assert sketch.solve(*keys).values[5] == pytest.approx(-60, abs=3)
