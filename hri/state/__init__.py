"""A sketch's cells, and the arithmetic on them."""

from hri.state.cells import State

__all__ = ["State"]
