import pickle

import pytest

import hri
from hri.cli.output import worded


def raised(call):
    with pytest.raises((ValueError, KeyError, OverflowError)) as caught:
        call()
    return pickle.loads(pickle.dumps(caught.value))  # This is how a worker's error arrives.


def test_an_error_keeps_its_built_in_type_and_its_fields():
    sketch = hri.Sketch(hri.Exact(name="who"), dtype="int32")
    key, weight = raised(lambda: sketch.add(["a", 1.5])), raised(lambda: sketch.add("a", weight=[1, 1, 0.5]))
    assert type(key) is type(weight) is ValueError
    assert (key.args[0].place, key.args[0].row) == ("axis 0 ('who')", 1)
    assert key.args[0].fix == "Round it, or format it as text."
    assert (weight.args[0].place, weight.args[0].row) == ("weight", 2)


def test_each_layer_words_the_fix_in_its_own_terms():
    overflow = raised(lambda: hri.Sketch(8, dtype="int16").add(iter(["a"]), weight=2**20))
    assert str(overflow).endswith("Use dtype='int32'.")
    assert worded(overflow).endswith("Use --dtype int32.")
    misfit = raised(lambda: hri.Sketch(8, hri.Hashed(8, name="a b")) + hri.Sketch(8, hri.Hashed(16, name="a b")))
    assert "fold(8, axis='a b') makes" in str(misfit)
    assert "hri fold --length 8 --axis 'a b' makes" in worded(misfit)


def test_a_key_that_reads_like_advice_is_shown_as_it_is():
    error = raised(lambda: hri.Sketch(hri.Exact(2)).add("Use dtype='x' {}"))
    assert "Use dtype='x' {}" in worded(error)
