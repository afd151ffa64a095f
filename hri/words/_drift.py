"""Which words' vectors differ most between two spaces, beside other words that are as common."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hri._util.arrays import chunked, largest
from hri._util.typing import Float64s
from hri.words._sums import WordSums
from hri.words._vectors import UnitVectors, cosine, unit

_FEWEST_PEERS, _MOST_PEERS = 11, 101
_LEAST_SPREAD = 0.01
_SPREAD_OF_DEVIATION = 1.4826  # This turns a normal variable's median deviation into its standard one.


def _among_peers(values: Float64s) -> Float64s:
    """The median of each value's nearest neighbours in the array."""
    size = min(max(_FEWEST_PEERS, len(values) // 20), _MOST_PEERS, len(values))
    windows = sliding_window_view(values, size)
    medians = np.concatenate([np.median(windows[part], axis=1) for part in chunked(len(windows), 8192)])
    return medians[np.clip(np.arange(len(values)) - size // 2, 0, len(medians) - 1)]


def most_changed(left: WordSums, right: WordSums, weighting: str, count: int) -> list[tuple[str, float]]:
    """A rare word's vector is noisy, so its plain cosine with itself is low even if nothing has changed."""
    ours, theirs = UnitVectors(left, weighting), UnitVectors(right, weighting)
    words = sorted(ours.ranks.keys() & theirs.ranks.keys())
    here, there = (table.numbers[[table.ranks[word] for word in words]] for table in (ours, theirs))
    has_contexts = np.flatnonzero((left.weights[here] > 0) & (right.weights[there] > 0))
    if not len(has_contexts):
        raise ValueError("no word has a vector in both spaces. Add text to them, or build them with a lower min_count.")
    noise = 1 / left.counts[here] + 1 / right.counts[there]
    order = has_contexts[np.argsort(noise[has_contexts], kind="stable")]
    distances, norms = np.empty((2, len(order)))
    for part in chunked(len(order), left.rows.step):
        before, after = ours.weighted(here[order[part]]), theirs.weighted(there[order[part]])
        norms[part] = np.maximum(np.linalg.norm(before, axis=1), np.linalg.norm(after, axis=1))
        distances[part] = 1 - cosine(unit(before), unit(after))
    # A word whose contexts are those of the whole text has a short vector, whose direction is only noise.
    distances *= np.minimum(1, 2 * norms / np.maximum(_among_peers(norms), 1e-30)) ** 2
    excess = distances - _among_peers(distances)
    scores = excess / np.maximum(_SPREAD_OF_DEVIATION * _among_peers(np.abs(excess)), _LEAST_SPREAD)
    return [(words[order[row]], float(scores[row])) for row in largest(scores, count)]
