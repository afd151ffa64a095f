"""Whether the neighbours that `similar` found can mean anything."""

from collections.abc import Sequence

import numpy as np

from hri import _kernel
from hri._hashing.axis import HashedAxis, title
from hri._ingest.batches import ListBatch
from hri._kernel.dtypes import Uint64s
from hri._kernel.trits import signs
from hri._sketch.slicing import axis_keys
from hri._sketch.state import State
from hri._util.arrays import peak
from hri._util.problems import brief
from hri._util.types import PlainKey

_NO_SIGNAL, _MOSTLY_SIGNAL = 0.1, 0.5
_NEIGHBOURS_CHECKED = 10


def _share_of_signal(state: State, way: int, located: Uint64s) -> float | None:
    """About how much of one key's slice is its own, and not crosstalk. It is None if the key has nothing.

    Each of the key's trits gives a copy of the slice with other noise, so what the copies share is the key's own.
    """
    nonzeros = state.axes[way].nonzeros
    if not state.has_cell(way, located)[0]:
        return None
    positions = _kernel.positions(state.families[way], located)[0]
    copies = state.cells.swapaxes(0, way)[positions].reshape(nonzeros, -1) * signs(nonzeros)[:, None].astype(float)
    copies /= peak(copies) or 1
    whole = float(np.square(copies.sum(axis=0)).sum())
    if not whole or not copies.any(axis=1).all():  # What was added for a key is in every one of its copies.
        return None
    if nonzeros == 1:
        return 1.0
    return (1 - np.square(copies).sum() / whole) * nonzeros / (nonzeros - 1)


def _shares(state: State, way: int, keys: Sequence[PlainKey]) -> list[float | None]:
    located = axis_keys(state, way, ListBatch(keys)).located
    return [_share_of_signal(state, way, each) for each in located.reshape(-1, 1)]


def doubt(state: State, way: int, key: PlainKey | None, found: Sequence[PlainKey]) -> str | None:
    """`key` is None if the neighbours are those of a slice or a vector."""
    name = title(state.axes[way], way)
    (own,) = [1.0] if key is None else _shares(state, way, [key])
    if own is None:
        return f"{brief(key)} is unknown on {name}: nothing was added for it, so no key is like it. Check its spelling."
    if not isinstance(state.axes[way], HashedAxis):
        return None
    theirs = [share for share in _shares(state, way, found[:_NEIGHBOURS_CHECKED]) if share is not None]
    fix = f"Make {name} Exact(), or much longer."
    if own < _NO_SIGNAL:
        return f"{brief(key)} is unknown, or crosstalk swamps its slice, so its neighbours are chance. {fix}"
    if own < _MOSTLY_SIGNAL or (theirs and np.median(theirs) < _MOSTLY_SIGNAL):
        return f"crosstalk swamps these slices: they hold more of other keys than of their own. {fix}"
    return None
