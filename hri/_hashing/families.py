"""From a seed to the salt and multipliers of an axis's hashes.

They are the successive outputs of a SplitMix64 generator that starts at `mix(seed)`: first the
salt, and then a multiplier for each trit, made odd as multiply-shift hashing needs.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from hri._kernel.dtypes import Uint64s
from hri._kernel.mixing import GOLDEN, MASK, mix
from hri._kernel.trits import DISTINCT, EXACT, PLAIN
from hri._util import checks
from hri._util.problems import brief

MOST_NONZEROS = 1024
SCHEMES = {"distinct": DISTINCT, "plain": PLAIN}
EXACT_FAMILY = np.array([EXACT, 0, 1, 0], np.uint64)


def check_seed(seed: object) -> int:
    try:
        return checks.whole("seed", seed, 0, MASK)
    except (TypeError, ValueError) as error:
        raise type(error)(f"seed must be an integer in [0, 2**64), got {seed!r}.") from None


def check_nonzeros(value: object) -> int:
    nonzeros = checks.whole("nonzeros", value, 2, MOST_NONZEROS)
    if nonzeros % 2:
        raise ValueError(f"nonzeros must be even, got {nonzeros}. Use {nonzeros - 1} or {nonzeros + 1}.")
    return nonzeros


def check_multipliers(given: Iterable[int], nonzeros: int) -> tuple[int, ...]:
    numbers = tuple(checks.whole("each of multipliers", number, 1, MASK) for number in given)
    if len(numbers) != nonzeros:
        raise ValueError(f"nonzeros={nonzeros} needs as many multipliers, got {len(numbers)}. Change one of them.")
    if len(set(numbers)) < len(numbers) or not all(number % 2 for number in numbers):
        raise ValueError(f"multipliers must be odd and distinct, got {brief(list(numbers))}.")
    return numbers


def axis_seed(sketch_seed: int, number: int) -> int:
    """The seed of a sketch's hashed axis, numbered among the hashed ones. The first gets the sketch's own."""
    return sketch_seed ^ mix(number)


def _output(seed: int, number: int) -> int:
    return mix((mix(seed) + number * GOLDEN) & MASK)


def salt(seed: int) -> int:
    return _output(seed, 1)


def multipliers(seed: int, nonzeros: int) -> tuple[int, ...]:
    return tuple(_output(seed, trit + 2) | 1 for trit in range(nonzeros))


def pack(scheme: str, length: int, seed: int, odd_multipliers: Sequence[int]) -> Uint64s:
    """An axis's hashes, as the kernel takes them."""
    bits = length.bit_length() - 1
    return np.array([SCHEMES[scheme], bits, len(odd_multipliers), salt(seed), *odd_multipliers], np.uint64)
