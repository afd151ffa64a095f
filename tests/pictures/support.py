import collections

import numpy as np

import hri

MIDNIGHT = 1_767_225_600
AWKWARD = [
    "<script>alert(1)</script>",
    "$x^2$ and $\\bad{$",
    "a\x1b[2J\x00\n\tb\uffff",
    "שלום 12",
    "\u202eevil",
    "W" * 10_000,
    "_hidden",
    "z" + "\u0301" * 300,
    "</style><img src=x>",
]


def incident(seed=0, template=None):
    """Two days by the hour, in which each awkward key is heavy and has one burst, and the true count of every key."""
    rng = np.random.default_rng(seed)
    keys = [AWKWARD[n - 1] if n <= len(AWKWARD) else f"/page/{n}" for n in rng.zipf(1.2, 20_000).tolist()]
    hours = rng.integers(48, size=len(keys)).tolist()
    for number, key in enumerate(AWKWARD):
        keys, hours = keys + [key] * 400, hours + [3 + 5 * number] * 400
    line = hri.Timeline(template or hri.Counter(memory="1MiB", name="<b>$page$"), "1h")
    line.add(keys, time=MIDNIGHT + 3600 * np.array(hours))
    return line, collections.Counter(keys)
