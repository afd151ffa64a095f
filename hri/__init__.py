"""Hashed random indexing."""

__version__ = "0.1.0"
