"""Parquet, which needs the `arrow` extra."""
