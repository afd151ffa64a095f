import itertools

import pandas as pd
import pytest

import hri
from hri import Exact, Hashed, Sketch, combine
from tests.reference import both_back_ends, positions

pytestmark = both_back_ends
AXIS = Hashed(2**32, 2)


def as_combined(key):
    return combine(*map(as_combined, key)) if isinstance(key, tuple) else key


@pytest.mark.parametrize(
    ("key", "code"), [(("a", ("b", "c")), 14601160822467429678), ((1, (2, (3, 4))), 4058712458625256682)]
)
def test_every_way_to_pass_a_nested_key_gives_its_known_code(key, code):
    first, last = key
    ways = [[key], [as_combined(key)], combine([first], as_combined(last)), combine(first, [last])]
    ways += [combine(first, combine([last[0]], [last[1]])), combine(first, pd.Series([last]).astype("category"))]
    for batch in ways:
        assert AXIS.positions(batch).tolist() == [positions(code, 2**32, 2)]
    sketch = Sketch(4096)
    sketch.add(as_combined(key))
    assert sketch.estimate(code) == sketch.estimate(as_combined(key)) == 1


def test_only_the_combined_last_parts_of_a_batch_are_mixed():
    lasts = ["x", ("x",), 5, ("y", ("z", 1))]
    assert AXIS.positions(combine("q", lasts)).tolist() == [positions(("q", last), 2**32, 2) for last in lasts]


def test_distinct_nested_keys_get_distinct_codes():
    keys = ["q", "x", 0]
    for _ in range(2):
        keys = ["q", "x", 0, *(each for size in (1, 2) for each in itertools.product(keys, repeat=size))]
    keys += [(a, b, (c, d, e)) for a, b, c, d, e in itertools.product("qx", repeat=5)] + [("q", key) for key in keys]
    keys = list(set(keys))
    assert len(set(map(tuple, AXIS.positions(keys).tolist()))) == len(keys) > 400


def test_a_nested_key_does_not_share_a_label():
    sketch = Sketch(Exact())
    sketch.add(combine("q", combine("q", "home")), weight=100)
    sketch.add("home")
    assert (sketch.estimate("home"), len(sketch.axes[0].labels)) == (1, 2)


def test_features_tell_nested_categories_apart():
    rows = hri.project([{"q": combine("q", "home")}, ["home"]], 1024)
    assert (rows[0] != rows[1]).any()
