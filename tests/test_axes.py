import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hri
from hri._kernel.common import SALT
from hri._kernel.hashes import mix
from tests import reference
from tests.input.test_keys import spelled
from tests.reference import KNOWN, both_back_ends

pytestmark = both_back_ends


def test_seeds_salts_and_multipliers_are_the_known_answers():
    assert [mix(entry["z"]) for entry in KNOWN["mix"]] == [entry["mixed"] for entry in KNOWN["mix"]]
    for entry in KNOWN["families"]:
        assert hri.Hashed(8, seed=entry["seed"])._params[SALT] == entry["salt"]
        assert list(hri.Hashed(8, 4, seed=entry["seed"]).multipliers) == entry["multipliers"]
    for entry in KNOWN["axis_seeds"]:
        sketch = hri.Sketch(8, hri.Exact(), 8, 8, seed=entry["sketch_seed"])
        assert [sketch.axes[way].seed for way in (0, 2, 3)] == entry["seeds"]


def test_positions_are_the_known_answers():
    for entry in KNOWN["positions"]:
        axis = hri.Hashed(entry["length"], entry["nonzeros"], seed=entry["seed"], scheme=entry["scheme"])
        assert axis.positions(spelled(entry["key"])).tolist() == entry["positions"]


@given(
    st.integers(10, 32),
    st.sampled_from([2, 4, 6, 8, 30, 1024]),
    st.integers(0, 2**64 - 1),
    st.sampled_from(["distinct", "plain"]),
    st.lists(st.integers(-(2**63), 2**64 - 1), min_size=1, max_size=9),
)
def test_positions_follow_the_definition(bits, nonzeros, seed, scheme, keys):
    found = hri.Hashed(2**bits, nonzeros, seed=seed, scheme=scheme).positions(keys * 40).tolist()
    assert found == [reference.positions(key, 2**bits, nonzeros, seed, scheme) for key in keys] * 40
    assert scheme == "plain" or len(set(found[0])) == nonzeros


@pytest.mark.parametrize("stride", [1, 65536])
def test_regular_integer_keys_spread_like_any_others(stride):
    for seed in range(40):
        counts = np.bincount(hri.Hashed(256, seed=seed).positions(np.arange(4096) * stride).ravel(), minlength=256)
        # Chi-squared with 255 degrees of freedom has a standard deviation of 23.
        assert ((counts - 128) ** 2 / 128).sum() < 255 + 6 * 23


@pytest.mark.parametrize("pair", [(1, 2), (0, 2**32), (5, 5 + 2**57), ("cat", "dog")])
def test_plain_collisions_stay_within_their_bound(pair):
    axes = [hri.Hashed(64, 1000, seed=seed, scheme="plain") for seed in range(20)]
    rate = np.mean([np.equal(*axis.positions(list(pair))) for axis in axes])
    assert rate <= 2 / 64 + 4 * np.sqrt(2 / 64 / 20_000)


def test_given_multipliers_replace_the_derived_ones():
    axis = hri.Hashed(16, 2, scheme="plain", multipliers=[2**60 + 1, 2**63 + 1])
    assert axis.positions(3).tolist() == [3, 8]
    assert hri.Sketch.from_spec(hri.Sketch(axis).spec).axes[0].multipliers == (2**60 + 1, 2**63 + 1)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: hri.Hashed(1000), "512 or 1024"),
        (lambda: hri.Hashed(2**33), "4294967296"),
        (lambda: hri.Hashed(64, 3), "even"),
        (lambda: hri.Hashed(4096, 1026), "1024"),
        (lambda: hri.Hashed(4), "at least 8"),
        (lambda: hri.Hashed(8, scheme="other"), "'distinct', 'plain'"),
        (lambda: hri.Hashed(8, hasher="md5"), "'xxh3', 'murmur3'"),
        (lambda: hri.Hashed(8, 2, multipliers=[3, 3]), "distinct"),
        (lambda: hri.Hashed(8, 2, multipliers=[3, 4]), "odd"),
        (lambda: hri.Hashed(8, multipliers=[3, 5]), "as many"),
        (lambda: hri.Hashed(8, seed=-1), r"\[0, 2\*\*64\)"),
        (lambda: hri.Sketch(8, seed=2**64), r"\[0, 2\*\*64\)"),
        (lambda: hri.Sketch(8, seed=1.5), r"\[0, 2\*\*64\)"),
        (lambda: hri.Exact("month"), "name="),
        (lambda: hri.Exact([7, "7"]), "one key"),
        (lambda: hri.Exact([]), "empty"),
        (lambda: hri.Sketch(), "1 to 8"),
        (lambda: hri.Sketch(*[hri.Exact(1)] * 9), "1 to 8"),
        (lambda: hri.Sketch(*[8] * 7), "1,048,576"),
        (lambda: hri.Sketch((8, 8)), r"Sketch\(\*"),
        (lambda: hri.Sketch(8, dtype="uint8"), "'int16'"),
        (lambda: hri.Sketch(hri.Hashed(8, seed=1), hri.Hashed(16, seed=1)), "same seed"),
        (lambda: hri.Sketch(hri.Hashed(8, name="a"), hri.Exact(name="a")), "same name"),
        (lambda: hri.Sketch.from_spec({"kind": "words"}), "sketch's spec"),
    ],
)
def test_bad_arguments_are_refused_with_the_fix(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()


def test_a_state_larger_than_memory_is_refused_with_both_sizes():
    with pytest.raises(MemoryError, match=r"would take 128 TiB.* has .*iB"):
        hri.Sketch(2**22, 2**22)


def test_axes_and_sketches_read_like_their_constructors():
    text = "Sketch(Hashed(64, nonzeros=4, name='a'), Exact(['x', 2]), Exact(name='b'), Hashed(8, seed=5), seed=42)"
    sketch = eval(text, vars(hri))
    assert repr(sketch) == text
    assert pickle.loads(pickle.dumps(sketch.axes)) == sketch.axes


def test_a_sketch_grows_only_its_own_axis():
    axis = hri.Exact()
    sketch = hri.Sketch(axis, axis)
    sketch.add(["7", "b", 7], "c")
    assert (axis.labels, sketch.axes[0].labels, sketch.axes[1].labels) == ([], ["7", "b"], ["c"])


def test_shape_for_fills_the_memory():
    assert hri.shape_for("8MiB") == (2**20,)
    assert hri.shape_for("8 MB", 2, "int16") == (2048, 1024)
    assert hri.shape_for(8 * 2**10, ways=3) == (16, 8, 8)
    with pytest.raises(ValueError, match="'8MB'"):
        hri.shape_for("lots")
    with pytest.raises(ValueError, match="at least 32 bytes"):
        hri.shape_for(31, 2)
