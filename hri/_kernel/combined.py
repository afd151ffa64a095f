"""The type of a combined key. It is here because the kernel tells it from a plain tuple.

Pickles name this module, so it cannot move.
"""

from typing import Any


class Combined(tuple[Any, ...]):
    """One key made of several, as `hri.combine` and results give it.

    Unlike a plain tuple, it is never taken for a batch.
    """

    __slots__ = ()

    def __repr__(self) -> str:
        return f"combine({', '.join(map(repr, self))})"


# How deeply the keys of a batch are combined, at most. A key is *nested* if it, or a key inside it, has a
# last part that is itself combined.
FLAT, COMBINED, NESTED = range(3)


def nesting(key: object) -> int:
    if not isinstance(key, tuple) or not key:
        return FLAT
    return NESTED if isinstance(key[-1], tuple) or NESTED in map(nesting, key) else COMBINED
