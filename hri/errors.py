"""The library's own exceptions. Any other error is one of Python's built-in types."""


class IncompatibleError(ValueError):
    """Two objects differ in a way that makes adding or comparing them meaningless. The message names the field.

    Examples:
        >>> import hri
        >>> hri.Counter(seed=1) + hri.Counter(seed=2)
        Traceback (most recent call last):
        hri.errors.IncompatibleError: cannot add these counters: they have seed 1 on the left and 2 on the right. ...
    """


class FormatError(ValueError):
    """A file or pickle is damaged, is not ours, or comes from a newer release.

    Examples:
        >>> import hri
        >>> try:
        ...     hri.from_bytes(hri.Counter().to_bytes()[:-1])
        ... except hri.FormatError:
        ...     print("Ask for it again.")
        Ask for it again.
    """
