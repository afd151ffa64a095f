"""The type of a combined key. It stands below everything else, since the kernel tells it from a plain tuple."""

from typing import Any


class Combined(tuple[Any, ...]):
    """One key made of several, as `hri.combine` and results give it.

    Unlike a plain tuple, it is never taken for a batch.

    Examples:
        >>> import hri
        >>> [(key, count)] = hri.Counter([("new", "york")]).most_common()
        >>> isinstance(key, hri.Combined), key == ("new", "york")
        (True, True)
    """

    __slots__ = ()

    def __repr__(self) -> str:
        return f"combine({', '.join(map(repr, self))})"
