"""The advice of sketches, counters, their input and their files works."""

import datetime
import gzip
import io
import math
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hri
import hri.parallel
from hri import Counter, Exact, Hashed, Sketch, combine, theory
from hri._util import memory
from tests.advice.support import added, case, each_of, follow, with_table


def five(*axes, **options):
    """A sketch in which "a", on every axis, weighs 5."""
    return added(Sketch(*axes or [64], **options), *"a" * max(1, len(axes)), weight=5)


def read(sketch):
    return sketch.estimate(*"a" * len(sketch.axes))


def pairs(first):
    """The slices of "a" and "b" are alike, and those of a thousand numbers are not like them."""
    sketch = added(Sketch(first, Exact()), ["a", "b"], "x")
    return added(sketch, range(1000), [key % 50 for key in range(1000)])


def plain(seed, multipliers):
    return Hashed(64, 2, seed=seed, scheme="plain", multipliers=multipliers)


def nearest(sketch, *arguments):
    return sketch.similar(*arguments, k=1)[0][0]


AXES = [
    *case(
        lambda: Hashed(100),
        r"Use (\d+) or (\d+)\.",
        lambda below, _: read(five(below)),
        lambda _, above: read(five(above)),
        answer=5,
    ),
    *case(
        lambda: Hashed(64, 7),
        r"Use (\d+) or (\d+)\.",
        lambda below, _: read(five(Hashed(64, below))),
        lambda _, above: read(five(Hashed(64, above))),
        answer=5,
    ),
    *case(
        lambda: Hashed(8, 10),
        r"length of at least (\d+), or fewer nonzeros",
        lambda length: read(five(Hashed(length, 10))),
        lambda _: read(five(Hashed(8, 8))),
        answer=5,
    ),
    *case(
        lambda: Hashed(64, scheme="plain", multipliers=[3, 5]),
        "Change one of them",
        lambda: read(five(plain(0, [2**63 + 3, 2**62 + 5]))),
        answer=5,
    ),
    *case(
        lambda: Sketch(*[Hashed(64, 64)] * 4),
        r"fewer nonzeros, such as (nonzeros=\d+)",
        lambda given: read(five(*[Hashed(16, **given)] * 4)),
        answer=5,
    ),
    *case(
        lambda: Sketch(Exact(name="k"), Exact(name="k")),
        "Rename one",
        lambda: read(five(Exact(name="k"), Exact(name="j"))),
        answer=5,
    ),
    *case(
        lambda: Sketch(Hashed(64, seed=1), Hashed(64, seed=1)),
        "Give each its own, or none",
        lambda: read(five(Hashed(64, seed=1), Hashed(64, seed=2))),
        lambda: read(five(64, 64)),
        answer=5,
    ),
    *case(lambda: Sketch((64, 32)), r"Sketch\(\*(.*)\)\.", lambda axes: Sketch(*axes).shape, answer=(64, 32)),
    *case(
        lambda: five(Exact(["b"])),
        r"Use Exact\(\) for an axis that takes new keys",
        lambda: read(five(Exact())),
        answer=5,
    ),
    *case(
        lambda: Exact([]),
        r"Give at least one, or use Exact\(\)",
        lambda: read(five(Exact(["a"]))),
        lambda: read(five(Exact())),
        answer=5,
    ),
    *case(lambda: Exact(["a", "a"]), "Give it once", lambda: read(five(Exact(["a"]))), answer=5),
    *case(
        lambda: hri.shape_for(8, 3), r"Give at least (\d+) bytes", lambda size: hri.shape_for(size, 3), answer=(2, 2, 2)
    ),
    *case(
        lambda: hri.shape_for("lots"),
        r"such as ('\w+') or ('\w+')",
        lambda *sizes: list(map(hri.shape_for, sizes)),
        answer=[(2**19,), (2**20,)],
    ),
    *case(lambda: theory.length_for(1e-3, 1e6), "Allow a larger one", lambda: theory.length_for(10, 1e6), answer=65536),
    *case(
        lambda: theory.length_to_solve(2**32),
        "Share them between several sketches",
        lambda: theory.length_to_solve(2**31),
        answer=2**32,
    ),
]

NOON = datetime.datetime(2026, 1, 31, 12)
GAPS = {"k": ["a", None, "a"], "w": [2, 1, 3]}
ROWS = {"k": ["a", "b", "a"], "j": ["x", "y", "x"], "w": [2, 1, 3]}
COUNTS = pd.Series(list("aaaaabbc"), name="k").value_counts()


def named():
    return Sketch(Hashed(64, name="k"))


def with_array(sketch, array):
    sketch.add_array(array)
    return sketch


INPUT = [
    *case(
        lambda: Sketch(64).add(("a", "b")),
        r"Pass list\(...\) for a batch, or hri.combine\(...\) for one key",
        lambda: read(added(Sketch(64), ["a", "b"])),
        lambda: added(Sketch(64), combine("a", "b")).estimate(combine("a", "b")),
        answer=1,
    ),
    *case(
        lambda: Sketch(64).add(np.eye(2, dtype=int)),
        "Pass one column for each axis, or use add_table or add_array",
        lambda: added(Sketch(64, 64), *np.eye(2, dtype=int).T).estimate(1, 0),
        lambda: with_array(Sketch(64, 64), np.eye(2)).estimate(1, 1),
        answer=1,
    ),
    *case(
        lambda: five(64, 64)[["a", "b"], :],
        "Use a loop, or decode_grid",
        lambda: [five(64, 64)[key, :].estimate("a") for key in ["a"]],
        lambda: five(64, 64).decode_grid(["a"], "a")[0].tolist(),
        answer=[5],
    ),
    *case(
        lambda: Sketch(64).add({"a", "b"}, weight=[5, 1]),
        "Pass a list",
        lambda: read(added(Sketch(64), ["a", "b"], weight=[5, 1])),
        answer=5,
    ),
    *case(
        lambda: named().add_table(GAPS, "w"),
        r"or pass (missing='\w+') to add_table",
        lambda given: read(with_table(named(), GAPS, "w", **given)),
        answer=5,
    ),
    *case(
        lambda: named().add_table({"k": ["a", "a"], "w": [5, None]}, "w"),
        r"weight is missing.* pass (missing='\w+') to add_table",
        lambda given: read(with_table(named(), {"k": ["a", "a"], "w": [5, None]}, "w", **given)),
        answer=5,
    ),
    *case(
        lambda: Sketch(64).add(Path("a")),
        r"Use a string, bytes, an integer, a date, or combine\(...\) of those",
        lambda: [
            added(Sketch(64), key).estimate(key) for key in ("a", b"a", 1, NOON.date(), combine(b"a", NOON.date()))
        ],
        answer=[1] * 5,
    ),
    *case(
        lambda: Sketch(64).add(2.4),
        "Round it, or format it as text",
        lambda: added(Sketch(64), np.round(2.4)).estimate(2),
        lambda: added(Sketch(64), f"{2.4}").estimate("2.4"),
        answer=1,
    ),
    *case(
        lambda: Sketch(64).add(float(2**60 + 1)),
        "Read such keys as integers or as text",
        lambda: added(Sketch(64), 2**60 + 1).estimate([2**60 + 1, 2**60]).tolist(),
        lambda: added(Sketch(64), str(2**60 + 1)).estimate([2**60 + 1, 2**60]).tolist(),
        answer=[1, 0],
    ),
    *case(
        lambda: Sketch(64).add(NOON),
        "Pass its date, or format it as text",
        lambda: added(Sketch(64), NOON.date()).estimate(datetime.date(2026, 1, 31)),
        lambda: added(Sketch(64), NOON.isoformat()).estimate("2026-01-31T12:00:00"),
        answer=1,
    ),
    *case(
        lambda: Sketch(64).add(COUNTS), r"pass dict\(counts\)", lambda: read(added(Sketch(64), dict(COUNTS))), answer=5
    ),
    *case(
        lambda: Sketch(64).add("a", weight=["5"]),
        "Convert it to one first",
        lambda: read(added(Sketch(64), "a", weight=[float("5")])),
        answer=5,
    ),
    *case(
        lambda: Sketch(64).add("a", weight=10**400),
        "Scale it down",
        lambda: read(added(Sketch(64), "a", weight=10**400 // 10**390)),
        answer=1e10,
    ),
    *case(
        lambda: Sketch(64).add("a", weight=[5, math.inf]),
        "Drop or cap such rows",
        lambda: read(added(Sketch(64), "a", weight=np.minimum([5, math.inf], 9))),
        answer=14,
    ),
    *case(
        lambda: Sketch(64, dtype="int64").add("a", weight=0.5),
        r"fractional.* Use (dtype='\w+')",
        lambda given: read(added(Sketch(64, **given), "a", weight=0.5)),
        answer=0.5,
    ),
    *case(
        lambda: Sketch(64, dtype="int64").add("a", weight=2**70),
        r"too large for integers. Use (dtype='\w+')",
        lambda given: read(added(Sketch(64, **given), "a", weight=2**70)),
        answer=2**70,
    ),
    *case(
        lambda: five(dtype="int16").add("a", weight=2**15),
        r"range of int16.* Use (dtype='\w+')",
        lambda given: read(added(five(**given), "a", weight=2**15)),
        answer=2**15 + 5,
    ),
    *case(
        lambda: five(dtype="int32").add("a", weight=2**31),
        r"range of int32.* Use (dtype='\w+')",
        lambda given: read(added(five(**given), "a", weight=2**31)),
        answer=2**31 + 5,
    ),
    *case(
        lambda: five(dtype="float32").add("a", weight=2**24),
        r"rounding is losing them. Use (dtype='\w+')",
        lambda given: read(added(five(**given), "a", weight=2**24)),
        answer=2**24 + 5,
    ),
    *case(
        lambda: Sketch(64).add("a", weight=[2.0**1023] * 2),
        "Scale the weights down",
        lambda: read(added(Sketch(64), "a", weight=[2.0**1000] * 2)),
        answer=2.0**1001,
    ),
    *case(
        lambda: five(64, 64).estimate(["a", "a"]),
        r"Unpack an element with \*key",
        lambda: five(64, 64).estimate(*["a", "a"]),
        answer=5,
    ),
    *case(
        lambda: Sketch(64).add("a", 5),
        "hri.combine makes one key of several, and a weight is passed as weight=",
        lambda: read(added(Sketch(64), "a", weight=5)),
        answer=5,
    ),
    *case(
        lambda: Sketch(64, 64).add(*[iter("aa")] * 2),
        "Pass lists",
        lambda: read(added(Sketch(64, 64), *[list("aa")] * 2)),
        answer=2,
    ),
    *case(
        lambda: Sketch(64).add({"a": 5}, weight=5),
        r"pass it alone, or pass list\(mapping\)",
        lambda: read(added(Sketch(64), {"a": 5})),
        lambda: read(added(Sketch(64), list({"a": 1}), weight=5)),
        answer=5,
    ),
    *case(
        lambda: Sketch(64).add_table(ROWS, "w"),
        r"Name the axes, or pass columns=\[...\]",
        lambda: read(with_table(named(), ROWS, "w")),
        lambda: read(with_table(Sketch(64), ROWS, "w", columns=["k"])),
        answer=5,
    ),
    *case(
        lambda: named().add_table(pd.DataFrame([["a", "b"]], columns=["k", "k"])),
        "Rename all but one",
        lambda: read(with_table(named(), pd.DataFrame([["a", "b"]], columns=["k", "j"]))),
        answer=1,
    ),
    *case(
        lambda: Sketch(64, 64).add_array(pd.DataFrame([[0, 5]])),
        r"or pass its to_numpy\(\)",
        lambda: with_array(Sketch(64, 64), pd.DataFrame([[0, 5]]).to_numpy()).estimate(0, 1),
        answer=5,
    ),
]


def subtracted(sketch, *keys, **options):
    sketch.subtract(*keys, **options)
    return sketch


def huge(*axes):
    """Its weights cancel, so that its total is finite."""
    return added(Sketch(*axes, 64), ["a", "c", "b", "d"], ["x", "y", "x", "y"], weight=[1e308, -1e308, 1e308, -1e308])


def patterned(**options):
    return added(Sketch(Hashed(4096, **options)), range(100), weight=range(100))


def holds(interval, value):
    return interval[0] <= value <= interval[1]


def flat(length, track, sign=1):
    return added(Sketch(length, track=track), range(1, 400), weight=[sign * key for key in range(1, 400)])


def falling(track):
    return added(Sketch(4096, track=track), range(1, 400), weight=[-(6000 // key) for key in range(1, 400)])


NOISY = added(Sketch(Hashed(64, 2), Hashed(64, 2)), range(500), range(500))
READING = [
    *case(
        lambda: five().__setitem__("a", 3),
        "Use add or subtract",
        lambda: read(subtracted(five(), "a", weight=2)),
        answer=3,
    ),
    *case(lambda: list(five()), "Use estimate or top", lambda: five(track=10).top(), answer=[("a", 5)]),
    *case(lambda: "a" in five(), "Use interval", lambda: five(4096).interval("a"), answer=(5, 5)),
    *case(
        lambda: five().top(),
        r"as in top\(words\), or build the sketch with (track=\d+)",
        lambda _: five().top(["a"]),
        lambda given: five(**given).top(),
        answer=[("a", 5)],
    ),
    *case(
        lambda: five(track=10).top(1),
        r"Pass (k=\d+),",
        lambda given: added(five(track=10), "b").top(**given),
        answer=[("a", 5)],
    ),
    *case(
        lambda: five().top(7), r"or (\[\d+\]) for that key", lambda keys: added(five(), 7).top(keys), answer=[(7, 1)]
    ),
    *case(
        lambda: flat(2**16, 2).top(k=3),
        "For more, give candidates",
        lambda: flat(2**16, 2).top(range(400), k=3),
        answer=[(399, 399), (398, 398), (397, 397)],
    ),
    *case(
        lambda: falling(50).top(k=2),
        r"or rank with (by='\w+')",
        lambda given: falling(50).top(k=2, **given),
        answer=[(1, -6000), (2, -3000)],
    ),
    *case(
        lambda: flat(64, 8).top(k=2),
        "count again with a longer axis and track nearly all the keys",
        lambda: flat(4096, 380).top(k=2),
        answer=[(399, 399), (398, 398)],
    ),
    *case(
        lambda: five().interval("a", confidence=95),
        r"such as ([\d.]+),",
        lambda level: five(4096).interval("a", confidence=level),
        answer=(5, 5),
    ),
    *case(
        lambda: five().interval("a", confidence=1 - 1e-14),
        r"Use ([\d.]+) or less",
        lambda level: holds(five().interval("a", confidence=level), 5),
        answer=True,
    ),
    *case(
        lambda: patterned(scheme="plain").interval(range(100)),
        r"Use (scheme='\w+')",
        lambda given: holds(patterned(**given).interval(7), 7),
        answer=True,
    ),
    *case(
        lambda: NOISY[7, :].interval(7, confidence=0.995),
        "Ask the whole sketch",
        lambda: holds(NOISY.interval(7, 7, confidence=0.995), 1),
        answer=True,
    ),
    *case(lambda: five(Exact()).similar("a"), "Add a second", lambda: nearest(pairs(Exact()), "a"), answer="b"),
    *case(
        lambda: pairs(2**14).similar("a"),
        r"Pass candidates, or make it Exact\(\)",
        lambda: nearest(pairs(2**14), "a", [1, 2, "b"]),
        lambda: nearest(pairs(Exact()), "a"),
        answer="b",
    ),
    *case(
        lambda: pairs(64).similar("a", [1, 2, "b"]),
        "Make axis 0 exact, or much longer",
        lambda: nearest(pairs(2**14), "a", [1, 2, "b"]),
        lambda: nearest(pairs(Exact()), "a", [1, 2, "b"]),
        answer="b",
    ),
    *case(
        lambda: pairs(Exact()).similar(np.eye(51, dtype=int)[0]),
        r"or astype\(float\)",
        lambda: nearest(pairs(Exact()), np.eye(51, dtype=int)[0].astype(float)),
        answer="a",
    ),
    *case(
        lambda: pairs(Exact()).similar(np.arange(51)),
        r"Pass list\(keys\)",
        lambda: pairs(Exact()).similar(list(np.arange(51)), k=1)[1][0][0] % 50,
        answer=1,
    ),
    *case(
        lambda: five(64, 64).sum_over(0),
        r"Pass the keys to sum over, or make the axis Exact\(\)",
        lambda: read(five(64, 64).sum_over(0, ["a"])),
        lambda: read(five(Exact(), 64).sum_over(0)),
        answer=5,
    ),
    *case(
        lambda: huge(Exact()).sum_over(0),
        r"as in sketch \* (\S+)\.",
        lambda factor: (huge(Exact()) * factor).sum_over(0).estimate("x") * (1e-6 / factor),
        answer=pytest.approx(2e302),
    ),
    *case(
        lambda: (five() * 1e200).inner(five() * 1e200),
        "Scale the sketches down, or use cosine",
        lambda: (five() * 1e200).cosine(five() * 1e200),
        lambda: (five() * 0.2).inner(five() * 0.2),
        answer=pytest.approx(1),
    ),
]


def rebuilt(sketch):
    return added(Sketch.from_spec(sketch.spec), "a", weight=5)


MERGING = [
    *case(
        lambda: five(256) + five(64),
        r"fold\((\d+)\) makes the left one fit",
        lambda length: read(five(256).fold(length) + five(64)),
        answer=10,
    ),
    *case(
        lambda: five(128, 64) + five(128, 256),
        r"fold\((\d+), (axis=.+)\) makes the right one fit",
        lambda length, given: read(five(128, 64) + five(128, 256).fold(length, **given)),
        answer=10,
    ),
    *case(
        lambda: five(seed=1) + five(),
        "seed.* Build both from one spec",
        lambda: read(five(seed=1) + rebuilt(five(seed=1))),
        answer=10,
    ),
    *case(
        lambda: five(dtype="int32") + five(),
        "dtype.* Build both from one spec",
        lambda: read(five(dtype="int32") + rebuilt(five(dtype="int32"))),
        answer=10,
    ),
    *case(
        lambda: five(Exact(["a"])) + five(Exact(["b", "a"])),
        r"Give both the same labels, or use Exact\(\)",
        lambda: read(five(Exact(["a", "b"])) + five(Exact(["b", "a"]))),
        lambda: read(five(Exact()) + five(Exact())),
        answer=10,
    ),
    *case(lambda: hri.merge(five()), r"Pass \[part\]", lambda: read(hri.merge([five()])), answer=5),
    *case(lambda: hri.merge(["five.hri"]), "Load it first", lambda: read(hri.merge([hri.load("five.hri")])), answer=5),
    *case(
        lambda: hri.merge([]),
        r"such as template.empty_like\(\)",
        lambda: read(hri.merge([five().empty_like()])),
        answer=0,
    ),
]


def crowded(size):
    return Counter({key: key for key in range(2000)}, memory=size)


def updated(counter, *arguments):
    counter.update(*arguments)
    return counter


COUNTERS = [
    *case(lambda: Counter("a"), r"Pass \[key\]", lambda: Counter(["a"])["a"], answer=1),
    *case(lambda: Counter(4096), "or a size as memory=", lambda: Counter(memory=4096).nbytes, answer=4096),
    *case(lambda: Counter(memory=10), r"Use (memory='\w+')", lambda given: Counter(["a"], **given)["a"], answer=1),
    *case(
        lambda: Counter({"a": -0.5}),
        "For any other, use hri.Sketch",
        lambda: read(added(Sketch(64), {"a": -0.5})),
        answer=-0.5,
    ),
    *case(
        lambda: Counter({"a": 2**62, "b": 2**62}),
        "Count in larger units, or use hri.Sketch",
        lambda: Counter({"a": 2**52, "b": 2**52})["a"] * 1024,
        lambda: read(added(Sketch(64), {"a": 2**62, "b": 2**62})),
        answer=2**62,
    ),
    *case(
        lambda: Counter().add("a", [2, 3]),
        "one weight. For a batch, use update",
        lambda: updated(Counter(), "a", [2, 3])["a"],
        answer=5,
    ),
    *case(
        lambda: Counter().add(["a", "a"]),
        "one key.* For a batch, use update",
        lambda: updated(Counter(), ["a", "a"])["a"],
        answer=2,
    ),
    *case(
        lambda: Counter().update(Counter(["a"]), 2),
        "pass it alone",
        lambda: updated(Counter(), Counter(["a"]))["a"],
        answer=1,
    ),
    *case(
        lambda: Counter().add_table({"url": ["a"]}),
        r"Pass (columns=.*), or make Counter\((.*)\)",
        lambda given, _: with_table(Counter(), {"url": ["a"]}, **given)["a"],
        lambda _, given: with_table(Counter(**given), {"url": ["a"]})["a"],
        answer=1,
    ),
    *case(
        lambda: Counter().add_table(ROWS, columns=["k", "j"]),
        r"Pass (columns=.*)\.",
        lambda given: with_table(Counter(), ROWS, **given)["a", "x"],
        answer=2,
    ),
    *case(
        lambda: Counter().add_table({0: ["a"], 1: ["x"]}, columns=[0, 1]),
        r"Name them with text, and join the names with \+",
        lambda: with_table(Counter(), {"0": ["a"], "1": ["x"]}, columns=["0+1"])["a", "x"],
        answer=1,
    ),
    *case(
        lambda: Counter({"a": 5}) - Counter({"a": 2}),
        r"Use before.changes\(after\), or subtract their sketch\(\)",
        lambda: Counter({"a": 2}).changes(Counter({"a": 5}))[0][1],
        lambda: read(Counter({"a": 5}).sketch() - Counter({"a": 2}).sketch()),
        answer=3,
    ),
    *case(
        lambda: Counter().__setitem__("a", 5),
        r"Use add\(key, weight\)",
        lambda: added(Counter(), "a", weight=5)["a"],
        answer=5,
    ),
    *case(
        lambda: list(Counter()),
        "Use items or most_common",
        lambda: Counter(["a"]).items(),
        lambda: Counter(["a"]).most_common(),
        answer=[("a", 1)],
    ),
    *case(lambda: "a" in Counter(), "Use bounds", lambda: Counter(["a"]).bounds("a"), answer=(1, 1)),
    *case(
        lambda: crowded("1KiB").most_common(2),
        "Count again with a larger memory=",
        lambda: crowded("1MB").most_common(2),
        answer=[(1999, 1999), (1998, 1998)],
    ),
]


def opened(mode, function):
    with open("five.hri", mode) as file:
        return function(file)


def add_file(target, path):
    target += hri.load(path)


def return_file(target, path):
    return hri.load(path)


def add_times(times, target, key):
    target.add(key, weight=times)


def build(parts, fill=None, workers=1):
    return read(hri.parallel.build(Sketch(64), parts, fill, workers=workers))


FILES = [
    *case(
        lambda: hri.load("five.hri", mmap=True).add("a"),
        r"Change its copy\(\)",
        lambda: read(added(hri.load("five.hri", mmap=True).copy(), "a")),
        answer=6,
    ),
    *case(
        lambda: opened("r", hri.load),
        r"Open it with ('\w+'), or pass its .buffer",
        lambda mode: read(opened(mode, hri.load)),
        lambda _: read(opened("r", lambda file: hri.load(file.buffer))),
        answer=5,
    ),
    *case(
        lambda: hri.load(io.BytesIO(five().to_bytes()), mmap=True),
        "Leave out mmap=True, or save it to one first",
        lambda: read(hri.load(io.BytesIO(five().to_bytes()))),
        lambda: read(hri.load("five.hri", mmap=True)),
        answer=5,
    ),
    *case(
        lambda: hri.load(five().to_bytes()),
        "use hri.from_bytes",
        lambda: read(hri.from_bytes(five().to_bytes())),
        answer=5,
    ),
    *case(lambda: hri.from_bytes("five.hri"), "use hri.load", lambda: read(hri.load("five.hri")), answer=5),
    *case(
        lambda: hri.from_bytes(gzip.compress(five().to_bytes())),
        "Unpack it first",
        lambda: read(hri.from_bytes(gzip.decompress(gzip.compress(five().to_bytes())))),
        answer=5,
    ),
    *case(lambda: build("a"), r"Pass \[part\]", lambda: build(["a"]), answer=1),
    *case(
        lambda: build(["five.hri"]),
        r"or a fill\(target, path\) that reads it",
        lambda: build(["five.hri"], add_file),
        answer=5,
    ),
    *case(
        lambda: build(["five.hri"], return_file),
        "Make it change its target in place",
        lambda: build(["five.hri"], add_file),
        answer=5,
    ),
    *case(
        lambda: build(["a", "a"], lambda target, key: target.add(key), 2),
        "a function at the top of a module, or functools.partial of one",
        lambda: build(["a", "a"], partial(add_times, 3), 2),
        answer=6,
    ),
    *case(
        lambda: build([(key for key in "a")]),
        "Pass a list or a path, not a generator",
        lambda: build([list("a")]),
        answer=1,
    ),
]


@each_of([*AXES, *INPUT, *READING, *MERGING, *COUNTERS, *FILES])
def test_following_the_advice_gives_the_right_answer(tmp_path, monkeypatch, mistake, advice, way, answer):
    monkeypatch.chdir(tmp_path)
    five().save("five.hri")
    assert follow(mistake, advice, way) == answer


TOO_LARGE = [
    *case(
        lambda: Sketch(2**18),
        "Use shorter axes, fewer labels or a narrower dtype",
        lambda: read(five(2**16)),
        lambda: read(five(2**18, dtype="int16")),
        answer=5,
    ),
    *case(lambda: Counter(), "Give it less memory", lambda: Counter(["a"], memory="512KiB")["a"], answer=1),
    *case(
        lambda: hri.load("large.hri"),
        r"or in Python with (mmap=\w+)",
        lambda given: read(hri.load("large.hri", **given)),
        answer=5,
    ),
    *case(
        lambda: hri.load(io.BytesIO(Path("large.hri").read_bytes())),
        r"save it to a file and open that in Python with (mmap=\w+)",
        lambda given: read(hri.load("large.hri", **given)),
        answer=5,
    ),
    *case(
        lambda: five(64, 64).decode_grid(range(1000), range(1000)),
        "Pass fewer keys at a time",
        lambda: five(64, 64).decode_grid(["a"], ["a", *range(1000)])[0, 0],
        answer=5,
    ),
    *case(
        lambda: five(64, 64).recover(range(300), range(300)),
        "Pass fewer keys, or use estimate or top",
        lambda: five(64, 64).recover(["a", "b"], ["a", "b"])[0, 0],
        lambda: five(64, 64).top(["a", "b"], ["a", "b"])[0][1],
        answer=pytest.approx(5, rel=0.01),
    ),
]


@each_of(TOO_LARGE)
def test_the_advice_works_in_one_mebibyte(tmp_path, monkeypatch, mistake, advice, way, answer):
    monkeypatch.chdir(tmp_path)
    five(2**18).save("large.hri")
    monkeypatch.setattr(memory, "_machine_limit", lambda: 2**20)
    assert follow(mistake, advice, way) == answer
