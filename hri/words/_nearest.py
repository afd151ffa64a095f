"""The nearest words to many vectors at once. A word's *rank* is its place among those that have vectors."""

from collections.abc import Callable, Sequence

import numpy as np

from hri._util.arrays import chunked
from hri._util.typing import Float32s, Indices, Int64s

_QUERIES_AT_ONCE = 2048
_CELLS_AT_ONCE = 2**22


def _best(cosines: Float32s, ranks: Int64s, count: int) -> tuple[Float32s, Int64s]:
    """The best columns of each row, in no order."""
    if cosines.shape[1] <= count:
        return cosines, ranks
    columns = np.argpartition(cosines, -count, axis=1)[:, -count:]
    return np.take_along_axis(cosines, columns, 1), np.take_along_axis(ranks, columns, 1)


def _of_block(
    rows_at: Callable[[Indices], Float32s], among: Indices, queries: Float32s, own: Int64s, count: int
) -> tuple[Float32s, Int64s]:
    cosines, ranks = np.empty((len(queries), 0), np.float32), np.empty((len(queries), 0), np.int64)
    for part in chunked(len(among), max(1, _CELLS_AT_ONCE // max(queries.shape))):
        found = queries @ rows_at(among[part]).T
        found[own[:, None] == among[part]] = -np.inf
        found, places = _best(found, np.broadcast_to(among[part].astype(np.int64), found.shape), count)
        cosines, ranks = _best(np.hstack([cosines, found]), np.hstack([ranks, places]), count)
    order = np.lexsort((ranks, -cosines))
    return np.take_along_axis(cosines, order, 1), np.take_along_axis(ranks, order, 1)


def nearest_to_each(
    rows_at: Callable[[Indices], Float32s], among: Indices, queries: Float32s, own: Sequence[int], count: int
) -> list[list[tuple[int, float]]]:
    """For each unit query, the best of `among` with their cosines. `own` has a rank to leave out for each, or −1."""
    if not count:
        return [[] for _ in queries]
    found = []
    for block in chunked(len(queries), _QUERIES_AT_ONCE):
        cosines, ranks = _of_block(rows_at, among, queries[block], np.array(own[block], np.int64), count)
        for row_of_ranks, row in zip(ranks.tolist(), cosines.tolist(), strict=True):
            pairs = zip(row_of_ranks, row, strict=True)
            found.append([(rank, max(-1.0, min(1.0, cosine))) for rank, cosine in pairs if cosine > -np.inf])
    return found
