"""What to expect of index vectors and of `decode`, before any data is read."""

import math

import numpy as np

from hri._util import checks
from hri._util.typing import Float64s, Int64s
from hri.axes import check_nonzeros

__all__ = ["decode_error", "dot_probability", "length_for", "length_to_resolve", "length_to_solve"]


def dot_probability(length: int, nonzeros: int, d: int) -> float:
    """The chance that two truly random index vectors have the dot product `d`.

    It counts every arrangement, so also those whose overlaps cancel, which the approximation in
    the appendix of Sandin et al. leaves out. `length` need not be a power of two.

    Examples:
        >>> import hri
        >>> round(hri.theory.dot_probability(10_000, 20, 0), 4)
        0.9611
    """
    nonzeros = check_nonzeros(nonzeros)
    length = checks.integer("length", length, nonzeros)
    d = abs(checks.integer("d", d, -(2**63)))
    half = nonzeros // 2
    log_factorial = np.array([math.lgamma(n + 1) for n in range(nonzeros + 1)])
    # Fix the first vector, and count the ways to place the second. All counts are held as logarithms.
    # Entry n of this is the number of ways to pick n cells, in order, where the first vector is zero.
    zeros = length - nonzeros
    log_outside = np.cumsum([0, *(math.log(zeros - n) for n in range(min(nonzeros, zeros)))])
    log_all = sum(math.log(length - n) for n in range(nonzeros)) - 2 * log_factorial[half]

    def log_ways_to_meet(by_plus: Int64s, by_minus: Int64s) -> Float64s:
        """The ways to choose, among the first vector's trits of one sign, those that a +1 and a −1 meet."""
        unmet = half - by_plus - by_minus
        logs = log_factorial[half] - log_factorial[by_plus] - log_factorial[by_minus] - log_factorial[abs(unmet)]
        return np.where(unmet >= 0, logs, -np.inf)

    chance = 0.0
    for overlaps in range(d, nonzeros + 1, 2):
        if nonzeros - overlaps >= len(log_outside):
            continue
        agree, clash = (overlaps + d) // 2, (overlaps - d) // 2
        # A name such as plus_on_minus counts the second vector's +1s that meet the first's −1s.
        plus_on_plus = np.arange(max(0, agree - half), min(half, agree) + 1)[:, None]
        plus_on_minus = np.arange(max(0, clash - half), min(half, clash) + 1)[None, :]
        minus_on_minus, minus_on_plus = agree - plus_on_plus, clash - plus_on_minus
        inside = log_ways_to_meet(plus_on_plus, minus_on_plus) + log_ways_to_meet(plus_on_minus, minus_on_minus)
        # The other trits fall on zeros, where the order among those of one sign does not matter.
        spare_plus, spare_minus = half - plus_on_plus - plus_on_minus, half - minus_on_plus - minus_on_minus
        outside = -log_factorial[abs(spare_plus)] - log_factorial[abs(spare_minus)]
        outside = np.where((spare_plus >= 0) & (spare_minus >= 0), outside, -np.inf)
        chance += np.exp(inside + outside + log_outside[nonzeros - overlaps] - log_all).sum()
    return float(chance)


def _check_squares(sum_of_squares: float) -> None:
    if not 0 <= sum_of_squares < math.inf:
        raise ValueError(f"sum_of_squares must be finite and not negative, got {sum_of_squares!r}.")


def decode_error(sum_of_squares: float, length: int) -> float:
    """The standard deviation of `decode` on one hashed axis.

    Its variance is the other keys' sum of squared values over the length, whatever the number of
    nonzeros. With two axes it is that of the element's row over L₂, plus its column's over L₁,
    plus the rest's over L₁L₂.

    Examples:
        >>> import hri
        >>> hri.theory.decode_error(1_000_000, 4096)
        15.625
    """
    _check_squares(sum_of_squares)
    return math.sqrt(sum_of_squares / checks.integer("length", length, 1))


def length_for(error: float, sum_of_squares: float, confidence: float = 0.95) -> int:
    """The shortest hashed axis on which `decode` is within `error` with this confidence.

    It takes the error to be normal, which holds when no few keys dominate the sum of squares. The
    result is a power of two, and at least 8, so that the default nonzeros fit.

    Examples:
        >>> import hri
        >>> hri.theory.length_for(10, 1_000_000)
        65536
    """
    from statistics import NormalDist  # It would add a tenth to the time of `import hri`.

    _check_squares(sum_of_squares)
    if not error > 0:
        raise ValueError(f"error must be above 0, got {error!r}.")
    deviations = NormalDist().inv_cdf((1 + checks.confidence(confidence)) / 2)
    root_of_length = deviations * math.sqrt(sum_of_squares) / error
    if root_of_length > 2**16:
        raise ValueError(f"an error of {error} needs more than the longest axis, 2**32. Allow a larger one.")
    cells = max(8, math.ceil(root_of_length**2))
    return 1 << (cells - 1).bit_length()


def length_to_resolve(size: float, error: float, length: int) -> int:
    """The shortest hashed axis at which an inner product of this `size` would be twice its error.

    `error` is half the width of `inner_interval` at this `length`. It falls with the square root of the length.

    Examples:
        >>> import hri
        >>> hri.theory.length_to_resolve(500, 1000, 1024)
        16384
    """
    if not (size > 0 and 0 <= error < math.inf):
        raise ValueError(f"size must be above 0, and error finite and not negative, got {size!r} and {error!r}.")
    root = 2 * error / size * math.sqrt(checks.integer("length", length, 1))
    if root > 2**16:
        raise ValueError(f"an inner product of {size:,.6g} needs more than the longest axis, 2**32.")
    return 1 << (max(8, math.ceil(root**2)) - 1).bit_length()


def length_to_solve(keys: int) -> int:
    """A length of one hashed axis at which `Sketch.solve` gives the counts of so many keys exactly.

    It is the power of two from 1.25 cells a key up, with more to spare for few keys. Words' counts were measured
    to need 0.8, and uniform or fractional values 1.1. It fails if the list misses a key, with two nonzeros, and with
    fractional weights in float32. It may fail if the values are spread evenly over many orders of magnitude,
    which took 1.5. A key that is listed but was
    never added needs less room than one that was, but counts here as a key.

    Examples:
        >>> import hri
        >>> hri.theory.length_to_solve(100_000)
        131072
    """
    keys = checks.integer("keys", keys, 0)
    cells = max(128, math.ceil(1.25 * keys + 8 * math.sqrt(keys)))
    if cells > 2**32:
        raise ValueError(f"{keys:,} keys need more than the longest axis, 2**32. Share them between several sketches.")
    return 1 << (cells - 1).bit_length()
