"""Data, and fills that workers can import."""

import os
import signal
from pathlib import Path

import numpy as np
import pandas as pd

import hri


def flights(rows=3000):
    generator = np.random.default_rng(0)
    planes, days = generator.zipf(1.3, rows) % 400, np.sort(generator.integers(0, 90, rows))[::-1]
    return pd.DataFrame({"plane": [f"N{n}" for n in planes], "day": days, "miles": generator.integers(1, 3000, rows)})


def texts(rows=300):
    return [" ".join(f"w{n}" for n in line) for line in np.random.default_rng(0).zipf(1.4, (rows, 12)) % 200]


def template():
    sketch = hri.Sketch(hri.Hashed(64, name="plane"), hri.Exact(name="day"), dtype="int64")
    sketch.add("already", "here")
    return sketch


def add_miles(sketch, table):
    sketch.add_table(table, "miles")


def die_once(marker, sketch, table):
    """The first worker to meet the last rows fills its sketch, and is then killed."""
    add_miles(sketch, table)
    if (table["day"] == 0).any() and not Path(marker).exists():
        Path(marker).touch()
        os.kill(os.getpid(), signal.SIGKILL)


def one_pass():
    sketch = template().empty_like()
    add_miles(sketch, flights())
    return sketch
