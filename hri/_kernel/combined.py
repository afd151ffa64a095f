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
