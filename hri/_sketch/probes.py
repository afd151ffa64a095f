"""Keys that were never added. What they read is pure error, which is how error is measured."""

import numpy as np

from hri._hashing.axis import Axis, HashedAxis
from hri._ingest.batches import BatchView
from hri._kernel.dtypes import Uint64s
from hri._kernel.mixing import code_of_bytes, mix, utf8

_SEED = int.from_bytes(b"probe", "big")


def probes(way: int, count: int) -> Uint64s:
    """Fixed codes, as unlikely as any other 64 random bits to be those of a user's keys."""
    return mix(np.arange(count, dtype=np.uint64) + np.uint64(mix(_SEED + way)))


def _ends_in_a_number(key: object) -> bool:
    if isinstance(key, tuple):
        return not isinstance(key[-1], tuple) and _ends_in_a_number(key[-1])
    if isinstance(key, str | bytes):
        return code_of_bytes(utf8(key) if isinstance(key, str) else key, lambda text: -1) >= 0
    return isinstance(key, int | float)


def are_unlike_probes(axis: Axis, keys: BatchView) -> bool:
    """Whether these keys' positions may follow a pattern. The plain scheme keeps that of a number's own bits."""
    if not (isinstance(axis, HashedAxis) and axis.scheme == "plain"):
        return False
    sample = np.arange(0, len(keys), max(1, len(keys) // 64))
    return 10 * sum(map(_ends_in_a_number, keys.keys(sample))) > len(sample)
