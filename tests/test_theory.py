from collections import Counter
from itertools import combinations

import pytest

from hri import theory


@pytest.mark.parametrize(("length", "nonzeros"), [(2, 2), (7, 2), (5, 4), (9, 4), (10, 6)])
def test_dot_probability_equals_counting_every_vector(length, nonzeros):
    half = nonzeros // 2
    first = [1] * half + [-1] * half + [0] * (length - nonzeros)
    dots = Counter(
        sum(first[cell] for cell in plus) - sum(first[cell] for cell in minus)
        for plus in combinations(range(length), half)
        for minus in combinations(set(range(length)) - set(plus), half)
    )
    for d in range(-nonzeros - 1, nonzeros + 2):
        assert theory.dot_probability(length, nonzeros, d) == pytest.approx(dots[d] / dots.total())


def test_dot_probability_at_the_papers_size():
    found = [theory.dot_probability(10_000, 20, d) for d in range(4)]
    assert found == pytest.approx([0.9611, 1.929e-2, 1.752e-4, 9.551e-7], rel=3e-4)


def test_length_for_is_the_shortest_that_will_do():
    length = theory.length_for(3, 10**6, confidence=0.99)
    assert 2.5758 * theory.decode_error(10**6, length) <= 3 < 2.5758 * theory.decode_error(10**6, length // 2)
    assert theory.length_for(1, 0) == 8


@pytest.mark.parametrize("arguments", [(0, 1), (1, -1), (1, float("nan")), (1, 1, 95), (1e-9, 1e9)])
def test_length_for_refuses_the_impossible(arguments):
    with pytest.raises(ValueError, match=r"must be|longest axis"):
        theory.length_for(*arguments)
