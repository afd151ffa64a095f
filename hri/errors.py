"""The library's own exceptions. Any other error is one of Python's built-in types."""


class IncompatibleError(ValueError):
    """Two sketches or word spaces differ in a way that makes combining them meaningless."""


class FormatError(ValueError):
    """A file or pickle is damaged, is not ours, or comes from a newer release."""
