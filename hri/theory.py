"""What to expect of index vectors and of `decode`, before any data is read."""

import math

import numpy as np

from hri import checks, family
from hri._kernel.scalar import Array

__all__ = ["decode_error", "dot_probability", "length_for"]


def dot_probability(length: int, nonzeros: int, d: int) -> float:
    """The chance that two truly random index vectors have the dot product `d`.

    It counts every arrangement, so also those whose overlaps cancel, which the approximation in
    the appendix of Sandin et al. leaves out. `length` need not be a power of two.

    Examples:
        >>> round(dot_probability(10_000, 20, 0), 4)
        0.9611
    """
    nonzeros = family.check_nonzeros(nonzeros)
    length = checks.whole("length", length, nonzeros)
    d = abs(checks.whole("d", d, -(2**63)))
    k = nonzeros // 2
    log_factorial = np.array([math.lgamma(n + 1) for n in range(nonzeros + 1)])
    # The ways to draw in order from the cells where the first vector is zero, and from all cells.
    log_outside = np.cumsum([0, *(math.log(length - nonzeros - n) for n in range(min(nonzeros, length - nonzeros)))])
    log_all = sum(math.log(length - n) for n in range(nonzeros)) - 2 * log_factorial[k]

    def log_split(first: Array, second: Array) -> Array:
        rest = k - first - second
        logs = log_factorial[k] - log_factorial[first] - log_factorial[second] - log_factorial[abs(rest)]
        return np.where(rest >= 0, logs, -np.inf)

    chance = 0.0
    for overlaps in range(d, nonzeros + 1, 2):
        if nonzeros - overlaps >= len(log_outside):
            continue
        agree, clash = (overlaps + d) // 2, (overlaps - d) // 2
        # The second vector's +1s meet a of the first's +1s and b of its −1s.
        a, b = np.ogrid[max(0, agree - k) : min(k, agree) + 1, max(0, clash - k) : min(k, clash) + 1]
        inside = log_split(a, clash - b) + log_split(b, agree - a)
        spare_plus, spare_minus = k - a - b, k - (clash - b) - (agree - a)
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
        >>> decode_error(1_000_000, 4096)
        15.625
    """
    _check_squares(sum_of_squares)
    return math.sqrt(sum_of_squares / checks.whole("length", length, 1))


def length_for(error: float, sum_of_squares: float, confidence: float = 0.95) -> int:
    """The shortest hashed axis on which `decode` is within `error` with this confidence.

    It takes the error to be normal, which holds when no few keys dominate the sum of squares. The
    result is a power of two, and at least 8, so that the default nonzeros fit.

    Examples:
        >>> length_for(10, 1_000_000)
        65536
    """
    from statistics import NormalDist  # It would add a tenth to the time of `import hri`.

    _check_squares(sum_of_squares)
    if not error > 0:
        raise ValueError(f"error must be above 0, got {error!r}.")
    root = NormalDist().inv_cdf((1 + checks.confidence(confidence)) / 2) * math.sqrt(sum_of_squares) / error
    if root > 2**16:
        raise ValueError(f"an error of {error} needs more than the longest axis, 2**32. Allow a larger one.")
    return max(8, 1 << (max(1, math.ceil(root**2)) - 1).bit_length())
