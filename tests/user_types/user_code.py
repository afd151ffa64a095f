"""Typical programs, with the types that users must get. mypy checks this file, and a test runs it."""

import datetime
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from typing_extensions import assert_type

import hri


def counting() -> hri.Sketch:
    sketch = hri.Sketch(hri.Hashed(64, name="who"), hri.Exact(name="day"), track=10)
    day = datetime.date(2013, 1, 31)
    sketch.add("ann", day, weight=2.5)
    sketch.add(["ann", "bob"], day, weight=np.array([1, 2]))
    sketch.add(Counter({("ann", day): 2}))
    assert_type(sketch.add_table({"who": ["cy"], "day": [day]}), int)

    assert_type(sketch.estimate("ann", day), float)
    assert_type(sketch.decode(hri.combine("ann", 1), np.int64(3)), float)
    assert_type(sketch.estimate(["ann", "bob"], day), NDArray[np.float64])
    assert_type(sketch.decode(np.arange(3), range(3)), NDArray[np.float64])
    assert_type(sketch.interval("ann", day), tuple[float, float])
    assert_type(sketch.interval(["ann"], day), tuple[NDArray[np.float64], NDArray[np.float64]])
    assert_type(sketch["ann", :], hri.Sketch)
    assert_type(2 * sketch + sketch.empty_like() - sketch.copy(), hri.Sketch)
    return sketch


def keys() -> None:
    assert_type(hri.combine("new", "york"), hri.Combined)
    assert_type(hri.combine(["new"], "york"), Iterable[hri.Combined])
    assert_type(hri.Hashed(64).positions("cat"), NDArray[np.int64])
    assert_type(hri.project([["a", "b"], {"a": 2}], 64), NDArray[np.float64])


def words() -> None:
    space = hri.WordSpace(64, min_count=1)
    space.add(["the cat sat", ["the", "dog", "sat"]])
    assert_type(space["cat"], NDArray[np.float32])
    assert_type(space.most_similar(["cat", space["dog"]]), list[tuple[str, float]])


def files_and_workers(path: Path) -> None:
    counting().save(path)
    loaded = hri.load(path)
    assert_type(loaded, hri.Sketch | hri.Counter | hri.WordSpace | hri.Timeline[Any] | hri.Embedding)
    assert_type(hri.Timeline(counting(), "1m").last("1h"), hri.Sketch)
    if isinstance(loaded, hri.Sketch):
        assert_type(hri.parallel.build(loaded, [], workers=1), hri.Sketch)
