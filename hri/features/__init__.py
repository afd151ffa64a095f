"""Each example's features as one short vector: eq. 4 of Velldal."""

from hri.features.projection import project

__all__ = ["project"]
