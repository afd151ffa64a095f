import weakref

import pytest

import hri


def test_merge_is_the_sum_and_leaves_its_parts_as_they_were():
    parts, one_pass = [hri.Sketch(hri.Exact(), 64, track=9) for _ in range(3)], hri.Sketch(hri.Exact(), 64)
    for number, part in enumerate(parts):
        for sketch in (part, one_pass):
            sketch.add(["shared", number], "x")
    total = hri.merge(parts)
    assert (total, total.axes[0].labels, total.top(k=1)) == (one_pass, ["shared", 0, 1, 2], [(("shared", "x"), 3)])
    assert (parts[0].total, hri.merge(parts[:1]) is parts[0]) == (2, False)


def test_merge_holds_one_part_at_a_time():
    alive = weakref.WeakValueDictionary()

    def make(number):
        assert not alive
        alive[number] = space = hri.WordSpace(8, min_count=3)
        space.add("the cat")
        return space

    assert hri.merge(map(make, range(4))).count("cat") == 4


@pytest.mark.parametrize(
    ("parts", "error", "message"),
    [
        ([], ValueError, "nothing to merge"),
        (hri.Sketch(8), TypeError, r"Pass \[part\]"),
        ([hri.Sketch(8), "a.hri"], TypeError, "part 1 is a str"),
        ([hri.Sketch(8), hri.WordSpace(8)], hri.IncompatibleError, "a sketch and a word space"),
        ([hri.Sketch(8), hri.Sketch(8), hri.Sketch(16)], hri.IncompatibleError, "length.*Part 2"),
    ],
)
def test_merge_names_the_part_that_does_not_fit(parts, error, message):
    with pytest.raises(error, match=message):
        hri.merge(parts)
